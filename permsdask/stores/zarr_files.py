"""Look at the files of a Zarr array: which of them exist, and whether they have changed.

Zarr reads a missing file as the array's fill value and says nothing, so the files themselves must
be looked at. A file holds one chunk or, in a sharded array, one shard of several chunks.
"""

import asyncio
import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from zarr.abc.store import ByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.storage import FsspecStore, LocalStore

from permsdask.stores.locations import local_stamp, remote_stamp
from permsdask.stores.zarr_nodes import read_bytes, wait_for
from permsdask.support.arrays import Ints

Index = tuple[int, ...]
"""The place of a file in the grid of files."""

CHECKSUM_BYTES = 4
"""The size of the CRC32C checksum that Zarr can append to a chunk, or to a shard's index."""

# More requests at once hide more of a server's delay, and put more load on it.
_REQUESTS_AT_ONCE = 64

_MISSING_SIZE = -1
_MISSING_STAMP = (_MISSING_SIZE, -1)

# A shard's index holds two 8-byte integers for each chunk: its offset and its length.
_INDEX_BYTES_PER_CHUNK = 16


class ArrayFiles:
    """The files of one array, which tile it in a grid.

    A *grid row* is the set of files that hold the same rows of the array. It is a single file
    unless the columns are split too.
    """

    def __init__(self, array: Any) -> None:
        self.array = array
        self.file_shape = array.shards or array.chunks
        self.grid_shape = [
            math.ceil(length / file_length)
            for length, file_length in zip(array.shape, self.file_shape, strict=True)
        ]
        self._key_prefix = f"{array.store_path.path}/".lstrip("/")

    def grid_rows(self, start: int, stop: int) -> range:
        rows_per_file = self.file_shape[0]
        return range(start // rows_per_file, math.ceil(stop / rows_per_file))

    def indices(self, grid_rows: range | None = None) -> Iterator[Index]:
        """Yield the index of each file in these grid rows, or in the whole array."""
        if grid_rows is None:
            grid_rows = range(self.grid_shape[0])
        return itertools.product(grid_rows, *map(range, self.grid_shape[1:]))

    def key(self, index: Index) -> str:
        """Return the name of a file within its store, such as "x/c/3/0"."""
        return self._key_prefix + str(self.array.metadata.encode_chunk_key(index))

    def keys(self, grid_rows: range | None = None) -> Iterator[str]:
        return map(self.key, self.indices(grid_rows))

    def exists(self, index: Index) -> bool:
        return bool(wait_for(self.array.store.exists(self.key(index))))

    def stamps(self, grid_rows: range | None = None) -> Ints:
        """Return each file's size and time of change, with shape (grid rows, files in one, 2).

        A missing file has a negative size. Only a folder has times, and other stores give 0.
        """
        keys = self.keys(grid_rows)
        pairs: Iterable[tuple[int, int]]
        if isinstance(self.array.store, LocalStore):
            root = str(self.array.store.root)
            pairs = (local_stamp(f"{root}/{key}") or _MISSING_STAMP for key in keys)
        else:
            sizes = (size for size, _ in self._ask_store(keys))
            pairs = ((size, 0) if size >= 0 else _MISSING_STAMP for size in sizes)
        stamps: Ints = np.fromiter(pairs, np.dtype((np.int64, 2)))
        grid_row_count = len(grid_rows) if grid_rows else self.grid_shape[0]
        return stamps.reshape(grid_row_count, math.prod(self.grid_shape[1:]), 2)

    def remote_stamps(self) -> list[tuple[int, str]]:
        """Return each file's size, which is -1 if it is missing, and its ETag or time."""
        return list(self._ask_store(self.keys()))

    @property
    def metadata_key(self) -> str:
        return self._key_prefix + (
            ".zarray" if self.array.metadata.zarr_format == 2 else "zarr.json"
        )

    def remote_stamps_of(self, keys: Iterable[str]) -> list[tuple[int, str]]:
        return list(self._ask_store(iter(keys)))

    def listed_stamps(self) -> dict[str, tuple[int | None, str]]:
        """Return the stamps of a remote array's files by key, from one listing.

        Where a listing is refused, or does not give the stamps that a request for one file does,
        only the metadata file's is returned.
        """
        store = self.array.store
        (of_metadata,) = self.remote_stamps_of([self.metadata_key])
        if isinstance(store, FsspecStore):
            root = f"{store.path.rstrip('/')}/"
            finding = store.fs._find(root + self._key_prefix, detail=True)  # noqa: SLF001
            with contextlib.suppress(Exception):  # Each kind of store refuses in its own way.
                found = wait_for(finding).items()
                listed = {path.removeprefix(root): remote_stamp(info) for path, info in found}
                if listed[self.metadata_key] == of_metadata:
                    return listed
        return {self.metadata_key: of_metadata}

    def missing(self, stamps: Ints | None = None) -> list[str]:
        """Return the keys of the missing files. Passing the `stamps` saves a second look."""
        if stamps is None:
            stamps = self.stamps()
        sizes = stamps[..., 0].ravel()
        return [self.key(index) for index in itertools.compress(self.indices(), sizes < 0)]

    def missing_in_spot_check(self) -> list[str]:
        """Look for only five files, evenly spaced from the first grid row to the last.

        That is enough to expose metadata that declares millions of files too many.
        """
        last_row, *last_across = (count - 1 for count in self.grid_shape)
        indices = {(quarter * last_row // 4, *last_across) for quarter in range(5)}
        return [self.key(index) for index in sorted(indices) if not self.exists(index)]

    def missing_within_shards(self) -> list[str]:
        """Name the chunks that are missing from their shards. Every shard must exist."""
        if not self.array.shards:
            return []
        return [chunk for index in self.indices() for chunk in self._missing_in_shard(index)]

    def _ask_store(self, keys: Iterator[str]) -> Iterator[tuple[int, str]]:
        """Yield each file's size and revision, making several requests at once."""
        store = self.array.store
        if isinstance(store, FsspecStore):
            store.fs.invalidate_cache()

        async def ask_about(batch: list[str]) -> list[tuple[int, str]]:
            return await asyncio.gather(*(_size_and_revision(store, key) for key in batch))

        while batch := list(itertools.islice(keys, _REQUESTS_AT_ONCE)):
            yield from wait_for(ask_about(batch))

    @functools.cached_property
    def _sharding(self) -> dict[str, Any]:
        """The settings of the sharding codec, by the names in Zarr's specification."""
        return dict(self.array.metadata.codecs[0].to_dict()["configuration"])

    def _missing_in_shard(self, index: Index) -> list[str]:
        array = self.array
        key = self.key(index)
        shard_index = self._read_shard_index(key)
        if shard_index is None:
            return [key]
        # Every bit of a missing chunk's offset and length is set.
        missing = np.argwhere((shard_index == -1).all(axis=-1))
        # A shard may overhang the edge of the array, and the chunks out there are never written.
        first_cells = np.multiply(index, array.shards) + missing * array.chunks
        is_inside = (first_cells < array.shape).all(axis=1)
        return [f"{tuple(chunk)} of {key}" for chunk in missing[is_inside].tolist()]

    def _read_shard_index(self, key: str) -> Ints | None:
        """Return each chunk's offset and length, or None if the shard is too short for them."""
        chunk_counts = [
            shard_length // chunk_length
            for shard_length, chunk_length in zip(self.array.shards, self.array.chunks, strict=True)
        ]
        table_bytes = _INDEX_BYTES_PER_CHUNK * math.prod(chunk_counts)
        # The first codec lays the table out as bytes, and each further one adds a checksum.
        checksums = len(self._sharding["index_codecs"]) - 1
        index_bytes = table_bytes + CHECKSUM_BYTES * checksums
        byte_range: ByteRequest
        if self._sharding["index_location"] == "start":
            byte_range = RangeByteRequest(0, index_bytes)
        else:
            byte_range = SuffixByteRequest(index_bytes)
        raw = read_bytes(self.array.store, key, byte_range)
        if raw is None or len(raw) < index_bytes:
            return None
        return np.frombuffer(raw[:table_bytes], "<i8").reshape(*chunk_counts, 2)


async def _size_and_revision(store: Any, key: str) -> tuple[int, str]:
    """Return a file's size, and its ETag or time if the store is one of fsspec's."""
    try:
        if not isinstance(store, FsspecStore):
            return await store.getsize(key), ""
        # Zarr's `getsize` makes this request too, but keeps only the size. The public `info`
        # cannot be called on the asynchronous file system that Zarr holds.
        info = await store.fs._info(f"{store.path.rstrip('/')}/{key}")  # noqa: SLF001
    except FileNotFoundError:
        return _MISSING_SIZE, ""
    size, revision = remote_stamp(info)
    if size is None:
        size = await store.getsize(key)
    return size, revision
