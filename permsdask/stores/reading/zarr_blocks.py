"""Read a task's rows of a Zarr array, and refuse files that are missing, changed or damaged."""

import dataclasses
import itertools
import math
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import zarr

from permsdask.stores.reading import chunk_files, limits
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import OutOfReach
from permsdask.stores.zarr_files import ArrayFiles
from permsdask.support.arrays import Array, Ints

# Naming more chunks makes an error more complete, and harder to read.
_MOST_CHUNKS_NAMED = 8

# After one damaged file, the following ones are tried too. A longer search lets the error name
# more of them, and delays it. The search covers this many bytes, within these numbers of files.
_BYTES_SEARCHED_FOR_DAMAGE = 2**30
_FEWEST_FILES_SEARCHED = 16
_MOST_FILES_SEARCHED = 4096

THIS_PROCESS = uuid.uuid4().hex


@dataclasses.dataclass
class BlockReader:
    """A function that yields the rows of consecutive blocks. It can be sent to a worker."""

    files: ArrayFiles
    name: str
    edges: Sequence[int]
    client_stamps: Ints | None
    """The sizes and times that the client saw for these rows' files, or None if they are remote."""
    remote_stamps: dict[str, tuple[int | None, str]]
    """For remote files, the stamps that the client saw, by key."""
    accepts_fill_values: bool
    trusted_process: str | None
    """The process, if any, that may read the files even though they have changed."""

    def __call__(self) -> Iterator[Array]:
        # A chunk is decoded whole, so the rows that a block leaves over are kept for the next.
        buffer: Array = np.empty(0)
        for start, stop in itertools.pairwise(self.edges):
            block_rows = stop - start
            if len(buffer) < block_rows:
                buffer = buffer.copy()  # This frees the last chunk before the next is read.
                buffer = self._extended(buffer, start, stop)
            if stop == self.edges[-1]:
                self._check_remote_unchanged()
            yield buffer[:block_rows]
            buffer = buffer[block_rows:]

    def _extended(self, buffer: Array, start: int, stop: int) -> Array:
        """Extend the rows that begin at `start` to the end of the chunk in which the block ends."""
        chunk_rows = self.files.array.chunks[0]
        chunk_stop = math.ceil(stop / chunk_rows) * chunk_rows
        read = self._read_remote if self.client_stamps is None else self._read_local
        rows = read(start + len(buffer), min(chunk_stop, self.edges[-1]))
        return np.concatenate((buffer, rows)) if len(buffer) else rows

    def _read_local(self, start: int, stop: int) -> Array:
        grid_rows = self.files.grid_rows(start, stop)
        rows = chunk_files.read_rows(self.files.array, self.files.keys(grid_rows), start, stop)
        if rows is None:
            rows = self._read_local_through_zarr(start, stop)
        self._check_unchanged(grid_rows)
        return rows

    def _read_local_through_zarr(self, start: int, stop: int) -> Array:
        """Read the rows or, if that fails, say which files are to blame."""
        try:
            if self.accepts_fill_values:
                return np.asarray(self.files.array[start:stop])
            return self._read_refusing_missing_chunks(start, stop)
        except Exception as error:  # Each codec raises its own kind of error.
            self._check_unchanged(self.files.grid_rows(start, stop))
            if isinstance(error, OSError | MemoryError):
                raise
            damaged = damaged_files_from(self.files, start)
            if not damaged:
                raise
            raise ValueError(corruption_message(self.name, damaged)) from error

    def _read_remote(self, start: int, stop: int) -> Array:
        try:
            return self._read_refusing_missing_chunks(start, stop)
        except (OutOfReach, MemoryError):
            raise
        except Exception as error:  # Each protocol and codec raises its own kind of error.
            raise OutOfReach(
                f"Rows {start:,} to {stop - 1:,} of {self.name} at {self.files.array.store_path} "
                f"could not be read ({type(error).__name__}: {error}). Check the connection, or "
                "restore the store."
            ) from error

    def _read_refusing_missing_chunks(self, start: int, stop: int) -> Array:
        """Read the rows through Zarr, and raise an error if any of their cells is not stored.

        A cell changes with the fill value only if it is not stored, however shards are nested. So
        the rows are read with an unlikely fill value and, if that turns up, again with another.
        """
        array = self.files.array
        unlikely = _largest_value(array.dtype)
        rows = _read_with_fill_value(array, unlikely, start, stop)
        is_suspect = rows == unlikely
        if not is_suspect.any():
            return rows
        rows_again = _read_with_fill_value(array, array.dtype.type(0), start, stop)
        is_missing = is_suspect & (rows_again == 0)
        if is_missing.any():
            keys = self._files_holding(is_missing, start)
            raise OutOfReach(missing_chunks_message(array, self.name, keys))
        return rows

    def _files_holding(self, is_chosen: Array, first_row: int) -> list[str]:
        cells = np.argwhere(is_chosen)
        cells[:, 0] += first_row
        indices = cells // self.files.file_shape
        # Neighbouring cells mostly share a file. Dropping such repeats spares `unique` a long sort.
        differs_from_previous = np.diff(indices, axis=0, prepend=-1).any(axis=1)
        indices = np.unique(indices[differs_from_previous], axis=0)
        return [self.files.key(tuple(index)) for index in indices.tolist()]

    def _check_unchanged(self, grid_rows: range) -> None:
        """Raise an error unless this process sees these files as the client saw them."""
        assert self.client_stamps is not None
        if self.trusted_process == THIS_PROCESS:
            return
        first_grid_row = self.edges[0] // self.files.file_shape[0]
        offset = grid_rows.start - first_grid_row
        expected = self.client_stamps[offset : offset + len(grid_rows)]
        if not np.array_equal(self.files.stamps(grid_rows), expected):
            raise self._changed()

    def _check_remote_unchanged(self) -> None:
        """Once for a task, since it then waits for all the answers together."""
        expected = self.remote_stamps
        if expected and self.files.remote_stamps_of(expected) != list(expected.values()):
            raise self._changed()

    def _changed(self) -> OutOfReach:
        return OutOfReach(
            f"The files of {self.name} at {self.files.array.store_path} changed while they "
            "were being read, or are hidden from this process. Keep the store as it is, where "
            "every worker sees it."
        )


