"""Draws that already exist, in whatever form, cut into blocks of rows."""

import itertools
import math
import os
import sys
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from permsdask.data.draws import check_shapes, fields_of
from permsdask.data.responses import Responses
from permsdask.stores.readers import ArrayReader, Reader
from permsdask.support.arrays import Params
from permsdask.support.digest import digest
from permsdask.weights import exchangeability

# Small chunks are read several at a time, and huge ones a part at a time.
_LEAST_BYTES, _PREFERRED_MOST_BYTES, _MOST_BYTES = 2**22, 2**25, 2**27


class Stored:
    def __init__(self, source: Any, data: Responses, scheduler: Any = None) -> None:
        """`scheduler` is Dask's keyword, for the little of a Dask array that must be computed."""
        self.readers: dict[str, Reader] = {}
        self.doubts: tuple[str, ...] = ()
        for name, values in fields_of(source).items():
            self._open(name, values, scheduler, whole=name == "x")
        check_shapes({name: reader.shape for name, reader in self.readers.items()}, data)
        self.rows = self.readers["x"].shape[0]
        self.row_bytes = sum(8 * math.prod(reader.shape[1:]) for reader in self.readers.values())
        chunked = [reader.chunk_edges for reader in self.readers.values() if reader.chunk_edges]
        self.is_lazy = bool(chunked)
        self.edges = self._block_edges(chunked[0] if chunked else None)

    def _open(self, name: str, values: Any, scheduler: Any, whole: bool) -> None:
        if isinstance(values, str | os.PathLike) and _is_npy(values):
            self.readers[name] = ArrayReader(_map_npy(Path(values), name), name, Path(values))
            return
        if isinstance(values, str | os.PathLike) or _is(values, "zarr", "Array", "Group"):
            from permsdask.stores.draw_store import open_zarr

            readers, doubts = open_zarr(values, name, whole)
            self.readers, self.doubts = self.readers | readers, self.doubts + doubts
            return
        if _is(values, "xarray", "DataArray"):
            values = values.data
        elif hasattr(values, "to_dask_array"):
            values = values.to_dask_array()
        if _is(values, "dask.array", "Array"):
            from permsdask.stores.dask_reader import DaskReader

            self.readers[name] = DaskReader(values, name, scheduler)
        else:
            self.readers[name] = ArrayReader(values, name)

    def _block_edges(self, chunk_edges: Sequence[int] | None) -> list[int]:
        least = max(_LEAST_BYTES // self.row_bytes, exchangeability.ROWS)
        least = max(min(least, _PREFERRED_MOST_BYTES // self.row_bytes), 2)
        if chunk_edges is None:
            return [*range(0, self.rows, least), self.rows]
        most, edges = max(_MOST_BYTES // self.row_bytes, 2), [0]
        for edge in chunk_edges[1:]:
            start, rows = edges[-1], edge - edges[-1]
            if rows >= least or (rows and edge == self.rows):
                parts = math.ceil(rows / most)
                edges += [start + rows * (part + 1) // parts for part in range(parts)]
        return edges

    def slices(
        self, start: int, stop: int, graph: dict[Any, Any], here: Container[str] = ()
    ) -> list[Any]:
        """The arguments of `read_block` for these rows. The arrays named in `here` are read now."""
        pairs = ((k, r.rows(start, stop, graph, k in here)) for k, r in self.readers.items())
        return list(itertools.chain.from_iterable(pairs))

    def identity(self) -> str:
        parts = (f"{name} {reader.identity()}" for name, reader in self.readers.items())
        return digest(*parts)


def read_block(*slices: Any) -> Params:
    """Names alternate with rows, or with functions that read them."""
    pairs = zip(slices[::2], slices[1::2], strict=True)
    return {name: rows() if callable(rows) else rows for name, rows in pairs}


def _is(value: Any, module: str, *classes: str) -> bool:
    """`isinstance`, without importing a library that the caller has not."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def _is_npy(path: Any) -> bool:
    return os.fspath(path).lower().endswith(".npy") and os.path.isfile(path)


def _map_npy(path: Path, name: str) -> Any:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"{name}: {path} holds no readable array ({error}). Write it with numpy.save."
        ) from error
