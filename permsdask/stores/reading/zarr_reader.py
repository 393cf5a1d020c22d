"""Rows of a Zarr array, with no missing chunk read as fill values."""

import dataclasses
import functools
import itertools
import math
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from permsdask.data import validate
from permsdask.stores.reading import chunk_files, limits
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import OutOfReach, Reader, Rows
from permsdask.stores.zarr_files import Files
from permsdask.stores.zarr_nodes import chunk_shape
from permsdask.support.arrays import Array, Ints
from permsdask.support.digest import digest

_NAMED, _QUICK_TO_LOOK_OVER = 8, 2**16
_BYTES_SEARCHED_FOR_DAMAGE = 2**30
_THIS_PROCESS = uuid.uuid4().hex


class ZarrReader(Reader):
    """Files at hand are looked over at once. A remote chunk is asked for only to read it."""

    def __init__(self, array: Any, name: str, complete: bool = True) -> None:
        validate.check_dtype(array.dtype, name)
        self._array, self._name = array, name
        self.shape = tuple(array.shape)
        self.travels = isinstance(array.store, LocalStore | FsspecStore)
        self._is_at_hand = isinstance(array.store, LocalStore | MemoryStore | ZipStore)
        if not self.shape:
            return
        chunks = chunk_shape(array, name)
        limits.check_declared(name, self.shape, chunks)
        self._files = Files(array)
        if complete:
            self.encoding = Encoding.of_file(array, name)
            if missing := self.missing():
                raise ValueError(_lacking(array, name, missing))
        self.chunk_edges = [*range(0, self.shape[0], chunks[0]), self.shape[0]]

    @functools.cached_property
    def _stamps(self) -> Ints | None:
        return self._files.stamps() if self._is_at_hand else None

    def missing(self) -> list[str]:
        files = self._files
        if not self._is_at_hand:
            return []
        if math.prod(files.grid) > _QUICK_TO_LOOK_OVER and (keys := files.absent_of_a_few()):
            return keys
        return files.absent(self._stamps) or files.absent_in_shards()

    def rows(self, edges: Sequence[int], as_dask_reads: bool = False) -> Rows:
        """`as_dask_reads` accepts fill values and, in this process, files that have changed."""
        bands = self._files.bands(edges[0], edges[-1])
        stamps = None if self._stamps is None else self._stamps[bands.start : bands.stop]
        trusted = _THIS_PROCESS if as_dask_reads else None
        return _Rows(self._files, self._name, edges, stamps, trusted)

    @functools.cached_property
    def _revisions(self) -> list[tuple[int, str]]:
        return self._files.revisions()

    def identity(self) -> str:
        if self._stamps is None:
            stamps = [(size, 0) for size, _ in self._revisions]
        else:
            stamps = [(size, time) for size, time in self._stamps.reshape(-1, 2).tolist()]
        listed = zip(self._files.indices(), (s if s[0] >= 0 else None for s in stamps), strict=True)
        first_rows = np.asarray(self._array[: min(256, self._array.chunks[0])])
        return digest(str(self.shape), str(list(listed)), first_rows)

    def revision(self) -> str:
        return digest(str(self._revisions)) if isinstance(self._array.store, FsspecStore) else ""


def _lacking(array: Any, name: str, keys: list[str]) -> str:
    return (
        f"{name} lacks {name_chunks(keys)}, wholly or in part, which would read as the fill value. "
        "Write it again; Zarr leaves out chunks of fill values unless write_empty_chunks is set."
        + Encoding.of_file(array, name).if_meant("from_zarr")
    )


def name_chunks(keys: list[str]) -> str:
    more = f" and {len(keys) - _NAMED:,} more" if len(keys) > _NAMED else ""
    return f"the chunk{'s' if len(keys) > 1 else ''} {', '.join(keys[:_NAMED])}{more}"


@dataclasses.dataclass
class _Rows:
    files: Files
    name: str
    edges: Sequence[int]
    stamps: Ints | None
    """Of the files that hold these rows, as the client saw them. None behind a URL."""
    trusted: str | None

    def __call__(self) -> Iterator[Array]:
        """A chunk is decoded whole, so what is left of it is kept for the next block."""
        size, last = self.files.array.chunks[0], self.edges[-1]
        read = self._fetch if self.stamps is None else self._read
        held = np.empty(0)
        for start, stop in itertools.pairwise(self.edges):
            if (kept := len(held)) < stop - start:
                held = held.copy()  # This lets the last chunk go before the next is read.
                more = read(start + kept, min(stop + -stop % size, last))
                held = np.concatenate((held, more)) if kept else more
                del more
            yield held[: stop - start]
            held = held[stop - start :]

    def _fetch(self, start: int, stop: int) -> Array:
        try:
            return self._whole_rows(start, stop)
        except (OutOfReach, MemoryError):
            raise
        except Exception as error:  # Each protocol and codec has its own kind.
            raise OutOfReach(
                f"Rows {start:,} to {stop - 1:,} of {self.name} at {self.files.array.store_path} "
                f"could not be read ({type(error).__name__}: {error}). Check the connection, or "
                "restore the store."
            ) from error

    def _read(self, start: int, stop: int) -> Array:
        array, bands = self.files.array, self.files.bands(start, stop)
        rows = chunk_files.read_rows(
            array, map(self.files.key, self.files.indices(bands)), start, stop
        )
        try:
            if rows is None:
                rows = (
                    np.asarray(array[start:stop]) if self.trusted else self._whole_rows(start, stop)
                )
        except Exception as error:  # Each codec has its own kind.
            self._check_unchanged(bands)
            if isinstance(error, OSError | MemoryError) or not (damaged := self._damaged(start)):
                raise
            raise ValueError(
                f"{self.name} is corrupted in {name_chunks(damaged)}. "
                "Restore the store or write it again."
            ) from error
        self._check_unchanged(bands)
        return rows

    def _check_unchanged(self, bands: range) -> None:
        assert self.stamps is not None
        first = bands.start - self.edges[0] // self.files.sizes[0]
        seen = self.stamps[first : first + len(bands)]
        if self.trusted != _THIS_PROCESS and not np.array_equal(self.files.stamps(bands), seen):
            raise OutOfReach(
                f"The files of {self.name} at {self.files.array.store_path} changed while they "
                "were being read, or are hidden from this process. Keep the store as it is, where "
                "every worker sees it."
            )

    def _whole_rows(self, start: int, stop: int) -> Array:
        """Only a cell that is not stored changes with the fill value, however shards are nested.

        So read with an unlikely one, and only if that turns up, again with another.
        """
        array = self.files.array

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
            files = cells // self.files.sizes
            files = np.unique(files[np.diff(files, axis=0, prepend=-1).any(axis=1)], axis=0)
            keys = [self.files.key(tuple(index)) for index in files.tolist()]
            raise OutOfReach(_lacking(array, self.name, keys))
        return rows

    def _damaged(self, start: int) -> list[str]:
        files, keys = self.files, []
        most = max(_BYTES_SEARCHED_FOR_DAMAGE // (8 * math.prod(files.sizes)), 16)
        later = files.indices(files.bands(start, files.array.shape[0]))
        for index in itertools.islice(later, min(most, 4096)):
            cells = (slice(i * m, (i + 1) * m) for i, m in zip(index, files.sizes, strict=True))
            try:
                files.array[tuple(cells)]
            except Exception:
                keys.append(files.key(index))
        return keys
