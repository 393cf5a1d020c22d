"""Run, inside one task, the nodes of a Dask graph that `dask_graphs.py` has cut out for it."""

import collections
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.stores.reading.guards import Guarded
from permsdask.support.arrays import Array, Params


class PlacedChunk(NamedTuple):
    """A chunk of a Dask array, and where it lies in a block."""

    key: Any
    corner: tuple[int, ...]
    """The place of its first cell. The row is negative if the chunk began in an earlier block."""
    shape: tuple[int, ...]


class Layout(NamedTuple):
    """The shape of one array's share of a block, and the chunks that cover it."""

    shape: tuple[int, ...]
    chunks: list[PlacedChunk]


@dataclass
class Subgraph:
    """A function that runs a span's own nodes, and yields the arrays of one block after another."""

    nodes: Guarded
    blocks: list[dict[str, Layout]]
    needs: tuple[Any, ...]
    """The keys of the Dask tasks whose results are this function's arguments."""

    def __call__(self, *inputs: Any) -> Iterator[Params]:
        results = _Results(
            nodes=self.nodes.value,
            inputs=dict(zip(self.needs, inputs, strict=True)),
            outputs=[key for block in self.blocks for key in chunk_keys(block)],
        )
        for block in self.blocks:
            results.compute(chunk_keys(block))
            yield {name: _assemble(name, layout, results.values) for name, layout in block.items()}
            results.release(chunk_keys(block))


class _Results:
    """The results of a subgraph's nodes. Each is computed once, and freed after its last use."""

    def __init__(self, nodes: dict[Any, Any], inputs: dict[Any, Any], outputs: list[Any]) -> None:
        """`outputs` has a key once for each time that the caller will release it."""
        self.values = inputs
        self._nodes = nodes
        self._uses_left = collections.Counter(outputs)
        self._uses_left.update(key for node in nodes.values() for key in node.dependencies)

    def compute(self, keys: Iterable[Any]) -> None:
        """Add these keys to `values`. A stack replaces recursion, since a graph may be deep."""
        stack = list(keys)
        while stack:
            key = stack[-1]
            if key in self.values:
                stack.pop()
                continue
            node = self._nodes[key]
            lacking = [needed for needed in node.dependencies if needed not in self.values]
            if lacking:
                stack.extend(lacking)
            else:
                self.values[key] = node(self.values)
                self.release(node.dependencies)
                stack.pop()

    def release(self, keys: Iterable[Any]) -> None:
        """Count one use of each key, and free the results that have no use left."""
        for key in keys:
            self._uses_left[key] -= 1
            if self._uses_left[key] == 0:
                del self.values[key]


def chunk_keys(block: dict[str, Layout]) -> list[Any]:
    return [chunk.key for layout in block.values() for chunk in layout.chunks]


def _assemble(name: str, layout: Layout, values: dict[Any, Any]) -> Array:
    """Join the computed chunks into one array's share of a block."""
    pieces = [_rows_in_block(name, chunk, layout, values[chunk.key]) for chunk in layout.chunks]
    if len(pieces) == 1:
        return pieces[0]
    dtype = np.result_type(*{piece.dtype for piece in pieces})
    make_empty = np.ma.empty if any(map(np.ma.isMaskedArray, pieces)) else np.empty
    block: Array = make_empty(layout.shape, dtype)
    for piece, chunk in zip(pieces, layout.chunks, strict=True):
        corner = (max(chunk.corner[0], 0), *chunk.corner[1:])
        cells = tuple(
            slice(first, first + length) for first, length in zip(corner, piece.shape, strict=True)
        )
        block[cells] = piece
    return block


def _rows_in_block(name: str, chunk: PlacedChunk, layout: Layout, computed: Any) -> Array:
    rows = validate.as_array(computed, name)
    if rows.shape != chunk.shape:
        raise ValueError(
            f"A chunk of {name} has shape {rows.shape}, but the Dask array declares "
            f"{chunk.shape}. Correct the shape or chunks that it was built with."
        )
    first_row = chunk.corner[0]
    return rows[max(-first_row, 0) : layout.shape[0] - first_row]
