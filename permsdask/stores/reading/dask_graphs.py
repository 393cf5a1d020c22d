"""Cut from the graph of some Dask arrays the tasks that make a span of consecutive blocks.

A node of the graph that only this span needs is run inside the task that weighs the span's draws, a
chunk at a time, so Dask never schedules it or moves its result. A node that other spans need too
stays a task of Dask's, and its result is an input of ours.
"""

import bisect
import collections
import itertools
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import dask.local
import numpy as np
from dask._task_spec import convert_legacy_graph  # Nothing public turns tuples into task objects.
from dask.core import flatten
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef

from permsdask.stores.reading.dask_subgraph import Layout, PlacedChunk, Subgraph, chunk_keys
from permsdask.stores.reading.guards import Guarded, Guards
from permsdask.support.arrays import Params

# A shared constant above this size is sent to the cluster once. A smaller one is copied into every
# task that uses it, which costs bytes but spares the scheduler a dependency.
_LARGE_CONSTANT_BYTES = 2**16


class SpanGraph(NamedTuple):
    subgraph: Subgraph
    dask_tasks: dict[Any, Any]
    """The tasks that make the subgraph's inputs."""
    needs: tuple[Any, ...]
    """The keys of those inputs among them."""
    bytes_sent: int
    """The size of the arrays that would be sent to a worker with these."""


