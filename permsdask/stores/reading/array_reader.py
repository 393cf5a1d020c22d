"""Read rows of whatever slices as NumPy does: an array, a memory map, HDF5, or an xarray file."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.stores.reading.encoding import Encoding, hdf5_dataset_behind
from permsdask.stores.reading.limits import bytes_as_floats
from permsdask.stores.reading.readers import ReadBlocks, Reader
from permsdask.support.arrays import Array
from permsdask.support.digest import digest

# Reading further ahead takes more memory, but saves decompressing a large chunk more than once.
_MOST_BYTES_READ_AHEAD = 2**27

# An array is digested in pieces of this size. Checkpoints depend on it, so it must not change.
_VALUES_PER_DIGEST = 2**20

# Not every file library is safe to use from several threads.
_FILE_LOCK = threading.Lock()


class ArrayReader(Reader):
    """An array in memory or in a file that this process has open. Workers are sent its rows."""

    workers_can_read = False

    def __init__(self, values: Any, name: str, chunks: Any = None) -> None:
        """`chunks` is the shape of the file's chunks, for `values` that do not say themselves."""
        if isinstance(values, np.memmap):
            self.encoding = Encoding(fill_value=0)
        else:
            self.encoding = Encoding.of_file(values, name)
        self._name = name
        self._values = _sliceable(values, name)
        self.shape = tuple(self._values.shape)
        if isinstance(self._values, np.ndarray) and not isinstance(values, np.memmap):
            self.in_memory = self._values
        dataset = hdf5_dataset_behind(self._values, name)
        if dataset is not None:
            self._refuse_unwritten_chunks(dataset)
        self._rows_per_read = self._choose_rows_per_read(chunks)
        self._buffer: Array = np.empty((0, *self.shape[1:]))
        self._buffer_start = 0

    def block_reader(self, edges: Sequence[int]) -> ReadBlocks:
        return functools.partial(map, self._read, edges[:-1], edges[1:])

    def identity(self) -> str:
        values_per_row = max(math.prod(self.shape[1:]), 1)
        step = max(_VALUES_PER_DIGEST // values_per_row, 1)
        starts = range(0, self.shape[0], step)
        return digest(*(digest(np.asarray(self._values[start : start + step])) for start in starts))

    def _refuse_unwritten_chunks(self, dataset: Any) -> None:
        """Count the chunks on disk. HDF5 makes room for one only when it is written to."""
        if dataset.chunks:
            expected = math.prod(
                math.ceil(length / chunk_length)
                for length, chunk_length in zip(dataset.shape, dataset.chunks, strict=True)
            )
            written = dataset.id.get_num_chunks()
        elif dataset.size == 0 or dataset.is_virtual:
            return  # Such a dataset has no room of its own.
        else:
            expected = 1
            written = 1 if dataset.id.get_storage_size() > 0 else 0
        if written < expected:
            raise ValueError(
                f"{self._name} is half-written: {expected - written:,} of its {expected:,} chunks "
                f"are missing, and would read as {dataset.fillvalue}. Finish writing it."
                + self.encoding.how_to_accept_fill_values()
            )

    def _choose_rows_per_read(self, chunks: Any) -> int:
        """Read whole chunks where memory allows, since a chunk is decompressed whole."""
        chunks = chunks or getattr(self._values, "chunks", None)
        if not (isinstance(chunks, tuple) and isinstance(chunks[0], int)):
            return 1
        row_bytes = max(bytes_as_floats(self.shape[1:]), 1)
        return max(min(chunks[0], _MOST_BYTES_READ_AHEAD // row_bytes), 1)

    def _read(self, start: int, stop: int) -> Array:
        if isinstance(self._values, np.ndarray):
            return self._values[start:stop]
        with _FILE_LOCK:
            buffer_stop = self._buffer_start + len(self._buffer)
            if start < self._buffer_start or stop > buffer_stop:
                self._drop_rows_before(start)
                self._read_up_to(stop)
            return self._buffer[start - self._buffer_start : stop - self._buffer_start]

    def _drop_rows_before(self, start: int) -> None:
        """Make the buffer begin at this row or, if it lacks the row, at the start of its chunk."""
        offset = start - self._buffer_start
        # Copying frees the dropped rows before more are read.
        if 0 <= offset < len(self._buffer):
            self._buffer = self._buffer[offset:].copy()
            self._buffer_start = start
        else:
            self._buffer = self._buffer[:0].copy()
            self._buffer_start = start - start % self._rows_per_read

    def _read_up_to(self, stop: int) -> None:
        """Extend the buffer to the end of the chunk that holds the row before `stop`."""
        buffer_stop = self._buffer_start + len(self._buffer)
        chunk_stop = math.ceil(stop / self._rows_per_read) * self._rows_per_read
        rows = self._values[buffer_stop : min(chunk_stop, self.shape[0])]
        rows = validate.as_array(rows, self._name)
        if len(self._buffer) == 0:
            self._buffer = rows
        else:
            join = np.ma.concatenate if np.ma.isMaskedArray(rows) else np.concatenate
            self._buffer = join([self._buffer, rows])


def _sliceable(values: Any, name: str) -> Any:
    """Return a file's array as it is, so that it stays on disk, and the rest as NumPy arrays."""
    slices_like_numpy = all(hasattr(values, trait) for trait in ("shape", "dtype", "__getitem__"))
    is_table = hasattr(values, "to_numpy") and not hasattr(values, "dims")  # xarray's have dims.
    if isinstance(values, np.ndarray) or is_table or not slices_like_numpy:
        return validate.as_array(values, name)
    if hasattr(values, "toarray"):
        raise TypeError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    validate.check_dtype(values.dtype, name)
    return values
