"""Find Zarr arrays as they are now. Consolidated metadata, and an open handle, are snapshots."""

import contextlib
import json
import os
from collections.abc import Iterator
from typing import Any

import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, StorePath

from permsdask.stores import locations

_ODD_GRID = (
    "{} has a chunk grid that permsdask cannot read: its chunks must all have one shape. "
    "Write it again with regular chunks, such as chunks=(10_000, n)."
)


class MissingArray(ValueError, FileNotFoundError):
    """Bad input, and also what a caller who handles missing files expects."""


def open_path(path: Any, name: str) -> Any:
    location = locations.located(path, name)
    if not (locations.is_url(location) or os.path.exists(location)):
        raise MissingArray(f"{name}: {path} does not exist, so holds no array. Check the path.")
    with _odd_grids_refused(name):
        try:
            return zarr.open(location, mode="r", use_consolidated=False)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise MissingArray(
                f"{name}: {path} holds no array ({error}). Give a Zarr store, a .npy file, or an "
                "array that h5py or xarray has opened."
            ) from error


def header(location: str) -> dict[str, Any]:
    """The attributes of a group that this library may have written; none if it is no such group."""
    files, path = locations.file_system(location)
    try:
        return dict(json.loads(files.cat_file(f"{path}/zarr.json"))["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}


def put_header(location: str, attributes: dict[str, Any]) -> None:
    """Make the group, or replace its attributes, in one write."""
    root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    is_url = locations.is_url(location)
    store = FsspecStore.from_url(location) if is_url else LocalStore(location)
    raw = default_buffer_prototype().buffer.from_bytes(json.dumps(root, indent=2).encode())
    sync(store.set("zarr.json", raw))


def current(array: Any, name: str) -> Any:
    """The array with the shape and attributes that its store now gives it."""
    # If it has no metadata of its own, the snapshot is all that there is.
    with _odd_grids_refused(name), contextlib.suppress(FileNotFoundError):
        return zarr.Array(sync(zarr.AsyncArray.open(array.store_path, _format(array))))
    return array


def folder_of(store: Any) -> LocalStore | None:
    """The store as a folder at an absolute path, if it is one. Dask opens paths through fsspec."""
    if isinstance(store, LocalStore):
        return LocalStore(store.root.absolute(), read_only=store.read_only)
    if isinstance(store, FsspecStore) and store.fs.protocol == ("file", "local"):
        return LocalStore(os.path.abspath(store.path), read_only=store.read_only)
    return None


def moved(array: Any, store: Any) -> Any:
    return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.store_path.path)))


def chunk_shape(array: Any, name: str) -> tuple[int, ...]:
    with _odd_grids_refused(name):  # A Zarr that can open an irregular grid fails here.
        return tuple(array.chunks)


def member(group: Any, path: str) -> Any:
    """The array or group, or None. Asking by name works on a server that lists nothing."""
    with _odd_grids_refused(path):
        live = _reopened(group, consolidated=False).get(path)
        return group.get(path) if live is None else live


def arrays_in(group: Any, prefix: str = "") -> dict[str, Any]:
    """Those that a listing or a snapshot names; either may be unavailable."""
    live, names = _reopened(group, consolidated=False), set()

    async def listing() -> list[str]:
        return [name async for name in live.store.list_dir((live.store_path / prefix).path)]

    with contextlib.suppress(Exception):  # Each kind of store refuses in its own way.
        names |= {name.strip("/") for name in sync(listing())}
    with contextlib.suppress(Exception):
        snapshot = _reopened(group, consolidated=True)
        names |= set((snapshot[prefix] if prefix else snapshot).array_keys())
    names -= {"", ".", "..", "zarr.json", ".zgroup", ".zattrs", ".zmetadata"}
    found = {name: member(live, f"{prefix}/{name}".lstrip("/")) for name in sorted(names)}
    return {name: node for name, node in found.items() if isinstance(node, zarr.Array)}


def _format(node: Any) -> Any:
    return node.metadata.zarr_format


def _reopened(group: Any, consolidated: bool) -> Any:
    if consolidated == (group.metadata.consolidated_metadata is not None):
        return group
    return zarr.Group(sync(zarr.AsyncGroup.open(group.store_path, _format(group), consolidated)))


@contextlib.contextmanager
def _odd_grids_refused(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, NotImplementedError) as error:
        said = str(error.__cause__ or error).lower().replace("_", "").replace(" ", "")
        if "chunkgrid" not in said and "rectilinear" not in said:
            raise
        raise ValueError(_ODD_GRID.format(name)) from error