def damaged_files_from(files: ArrayFiles, start: int) -> list[str]:
    affordable = _BYTES_SEARCHED_FOR_DAMAGE // limits.bytes_as_floats(files.file_shape)
    count = min(max(affordable, _FEWEST_FILES_SEARCHED), _MOST_FILES_SEARCHED)
    later_files = files.indices(files.grid_rows(start, files.array.shape[0]))
    damaged = []
    for index in itertools.islice(later_files, count):
        cells = tuple(
            slice(place * length, (place + 1) * length)
            for place, length in zip(index, files.file_shape, strict=True)
        )
        try:
            files.array[cells]
        except Exception:  # Each codec raises its own kind of error.
            damaged.append(files.key(index))
    return damaged


def corruption_message(name: str, keys: list[str]) -> str:
    return f"{name} is corrupted in {name_chunks(keys)}. Restore the store or write it again."


def _read_with_fill_value(array: Any, fill_value: Any, start: int, stop: int) -> Array:
    metadata = dataclasses.replace(array.metadata, fill_value=fill_value)
    refilled = zarr.Array(zarr.AsyncArray(metadata, array.store_path))
    return np.asarray(refilled[start:stop])


def _largest_value(dtype: Any) -> Any:
    if dtype.kind == "b":
        return True
    if dtype.kind == "f":
        return np.finfo(dtype).max
    return np.iinfo(dtype).max


def name_chunks(keys: list[str]) -> str:
    noun = "chunks" if len(keys) > 1 else "chunk"
    phrase = f"the {noun} {', '.join(keys[:_MOST_CHUNKS_NAMED])}"
    if len(keys) > _MOST_CHUNKS_NAMED:
        phrase += f" and {len(keys) - _MOST_CHUNKS_NAMED:,} more"
    return phrase


def missing_chunks_message(array: Any, name: str, keys: list[str]) -> str:
    return (
        f"{name} lacks {name_chunks(keys)}, wholly or in part, which would read as the fill value. "
        "Write it again; Zarr leaves out chunks of fill values unless write_empty_chunks is set."
        + Encoding.of_file(array, name).how_to_accept_fill_values("from_zarr")
    )
