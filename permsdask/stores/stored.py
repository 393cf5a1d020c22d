"""Draws that already exist, in whatever form, cut into blocks of rows."""

import functools
import itertools
import math
import os
import sys
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from permsdask.checks import exchangeability
from permsdask.data.draws import check_shapes, fields_of
from permsdask.data.responses import Responses
from permsdask.stores.array_reader import ArrayReader
from permsdask.stores.encoding import PACKING, Encoding
from permsdask.stores.readers import Reader
from permsdask.support.arrays import Array, Params
from permsdask.support.digest import digest

# Small chunks are read several at a time, and huge ones a part at a time.
_LEAST_BYTES, _PREFERRED_MOST_BYTES, _MOST_BYTES = 2**22, 2**25, 2**27


class Stored:
    def __init__(
        self, source: Any, data: Responses, scheduler: Any = None, larger: int = 1
    ) -> None:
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
        self.edges = self._block_edges(chunked[0] if chunked else None, larger)

    def _open(self, name: str, values: Any, scheduler: Any, whole: bool) -> None:
        is_path = isinstance(values, str | os.PathLike)
        if is_path and _is_npy(values):
            self.readers[name] = ArrayReader(_map_npy(Path(values), name), name, Path(values))
        elif is_path or _is(values, "zarr", "Array", "Group"):
            from permsdask.stores.draw_store import open_zarr

            readers, doubts = open_zarr(values, name, whole)
            self.readers, self.doubts = self.readers | readers, self.doubts + doubts
        elif _is(values, "xarray", "DataArray", "Variable"):
            self.readers[name] = _labelled_reader(values, name, scheduler)
        elif _is(values, "xarray", "Dataset") or _is(values, "h5py", "Group"):
            raise TypeError(
                f"{name} is a group of arrays ({', '.join(map(str, values))}). Pass the one that "
                "holds the draws, or several as Draws(group['x'], t=group['t'])."
            )
        else:
            self.readers[name] = _reader(values, name, scheduler)

    def _block_edges(self, chunk_edges: Sequence[int] | None, larger: int) -> list[int]:
        least = larger * max(_LEAST_BYTES // self.row_bytes, exchangeability.ROWS)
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
        pairs = (
            (
                functools.partial(_decoded, r.encoding, k, start),
                r.rows(start, stop, graph, k in here),
            )
            for k, r in self.readers.items()
        )
        return list(itertools.chain.from_iterable(pairs))

    def identity(self) -> str:
        parts = (f"{name} {reader.identity()}" for name, reader in self.readers.items())
        packed = (r.encoding for r in self.readers.values() if r.encoding.is_packed)
        return digest(*parts, *(f"{e.scale} {e.offset} {e.unsigned}" for e in packed))


def read_block(*slices: Any) -> Params:
    """Decoders alternate with rows, or with functions that read them."""
    pairs = zip(slices[::2], slices[1::2], strict=True)
    return dict(decode(rows() if callable(rows) else rows) for decode, rows in pairs)


def _decoded(encoding: Encoding, name: str, first_row: int, rows: Array) -> tuple[str, Array]:
    return name, encoding.decode(rows, name, first_row)


def _reader(values: Any, name: str, scheduler: Any, chunks: Any = None) -> Reader:
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    if not _is(values, "dask.array", "Array"):
        return ArrayReader(values, name, chunks=chunks)
    from permsdask.stores.dask_reader import DaskReader

    return DaskReader(values, name, scheduler)


def _labelled_reader(array: Any, name: str, scheduler: Any) -> Reader:
    """Its `data` would load a whole file, unless that is a Dask array."""
    if Encoding.of(array.attrs, name).is_packed:  # Attributes outlive unpacking by hand.
        raise ValueError(
            f"{name} still has one of the attributes {', '.join(PACKING)}, so it may be packed. "
            f"Open it with mask_and_scale=True; or, if it is unpacked, pass {name}.drop_attrs()."
        )
    filed = array.encoding
    values = array.data if array.chunks else getattr(array, "variable", array)
    reader = _reader(values, name, scheduler, filed.get("chunks") or filed.get("chunksizes"))
    blank = filed.get("add_offset", 0) if filed else None
    reader.encoding = Encoding.of(array.attrs, name, blank).maybe_netcdf()
    return reader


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
