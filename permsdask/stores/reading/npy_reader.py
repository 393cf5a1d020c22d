"""Read rows of a .npy file, which may be local or behind a URL. Each worker reads its own."""

import functools
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from permsdask.data import validate
from permsdask.stores import locations
from permsdask.stores.reading.encoding import Encoding
from permsdask.stores.reading.readers import OutOfReach, ReadBlocks, Reader
from permsdask.support.arrays import Array
from permsdask.support.digest import digest

# A remote header is fetched in requests of this size. Larger ones fetch more rows for nothing, and
# smaller ones may need a second request.
_HEADER_REQUEST_BYTES = 2**16

# About this many values enter the identity. Checkpoints depend on it, so it must not change.
_VALUES_IN_IDENTITY = 2**20


def is_npy(path: Any) -> bool:
    """Say whether a path or URL is that of a .npy file, and so not of a Zarr store."""
    location: str = os.fspath(path)
    if locations.is_url(location):
        without_query, _, _ = location.partition("?")
        return without_query.lower().endswith(".npy")
    return location.lower().endswith(".npy") and os.path.isfile(os.path.expanduser(location))


class NpyReader(Reader):
    # A file that was made as a memory map holds zeros until its rows are written.
    encoding = Encoding(fill_value=0)

    def __init__(self, path: Any, name: str) -> None:
        location = locations.located(path)
        file_class = _RemoteFile if locations.is_url(location) else _LocalFile
        try:
            self._file = file_class.open(location)
        except (ValueError, EOFError, FileNotFoundError) as error:
            raise ValueError(
                f"{name}: {path} holds no readable array ({error}). Write it with numpy.save."
            ) from error
        validate.check_dtype(self._file.dtype, name)
        self.shape = self._file.shape
        self._name = name

    def block_reader(self, edges: Sequence[int]) -> ReadBlocks:
        return functools.partial(_read_blocks, self._file, self._name, edges)

    def identity(self) -> str:
        values_per_row = max(math.prod(self.shape[1:]), 1)
        rows = max(_VALUES_IN_IDENTITY // values_per_row, 1)
        first_rows = self._file.read(0, min(rows, self.shape[0]))
        return digest(*self._file.stamp, first_rows)


def _read_blocks(
    file: "_LocalFile | _RemoteFile", name: str, edges: Sequence[int]
) -> Iterator[Array]:
    for start, stop in itertools.pairwise(edges):
        try:
            rows = file.read(start, stop)
            if file.current_stamp() != file.stamp:
                raise ValueError("it has changed since it was opened")
        except MemoryError:
            raise
        except Exception as error:  # Each protocol raises its own kind of error.
            raise OutOfReach(
                f"Rows {start:,} to {stop - 1:,} of {name} at {file.location} could not be read "
                f"({error}). Keep the file as it is, where every worker sees it."
            ) from error
        yield rows


@dataclass(frozen=True)
class _NpyFile:
    """What a worker must know to read rows of a file. It holds nothing open, so it can be sent."""

    location: str
    stamp: tuple[Any, ...]
    """The file's size, and its time or ETag, when the client opened it."""
    shape: tuple[int, ...]
    dtype: Any
    header_bytes: int
    order: Literal["C", "F"]
    """This is "C" if the values are stored row by row, and "F" if column by column."""

    def read(self, start: int, stop: int) -> Array:
        columns = math.prod(self.shape[1:])
        if self.order == "C":
            raw = self._fetch([start * columns], length=(stop - start) * columns)
        else:
            # Each column's share of the rows lies apart from the others.
            first_values = [column * self.shape[0] + start for column in range(columns)]
            raw = self._fetch(first_values, length=stop - start)
        values = np.frombuffer(raw, self.dtype)
        return values.reshape((stop - start, *self.shape[1:]), order=self.order)

    def _fetch(self, first_values: list[int], length: int) -> Any:
        """Return the bytes of `length` consecutive values from each of these positions."""
        raise NotImplementedError


class _LocalFile(_NpyFile):
    @classmethod
    def open(cls, location: str) -> "_LocalFile":
        mapped = np.lib.format.open_memmap(location, "r")
        return cls(
            location=location,
            stamp=locations.local_stamp(location) or (),
            shape=mapped.shape,
            dtype=mapped.dtype,
            header_bytes=mapped.offset,
            order="C" if mapped.flags.c_contiguous else "F",
        )

    def current_stamp(self) -> Any:
        return locations.local_stamp(self.location)

    def _fetch(self, first_values: list[int], length: int) -> Array:
        """A memory map would kill the process if the file were written again meanwhile."""
        pieces = np.empty((len(first_values), length * self.dtype.itemsize), np.uint8)
        with open(self.location, "rb") as file:
            for first, piece in zip(first_values, pieces, strict=True):
                file.seek(self.header_bytes + first * self.dtype.itemsize)
                if file.readinto(piece.data) != len(piece):
                    raise ValueError("it has changed since it was opened")
        return pieces.ravel()


class _RemoteFile(_NpyFile):
    """A file behind a URL. A block costs a request for its bytes, and one for the file's stamp."""

    @classmethod
    def open(cls, location: str) -> "_RemoteFile":
        files, path = locations.file_system(location)
        size, revision = locations.remote_stamp(files.info(path))
        with files.open(path, "rb", block_size=_HEADER_REQUEST_BYTES) as file:
            if np.lib.format.read_magic(file) == (1, 0):
                shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
            header_bytes = file.tell()
        if size is not None and size < header_bytes + math.prod(shape) * dtype.itemsize:
            raise ValueError(f"it is too short for its shape {shape}")
        return cls(
            location=location,
            stamp=(size, revision),
            shape=shape,
            dtype=dtype,
            header_bytes=header_bytes,
            order="F" if is_fortran else "C",
        )

    def current_stamp(self) -> Any:
        files, path = locations.file_system(self.location)
        return locations.remote_stamp(files.info(path))

    def _fetch(self, first_values: list[int], length: int) -> bytes:
        if length == 0:
            return b""
        files, path = locations.file_system(self.location)
        piece_bytes = length * self.dtype.itemsize
        starts = [self.header_bytes + first * self.dtype.itemsize for first in first_values]
        stops = [start + piece_bytes for start in starts]
        pieces = files.cat_ranges([path] * len(starts), starts, stops, on_error="raise")
        for piece in pieces:
            if isinstance(piece, Exception):  # Some file systems return an error all the same.
                raise piece
            if len(piece) != piece_bytes:
                raise ValueError("its server does not send parts of files")
        return b"".join(pieces)
