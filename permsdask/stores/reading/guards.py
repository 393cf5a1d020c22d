"""Keep a worker from reading fill values where the client would read draws.

Zarr reads a chunk that it cannot find as the fill value, even if the whole store is absent. So when
a Dask graph is pickled, each Zarr array in it, however deep inside xarray or a closure, is given a
*guarded* store. That store knows what the client saw, and raises an error if it sees otherwise.
"""

import functools
import io
import pickle
from dataclasses import dataclass
from typing import Any

import cloudpickle
import zarr
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from permsdask.stores import zarr_nodes
from permsdask.stores.locations import local_stamp
from permsdask.stores.reading.readers import OutOfReach
from permsdask.stores.zarr_files import ArrayFiles

_METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


@dataclass(frozen=True)
class _ClientView:
    """What the client saw of one Zarr array or group."""

    metadata_key: str
    metadata_stamp: tuple[int, int] | None = None
    """The size and time of the metadata file, if the store is a folder."""
    missing_chunks: frozenset[str] | None = None
    """The chunks that the client lacks too, or None if it has not looked."""


class _GuardedStore(WrapperStore[Any]):
    """A store that raises `OutOfReach` if it differs from what the client saw."""

    # Later releases of Zarr would read through this method, and so bypass the checks in `get`.
    get_sync = None

    def __init__(self, store: Any, client_view: _ClientView) -> None:
        super().__init__(store)
        self._unguarded = store
        self._client_view = client_view

    def with_read_only(self, read_only: bool = False) -> "_GuardedStore":
        return _GuardedStore(self._unguarded.with_read_only(read_only), self._client_view)

    def __enter__(self) -> "_GuardedStore":
        return _GuardedStore(self._unguarded.__enter__(), self._client_view)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if self._metadata_differs():
            raise self._out_of_reach(key)
        value = await self._unguarded.get(key, prototype, byte_range)
        if value is None and not await self._may_be_missing(key):
            raise self._out_of_reach(key)
        return value

    def _metadata_differs(self) -> bool:
        view = self._client_view
        if view.metadata_stamp is None:
            return False
        return local_stamp(f"{self._unguarded.root}/{view.metadata_key}") != view.metadata_stamp

    async def _may_be_missing(self, key: str) -> bool:
        """Say whether the client, as far as is known, would not find this file either."""
        view = self._client_view
        if view.missing_chunks is None or key.endswith(_METADATA_FILES):
            # The client did not look for it, so it is enough that the store itself is in sight.
            return bool(await self._unguarded.exists(view.metadata_key))
        return key in view.missing_chunks

    def _out_of_reach(self, key: str) -> OutOfReach:
        return OutOfReach(
            f"A worker does not see {key} in {self._unguarded} as the client does, and would read "
            "fill values. Keep the store where every worker sees it, or compute on threads."
        )


class Guards:
    """The guarded stores of one graph. An array is looked over once, however many tasks hold it."""

    def __init__(self) -> None:
        # Each node is kept beside its path, so that no other object can take its id.
        self._paths_by_id: dict[int, tuple[Any, StorePath]] = {}

    def pickled(self, value: Any) -> bytes:
        """Return a pickle of the value in which every Zarr array and group is guarded."""
        file = io.BytesIO()
        _GuardingPickler(file, self).dump(value)
        return file.getvalue()

    def are_needed_by(self, value: Any) -> bool:
        """Say whether the value holds a Zarr node. Raise a TypeError if it cannot be pickled."""
        pickler = _GuardingPickler(io.BytesIO(), self)
        pickler.dump(value)
        return pickler.found_node

    def guarded_path(self, node: Any) -> StorePath:
        if id(node) not in self._paths_by_id:
            try:
                path = StorePath(_guarded_store(node), node.store_path.path)
            except TypeError as error:
                # Callers take a TypeError for a task that cannot be pickled, and add no guard.
                raise RuntimeError(
                    f"With Zarr {zarr.__version__}, permsdask cannot check that the workers see "
                    f"{node.store_path} ({error}). Upgrade permsdask."
                ) from error
            self._paths_by_id[id(node)] = (node, path)
        _, path = self._paths_by_id[id(node)]
        return path


def _guarded_store(node: Any) -> _GuardedStore:
    store = node.store_path.store
    metadata_key = (node.store_path / _metadata_file_name(node)).path
    folder = zarr_nodes.as_local_store(store)
    if folder is None:
        # Looking for each remote chunk would double the number of requests.
        return _GuardedStore(store, _ClientView(metadata_key=metadata_key))
    metadata_stamp = local_stamp(f"{folder.root}/{metadata_key}")
    missing_chunks = None
    if isinstance(node, zarr.AsyncArray) and node.shape:
        missing_chunks = frozenset(ArrayFiles(zarr_nodes.with_store(node, folder)).missing())
    view = _ClientView(
        metadata_key=metadata_key, metadata_stamp=metadata_stamp, missing_chunks=missing_chunks
    )
    return _GuardedStore(folder, view)


def _metadata_file_name(node: Any) -> str:
    if node.metadata.zarr_format != 2:
        return "zarr.json"
    return ".zarray" if isinstance(node, zarr.AsyncArray) else ".zgroup"


class _GuardingPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: Any, guards: Guards) -> None:
        super().__init__(file)
        self._guards = guards
        self.found_node = False

    def reducer_override(self, value: Any) -> Any:
        is_node = isinstance(value, zarr.AsyncArray | zarr.AsyncGroup)
        if is_node and isinstance(value.store_path.store, LocalStore | FsspecStore):
            self.found_node = True
            return type(value), (value.metadata, self._guards.guarded_path(value))
        return super().reducer_override(value)


class Guarded:
    """A wrapper whose `value` is the original in this process, and a guarded copy in any other."""

    def __init__(self, value: Any, guards: Guards) -> None:
        self.value = value
        self._guards = guards

    def __reduce__(self) -> tuple[Any, ...]:
        return _GuardedCopy, (self._guards.pickled(self.value),)


class _GuardedCopy:
    """A `Guarded` in another process. It stays pickled until used, so a scheduler just sends it."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _GuardedCopy, (self._pickled,)

    @functools.cached_property
    def value(self) -> Any:
        return pickle.loads(self._pickled)
