"""Keep a worker from reading fill values where the client would read draws.

Zarr reads a chunk that it cannot find as the fill value, even if the whole store is absent. So when
a Dask graph is pickled, each Zarr array in it, however deep inside xarray or a closure, gets a
store that knows what the client saw.
"""

import functools
import io
import pickle
from dataclasses import dataclass
from typing import Any

import cloudpickle
import zarr
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from permsdask.stores import zarr_files, zarr_nodes
from permsdask.stores.locations import local_stamp
from permsdask.stores.reading.readers import OutOfReach

_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


@dataclass(frozen=True)
class _Seen:
    metadata: str
    """The key of the array's or group's own."""
    stamp: tuple[int, int] | None
    """Of that file, in a local store."""
    holes: frozenset[str] | None
    """The chunks that the client lacks too; None if it has not looked."""


class _GuardedStore(WrapperStore[Any]):
    get_sync = None  # Later Zarrs would read through this, and so around the guard.

    def __init__(self, store: Any, seen: _Seen) -> None:
        super().__init__(store)
        self._seen = seen

    def _with_store(self, store: Any) -> "_GuardedStore":
        return _GuardedStore(store, self._seen)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        seen, store = self._seen, self._store
        is_same = not seen.stamp or local_stamp(f"{store.root}/{seen.metadata}") == seen.stamp
        value = await store.get(key, prototype, byte_range) if is_same else None
        if is_same and value is None:
            if seen.holes is None or key.endswith(_METADATA):
                is_same = await store.exists(seen.metadata)
            else:
                is_same = key in seen.holes
        if not is_same:
            raise OutOfReach(
                f"A worker does not see {key} in {store} as the client does, and would read fill "
                "values. Keep the store where every worker sees it, or compute on threads."
            )
        return value


class Guards:
    """Looks each array over once, however many tasks hold it."""

    def __init__(self) -> None:
        self._guarded: dict[int, tuple[Any, StorePath]] = {}

    def dumps(self, value: Any) -> tuple[bytes, bool]:
        """Its pickle, and whether it holds anything to guard."""
        pickler = _Pickler(file := io.BytesIO(), self)
        pickler.dump(value)
        return file.getvalue(), pickler.found_any

    def path_for(self, node: Any) -> StorePath:
        if id(node) not in self._guarded:
            store, is_array = node.store_path.store, isinstance(node, zarr.AsyncArray)
            name = "zarr.json"
            if node.metadata.zarr_format == 2:
                name = ".zarray" if is_array else ".zgroup"
            metadata, stamp, holes = (node.store_path / name).path, None, None
            if folder := zarr_nodes.folder_of(store):
                store, stamp = folder, local_stamp(f"{folder.root}/{metadata}")
                if is_array and node.shape:
                    holes = frozenset(zarr_files.Files(zarr_nodes.moved(node, folder)).absent())
            guarded = _GuardedStore(store, _Seen(metadata, stamp, holes))
            self._guarded[id(node)] = node, StorePath(guarded, node.store_path.path)
        return self._guarded[id(node)][1]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: Any, guards: Guards) -> None:
        super().__init__(file)
        self._guards, self.found_any = guards, False

    def reducer_override(self, value: Any) -> Any:
        is_node = isinstance(value, zarr.AsyncArray | zarr.AsyncGroup)
        if not (is_node and isinstance(value.store_path.store, LocalStore | FsspecStore)):
            return super().reducer_override(value)
        self.found_any = True
        return type(value), (value.metadata, self._guards.path_for(value))


class Guarded:
    """`value` is itself in this process, and guarded in any other. A scheduler leaves it shut."""

    def __init__(self, value: Any, guards: Guards) -> None:
        self.value, self._guards = value, guards

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pickled, (self._guards.dumps(self.value)[0],)


class _Pickled:
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pickled, (self._pickled,)

    @functools.cached_property
    def value(self) -> Any:
        return pickle.loads(self._pickled)
