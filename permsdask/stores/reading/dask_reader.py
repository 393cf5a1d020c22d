"""A Dask array as stored draws: its chunks, what its numbers stand for, and its identity."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dask.array
import dask.base
import dask.threaded
import numpy as np
import zarr
from dask.delayed import delayed
from dask.system import CPU_COUNT
from dask.task_spec import DataNode

from permsdask.data import validate
from permsdask.models.distribution import mend_pickling
from permsdask.stores.reading.dask_graphs import Graph
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import Reader, Rows
from permsdask.stores.reading.zarr_reader import ZarrReader
from permsdask.stores.zarr_nodes import folder_of, moved
from permsdask.support.digest import digest
from permsdask.support.threads import fresh_threads, is_orphaned

_MOVES = ("getitem-", "rechunk-", "concatenate-", "transpose-", "reshape-", "stack-")


class DaskReader(Reader):
    def __init__(self, array: Any, name: str, scheduler: Any = None) -> None:
        validate.check_dtype(array.dtype, name)
        mend_pickling()  # Its functions may hold SciPy distributions.
        self._name, self._token, self._scheduler = name, array.name, scheduler
        if any(math.isnan(length) for length in array.shape):
            array = _with_known_chunks(array, scheduler)
        self.array = array
        self.shape = tuple(array.shape)
        self.chunk_edges = [0, *itertools.accumulate(array.chunks[0])] if array.ndim else None
        self.encoding = _encoding_behind(array, name)

    def rows(self, edges: Sequence[int]) -> Rows | None:
        return self._plain.rows(edges, as_dask_reads=True) if self._plain else None

    @functools.cached_property
    def _plain(self) -> ZarrReader | None:
        """`from_zarr` of a folder needs no graph, whose every chunk would cost the client time."""
        layers, key = getattr(self.array.dask, "layers", {}), f"original-{self.array.name}"
        if not (len(layers) == 2 and key in layers and key.startswith("original-from-zarr-")):
            return None
        stored = _constant(layers[key][key])
        folder = folder_of(stored.store) if isinstance(stored, zarr.Array) else None
        return ZarrReader(moved(stored, folder), self._name, complete=False) if folder else None

    @functools.cached_property
    def _stores(self) -> list[ZarrReader]:
        """Dask's name for an array misses changes to the files behind it, so those count too."""
        constants = (_constant(node) for node in dict(self.array.__dask_graph__()).values())
        arrays = (value for value in constants if isinstance(value, zarr.Array))
        return [ZarrReader(array, self._name, complete=False) for array in arrays]

    def identity(self) -> str:
        (first_rows,) = _of(self.array[:256], lambda rows: [rows], self._scheduler)
        stores = sorted(store.identity() for store in self._stores)
        return digest(self._token, str(self.array.chunks), np.asarray(first_rows), *stores)

    def revision(self) -> str:
        return "".join(sorted(store.revision() for store in self._stores))


def guarded(array: Any) -> Any:
    """The same array, which a worker that cannot see its Zarr stores refuses to compute."""
    meta = dask.array.utils.meta_from_array(array)
    return dask.array.Array(Graph({"x": array}).guarded(), array.name, array.chunks, meta=meta)


def _of(array: Any, lazy: Callable[[Any], Iterable[Any]], scheduler: Any) -> Any:
    """Compute something of an array; on threads, if the workers cannot read its files."""
    try:
        return computed(lazy(guarded(array)), scheduler)
    except OSError:
        return computed(lazy(array), "threads")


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

    def shapes_of(lazy: Any) -> Iterable[Any]:
        return map(delayed(np.shape), lazy.to_delayed(optimize_graph=False).flat)

    shapes = np.array(_of(array, shapes_of, scheduler)).reshape(*array.numblocks, array.ndim)
    chunks = tuple(
        tuple(np.moveaxis(shapes[..., axis], axis, 0).reshape(count, -1)[:, 0].tolist())
        for axis, count in enumerate(array.numblocks)
    )
    return dask.array.Array(
        array.dask, array.name, chunks, meta=dask.array.utils.meta_from_array(array)
    )


def _constant(node: Any) -> Any:
    if isinstance(node, DataNode):
        return node.value
    return node if hasattr(node, "shape") else None
