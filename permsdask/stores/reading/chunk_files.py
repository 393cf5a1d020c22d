"""Read the plainest Zarr arrays straight from their files.

Zarr passes each chunk through one event loop and copies it twice. That costs a third as much as
counting the chunk's permutations, and keeps threads from scaling. Anything unusual or damaged is
left to Zarr.
"""

import math
import os
from collections.abc import Iterable
from typing import Any

import numcodecs
import numpy as np
from zarr.storage import LocalStore

from permsdask.stores.zarr_files import CHECKSUM_BYTES
from permsdask.support.arrays import Array

# The codecs that are undone here, by their names in Zarr's specification and in numcodecs.
_NUMCODECS_NAMES = {"zstd": "Zstd", "crc32c": "CRC32C"}


def read_rows(array: Any, keys: Iterable[str], start: int, stop: int) -> Array | None:
    """Return `array[start:stop]`, which lies in the chunks `keys`, or None if Zarr must read it."""
    if not _is_folder_of_whole_rows(array):
        return None
    # The first codec turns numbers into bytes, and the others compress those or add checksums.
    serializer, *byte_codecs = (codec.to_dict() for codec in array.metadata.codecs)
    codec_names = [codec["name"] for codec in byte_codecs]
    if serializer["name"] != "bytes" or any(name not in _NUMCODECS_NAMES for name in codec_names):
        return None
    endian = serializer.get("configuration", {}).get("endian")  # One-byte types have none.
    dtype = array.dtype.newbyteorder(">" if endian == "big" else "<")
    paths = [os.path.join(array.store.root, key) for key in keys]
    read = _read_compressed if "zstd" in codec_names else _read_uncompressed
    try:
        raw = read(paths, codec_names, chunk_bytes=dtype.itemsize * math.prod(array.chunks))
    except Exception:  # Zarr will meet the same fault, and the caller will then explain it.
        return None
    rows: Array = raw.view(dtype).reshape(-1, *array.chunks[1:])
    offset = start % array.chunks[0]
    return rows[offset : offset + stop - start]


def _is_folder_of_whole_rows(array: Any) -> bool:
    return (
        type(array.store) is LocalStore  # A subclass might read its files in another way.
        and array.metadata.zarr_format == 3
        and array.chunks[1:] == array.shape[1:]
    )


def _read_uncompressed(paths: list[str], codec_names: list[str], chunk_bytes: int) -> Array:
    """Read each file straight to where its rows belong, so that nothing is copied.

    A file ends with its checksums. Once those are verified, the next file overwrites them.
    """
    checksum_bytes = CHECKSUM_BYTES * len(codec_names)
    file_bytes = chunk_bytes + checksum_bytes
    total_bytes = chunk_bytes * len(paths)
    raw = np.empty(total_bytes + checksum_bytes, np.uint8)
    for number, path in enumerate(paths):
        offset = number * chunk_bytes
        target = raw[offset : offset + file_bytes]
        with open(path, "rb", buffering=0) as file:
            if file.readinto(target.data) != file_bytes or file.read(1):
                raise ValueError("The file has the wrong size.")
        _decode(target, codec_names, chunk_bytes)  # This only verifies the checksums.
    return raw[:total_bytes]


def _read_compressed(paths: list[str], codec_names: list[str], chunk_bytes: int) -> Array:
    chunks = [_decode(np.fromfile(path, np.uint8), codec_names, chunk_bytes) for path in paths]
    return chunks[0] if len(chunks) == 1 else np.concatenate(chunks)


def _decode(raw: Any, codec_names: list[str], chunk_bytes: int) -> Array:
    """Undo the codecs, last first. A wrong checksum or a wrong size raises an error."""
    for name in reversed(codec_names):
        codec_class = getattr(numcodecs, _NUMCODECS_NAMES[name])
        raw = codec_class().decode(raw)
    return np.frombuffer(raw, np.uint8).reshape(chunk_bytes)
