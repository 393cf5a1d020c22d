"""The part of some Dask arrays' graph that makes a run of blocks.

What only those blocks need is run inside the task that weighs them, a chunk at a time, so Dask
never schedules or moves it. What other blocks need too stays a task of Dask's.
"""

import bisect
import collections
import contextlib
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.local
import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.core import flatten
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef

from permsdask.data import validate
from permsdask.stores.reading.guards import Guarded, Guards
from permsdask.support.arrays import Array, Params

_LARGE_INPUT = 2**16


class _Place(NamedTuple):
    """Of a chunk in a block. Its first row is negative if it began in an earlier block."""

    key: Any
    corner: tuple[int, ...]
    extent: tuple[int, ...]


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    places: list[_Place]


@dataclass
class Subgraph:
    nodes: Guarded
    layouts: list[dict[str, _Layout]]
    needs: tuple[Any, ...]
    """The keys of the inputs that Dask's tasks make."""

    def __call__(self, *inputs: Any) -> Iterator[Params]:
        nodes, values = self.nodes.value, dict(zip(self.needs, inputs, strict=True))
        uses = collections.Counter(key for node in nodes.values() for key in node.dependencies)
        uses.update(key for layouts in self.layouts for key in _keys_in(layouts))

        def let_go(keys: Iterable[Any]) -> None:
            for key in keys:
                uses[key] -= 1
                if not uses[key]:
                    del values[key]

        for layouts in self.layouts:
            wanted = _keys_in(layouts)
            while wanted:
                if wanted[-1] in values:
                    wanted.pop()
                elif lacking := [k for k in nodes[wanted[-1]].dependencies if k not in values]:
                    wanted += lacking
                else:
                    key = wanted.pop()
                    values[key] = nodes[key](values)
                    let_go(nodes[key].dependencies)
            yield {name: _assemble(name, layout, values) for name, layout in layouts.items()}
            let_go(_keys_in(layouts))


