"""Read rows of a Zarr array, and never let a missing chunk pass as fill values.

`ZarrReader` lives on the client, where it notes the state of the array's files. For each task it
makes a `BlockReader` of `zarr_blocks.py`, which goes to the worker and reads the rows.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from permsdask.data import validate
from permsdask.stores.reading import limits
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import ReadBlocks, Reader
from permsdask.stores.reading.zarr_blocks import (
    THIS_PROCESS,
    BlockReader,
    damaged_files_from,
    missing_chunks_message,
)
from permsdask.stores.zarr_files import ArrayFiles
from permsdask.stores.zarr_nodes import chunk_shape
from permsdask.support.arrays import Ints
from permsdask.support.digest import digest

# Beyond this many files, a spot check comes first. It refuses a mostly missing array sooner, but
# names only a few of its missing chunks.
_MOST_FILES_WITHOUT_SPOT_CHECK = 2**16

# The values of this many rows enter the identity. Checkpoints depend on it, so it must not change.
_ROWS_IN_IDENTITY = 256


class ZarrReader(Reader):
    """Local files are looked over at once. A missing remote chunk shows only when it is read."""

    def __init__(self, array: Any, name: str, inspect: bool = True) -> None:
        """Without `inspect`, the array's encoding and missing chunks are left to the caller."""
        validate.check_dtype(array.dtype, name)
        self._array = array
        self._name = name
        self.shape = tuple(array.shape)
        self.workers_can_read = isinstance(array.store, LocalStore | FsspecStore)
        self._is_local = isinstance(array.store, LocalStore | MemoryStore | ZipStore)
        if not self.shape:
            return  # A single number has no rows, and the check of shapes will say so.
        chunks = chunk_shape(array, name)
        limits.check_declared(name, self.shape, chunks)
        self._files = ArrayFiles(array)
        if inspect:
            self.encoding = Encoding.of_file(array, name)
            missing = self.missing_chunks()
            if missing:
                raise ValueError(missing_chunks_message(array, name, missing))
        self.chunk_edges = [*range(0, self.shape[0], chunks[0]), self.shape[0]]

    def missing_chunks(self) -> list[str]:
        """Name chunks that a local array lacks. A remote array is not looked over."""
        if not self._is_local:
            return []
        if math.prod(self._files.grid_shape) > _MOST_FILES_WITHOUT_SPOT_CHECK:
            missing = self._files.missing_in_spot_check()
            if missing:
                return missing
        return self._files.missing(self._local_stamps) or self._files.missing_within_shards()

    def block_reader(self, edges: Sequence[int], as_dask_reads: bool = False) -> ReadBlocks:
        """`as_dask_reads` accepts fill values and, in this process, files that have changed."""
        stamps = self._local_stamps
        grid_rows = self._files.grid_rows(edges[0], edges[-1])
        remote_stamps = {}
        if stamps is not None:
            stamps = stamps[grid_rows.start : grid_rows.stop]
        else:
            listed = self._listed_stamps
            keys = [key for key in self._files.keys(grid_rows) if key in listed]
            remote_stamps = {key: listed[key] for key in keys or [self._files.metadata_key]}
        return BlockReader(
            files=self._files,
            name=self._name,
            edges=edges,
            client_stamps=stamps,
            remote_stamps=remote_stamps,
            accepts_fill_values=as_dask_reads,
            trusted_process=THIS_PROCESS if as_dask_reads else None,
        )

    def identity(self) -> str:
        if self._local_stamps is None:
            stamps = [(size, 0) for size, _ in self._remote_stamps]
        else:
            stamps = [(size, time) for size, time in self._local_stamps.reshape(-1, 2).tolist()]
        listing = [
            (index, (size, time) if size >= 0 else None)
            for index, (size, time) in zip(self._files.indices(), stamps, strict=True)
        ]
        first_rows = np.asarray(self._array[: min(_ROWS_IN_IDENTITY, self._array.chunks[0])])
        return digest(str(self.shape), str(listing), first_rows)

    def identity_up_to(self, rows: int) -> str:
        whole = rows // self._array.chunks[0]
        stamps = self._remote_stamps if self._local_stamps is None else self._local_stamps.tolist()
        # The file of the last rows is written again when more follow, so their values count.
        last_rows = np.asarray(self._array[whole * self._array.chunks[0] : rows])
        return digest(str(stamps[:whole]), last_rows)

    def emptied_files(self) -> list[str]:
        """Name the local files of no bytes. Zarr takes such a shard for one of fill values."""
        if self._local_stamps is None:
            return []
        sizes = self._local_stamps[..., 0].ravel()
        return list(itertools.compress(self._files.keys(), sizes == 0))

    def damaged_files(self, first_row: int) -> list[str]:
        """Try the files from this row on, and then those from the start."""
        starts = dict.fromkeys((min(first_row, self.shape[0]), 0))
        return next(filter(None, (damaged_files_from(self._files, row) for row in starts)), [])

    @functools.cached_property
    def _listed_stamps(self) -> dict[str, tuple[int | None, str]]:
        """The remote files as they were before the first was read."""
        return self._files.listed_stamps()

    def revision(self) -> str:
        if isinstance(self._array.store, FsspecStore):
            return digest(str(self._remote_stamps))
        return ""

    @functools.cached_property
    def _local_stamps(self) -> Ints | None:
        """Each file's size and time when it was first looked at, or None for a remote array."""
        return self._files.stamps() if self._is_local else None

    @functools.cached_property
    def _remote_stamps(self) -> list[tuple[int, str]]:
        return self._files.remote_stamps()
