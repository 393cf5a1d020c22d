"""The files of a Zarr array: their keys, which of them exist, and whether they have changed."""

import asyncio
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from permsdask.stores.locations import local_stamp, remote_stamp
from permsdask.support.arrays import Ints

Index = tuple[int, ...]
ABSENT = (-1, -1)
_ASKED_AT_ONCE = 64


class Files:
    """Chunks or, in a sharded array, shards. A *band* is those that hold the same rows."""

    def __init__(self, array: Any) -> None:
        self.array, self.sizes = array, array.shards or array.chunks
        self.grid = [math.ceil(a / b) for a, b in zip(array.shape, self.sizes, strict=True)]
        self._prefix = f"{array.store_path.path}/".lstrip("/")

    def bands(self, start: int, stop: int) -> range:
        return range(start // self.sizes[0], math.ceil(stop / self.sizes[0]))

    def indices(self, bands: range | None = None) -> Iterator[Index]:
        bands = range(self.grid[0]) if bands is None else bands
        return itertools.product(bands, *map(range, self.grid[1:]))

    def key(self, index: Index) -> str:
        return self._prefix + str(self.array.metadata.encode_chunk_key(index))

    def exists(self, index: Index) -> bool:
        return bool(sync(self.array.store.exists(self.key(index))))

    def absent_of_a_few(self) -> list[str]:
        """Metadata that declares millions of files too many shows at once."""
        ends = {
            (band * (self.grid[0] - 1) // 4, *(n - 1 for n in self.grid[1:])) for band in range(5)
        }
        return [self.key(index) for index in sorted(ends) if not self.exists(index)]

    def stamps(self, bands: range | None = None) -> Ints:
        """Each file's size and time of change, by band and place in it. Only a folder has times."""
        store, keys = self.array.store, map(self.key, self.indices(bands))
        if isinstance(store, LocalStore):
            root = str(store.root)
            found: Any = (local_stamp(f"{root}/{key}") or ABSENT for key in keys)
        else:
            found = ((size, 0) if size >= 0 else ABSENT for size, _ in self._asked(keys))
        stamps: Ints = np.fromiter(found, np.dtype((np.int64, 2)))
        return stamps.reshape(len(bands) if bands else self.grid[0], math.prod(self.grid[1:]), 2)

    def revisions(self) -> list[tuple[int, str]]:
        """Behind a URL: each file's size, or -1, and its ETag or time."""
        return list(self._asked(map(self.key, self.indices())))

    def absent(self, stamps: Ints | None = None) -> list[str]:
        is_absent = (self.stamps() if stamps is None else stamps)[..., 0].ravel() < 0
        return list(map(self.key, itertools.compress(self.indices(), is_absent)))

    def absent_in_shards(self) -> list[str]:
        shards = self.indices() if self.array.shards else ()
        return [chunk for index in shards for chunk in self._absent_in(index)]

    def _asked(self, keys: Iterator[str]) -> Iterator[tuple[int, str]]:
        store = self.array.store
        if isinstance(store, FsspecStore):
            store.fs.invalidate_cache()

        async def ask(key: str) -> tuple[int, str]:
            try:
                if not isinstance(store, FsspecStore):
                    return await store.getsize(key), ""
                # Zarr's `getsize` makes this request too, but keeps only the size.
                info = await store.fs._info(f"{store.path.rstrip('/')}/{key}")  # noqa: SLF001
            except FileNotFoundError:
                return -1, ""
            size, revision = remote_stamp(info)
            return await store.getsize(key) if size is None else size, revision

        async def ask_all(some: list[str]) -> list[tuple[int, str]]:
            return await asyncio.gather(*map(ask, some))

        while some := list(itertools.islice(keys, _ASKED_AT_ONCE)):
            yield from sync(ask_all(some))

    def _absent_in(self, index: Index) -> list[str]:
        """A shard's index has an offset and a length for each chunk, all ones if it is absent."""
        array, key = self.array, self.key(index)
        codec = array.metadata.codecs[0]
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
