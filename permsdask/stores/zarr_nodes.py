"""Open Zarr arrays and groups, which Zarr calls *nodes*, as they are now.

An open handle and consolidated metadata both describe a store as it once was. Trusting either
would miss the draws that were appended since.
"""

import asyncio
import contextlib
import dataclasses
import json
import os
from collections.abc import Coroutine, Iterator
from typing import Any, TypeVar

import zarr
from zarr.abc.store import ByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, StorePath

from permsdask.stores import locations

_Answer = TypeVar("_Answer")

# A listing of a group may hold these beside the names of its members.
_NOT_MEMBERS = {"", ".", "..", "zarr.json", ".zgroup", ".zattrs", ".zmetadata"}


class MissingArray(ValueError, FileNotFoundError):
    """There is no array at a path. A caller may catch it as bad input or as a missing file."""


def wait_for(request: Coroutine[Any, Any, _Answer]) -> _Answer:
    """Run one of a store's asynchronous methods, and return its answer.

    A remote store's connections belong to Zarr's event loop, which Zarr has no public way to
    reach. This is the only use of `zarr.core`.
    """
    return sync(request)


def read_bytes(store: Any, key: str, byte_range: ByteRequest | None = None) -> bytes | None:
    """Return a file of a store, or a range of its bytes. Return None if the file is missing."""
    buffer = wait_for(store.get(key, default_buffer_prototype(), byte_range))
    return None if buffer is None else bytes(buffer.to_bytes())


def open_path(path: Any, name: str) -> Any:
    """Open the array or group at a path or URL, for reading. An error calls it `name`."""
    location = locations.located(path, name)
    if not (locations.is_url(location) or os.path.exists(location)):
        raise MissingArray(f"{name}: {path} does not exist, so holds no array. Check the path.")
    with _irregular_chunks_refused(name):
        try:
            return zarr.open(location, mode="r", use_consolidated=False)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise MissingArray(
                f"{name}: {path} holds no array ({error}). Give a Zarr store, a .npy file, or an "
                "array that h5py or xarray has opened."
            ) from error


def read_header(location: str) -> dict[str, Any]:
    """Return a store's *header*, the attributes of its Zarr 3 root group, or {} if it has none."""
    files, path = locations.file_system(location)
    try:
        root = json.loads(files.cat_file(f"{path}/zarr.json"))
        return dict(root["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}


class _PatientFolder(LocalStore):
    """Zarr writes each file by a rename, which Windows may deny for a moment."""

    async def set(self, key: str, value: Any) -> None:
        for seconds in locations.SECONDS_BETWEEN_TRIES:
            with contextlib.suppress(PermissionError):
                return await super().set(key, value)
            await asyncio.sleep(seconds)
        return await super().set(key, value)


def store_to_write(location: str) -> Any:
    return (
        FsspecStore.from_url(location) if locations.is_url(location) else _PatientFolder(location)
    )


def write_header(location: str, attributes: dict[str, Any]) -> None:
    """Make a root group, or replace its attributes, in a single write."""
    root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    text = json.dumps(root, indent=2)
    buffer = default_buffer_prototype().buffer.from_bytes(text.encode())
    wait_for(store_to_write(location).set("zarr.json", buffer))


def refreshed(array: Any, name: str) -> Any:
    """Return the array with the shape and attributes that its store now gives it."""
    with _irregular_chunks_refused(name):
        try:
            opening = zarr.AsyncArray.open(array.store_path, array.metadata.zarr_format)
            return zarr.Array(wait_for(opening))
        except FileNotFoundError:
            # The array has no metadata file of its own, so the handle is all that there is.
            return array


def refreshed_group(group: Any) -> Any:
    opening = zarr.AsyncGroup.open(group.store_path, group.metadata.zarr_format, False)
    return zarr.Group(wait_for(opening))


def as_local_store(store: Any) -> LocalStore | None:
    """Return the store as a folder at an absolute path, or None if it is not a folder."""
    if isinstance(store, LocalStore):
        return LocalStore(store.root.absolute(), read_only=store.read_only)
    # Dask opens even a local path through fsspec.
    if isinstance(store, FsspecStore) and store.fs.protocol == ("file", "local"):
        return LocalStore(os.path.abspath(store.path), read_only=store.read_only)
    return None


def with_store(array: Any, store: Any) -> Any:
    store_path = StorePath(store, array.store_path.path)
    return zarr.Array(zarr.AsyncArray(array.metadata, store_path))


def with_rows(array: Any, rows: int) -> Any:
    """Return a handle that takes the array to have so many rows. The store is not changed.

    It writes even a chunk of zeros, so that a missing chunk is always a fault.
    """
    metadata = dataclasses.replace(array.metadata, shape=(rows, *array.shape[1:]))
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(metadata, array.store_path, config))


def chunk_shape(array: Any, name: str) -> tuple[int, ...]:
    """Return the shape that all the chunks have, or refuse an array whose chunks differ."""
    # An older Zarr fails on opening such an array, and a newer one fails only here.
    with _irregular_chunks_refused(name):
        return tuple(array.chunks)


def member(group: Any, path: str) -> Any:
    """Return the array or group at a path within a group, or None if there is none.

    It is asked for by name, which works even on a server that lists no folders.
    """
    with _irregular_chunks_refused(path):
        node = _reopened(group, consolidated=False).get(path)
        if node is None:
            node = group.get(path)
        return node


def arrays_in(group: Any, subgroup: str = "") -> dict[str, Any]:
    current = _reopened(group, consolidated=False)
    names = _listed_names(current, subgroup) | _consolidated_names(group, subgroup)
    arrays = {}
    for name in sorted(names - _NOT_MEMBERS):
        node = member(current, f"{subgroup}/{name}".lstrip("/"))
        if isinstance(node, zarr.Array):
            arrays[name] = node
    return arrays


def _listed_names(group: Any, subgroup: str) -> set[str]:
    """Return the names in a group's folder, or none if the store cannot list folders."""
    # These are looked up first, so that a change in Zarr is not taken for a store's refusal.
    list_folder = group.store.list_dir
    folder = (group.store_path / subgroup).path

    async def list_names() -> set[str]:
        try:
            return {name.strip("/") async for name in list_folder(folder)}
        except Exception:  # Each kind of store refuses in its own way.
            return set()

    return wait_for(list_names())


def _consolidated_names(group: Any, subgroup: str) -> set[str]:
    try:
        consolidated = _reopened(group, consolidated=True)
        if subgroup:
            consolidated = consolidated[subgroup]
        return set(consolidated.array_keys())
    except Exception:  # Each kind of store refuses in its own way.
        return set()


def _reopened(group: Any, consolidated: bool) -> Any:
    is_consolidated = group.metadata.consolidated_metadata is not None
    if is_consolidated == consolidated:
        return group
    opening = zarr.AsyncGroup.open(group.store_path, group.metadata.zarr_format, consolidated)
    return zarr.Group(wait_for(opening))


@contextlib.contextmanager
def _irregular_chunks_refused(name: str) -> Iterator[None]:
    """Reword Zarr's complaint about chunks of several shapes, and let other errors pass."""
    try:
        yield
    except (ValueError, TypeError, NotImplementedError) as error:
        # Zarr has no class for this error, and its releases spell "chunk grid" in several ways.
        complaint = str(error.__cause__ or error).lower().replace("_", "").replace(" ", "")
        if "chunkgrid" not in complaint and "rectilinear" not in complaint:
            raise
        raise ValueError(
            f"{name} has a chunk grid that permsdask cannot read: its chunks must all have one "
            "shape. Write it again with regular chunks, such as chunks=(10_000, n)."
        ) from error
