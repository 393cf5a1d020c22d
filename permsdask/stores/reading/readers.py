"""Readers give a task some rows of an array without loading the rest."""

from collections.abc import Callable, Iterator, Sequence

from permsdask.stores.reading.encoding import Encoding
from permsdask.support.arrays import Array

Rows = Callable[[], Iterator[Array]]
"""Reads the rows of one block after another."""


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

    def rows(self, edges: Sequence[int]) -> Rows | None:
        """For the blocks between these rows. None if a Dask graph has to make them."""
        raise NotImplementedError

    def identity(self) -> str:
        """A digest for checkpoints. It must never change between releases."""
        raise NotImplementedError

    def revision(self) -> str:
        """Behind a URL, a digest of the files' times or ETags, which `identity` lacks."""
        return ""
