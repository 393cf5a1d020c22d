"""Rows of a .npy file, local or behind a URL, which each worker reads for itself."""

import functools
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.stores import locations
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import OutOfReach, Reader, Rows
from permsdask.support.arrays import Array
from permsdask.support.digest import digest


def is_npy(path: Any) -> bool:
    location: str = os.fspath(path)
    if locations.is_url(location):
        return location.partition("?")[0].lower().endswith(".npy")
    return location.lower().endswith(".npy") and os.path.isfile(os.path.expanduser(location))


class NpyReader(Reader):
    encoding = Encoding(blank=0)

    def __init__(self, path: Any, name: str) -> None:
        location = locations.located(path)
        try:
            self._file = (_Remote if locations.is_url(location) else _Local).opened(location)
        except (ValueError, EOFError, FileNotFoundError) as error:
            raise ValueError(
                f"{name}: {path} holds no readable array ({error}). Write it with numpy.save."
            ) from error
        validate.check_dtype(self._file.dtype, name)
        self.shape, self._name = self._file.shape, name

    def rows(self, edges: Sequence[int]) -> Rows:
        return functools.partial(_read, self._file, self._name, edges)

    def identity(self) -> str:
        step = max(2**20 // max(math.prod(self.shape[1:]), 1), 1)
        return digest(*self._file.stamp, self._file.read(0, min(step, self.shape[0])))


def _read(file: "_Local | _Remote", name: str, edges: Sequence[int]) -> Iterator[Array]:
    for start, stop in itertools.pairwise(edges):
        try:
            rows = file.read(start, stop)
            if file.stamp_now() != file.stamp:
                raise ValueError("it has changed since it was opened")
        except MemoryError:
            raise
        except Exception as error:  # Each protocol has its own kind.
            raise OutOfReach(
                f"Rows {start:,} to {stop - 1:,} of {name} at {file.location} could not be read "
                f"({error}). Keep the file as it is, where every worker sees it."
            ) from error
        yield rows


@dataclass(frozen=True)
class _File:
    location: str
    stamp: tuple[Any, ...]
    shape: tuple[int, ...]
    dtype: Any
    offset: int
    is_fortran: bool


class _Local(_File):
    @classmethod
    def opened(cls, location: str) -> "_Local":
        mapped, stamp = np.lib.format.open_memmap(location, "r"), locations.local_stamp(location)
        is_fortran = not mapped.flags.c_contiguous
        return cls(location, stamp or (), mapped.shape, mapped.dtype, mapped.offset, is_fortran)

    def stamp_now(self) -> Any:
        return locations.local_stamp(self.location)

    def read(self, start: int, stop: int) -> Array:
        order: Any = "F" if self.is_fortran else "C"
        mapped = np.memmap(self.location, self.dtype, "r", self.offset, self.shape, order)
        return np.asarray(mapped[start:stop])


class _Remote(_File):
    """A block costs a request for its bytes, and one to see that the file has not changed."""

    @classmethod
    def opened(cls, location: str) -> "_Remote":
        files, path = locations.file_system(location)
        stamp = locations.remote_stamp(files.info(path))
        with files.open(path, "rb", block_size=2**16) as file:
            is_first = np.lib.format.read_magic(file) == (1, 0)
            read_header = np.lib.format.read_array_header_2_0
            if is_first:
                read_header = np.lib.format.read_array_header_1_0
            shape, is_fortran, dtype = read_header(file)
            offset = file.tell()
        if stamp[0] is not None and stamp[0] < offset + math.prod(shape) * dtype.itemsize:
            raise ValueError(f"it is too short for its shape {shape}")
        return cls(location, stamp, shape, dtype, offset, is_fortran)

    def stamp_now(self) -> Any:
        files, path = locations.file_system(self.location)
        return locations.remote_stamp(files.info(path))

    def read(self, start: int, stop: int) -> Array:
        """In Fortran order, the rows' part of each column lies apart from the rest."""
        files, path = locations.file_system(self.location)
        width, size = math.prod(self.shape[1:]), self.dtype.itemsize
        firsts, length = [start * width], (stop - start) * width
        if self.is_fortran:
            firsts, length = (
                [self.shape[0] * column + start for column in range(width)],
                stop - start,
            )
        begins = [self.offset + first * size for first in firsts if length]
        ends = [begin + length * size for begin in begins]
        parts = files.cat_ranges([path] * len(begins), begins, ends, on_error="raise")
        for part in parts:
            if isinstance(part, Exception):
                raise part
            if len(part) != length * size:
                raise ValueError("its server does not send parts of files")
        order: Any = "F" if self.is_fortran else "C"
        values = np.frombuffer(b"".join(parts), self.dtype)
        return values.reshape((stop - start, *self.shape[1:]), order=order)
