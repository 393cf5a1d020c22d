"""Digests, by which a checkpoint knows its inputs."""

import hashlib

import numpy as np

from permsdask.support.arrays import Array


def digest(*parts: Array | str | float | None) -> str:
    """A fingerprint that is the same in every process, whatever the arrays' layout."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(repr(part.shape).encode())
            hashed.update(np.ascontiguousarray(part, dtype="<f8").ravel().data)
        else:
            hashed.update(f"[{part}]".encode())
    return hashed.hexdigest()[:24]
