"""Rows of a Zarr array, with no missing chunk read as fill values."""

import asyncio
import functools
import itertools
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from permsdask.data import checks
from permsdask.stores import chunk_files
from permsdask.stores.readers import OutOfReach, Reader
from permsdask.support.arrays import Array
from permsdask.support.digest import digest

Index = tuple[int, ...]
Stamp = tuple[int, int] | None
"""A file's size and time of change; None if it is missing."""

_NAMED = 8
_BYTES_SEARCHED_FOR_DAMAGE = 2**30
_ACCEPT_FILL = (
    "They would read as the fill value. Write the array again; or, if Zarr left them out because "
    "they hold only the fill value, accept them by passing dask.array.from_zarr(...) instead."
)


class ZarrReader(Reader):
    def __init__(self, array: Any, name: str, complete: bool = True) -> None:
        checks.check_dtype(array.dtype, name)
        self._array, self._name = array, name
        self.shape = tuple(array.shape)
        self.travels = isinstance(array.store, LocalStore | FsspecStore)
        self._stamps: dict[Index, Stamp] = {}
        if not self.shape:
            return
        self.chunk_edges = [*range(0, self.shape[0], array.chunks[0]), self.shape[0]]
        self._stamps = _stamps(array, _files(array, 0, self.shape[0]))
        missing = self.missing() if complete else []
        if missing:
            raise ValueError(f"{name} lacks {name_chunks(missing)}. {_ACCEPT_FILL}")

    def missing(self) -> list[str]:
        keys = [_key(self._array, index) for index, stamp in self._stamps.items() if stamp is None]
        if keys or not self._array.shards:
            return keys
        return [key for index in self._stamps for key in _missing_in_shard(self._array, index)]

    def rows(self, start: int, stop: int, graph: dict[Any, Any], here: bool) -> Any:
        stamps = {index: self._stamps[index] for index in _files(self._array, start, stop)}
        read = functools.partial(_read, self._array, self._name, start, stop, stamps)
        if not here:
            return read
        try:
            return read()
        except OutOfReach as error:
            raise ValueError(f"{self._name} changed while it was being read.") from error

    def identity(self) -> str:
        first_rows = np.asarray(self._array[: min(256, self._array.chunks[0])])
        return digest(str(self.shape), str(list(self._stamps.items())), first_rows)


def name_chunks(keys: list[str]) -> str:
    more = f" and {len(keys) - _NAMED:,} more" * (len(keys) > _NAMED)
    return f"the chunk{'s' * (len(keys) > 1)} {', '.join(keys[:_NAMED])}{more}"


def _files(array: Any, start: int, stop: int) -> Iterator[Index]:
    """The chunks, or shards, that hold the given rows."""
    sizes = array.shards or array.chunks
    across = (range(math.ceil(a / b)) for a, b in zip(array.shape[1:], sizes[1:], strict=True))
    return itertools.product(range(start // sizes[0], math.ceil(stop / sizes[0])), *across)


def _key(array: Any, index: Index) -> str:
    return str((array.store_path / array.metadata.encode_chunk_key(index)).path)


def _stamps(array: Any, indices: Iterable[Index]) -> dict[Index, Stamp]:
    store, keys = array.store, {index: _key(array, index) for index in indices}
    if isinstance(store, LocalStore):
        return {index: _local_stamp(os.path.join(store.root, key)) for index, key in keys.items()}

    async def stamp(key: str) -> Stamp:
        return (await store.getsize(key), 0) if await store.exists(key) else None

    async def stamp_all(some: list[str]) -> list[Stamp]:
        return await asyncio.gather(*map(stamp, some))

    names = list(keys.values())
    found = (s for i in range(0, len(names), 64) for s in sync(stamp_all(names[i : i + 64])))
    return dict(zip(keys, found, strict=True))


def _local_stamp(path: str) -> Stamp:
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def _missing_in_shard(array: Any, index: Index) -> list[str]:
    """A shard's index has an offset and a length for each chunk, all ones if it is absent."""
    codec, key = array.metadata.codecs[0], _key(array, index)
    grid = [a // b for a, b in zip(array.shards, array.chunks, strict=True)]
    table = 16 * math.prod(grid)
    size = table + 4 * (len(codec.index_codecs) - 1)
    at_start = getattr(codec.index_location, "value", codec.index_location) == "start"
    part = RangeByteRequest(0, size) if at_start else SuffixByteRequest(size)
    raw = sync(array.store.get(key, default_buffer_prototype(), part)).to_bytes()
    if len(raw) < size:
        return [key]
    absent = (np.frombuffer(raw[:table], "<i8").reshape(*grid, 2) == -1).all(axis=-1)
    corners = np.argwhere(absent) * array.chunks + np.multiply(index, array.shards)
    inside = (corners < array.shape).all(axis=1)
    return [f"{tuple(inner)} of {key}" for inner in np.argwhere(absent)[inside].tolist()]


def _read(array: Any, name: str, start: int, stop: int, stamps: dict[Index, Stamp]) -> Array:
    if _stamps(array, stamps) != stamps:
        raise OutOfReach(
            f"The files of {name} at {array.store_path} have changed, or this worker cannot see "
            "them. Compute on threads, or keep the store where every worker can read it."
        )
    rows = chunk_files.read_rows(array, [_key(array, index) for index in stamps], start, stop)
    if rows is not None:
        return rows
    try:
        return np.asarray(array[start:stop])
    except (OSError, MemoryError):
        raise
    except Exception as error:  # Each codec has its own kind.
        damaged = _damaged(array, start)
        if not damaged:
            raise
        raise ValueError(
            f"{name} is corrupted in {name_chunks(damaged)}. Restore the store or write it again."
        ) from error


def _damaged(array: Any, start: int) -> list[str]:
    sizes = array.shards or array.chunks
    most = max(_BYTES_SEARCHED_FOR_DAMAGE // (8 * math.prod(sizes)), 16)
    keys = []
    for index in itertools.islice(_files(array, start, array.shape[0]), min(most, 4096)):
        try:
            array[tuple(slice(i * m, (i + 1) * m) for i, m in zip(index, sizes, strict=True))]
        except Exception:
            keys.append(_key(array, index))
    return keys
