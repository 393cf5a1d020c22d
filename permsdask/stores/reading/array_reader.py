"""Rows of whatever slices as NumPy does: an array, a memory map, HDF5, a file behind xarray."""

import functools
import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.stores.reading.encoding import Encoding, hdf5_behind
from permsdask.stores.reading.readers import Reader, Rows
from permsdask.support.arrays import Array
from permsdask.support.digest import digest

_MOST_BYTES_HELD = 2**27
_READING = threading.Lock()
"""Not every file library is safe on several threads."""


class ArrayReader(Reader):
    travels = False

    def __init__(self, values: Any, name: str, chunks: Any = None) -> None:
        lazy = all(hasattr(values, trait) for trait in ("shape", "dtype", "__getitem__"))
        is_mapped = isinstance(values, np.memmap)
        self.encoding = Encoding(blank=0) if is_mapped else Encoding.of_file(values, name)
        is_frame = hasattr(values, "to_numpy") and not hasattr(values, "dims")
        if isinstance(values, np.ndarray) or not lazy or is_frame:
            values = validate.as_array(values, name)
        elif hasattr(values, "toarray"):
            raise TypeError(f"{name} is a sparse matrix. Pass {name}.toarray().")
        validate.check_dtype(values.dtype, name)
        self._values, self._name = values, name
        self.shape = tuple(values.shape)
        if (dataset := hdf5_behind(values)) is not None:
            self._refuse_unallocated(dataset)
        chunks = chunks or getattr(values, "chunks", None)
        band = chunks[0] if isinstance(chunks, tuple) and isinstance(chunks[0], int) else 1
        self._band = max(min(band, _MOST_BYTES_HELD // (8 * math.prod(self.shape[1:]) or 1)), 1)
        self._held: tuple[int, Array] = 0, np.empty((0, *self.shape[1:]))

    def _refuse_unallocated(self, dataset: Any) -> None:
        """HDF5 gives a chunk, or a dataset without chunks, room only once it is written to."""
        if dataset.chunks:
            wanted = math.prod(
                -(-a // b) for a, b in zip(dataset.shape, dataset.chunks, strict=True)
            )
            written = dataset.id.get_num_chunks()
        else:
            wanted = int(bool(dataset.size) and not dataset.is_virtual)
            written = dataset.id.get_storage_size()
        if written < wanted:
            raise ValueError(
                f"{self._name} is half-written: {wanted - written:,} of its {wanted:,} chunks are "
                f"missing, and would read as {dataset.fillvalue}. Finish writing it."
                + self.encoding.if_meant()
            )

    def rows(self, edges: Sequence[int]) -> Rows:
        return functools.partial(map, self._read, edges[:-1], edges[1:])

    def _read(self, start: int, stop: int) -> Array:
        """Whole chunks are read, and kept for the next call, since each is decompressed whole."""
        if isinstance(self._values, np.ndarray):
            return self._values[start:stop]
        with _READING:
            first, held = self._held
            if start < first or stop > first + len(held):
                kept = held[start - first :].copy() if start >= first else held[:0].copy()
                first = start if len(kept) else start - start % self._band
                self._held, held = (first, kept), kept  # The rest is freed before more is read.
                last = min(stop + -stop % self._band, self.shape[0])
                held = validate.as_array(self._values[first + len(kept) : last], self._name)
                join = np.ma.concatenate if np.ma.isMaskedArray(held) else np.concatenate
                held = join([kept, held]) if len(kept) else held
                self._held = first, held
        return held[start - first : stop - first]

    def identity(self) -> str:
        step = max(2**20 // max(int(np.prod(self.shape[1:])), 1), 1)
        starts = range(0, self.shape[0], step)
        return digest(*(digest(np.asarray(self._values[i : i + step])) for i in starts))