class Graph:
    """The joint graph of all the arrays, so that a random source behind both x and t runs once."""

    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self.arrays = arrays
        # For each array and axis, these are the places at which chunks start, and then the length.
        self._chunk_edges = {
            name: [[0, *itertools.accumulate(lengths)] for lengths in array.chunks]
            for name, array in arrays.items()
        }
        self._original_tasks: dict[Any, Any] = {}
        self._output_keys: set[Any] = set()
        for array in arrays.values():
            self._original_tasks.update(array.__dask_graph__().items())
            self._output_keys.update(flatten(array.__dask_keys__()))
        self._nodes = convert_legacy_graph(self._original_tasks)
        self._guards = Guards()
        self._guarded_tasks: dict[Any, Any] = {}
        self._token = uuid.uuid4().hex
        used_keys = self._with_ancestors(self._output_keys)
        self._uses = self._count_uses(used_keys)
        # A key without a node stands for a result that a cluster holds.
        self.is_persisted = not used_keys.issubset(self._nodes)
        # A node of a class that is defined elsewhere, as in a shuffle, needs the scheduler's help.
        self._needs_scheduler = any(
            type(node).__module__ != Task.__module__ for node in self._nodes.values()
        )

    @cached_property
    def large_inputs(self) -> dict[Any, Any]:
        """The constants, by key, that are too large to be sent with every task that uses them."""
        return {
            key: value
            for key, value in self._shared_constants.items()
            if sizeof(value) > _LARGE_CONSTANT_BYTES
        }

    @cached_property
    def workers_can_read(self) -> bool:
        """Whether the graph can be sent. It cannot if it holds an open file, such as h5py's."""
        small_constants = [
            value for key, value in self._shared_constants.items() if key not in self.large_inputs
        ]
        try:
            self._guards.pickled(small_constants)
        except TypeError:
            return False
        return True

    def span(self, edges: Sequence[int], is_remote: bool) -> SpanGraph:
        """Divide the nodes that make the blocks between these rows between our task and Dask."""
        blocks = [
            {name: self._layout(name, start, stop) for name in self.arrays}
            for start, stop in itertools.pairwise(edges)
        ]
        wanted_chunks = {key for block in blocks for key in chunk_keys(block)}
        all_keys = self._with_ancestors(wanted_chunks)
        if self._needs_scheduler:
            dask_keys = all_keys
        else:
            dask_keys = self._with_ancestors(self._needed_elsewhere(all_keys, edges[0], edges[-1]))
        own_nodes = {key: self._nodes[key] for key in all_keys - dask_keys}
        wanted_keys = wanted_chunks | self._count_uses(own_nodes).keys()
        subgraph = Subgraph(
            nodes=Guarded(own_nodes, self._guards),
            blocks=blocks,
            needs=tuple(wanted_keys & dask_keys),
        )
        if is_remote:
            dask_tasks = {self.own_key(key): self._own_task(key) for key in dask_keys}
            needs = tuple(map(self.own_key, subgraph.needs))
            bytes_sent = self._bytes_of_unshared_arrays(all_keys)
        else:
            dask_tasks = {key: self._original_tasks[key] for key in dask_keys}
            needs = subgraph.needs
            bytes_sent = 0
        return SpanGraph(subgraph, dask_tasks=dask_tasks, needs=needs, bytes_sent=bytes_sent)

    def own_key(self, key: Any) -> Any:
        """Return the key that a task has on a cluster.

        Guards and large inputs change the tasks, and Dask forbids two tasks of one key. Only a
        result that the cluster holds, and the parts of a shuffle, are known by their keys.
        """
        if self._needs_scheduler or key not in self._nodes:
            return key
        if isinstance(key, tuple):
            return (f"{key[0]}-{self._token}", *key[1:])
        return f"{key}-{self._token}"

    def _own_task(self, key: Any) -> Any:
        guarded = self.guarded_tasks([key])[key]
        if self.own_key(key) == key:
            return guarded
        node = self._nodes[key] if guarded is self._original_tasks[key] else guarded
        renamed = {need: self.own_key(need) for need in node.dependencies}
        return node.substitute(renamed, key=self.own_key(key))

    def compute_here(self, edges: Sequence[int]) -> list[Params]:
        """Return the arrays of each block between these rows, computed on this thread."""
        span = self.span(edges, is_remote=False)
        inputs = dask.local.get_sync(span.dask_tasks, list(span.needs))
        return list(span.subgraph(*inputs))

    def guarded_tasks(self, keys: Iterable[Any] | None = None) -> dict[Any, Any]:
        """Return these tasks, or all, in a form that is safe on any worker. See `guards.py`."""
        if keys is None:
            keys = self._original_tasks
        tasks = {}
        for key in keys:
            if key not in self._guarded_tasks:
                self._guarded_tasks[key] = self._guard(key)
            tasks[key] = self._guarded_tasks[key]
        return tasks

    def _guard(self, key: Any) -> Any:
        node = self._nodes.get(key)
        if node is None or _is_numpy_constant(node):
            return self._original_tasks[key]
        try:
            holds_zarr = self._guards.are_needed_by(node)
        except TypeError:
            # A task that cannot be pickled runs only in this process, so it needs no guard.
            return self._original_tasks[key]
        if not holds_zarr:
            return self._original_tasks[key]
        needs = tuple(node.dependencies)
        return Task(key, _run_guarded, Guarded((node, needs), self._guards), *map(TaskRef, needs))

    @cached_property
    def _shared_constants(self) -> dict[Any, Any]:
        """The constants, by key, that more than one node uses."""
        return {
            key: self._nodes[key].value
            for key, uses in self._uses.items()
            if uses > 1 and isinstance(self._nodes.get(key), DataNode)
        }

    def _bytes_of_unshared_arrays(self, keys: Iterable[Any]) -> int:
        nodes = (self._nodes.get(key) for key in keys if key not in self._shared_constants)
        arrays: list[Any] = [node for node in nodes if _is_numpy_constant(node)]
        return sum(node.value.nbytes for node in arrays)

    def _needed_elsewhere(self, keys: set[Any], start: int, stop: int) -> Iterator[Any]:
        """Of the keys that make the rows from `start` to `stop`, yield those that Dask must run."""
        uses_here = self._count_uses(keys)
        chunks_within = self._chunks_within(start, stop)
        for key in keys:
            if isinstance(self._nodes.get(key), DataNode):
                if key in self.large_inputs:
                    yield key
                continue
            is_held_by_cluster = key not in self._nodes
            feeds_other_spans = uses_here[key] < self._uses[key]
            has_rows_of_other_spans = key in self._output_keys and key not in chunks_within
            if is_held_by_cluster or feeds_other_spans or has_rows_of_other_spans:
                yield key

    def _chunks_within(self, start: int, stop: int) -> set[Any]:
        keys = set()
        for name in self.arrays:
            for chunk in self._layout(name, start, stop).chunks:
                first_row = chunk.corner[0]
                if first_row >= 0 and first_row + chunk.shape[0] <= stop - start:
                    keys.add(chunk.key)
        return keys

    def _layout(self, name: str, start: int, stop: int) -> Layout:
        """Find the chunks of one array that cover the rows from `start` to `stop`."""
        array = self.arrays[name]
        edges_by_axis = self._chunk_edges[name]
        row_edges, *other_edges = edges_by_axis
        first_chunk = bisect.bisect_right(row_edges, start) - 1
        chunks_down = range(first_chunk, bisect.bisect_left(row_edges, stop))
        chunks_across = [range(len(edges) - 1) for edges in other_edges]
        chunks = []
        for index in itertools.product(chunks_down, *chunks_across):
            corner = [edges[i] for edges, i in zip(edges_by_axis, index, strict=True)]
            corner[0] -= start
            shape = tuple(lengths[i] for lengths, i in zip(array.chunks, index, strict=True))
            chunks.append(PlacedChunk(key=(array.name, *index), corner=tuple(corner), shape=shape))
        row_shape = [edges[-1] for edges in other_edges]
        return Layout(shape=(stop - start, *row_shape), chunks=chunks)

    def _count_uses(self, keys: Iterable[Any]) -> collections.Counter[Any]:
        """Count, for each key, how many of these nodes take its result."""
        nodes = (self._nodes[key] for key in keys if key in self._nodes)
        return collections.Counter(key for node in nodes for key in node.dependencies)

    def _with_ancestors(self, keys: Iterable[Any]) -> set[Any]:
        found: set[Any] = set()
        newly_found = set(keys)
        while newly_found:
            found |= newly_found
            newly_found = self._count_uses(newly_found).keys() - found
        return found


def _is_numpy_constant(node: Any) -> bool:
    return isinstance(node, DataNode) and isinstance(node.value, np.ndarray)


def _run_guarded(guarded: Guarded, *inputs: Any) -> Any:
    node, needs = guarded.value
    return node(dict(zip(needs, inputs, strict=True)))
