"""Rows of a Dask array, as the part of its graph that makes them."""

import bisect
import collections
import dataclasses
import functools
import itertools
import math
import uuid
from collections.abc import Iterable
from typing import Any

import dask.base
import dask.threaded
import numpy as np
from dask.core import get_dependencies
from dask.optimization import cull
from dask.sizeof import sizeof
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from permsdask.data import validate
from permsdask.models.distribution import mend_pickling
from permsdask.stores.encoding import Encoding
from permsdask.stores.readers import Reader
from permsdask.support.arrays import Array
from permsdask.support.digest import digest
from permsdask.support.threads import fresh_threads, is_orphaned

_LARGE_INPUT = 2**16
_MOVES = ("getitem-", "rechunk-", "concatenate-", "transpose-", "reshape-", "stack-")


class DaskReader(Reader):
    def __init__(self, array: Any, name: str, scheduler: Any = None) -> None:
        validate.check_dtype(array.dtype, name)
        mend_pickling()  # Its functions may hold SciPy distributions.
        self._name, self._token, self._scheduler = name, array.name, scheduler
        if any(math.isnan(length) for length in array.shape):
            array = _with_known_chunks(array, scheduler)
        self._array = array
        self.shape = tuple(array.shape)
        self.chunk_edges = [0, *itertools.accumulate(array.chunks[0])] if array.ndim else None
        self.encoding = _encoding_behind(array, name)

    @functools.cached_property
    def _graph(self) -> dict[Any, Any]:
        """Not optimised: fusing x and t separately could run a random source once for each."""
        return dict(self._array.__dask_graph__())

    def large_inputs(self) -> dict[Any, Any]:
        graph = self._graph
        uses = collections.Counter(k for key in graph for k in get_dependencies(graph, key))
        values = {key: _constant(graph[key]) for key, count in uses.items() if count > 1}
        return {key: v for key, v in values.items() if sizeof(v) > _LARGE_INPUT}

    def rows(self, start: int, stop: int, graph: dict[Any, Any], here: bool) -> Any:
        assert self.chunk_edges is not None
        edges, chunks = self.chunk_edges, self._array.chunks
        places, parts, needed = [], [], []
        for band in range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop)):
            first, last = max(start, edges[band]), min(stop, edges[band + 1])
            for index in itertools.product(*(range(len(sizes)) for sizes in chunks[1:])):
                key: Any = (self._array.name, band, *index)
                needed.append(key)
                if (first, last) != (edges[band], edges[band + 1]):
                    # A copy of the rows wanted lets the whole chunk go before the next is made.
                    whole, key = TaskRef(key), f"take-rows-{uuid.uuid4().hex}"
                    graph[key] = Task(key, _take, whole, first - edges[band], last - edges[band])
                corner = [sum(sizes[:i]) for sizes, i in zip(chunks[1:], index, strict=True)]
                extent = [sizes[i] for sizes, i in zip(chunks[1:], index, strict=True)]
                places.append(((first - start, *corner), (last - first, *extent)))
                parts.append(TaskRef(key))

        graph.update(cull(self._graph, needed)[0])
        assemble = functools.partial(_assemble, self._name, (stop - start, *self.shape[1:]), places)
        return Task(None, functools.partial, assemble, *parts)

    def identity(self) -> str:
        """Dask's name for an array misses changes to the files behind it, so look at those too."""
        import zarr

        from permsdask.stores.zarr_reader import ZarrReader

        constants = (_constant(node) for node in self._graph.values())
        stores = sorted(
            ZarrReader(value, self._name, complete=False).identity()
            for value in constants
            if isinstance(value, zarr.Array)
        )
        first_rows = np.asarray(computed([self._array[:256]], self._scheduler)[0])
        return digest(self._token, str(self._array.chunks), first_rows, *stores)


def _encoding_behind(array: Any, name: str) -> Encoding:
    """Dask reads a file's numbers raw. If it only moves them about, they are still encoded."""
    graph = array.__dask_graph__()
    layers = getattr(graph, "layers", {})
    files = [key for key in layers if key.startswith("original-")]
    others = (key for key in layers if key not in files and f"original-{key}" not in files)
    if not all(key.startswith(_MOVES) for key in others):
        return Encoding()
    found = (Encoding.of_file(_constant(layers[key][key]), name) for key in files)
    encodings = {dataclasses.replace(encoding, blank=None) for encoding in found}
    if len(encodings) > 1 and any(encoding.is_packed for encoding in encodings):
        raise ValueError(
            f"{name} joins files that are packed in different ways. Open each with xarray, "
            "which unpacks it, and join those."
        )
    marks = tuple(mark for encoding in encodings for mark in encoding.missing)
    return dataclasses.replace(next(iter(encodings), Encoding()), missing=marks)


def computed(lazy: Iterable[Any], scheduler: Any, threads: int | None = None) -> Any:
    """`dask.compute`, but it also works in a forked process."""
    get = dask.base.get_scheduler(scheduler=scheduler) or dask.threaded.get
    if get is not dask.threaded.get and not is_orphaned(get):
        return dask.base.compute(*lazy, scheduler=scheduler, num_workers=threads)
    with fresh_threads(threads or dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        return dask.base.compute(*lazy, scheduler=dask.threaded.get, pool=pool)


def _with_known_chunks(array: Any, scheduler: Any) -> Any:
    """One extra pass. `compute_chunk_sizes` would change the caller's array."""
    import dask.array
    from dask.delayed import delayed

    blocks = array.to_delayed(optimize_graph=False)
    shapes = np.array(computed(map(delayed(np.shape), blocks.flat), scheduler))
    shapes = shapes.reshape(*blocks.shape, array.ndim)
    chunks = tuple(
        tuple(np.moveaxis(shapes[..., axis], axis, 0).reshape(count, -1)[:, 0].tolist())
        for axis, count in enumerate(blocks.shape)
    )
    return dask.array.Array(
        array.dask, array.name, chunks, meta=dask.array.utils.meta_from_array(array)
    )


def _constant(node: Any) -> Any:
    if isinstance(node, DataNode):
        return node.value
    return node if hasattr(node, "shape") else None


def _take(chunk: Any, start: int, stop: int) -> Any:
    return chunk[start:stop].copy()


def _assemble(name: str, shape: tuple[int, ...], places: list[Any], *parts: Any) -> Array:
    arrays = [validate.as_array(part, name) for part in parts]
    for array, (_, extent) in zip(arrays, places, strict=True):
        if array.shape != extent:
            raise ValueError(
                f"A chunk of {name} has shape {array.shape}, but the Dask array declares "
                f"{extent}. Correct the shape or chunks that it was built with."
            )
    if len(arrays) == 1:
        return arrays[0]
    empty = np.ma.empty if any(map(np.ma.isMaskedArray, arrays)) else np.empty
    whole: Array = empty(shape, np.result_type(*{array.dtype for array in arrays}))
    for array, (corner, extent) in zip(arrays, places, strict=True):
        whole[tuple(slice(a, a + b) for a, b in zip(corner, extent, strict=True))] = array
    return whole
