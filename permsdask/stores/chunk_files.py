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


def read_rows(array: Any, keys: Iterable[str], start: int, stop: int) -> Array | None:
    """`array[start:stop]`, which lies in the chunks `keys`; None if Zarr has to read it."""
    is_local = type(array.store) is LocalStore and array.metadata.zarr_format == 3
    if not is_local or array.chunks[1:] != array.shape[1:]:
        return None
    layout, *wrappers = (codec.to_dict() for codec in array.metadata.codecs)
    if layout["name"] != "bytes" or any(codec["name"] not in _DECODERS for codec in wrappers):
        return None
    is_big = layout.get("configuration", {}).get("endian") == "big"
    dtype, chunks = array.dtype.newbyteorder(">" if is_big else "<"), []
    for key in keys:
        try:
            raw = np.fromfile(os.path.join(array.store.root, key), np.uint8)
            for codec in reversed(wrappers):
                raw = getattr(numcodecs, _DECODERS[codec["name"]])().decode(raw)
        except Exception:
            return None
        if len(raw) != dtype.itemsize * math.prod(array.chunks):
            return None
        chunks.append(np.frombuffer(raw, dtype).reshape(array.chunks))
    if not chunks:
        return None
    rows = chunks[0] if len(chunks) == 1 else np.concatenate(chunks)
    first = start % array.chunks[0]
    return rows[first : first + stop - start]
