"""Read the plainest Zarr arrays straight from their files.

Zarr passes each chunk through one event loop and copies it twice, which costs a third as much
as counting it and keeps threads from scaling. Anything unusual or damaged is left to Zarr.
"""

import math
import os
from collections.abc import Iterable
from typing import Any

import numcodecs
import numpy as np
from zarr.storage import LocalStore

from permsdask.support.arrays import Array

_DECODERS = {"zstd": "Zstd", "crc32c": "CRC32C"}
_CHECKSUM_BYTES = 4


def read_rows(array: Any, keys: Iterable[str], start: int, stop: int) -> Array | None:
    """`array[start:stop]`, which lies in the chunks `keys`; None if Zarr has to read it."""
    is_local = type(array.store) is LocalStore and array.metadata.zarr_format == 3
    if not is_local or array.chunks[1:] != array.shape[1:]:
        return None
    layout, *wrappers = (codec.to_dict() for codec in array.metadata.codecs)
    if layout["name"] != "bytes" or any(codec["name"] not in _DECODERS for codec in wrappers):
        return None
    is_big = layout.get("configuration", {}).get("endian") == "big"
    dtype, names = array.dtype.newbyteorder(">" if is_big else "<"), [c["name"] for c in wrappers]
    paths = [os.path.join(array.store.root, key) for key in keys]
    read = _decompressed if "zstd" in names else _in_place
    try:
        raw = read(paths, names, dtype.itemsize * math.prod(array.chunks))
    except Exception:
        return None
    first = start % array.chunks[0]
    rows: Array = raw.view(dtype).reshape(-1, *array.chunks[1:])
    return rows[first : first + stop - start]


def _in_place(paths: list[str], names: list[str], size: int) -> Array:
    """Each file is read to where its rows belong, over the checksums of the one before."""
    length = size + _CHECKSUM_BYTES * len(names)
    raw = np.empty(size * (len(paths) - 1) + length, np.uint8)
    for number, path in enumerate(paths):
        own = raw[number * size :][:length]
        with open(path, "rb", buffering=0) as file:
            if file.readinto(own.data) != length or file.read(1):
                raise ValueError("The file has the wrong size.")
        _decoded(own, names, size)
    return raw[: size * len(paths)]


def _decompressed(paths: list[str], names: list[str], size: int) -> Array:
    chunks = [_decoded(np.fromfile(path, np.uint8), names, size) for path in paths]
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)


def _decoded(raw: Any, names: list[str], size: int) -> Array:
    for name in reversed(names):
        raw = getattr(numcodecs, _DECODERS[name])().decode(raw)
    return np.frombuffer(raw, np.uint8).reshape(size)
