"""Rows of a Zarr array, with no missing chunk read as fill values."""

import asyncio
import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from permsdask.data import validate
from permsdask.stores import chunk_files
from permsdask.stores.encoding import Encoding
from permsdask.stores.readers import OutOfReach, Reader
from permsdask.stores.zarr_nodes import chunk_shape
from permsdask.support.arrays import Array
from permsdask.support.digest import digest

Index = tuple[int, ...]
Stamp = tuple[int, int] | None
"""A file's size and time of change; None if it is missing."""

_NAMED = 8
_BYTES_SEARCHED_FOR_DAMAGE = 2**30


class ZarrReader(Reader):
    """Files at hand are looked over at once. A remote chunk is asked for only to read it."""

    def __init__(self, array: Any, name: str, complete: bool = True) -> None:
        validate.check_dtype(array.dtype, name)
        self._array, self._name = array, name
        self.shape = tuple(array.shape)
        self.travels = isinstance(array.store, LocalStore | FsspecStore)
        self._stamps: dict[Index, Stamp] = {}
        if not self.shape:
            return
        self.chunk_edges = [*range(0, self.shape[0], chunk_shape(array, name)[0]), self.shape[0]]
        if complete:
            self.encoding = Encoding.of_file(array, name)
        if isinstance(array.store, LocalStore | MemoryStore | ZipStore):
            self._stamps = _stamps(array, _files(array, 0, self.shape[0]))
        if complete and (missing := self.missing()):
            raise ValueError(_lacking(array, name, missing))

    def missing(self) -> list[str]:
        keys = [_key(self._array, index) for index, stamp in self._stamps.items() if stamp is None]
        if keys or not self._array.shards:
            return keys
        return [key for index in self._stamps for key in _missing_in_shard(self._array, index)]

    def rows(self, start: int, stop: int, graph: dict[Any, Any], here: bool) -> Any:
        read = functools.partial(_fetch, self._array, self._name, start, stop)
        if self._stamps:
            stamps = {index: self._stamps[index] for index in _files(self._array, start, stop)}
            read = functools.partial(_read, self._array, self._name, start, stop, stamps)
        return read() if here else read

    def identity(self) -> str:
        array = self._array
        stamps = self._stamps or _stamps(array, _files(array, 0, self.shape[0]))
        first_rows = np.asarray(array[: min(256, array.chunks[0])])
        return digest(str(self.shape), str(list(stamps.items())), first_rows)


def _lacking(array: Any, name: str, keys: list[str]) -> str:
    return (
        f"{name} lacks {name_chunks(keys)}, wholly or in part, which would read as the fill value. "
        "Write it again; Zarr leaves out chunks of fill values unless write_empty_chunks is set."
        + Encoding.of_file(array, name).if_meant("from_zarr")
    )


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
        try:
            return await store.getsize(key), 0
        except FileNotFoundError:
            return None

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


def _fetch(array: Any, name: str, start: int, stop: int) -> Array:
    try:
        return _whole_rows(array, name, start, stop)
    except (OutOfReach, MemoryError):
        raise
    except Exception as error:  # Each protocol and codec has its own kind.
        raise OutOfReach(
            f"Rows {start:,} to {stop - 1:,} of {name} at {array.store_path} could not be read "
            f"({type(error).__name__}: {error}). Check the connection, or restore the store."
        ) from error


def _whole_rows(array: Any, name: str, start: int, stop: int) -> Array:
    """Only a cell that is not stored changes with the fill value, however shards are nested.

    So read with an unlikely one, and only if that turns up, again with another.
    """

    def filled_with(value: Any) -> Array:
        metadata = dataclasses.replace(array.metadata, fill_value=value)
        return np.asarray(zarr.Array(zarr.AsyncArray(metadata, array.store_path))[start:stop])

    kind = array.dtype.kind
    unlikely = True if kind == "b" else (np.finfo if kind == "f" else np.iinfo)(array.dtype).max
    rows = filled_with(unlikely)
    absent = rows == unlikely
    if absent.any() and (absent := absent & (filled_with(array.dtype.type(0)) == 0)).any():
        cells = np.argwhere(absent)
        cells[:, 0] += start
        files = cells // (array.shards or array.chunks)
        files = np.unique(files[np.diff(files, axis=0, prepend=-1).any(axis=1)], axis=0)
        keys = [_key(array, tuple(index)) for index in files.tolist()]
        raise OutOfReach(_lacking(array, name, keys))
    return rows


def _read(array: Any, name: str, start: int, stop: int, stamps: dict[Index, Stamp]) -> Array:
    if _stamps(array, stamps) != stamps:
        raise OutOfReach(
            f"The files of {name} at {array.store_path} changed while they were being read, or "
            "are hidden from this process. Keep the store as it is, where every worker sees it."
        )
    rows = chunk_files.read_rows(array, [_key(array, index) for index in stamps], start, stop)
    if rows is not None:
        return rows
    try:
        return _whole_rows(array, name, start, stop)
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
