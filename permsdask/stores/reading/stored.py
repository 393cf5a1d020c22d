"""Cut draws that already exist, in whatever form, into blocks of rows.

A draw in a Zarr store takes this way:

1. On the client, `Stored` opens a reader for each field, such as x and t, and chooses the rows at
   which blocks begin. No draw is read yet.
2. For each task, `Stored.span` makes a `StoredSpan` of consecutive blocks. It holds each reader's
   `block_reader`, a small function that knows where the files are.
3. On a worker, `StoredSpan.blocks` calls those functions, and each field's `Encoding` turns the
   stored numbers into values. The draw is now a row of a block's fields, which a reduction weighs.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.checks import exchangeability
from permsdask.data.draws import check_shapes, fields_of
from permsdask.data.responses import Responses
from permsdask.stores.reading import limits
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import ReadBlocks, Reader
from permsdask.stores.reading.sources import open_source
from permsdask.support.arrays import Ints, Params
from permsdask.support.digest import digest

if TYPE_CHECKING:
    from permsdask.stores.reading.dask_graphs import Graph

# Larger blocks spread the fixed cost of a block over more draws, and take more memory. Small chunks
# are joined until a block has the fewest bytes. It may be made larger, up to the preferred limit,
# for a check or a reduction that needs more rows. A chunk with more than the most bytes is split.
# Once a run is past the joined bytes, its blocks may be joined up to that size, though never to
# more than a share of the rows before them.
# Checkpoints depend on where blocks begin, so these must not change.
_FEWEST_BYTES = 2**22
_PREFERRED_MOST_BYTES = 2**25
_MOST_BYTES = 2**27
_JOINED_BYTES, _SHARE_OF_EARLIER_ROWS = 2**26, 0.25


@dataclass
class StoredSpan:
    """Consecutive blocks, as the argument of the task that reads them."""

    edges: Sequence[int]
    """The first row of each block, and then the row after the last block."""
    encodings: dict[str, Encoding]
    block_readers: dict[str, ReadBlocks] = field(default_factory=dict)
    subgraph: Callable[..., Iterator[Params]] | None = None
    """This yields, for each block, the fields that a Dask graph makes."""
    needs: tuple[Any, ...] = ()
    """The keys of the Dask tasks whose results are the arguments of `blocks`."""
    graph: dict[Any, Any] = field(default_factory=dict)
    """Those tasks. They are for the scheduler, so they are left out of a pickle."""
    nbytes: int = 0
    """The size of the rows that are sent with the task."""
    unrehearsed_starts: tuple[int, ...] = ()
    """The rows at which further sources begin whose model was never rehearsed."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"graph": {}}

    def blocks(self, *inputs: Any) -> Iterator[tuple[int, Params]]:
        """Yield each block's first row, and its fields."""
        from_files = {name: read() for name, read in self.block_readers.items()}
        from_graph = self.subgraph(*inputs) if self.subgraph else itertools.repeat({})
        for first_row in self.edges[:-1]:
            raw = next(from_graph) | {name: next(rows) for name, rows in from_files.items()}
            yield first_row, self._decode(raw, first_row)

    def _decode(self, raw: Params, first_row: int) -> Params:
        # Emptying `raw` frees each packed array as soon as it is unpacked.
        return {
            name: encoding.decode(raw.pop(name), name, first_row)
            for name, encoding in self.encodings.items()
        }


