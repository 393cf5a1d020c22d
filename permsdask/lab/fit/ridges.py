"""Mixtures that follow a bent ridge."""

import numpy as np
from scipy import special

from permsdask.sampling import mixture
from permsdask.sampling.mixture import Mixture
from permsdask.support.arrays import Floats

FEWEST_TO_FIT = 24
_SWEEPS = 3


def along_ridge(u: Floats, w: Floats, slices: int) -> Mixture:
    """One component cannot follow a bent ridge. Slices of it can, after a few sweeps of EM."""
    components = mixture.fitted(u, w)
    if len(components) >= slices:
        return components
    spread = u - np.average(u, 0, w)
    # The ridge runs along the coordinate that is the most skewed.
    skews = np.abs(w @ spread**3) / (w @ spread**2) ** 1.5
    order = np.argsort(spread[:, skews.argmax()])
    slice_of = np.empty(len(u), int)
    slice_of[order] = (np.cumsum(w[order]) - w[order]) / w.sum() * slices
    parts = (slice_of == np.arange(slices)[:, np.newaxis]) * w
    for _ in range(_SWEEPS):
        if min(map(effective_count, parts)) < FEWEST_TO_FIT:
            break
        components = tuple(mixture.fitted(u, part, most=1)[0] for part in parts)
        parts = special.softmax(mixture.log_ratios(components, u), axis=0) * w
    return components


def effective_count(w: Floats) -> float:
    return float(w.sum() ** 2 / (w @ w)) if w.any() else 0.0
