"""Draws that already exist, in whatever form, cut into blocks of rows."""

import bisect
import functools
import itertools
import math
import os
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from permsdask.checks import exchangeability
from permsdask.data.draws import check_shapes, fields_of
from permsdask.data.responses import Responses
from permsdask.stores.reading import limits
from permsdask.stores.reading.array_reader import ArrayReader
from permsdask.stores.reading.encoding import PACKING, Encoding
from permsdask.stores.reading.npy_reader import NpyReader, is_npy
from permsdask.stores.reading.readers import Reader, Rows
from permsdask.support.arrays import Array, Params
from permsdask.support.digest import digest

if TYPE_CHECKING:
    from permsdask.stores.reading.dask_graphs import Graph

# Small chunks are read several at a time, and huge ones a part at a time.
_LEAST_BYTES, _PREFERRED_MOST_BYTES, _MOST_BYTES = 2**22, 2**25, 2**27


@dataclass
class StoredSpan:
    """Some blocks, as a task's argument."""

    edges: Sequence[int]
    encodings: dict[str, Encoding]
    rows: dict[str, Rows] = field(default_factory=dict)
    made: Callable[..., Iterator[Params]] | None = None
    """Gives the arrays that a Dask graph makes."""
    needs: tuple[Any, ...] = ()
    """The keys of the tasks whose results `blocks` takes."""
    graph: dict[Any, Any] = field(default_factory=dict)
    """Those tasks. They do not travel with it."""
    nbytes: int = 0
    """The size of the rows that do."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"graph": {}}

    def blocks(self, *inputs: Any) -> Iterator[tuple[int, Params]]:
        """Each block's first row, and its arrays."""
        readers = {name: rows() for name, rows in self.rows.items()}
        made = self.made(*inputs) if self.made else itertools.repeat({})
        for first in self.edges[:-1]:
            raw = next(made) | {name: next(reader) for name, reader in readers.items()}
            yield first, {k: self.encodings[k].decode(raw.pop(k), k, first) for k in self.encodings}


class Stored:
    def __init__(
        self,
        source: Any,
        data: Responses,
        scheduler: Any = None,
        larger: int = 1,
        width: int | None = None,
    ) -> None:
        """`scheduler` is Dask's keyword, for the little of a Dask array that must be computed."""
        self.readers: dict[str, Reader] = {}
        self.doubts: tuple[str, ...] = ()
        fields = fields_of(source)
        for name, values in fields.items():
            self._open(name, values, scheduler, None if "t" in fields else data.t)
        check_shapes({name: reader.shape for name, reader in self.readers.items()}, data, width)
        for name, reader in self.readers.items():
            limits.check_declared(name, reader.shape)
        self.rows = self.readers["x"].shape[0]
        self.row_bytes = sum(8 * math.prod(reader.shape[1:]) for reader in self.readers.values())
        chunked = [reader.chunk_edges for reader in self.readers.values() if reader.chunk_edges]
        self.is_lazy = bool(chunked)
        self.edges = self._block_edges(chunked[0] if chunked else None, larger)
        first_chunk = chunked[0][1] if chunked and self.rows else 0
        self.blocks_in_chunk = max(bisect.bisect_left(self.edges, first_chunk), 1)

    def _open(self, name: str, values: Any, scheduler: Any, levels: Array | None) -> None:
        is_path = isinstance(values, str | os.PathLike)
        if is_path and is_npy(values):
            self.readers[name] = NpyReader(values, name)
        elif is_path or _is(values, "zarr", "Array", "Group"):
            from permsdask.stores.reading.draw_store import open_zarr

            readers, doubts = open_zarr(values, name, name == "x", levels)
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

    def span(
        self, edges: Sequence[int], is_remote: bool, read_now: Collection[str] = ()
    ) -> StoredSpan:
        """The blocks between these rows. The arrays named in `read_now` travel as values."""
        part = StoredSpan(edges, {name: reader.encoding for name, reader in self.readers.items()})
        for name, reader in self.readers.items():
            if (rows := reader.rows(edges)) is None:
                continue
            if name in read_now:
                blocks = list(rows())
                rows = functools.partial(iter, blocks)
                part.nbytes += sum(block.nbytes for block in blocks)
            part.rows[name] = rows
        if graph := self._graph:
            if graph.arrays.keys() & read_now and not graph.is_persisted:
                made = graph.made_here(edges)
                part.made = functools.partial(iter, made)
                part.nbytes += sum(rows.nbytes for block in made for rows in block.values())
            else:
                subgraph, part.graph, nbytes = graph.part(edges, is_remote)
                part.made, part.needs, part.nbytes = subgraph, subgraph.needs, part.nbytes + nbytes
        return part

    @property
    def only_here(self) -> set[str]:
        """The arrays that no other process could read."""
        names = {name for name, reader in self.readers.items() if not reader.travels}
        if self._graph and not self._graph.travels:
            names |= self._graph.arrays.keys()
        return names

    def large_inputs(self) -> dict[Any, Any]:
        """Constants in a part's `graph`, by key, that should be sent only once."""
        return self._graph.large_inputs if self._graph else {}

    @functools.cached_property
    def _graph(self) -> "Graph | None":
        lazy: dict[str, Any] = {k: r for k, r in self.readers.items() if r.rows([0, 0]) is None}
        if not lazy:
            return None
        from permsdask.stores.reading.dask_graphs import Graph

        return Graph({name: reader.array for name, reader in lazy.items()})

    def revision(self) -> str:
        return "".join(reader.revision() for reader in self.readers.values())

    def identity(self) -> str:
        parts = (f"{name} {reader.identity()}" for name, reader in self.readers.items())
        packed = (r.encoding for r in self.readers.values() if r.encoding.is_packed)
        signs = (f"{e.scale} {e.offset} {'signed' if e.signed else e.unsigned}" for e in packed)
        return digest(*parts, *signs)


def _reader(values: Any, name: str, scheduler: Any, chunks: Any = None) -> Reader:
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    if not _is(values, "dask.array", "Array"):
        return ArrayReader(values, name, chunks=chunks)
    from permsdask.stores.reading.dask_reader import DaskReader

    return DaskReader(values, name, scheduler)


def _labelled_reader(array: Any, name: str, scheduler: Any) -> Reader:
    """Its `data` would load a whole file, unless that is a Dask array."""
    if Encoding.of(
        array.attrs, name, array.dtype
    ).is_packed:  # Attributes outlive unpacking by hand.
        raise ValueError(
            f"{name} still has one of the attributes {', '.join(PACKING)}, so it may be packed. "
            f"Open it with mask_and_scale=True; or, if it is unpacked, pass {name}.drop_attrs()."
        )
    filed = array.encoding
    values = array.data if array.chunks else getattr(array, "variable", array)
    reader = _reader(values, name, scheduler, filed.get("chunks") or filed.get("chunksizes"))
    blank = filed.get("add_offset", 0) if filed else None
    reader.encoding = Encoding.of(array.attrs, name, array.dtype, blank).maybe_netcdf()
    return reader


def _is(value: Any, module: str, *classes: str) -> bool:
    """`isinstance`, without importing a library that the caller has not."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))
