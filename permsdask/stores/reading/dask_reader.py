"""Use a Dask array as stored draws: find its chunks, its encoding and its identity.

Its rows are made by its own graph, in `dask_graphs.py`, unless it is simply a local Zarr array.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import dask.array
import dask.base
import dask.threaded
import numpy as np
import zarr
from dask.array.utils import meta_from_array
from dask.delayed import delayed
from dask.system import CPU_COUNT

from permsdask.data import validate
from permsdask.models.distribution import mend_pickling
from permsdask.stores import zarr_nodes
from permsdask.stores.reading import dask_layers
from permsdask.stores.reading.dask_graphs import Graph
from permsdask.stores.reading.readers import ReadBlocks, Reader
from permsdask.stores.reading.zarr_blocks import corruption_message
from permsdask.stores.reading.zarr_reader import ZarrReader
from permsdask.support.digest import digest
from permsdask.support.threads import fresh_threads, is_orphaned

# The values of this many rows enter the identity. Checkpoints depend on it, so it must not change.
_ROWS_IN_IDENTITY = 256


class DaskReader(Reader):
    def __init__(self, array: Any, name: str, scheduler: Any = None) -> None:
        """`scheduler` computes any unknown chunk sizes, and the first rows for `identity`."""
        validate.check_dtype(array.dtype, name)
        mend_pickling()  # The graph's functions may hold SciPy distributions.
        self._name = name
        self._dask_name = array.name
        self._scheduler = scheduler
        if any(math.isnan(length) for length in array.shape):
            array = _with_known_chunks(array, scheduler)
        self.array = array
        self.shape = tuple(array.shape)
        if array.ndim:
            self.chunk_edges = [0, *itertools.accumulate(array.chunks[0])]
        self._files = dask_layers.files_behind(array)
        self.encoding = dask_layers.encoding_behind(array, name, self._files)
        self.doubts = dask_layers.doubts_about_origin(array, name)
        for reader in self._local_files():
            if emptied := reader.emptied_files():
                raise ValueError(corruption_message(name, emptied))

    @property
    def needs_graph(self) -> bool:
        return self._direct_reader is None

    def block_reader(self, edges: Sequence[int]) -> ReadBlocks:
        assert self._direct_reader is not None
        return self._direct_reader.block_reader(edges, as_dask_reads=True)

    def identity(self) -> str:
        head = self.array[:_ROWS_IN_IDENTITY]
        (first_rows,) = _compute_from(head, lambda rows: [rows], self._scheduler)
        # Dask's name for an array misses changes to the files behind it, so those count too.
        files = sorted(reader.identity() for reader in self._zarr_sources)
        return digest(self._dask_name, str(self.array.chunks), np.asarray(first_rows), *files)

    def damage(self, first_row: int) -> str | None:
        if self.needs_graph:
            for reader in self._local_files():
                if damaged := reader.damaged_files(first_row):
                    return corruption_message(self._name, damaged)
        return None

    def _local_files(self) -> Iterator[ZarrReader]:
        for file in self._files:
            is_matrix = isinstance(file, zarr.Array) and file.ndim and file.dtype.kind in "biuf"
            if is_matrix and (folder := zarr_nodes.as_local_store(file.store)):
                yield ZarrReader(zarr_nodes.with_store(file, folder), self._name, inspect=False)

    def revision(self) -> str:
        return "".join(sorted(reader.revision() for reader in self._zarr_sources))

    @functools.cached_property
    def _direct_reader(self) -> ZarrReader | None:
        """A reader of the files themselves, if the array is just `from_zarr` of a folder.

        That spares the client the time that it would spend on each chunk of a graph.
        """
        source = dask_layers.plain_zarr_array(self.array)
        if source is None:
            return None
        folder = zarr_nodes.as_local_store(source.store)
        if folder is None:
            return None
        return ZarrReader(zarr_nodes.with_store(source, folder), self._name, inspect=False)

    @functools.cached_property
    def _zarr_sources(self) -> list[ZarrReader]:
        return [
            ZarrReader(constant, self._name, inspect=False)
            for constant in dask_layers.constants_of(self.array)
            if isinstance(constant, zarr.Array)
        ]


def guarded(array: Any) -> Any:
    """Return the same array, which a worker that cannot see its Zarr stores refuses to compute."""
    tasks = Graph({"x": array}).guarded_tasks()
    return dask.array.Array(tasks, array.name, array.chunks, meta=meta_from_array(array))


def computed(lazy: Iterable[Any], scheduler: Any, threads: int | None = None) -> Any:
    """Do as `dask.compute` does, in a way that also works in a forked process."""
    get = dask.base.get_scheduler(scheduler=scheduler) or dask.threaded.get
    if get is not dask.threaded.get and not is_orphaned(get):
        return dask.base.compute(*lazy, scheduler=scheduler, num_workers=threads)
    thread_count = threads or dask.config.get("num_workers", None) or CPU_COUNT
    with fresh_threads(thread_count) as pool:
        return dask.base.compute(*lazy, scheduler=dask.threaded.get, pool=pool)


def _compute_from(array: Any, derive: Callable[[Any], Iterable[Any]], scheduler: Any) -> Any:
    """Compute `derive(array)`, on this process's threads if the workers cannot read the files."""
    try:
        return computed(derive(guarded(array)), scheduler)
    except OSError:
        return computed(derive(array), "threads")


def _with_known_chunks(array: Any, scheduler: Any) -> Any:
    """Return a copy of the array that knows its chunk sizes, at the cost of one pass over it.

    Dask's `compute_chunk_sizes` would change the caller's array.
    """

    def shape_of_each_chunk(lazy: Any) -> Iterable[Any]:
        return map(delayed(np.shape), lazy.to_delayed(optimize_graph=False).flat)

    shapes = np.array(_compute_from(array, shape_of_each_chunk, scheduler))
    shapes = shapes.reshape(*array.numblocks, array.ndim)
    chunks = []
    for axis, chunk_count in enumerate(array.numblocks):
        # Chunks at the same place along an axis have the same length on it, so take the first.
        lengths = np.moveaxis(shapes[..., axis], axis, 0).reshape(chunk_count, -1)
        chunks.append(tuple(lengths[:, 0].tolist()))
    return dask.array.Array(array.dask, array.name, tuple(chunks), meta=meta_from_array(array))