class Stored:
    """A set of stored draws, as the client knows it."""

    def __init__(
        self,
        source: Any,
        data: Responses,
        scheduler: Any = None,
        block_multiple: int = 1,
        width: int | None = None,
    ) -> None:
        """`scheduler` is Dask's keyword, for the little of a Dask array that must be computed."""
        self.readers: dict[str, Reader] = {}
        self.doubts: tuple[str, ...] = ()
        self.header: dict[str, Any] = {}
        """That of a store which `save_draws` wrote."""
        fields = fields_of(source)
        levels = None if "t" in fields else data.t
        for name, values in fields.items():
            opened = open_source(values, name, scheduler, levels)
            self.readers |= opened.readers
            self.doubts += opened.doubts
            self.header |= opened.header or {}
        self.may_grow = bool(self.header) and len(fields) == 1
        self.seeds: tuple[int, ...] = (self.header["seed"],) if "seed" in self.header else ()
        self.mark: tuple[str, ...] | None = tuple(self.header.get("mark", ())) or None
        """What the store records of its model."""
        shapes = {name: reader.shape for name, reader in self.readers.items()}
        check_shapes(shapes, data, width)
        for name, shape in shapes.items():
            limits.check_declared(name, shape)
        self.rows = shapes["x"][0]
        self.row_bytes = sum(limits.bytes_as_floats(shape[1:]) for shape in shapes.values())

        # The blocks follow the chunks of the first field that has any.
        chunked = [reader.chunk_edges for reader in self.readers.values() if reader.chunk_edges]
        self.is_lazy = bool(chunked)
        self.edges = self._block_edges(chunked[0] if chunked else None, block_multiple)
        first_chunk_rows = chunked[0][1] if chunked and self.rows else 0
        self.piece_rows = self.rows
        """The rows of each block before any were joined. If none were, all the rows."""
        self.blocks_in_chunk = max(bisect.bisect_left(self.edges, first_chunk_rows), 1)

    def _block_edges(self, chunk_edges: Sequence[int] | None, block_multiple: int) -> list[int]:
        wanted_rows = block_multiple * max(_FEWEST_BYTES // self.row_bytes, exchangeability.ROWS)
        fewest_rows = max(min(wanted_rows, _PREFERRED_MOST_BYTES // self.row_bytes), 2)
        if chunk_edges is None:
            return [*range(0, self.rows, fewest_rows), self.rows]
        most_rows = max(_MOST_BYTES // self.row_bytes, 2)
        edges = [0]
        for stop in chunk_edges[1:]:
            start = edges[-1]
            rows = stop - start
            is_remainder = rows > 0 and stop == self.rows
            if rows >= fewest_rows or is_remainder:
                blocks = math.ceil(rows / most_rows)
                edges += [start + rows * (block + 1) // blocks for block in range(blocks)]
        return edges

    @property
    def is_counted_in_place(self) -> bool:
        """Whether no block need be computed or copied, which is slow for a large one.

        Long draws with thresholds of their own are copied to be sorted.
        """
        x = self.readers["x"].in_memory
        is_as_kernels_take_it = x is not None and x.dtype == np.float64 and x.flags.c_contiguous
        return is_as_kernels_take_it and "t" not in self.readers and not self.is_lazy

    def enlarge_later_blocks(self) -> None:
        """Join ever more blocks into one. The first stay small, so that a run can stop early."""
        if not self.rows:
            return
        self.piece_rows, self.edges = self.edges[1], [0]
        most_pieces = _JOINED_BYTES // (self.piece_rows * self.row_bytes)
        while (start := self.edges[-1]) < self.rows:
            earlier, pieces = start // self.piece_rows, 1
            if earlier >= most_pieces:
                pieces = max(min(int(_SHARE_OF_EARLIER_ROWS * earlier), most_pieces), 1)
            self.edges.append(min(start + pieces * self.piece_rows, self.rows))

    def keep_only(self, names: Collection[str]) -> None:
        """Leave the other fields unread."""
        self.readers = {name: reader for name, reader in self.readers.items() if name in names}

    def rows_in_memory(self, rows: Ints) -> Params | None:
        """Return copies of these rows of x and t, or None if they would have to be read."""
        fields = {}
        for name in self.readers.keys() & {"x", "t"}:
            values = self.readers[name].in_memory
            if values is None:
                return None
            fields[name] = values[rows]
        return fields

    def span(
        self, edges: Sequence[int], is_remote: bool, read_now: Collection[str] = ()
    ) -> StoredSpan:
        """Return the blocks between these rows. The fields in `read_now` are sent as values."""
        encodings = {name: reader.encoding for name, reader in self.readers.items()}
        span = StoredSpan(edges=edges, encodings=encodings)
        for name, reader in self.readers.items():
            if reader.needs_graph:
                continue
            read = reader.block_reader(edges)
            if name in read_now:
                blocks = list(read())
                read = functools.partial(iter, blocks)
                span.nbytes += sum(block.nbytes for block in blocks)
            span.block_readers[name] = read
        graph = self._graph
        if graph is None:
            return span
        if graph.arrays.keys() & read_now and not graph.is_persisted:
            computed = graph.compute_here(edges)
            span.subgraph = functools.partial(iter, computed)
            span.nbytes += sum(rows.nbytes for block in computed for rows in block.values())
        else:
            cut = graph.span(edges, is_remote)
            span.subgraph = cut.subgraph
            span.needs = cut.needs
            span.graph = cut.dask_tasks
            span.nbytes += cut.bytes_sent
        return span

    @property
    def only_here(self) -> set[str]:
        """The fields that no other process could read."""
        names = {name for name, reader in self.readers.items() if not reader.workers_can_read}
        if self._graph and not self._graph.workers_can_read:
            names |= self._graph.arrays.keys()
        return names

    def large_inputs(self) -> dict[Any, Any]:
        """Return the constants in a span's `graph`, by key, that should be sent only once."""
        if self._graph is None:
            return {}
        return {self._graph.own_key(key): v for key, v in self._graph.large_inputs.items()}

    @functools.cached_property
    def _graph(self) -> "Graph | None":
        readers: dict[str, Any] = self.readers
        arrays = {name: reader.array for name, reader in readers.items() if reader.needs_graph}
        if not arrays:
            return None
        from permsdask.stores.reading.dask_graphs import Graph

        return Graph(arrays)

    def identity(self) -> str:
        """Return the digest by which a checkpoint knows the draws. It must never change."""
        parts = [f"{name} {reader.identity()}" for name, reader in self.readers.items()]
        for reader in self.readers.values():
            encoding = reader.encoding
            if encoding.is_packed:
                sign = "signed" if encoding.as_signed else encoding.as_unsigned
                parts.append(f"{encoding.scale} {encoding.offset} {sign}")
        return digest(*parts)

    def identity_up_to(self, rows: int) -> str:
        """Return a digest of a store's first rows that stays the same when it is extended."""
        edges = self.edges[: bisect.bisect_left(self.edges, rows)]
        files = (reader.identity_up_to(rows) for reader in self.readers.values())
        return digest(self.header["id"], str(edges), *files)

    def damage(self, first_row: int) -> str | None:
        """After an error from this row on, say which files behind a Dask array are damaged."""
        found = (reader.damage(first_row) for reader in self.readers.values())
        return next(filter(None, found), None)

    def revision(self) -> str:
        return "".join(reader.revision() for reader in self.readers.values())