class Graph:
    """One for all the arrays, so that a random source behind both x and t runs once."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self.arrays = arrays
        self._edges = {
            name: [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
            for name, array in arrays.items()
        }
        self._raw = {k: v for array in arrays.values() for k, v in array.__dask_graph__().items()}
        self._nodes, self._guards = convert_legacy_graph(self._raw), Guards()
        self._guarded = functools.cache(self._guard)
        self._outputs = {key for array in arrays.values() for key in flatten(array.__dask_keys__())}
        used = self._ancestry(self._outputs)
        self._uses = self._count_uses(used)
        self.is_persisted = not used <= self._nodes.keys()
        # A subclass, as of Dask's shuffles, needs the scheduler's help.
        self._is_plain = all(type(n).__module__ == Task.__module__ for n in self._nodes.values())

    @functools.cached_property
    def large_inputs(self) -> dict[Any, Any]:
        """Constants, by key, that should not travel with every task that uses them."""
        return {key: value for key, value in self._shared.items() if sizeof(value) > _LARGE_INPUT}

    @functools.cached_property
    def travels(self) -> bool:
        """False if it holds an open file, as of h5py."""
        try:
            self._guards.dumps([v for k, v in self._shared.items() if k not in self.large_inputs])
        except TypeError:
            return False
        return True

    @functools.cached_property
    def _shared(self) -> dict[Any, Any]:
        nodes = ((key, self._nodes.get(key)) for key, count in self._uses.items() if count > 1)
        return {key: node.value for key, node in nodes if isinstance(node, DataNode)}

    def part(self, edges: Sequence[int], is_remote: bool) -> tuple[Subgraph, dict[Any, Any], int]:
        """What the task runs, the tasks that make its inputs, and the bytes of rows it carries."""
        layouts = [
            {name: self._layout(name, start, stop) for name in self.arrays}
            for start, stop in itertools.pairwise(edges)
        ]
        outputs = {key for block in layouts for key in _keys_in(block)}
        everything = self._ancestry(outputs)
        apart = self._ancestry(self._needed_elsewhere(everything, edges[0], edges[-1]))
        if not self._is_plain:
            apart = everything
        inside = {key: self._nodes[key] for key in everything - apart}
        needs = tuple((outputs | self._count_uses(inside).keys()) & apart)
        tasks = self.guarded(apart) if is_remote else {key: self._raw[key] for key in apart}
        constants = (self._nodes.get(key) for key in everything if key not in self._shared)
        sizes = (getattr(n.value, "nbytes", 0) for n in constants if _holds_rows(n))
        return (
            Subgraph(Guarded(inside, self._guards), layouts, needs),
            tasks,
            is_remote * sum(sizes),
        )

    def guarded(self, keys: Iterable[Any] | None = None) -> dict[Any, Any]:
        """These tasks, or all, fit to run on any worker."""
        return {key: self._guarded(key) for key in (self._raw if keys is None else keys)}

    def made_here(self, edges: Sequence[int]) -> list[Params]:
        subgraph, tasks, _ = self.part(edges, is_remote=False)
        return list(subgraph(*dask.local.get_sync(tasks, list(subgraph.needs))))

    def _guard(self, key: Any) -> Any:
        node = self._nodes.get(key)
        with contextlib.suppress(TypeError):  # What does not pickle runs only on threads.
            if node is not None and not _holds_rows(node) and self._guards.dumps(node)[1]:
                needs = tuple(node.dependencies)
                guarded = Guarded((node, needs), self._guards)
                return Task(key, _run_guarded, guarded, *map(TaskRef, needs))
        return self._raw[key]

    def _needed_elsewhere(self, keys: set[Any], start: int, stop: int) -> Iterator[Any]:
        uses, whole = self._count_uses(keys), set()
        for name in self.arrays:
            places = self._layout(name, start, stop).places
            whole |= {p.key for p in places if 0 <= p.corner[0] <= stop - start - p.extent[0]}
        for key in keys:
            if isinstance(self._nodes.get(key), DataNode):
                if key in self.large_inputs:
                    yield key
            elif (
                key not in self._nodes
                or uses[key] < self._uses[key]
                or (key in self._outputs and key not in whole)
            ):
                yield key

    def _layout(self, name: str, start: int, stop: int) -> _Layout:
        array, (rows, *across) = self.arrays[name], self._edges[name]
        bands = range(bisect.bisect_right(rows, start) - 1, bisect.bisect_left(rows, stop))
        places = []
        for index in itertools.product(bands, *(range(len(edges) - 1) for edges in across)):
            corner = [edges[i] for edges, i in zip(self._edges[name], index, strict=True)]
            extent = tuple(sizes[i] for sizes, i in zip(array.chunks, index, strict=True))
            places.append(_Place((array.name, *index), (corner[0] - start, *corner[1:]), extent))
        return _Layout((stop - start, *(edges[-1] for edges in across)), places)

    def _count_uses(self, keys: Iterable[Any]) -> collections.Counter[Any]:
        nodes = (self._nodes[key] for key in keys if key in self._nodes)
        return collections.Counter(key for node in nodes for key in node.dependencies)

    def _ancestry(self, keys: Iterable[Any]) -> set[Any]:
        found, fresh = set[Any](), set(keys)
        while fresh:
            found |= fresh
            fresh = self._count_uses(fresh).keys() - found
        return found


def _holds_rows(node: Any) -> bool:
    return isinstance(node, DataNode) and isinstance(node.value, np.ndarray)


def _run_guarded(guarded: Guarded, *inputs: Any) -> Any:
    node, needs = guarded.value
    return node(dict(zip(needs, inputs, strict=True)))


def _keys_in(layouts: dict[str, _Layout]) -> list[Any]:
    return [place.key for layout in layouts.values() for place in layout.places]


def _assemble(name: str, layout: _Layout, values: dict[Any, Any]) -> Array:
    parts = []
    for key, (row, *_), extent in layout.places:
        chunk = validate.as_array(values[key], name)
        if chunk.shape != extent:
            raise ValueError(
                f"A chunk of {name} has shape {chunk.shape}, but the Dask array declares "
                f"{extent}. Correct the shape or chunks that it was built with."
            )
        parts.append(chunk[max(-row, 0) : layout.shape[0] - row])
    if len(parts) == 1:
        return parts[0]
    empty = np.ma.empty if any(map(np.ma.isMaskedArray, parts)) else np.empty
    whole: Array = empty(layout.shape, np.result_type(*{part.dtype for part in parts}))
    for part, place in zip(parts, layout.places, strict=True):
        corner = max(place.corner[0], 0), *place.corner[1:]
        whole[tuple(slice(a, a + b) for a, b in zip(corner, part.shape, strict=True))] = part
    return whole
