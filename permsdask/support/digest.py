"""Digests, by which a checkpoint knows its inputs, and sketches, which forgive rounding."""

import hashlib
import json
import math
from collections.abc import Sequence

import numpy as np

from permsdask.support.arrays import Array, Params

_TOLERANCE = 1e-9
_PROJECTIONS = 3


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


def sketch(arrays: Params) -> str:
    """Checkpoints keep this, so no release may change it. See docs/reference/formats.md."""
    return json.dumps({f"{name} {a.shape}": _figures(a) for name, a in arrays.items()})


def alike(one: str, other: str) -> bool:
    ours, theirs = json.loads(one), json.loads(other)
    if ours.keys() != theirs.keys():
        return False
    for name, (tolerance, centre, scale, *projections) in ours.items():
        gaps = np.abs(np.subtract([centre, scale, *projections], theirs[name][1:]))
        gaps[:2] /= scale
        if not (gaps <= tolerance).all():
            return False
    return True


def is_same_input(saved: Sequence[str], current: Sequence[str]) -> bool:
    """Compare two entries of an `Identity` by digest and then, if both have one, by sketch."""
    saved_digest, _, *saved_sketch = saved
    current_digest, _, *current_sketch = current
    if saved_digest == current_digest:
        return True
    if any(saved_sketch) and any(current_sketch):
        return alike(saved_sketch[0], current_sketch[0])
    return False


def _figures(array: Array) -> list[float]:
    """A tolerance, a centre, a scale, and random projections of the standardised values."""
    values = np.asarray(array, np.float64).ravel()
    finite = values[np.isfinite(values)]
    with np.errstate(over="ignore"):
        centre = _middle(finite)
        # Values that lie close together, far from zero, must not magnify their rounding.
        scale = max(_middle(np.abs(finite[finite != centre] - centre)), 1e-5 * abs(centre)) or 1.0
        tamed = np.nan_to_num(
            np.arcsinh((values - centre) / scale), nan=1e3, posinf=900, neginf=-900
        )
    # A bit generator's raw stream, unlike a Generator's, is the same in every NumPy.
    weights = (np.random.PCG64(i).random_raw(len(tamed)) / 2**64 - 0.5 for i in range(_PROJECTIONS))
    projections = [float((w * tamed).sum()) / math.sqrt(len(tamed) or 1) for w in weights]
    is_single = array.dtype.kind == "f" and array.dtype.itemsize < 8
    rounding = 2**-21 * (1 + abs(centre) / scale) if is_single else _TOLERANCE
    return [rounding, centre, scale, *projections]


def _middle(values: Array) -> float:
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0
