"""Sums over log weights, and the way from weighted draws to equally weighted ones."""

import math

import numpy as np

from permsdask.support.arrays import Floats, Ints


def log_mean(log_w: Floats) -> float:
    peak = float(log_w.max())
    return peak + math.log(np.exp(log_w - peak).mean()) if peak > -np.inf else peak


def normalised(log_w: Floats) -> Floats:
    w = np.exp(log_w - log_w.max())
    return np.asarray(w / w.sum())


def effective_size(log_w: Floats) -> float:
    """Kish's effective sample size; 0 if no draw has any weight."""
    if log_w.max(initial=-np.inf) == -np.inf:
        return 0.0
    w = normalised(log_w)
    return 1 / float(w @ w)


def systematic(w: Floats, size: int, offset: float = 0.5) -> Ints:
    """The indices of a systematic resample by weights that sum to 1.

    With a uniform `offset`, each draw's expected number of copies is exactly size * w.
    """
    live = np.flatnonzero(w > 0)
    return live[np.searchsorted(np.cumsum(w[live])[:-1], (offset + np.arange(size)) / size)]
