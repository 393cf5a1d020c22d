"""Readers give a task some rows of an array without loading the rest."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from permsdask.data import checks
from permsdask.support.arrays import Array
from permsdask.support.digest import digest


class OutOfReach(OSError):
    """This process does not see the files that the client saw."""


class Reader:
    shape: tuple[int, ...]
    chunk_edges: Sequence[int] | None = None
    """The rows at which chunks start, and the number of rows; None if it is not chunked."""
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


class ArrayReader(Reader):
    """An array in memory, a memory map, or anything else that slices as they do."""

    def __init__(self, values: Any, name: str, file: Path | None = None) -> None:
        lazy = all(hasattr(values, trait) for trait in ("shape", "dtype", "__getitem__"))
        if isinstance(values, np.ndarray) or not lazy or hasattr(values, "to_numpy"):
            values = checks.as_array(values, name)
        elif hasattr(values, "toarray"):
            raise TypeError(f"{name} is a sparse matrix. Pass {name}.toarray().")
        checks.check_dtype(values.dtype, name)
        self._values, self._name, self._file = values, name, file
        self.shape = tuple(values.shape)

    def rows(self, start: int, stop: int, graph: dict[Any, Any], here: bool) -> Array:
        return checks.as_array(self._values[start:stop], self._name)

    def identity(self) -> str:
        step = max(2**20 // max(int(np.prod(self.shape[1:])), 1), 1)
        if self._file:
            status = os.stat(self._file)
            return digest(status.st_size, status.st_mtime_ns, np.asarray(self._values[:step]))
        starts = range(0, self.shape[0], step)
        return digest(*(digest(np.asarray(self._values[i : i + step])) for i in starts))
