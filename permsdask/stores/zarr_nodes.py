"""Find Zarr arrays as they are now. Consolidated metadata, and an open handle, are snapshots."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import zarr
from zarr.core.sync import sync

_ODD_GRID = (
    "{} has a chunk grid that permsdask cannot read: its chunks must all have one shape. "
    "Write it again with regular chunks, such as chunks=(10_000, n)."
)


class MissingArray(ValueError, FileNotFoundError):
    """Bad input, and also what a caller who handles missing files expects."""


def open_path(path: Any, name: str) -> Any:
    location = os.fspath(path)
    if "://" not in location:
        location = os.path.abspath(os.path.expanduser(location))
        if not os.path.exists(location):
            raise MissingArray(f"{name}: {path} does not exist, so holds no array. Check the path.")
    with _odd_grids_refused(name):
        try:
            return zarr.open(location, mode="r", use_consolidated=False)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise MissingArray(
                f"{name}: {path} holds no array ({error}). Give a Zarr store, a .npy file, or an "
                "array that h5py or xarray has opened."
            ) from error


def current(array: Any, name: str) -> Any:
    """The array with the shape and attributes that its store now gives it."""
    # If it has no metadata of its own, the snapshot is all that there is.
    with _odd_grids_refused(name), contextlib.suppress(FileNotFoundError):
        return zarr.Array(sync(zarr.AsyncArray.open(array.store_path, _format(array))))
    return array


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
