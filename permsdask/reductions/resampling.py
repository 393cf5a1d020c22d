"""Sums over log weights, and the way from weighted draws to equally weighted ones."""

import math
from collections.abc import Callable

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


def furthest_step(log_w_at: Callable[[float], Floats], ess: float, least: float = 1e-300) -> float:
    """The share of a step, from `least` to 1, whose weights still have this effective size.

    It is how adaptive tempering picks its next temperature. The root is found on a log scale.
    """

    def surplus(log_share: float) -> float:
        return effective_size(log_w_at(math.exp(log_share))) - ess

    if surplus(0) >= 0:
        return 1.0
    if surplus(math.log(least)) <= 0:
        return least
    from scipy import optimize  # Slow to import.

    return math.exp(optimize.brentq(surplus, math.log(least), 0, xtol=0.01))


def flattened(log_w: Floats, ess: float) -> tuple[Floats, float]:
    """Normalised weights, raised to the highest power up to 1 that leaves them this size."""
    power = furthest_step(lambda power: power * log_w, ess)
    w = normalised(power * log_w)
    return np.where(w < 1e-9, 0, w), power
