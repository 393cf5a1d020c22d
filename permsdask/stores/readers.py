"""Readers give a task some rows of an array without loading the rest."""

from collections.abc import Sequence
from typing import Any

from permsdask.stores.encoding import Encoding


class OutOfReach(OSError, ValueError):
    """This process cannot read what the client opened. If it is the client, the store is bad."""


class Reader:
    shape: tuple[int, ...]
    chunk_edges: Sequence[int] | None = None
    """The rows at which chunks start, and the number of rows; None if it is not chunked."""
    encoding = Encoding()
    """It turns the rows that are read into the values that they stand for."""
    travels = True
    """Whether another process could do the reading."""

    def rows(self, start: int, stop: int, graph: dict[Any, Any], here: bool) -> Any:
        """A task's argument: the rows, or a function that reads them. It may add to `graph`.

        With `here`, this process reads them now.
        """
        raise NotImplementedError

    def large_inputs(self) -> dict[Any, Any]:
        """Constants in `graph`, by key, that should not travel with every chunk."""
        return {}

    def identity(self) -> str:
        raise NotImplementedError
