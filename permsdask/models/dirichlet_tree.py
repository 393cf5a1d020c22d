"""A Dirichlet vector as a function of a few standard normal coordinates.

The cells are halved again and again, and each split is an independent Beta variable. The first
splits are the coordinates. The shares within the runs of cells that they leave are drawn afresh.
"""

import functools
import math

import numpy as np
from scipy import special

from permsdask.kernels.tabulated import Tabulated
from permsdask.support.arrays import Floats

_MOST_RUNS = 32
_LEAST_MASS = 1e-300
# Below this log, a Beta's distribution function is a power of its argument to every digit.
_TINY = -60


def coordinates(cells: int) -> int:
    return min(cells, _MOST_RUNS) - 1


def cells(rng: np.random.Generator, u: Floats, masses: Floats) -> Floats:
    """A draw of Dirichlet(masses) for each row of u."""
    runs = u.shape[1] + 1
    edges = np.arange(runs + 1) * len(masses) // runs
    shares = _of_runs(u, np.add.reduceat(masses, edges[:-1]))
    if runs == len(masses):
        return shares
    # Gamma variables of tiny shapes underflow, so they are made as logs.
    shape = len(u), len(masses)
    logs = np.log(rng.standard_gamma(masses + 1, shape))
    logs -= rng.standard_exponential(shape) / masses.clip(_LEAST_MASS)
    lengths = np.diff(edges)
    gammas = np.exp(logs - np.maximum.reduceat(logs, edges[:-1], axis=1).repeat(lengths, axis=1))
    shares /= np.add.reduceat(gammas, edges[:-1], axis=1)
    return np.asarray(gammas * shares.repeat(lengths, axis=1))


def _of_runs(u: Floats, masses: Floats) -> Floats:
    """Column j of u splits between the runs j and j + 1."""
    if len(masses) == 1:
        return np.ones((len(u), 1))
    middle = len(masses) // 2
    left = float(masses[:middle].sum())
    right = float(masses[middle:].sum())
    if min(left, right) < _LEAST_MASS:
        log_odds = np.full((len(u), 1), math.copysign(math.inf, left - right))
    else:
        log_odds = _log_odds(left, right)(u[:, middle - 1 : middle])
    lower = special.expit(log_odds) * _of_runs(u[:, : middle - 1], masses[:middle])
    upper = special.expit(-log_odds) * _of_runs(u[:, middle:], masses[middle:])
    return np.hstack((lower, upper))


@functools.lru_cache(maxsize=4 * _MOST_RUNS)
def _log_odds(a: float, b: float) -> Tabulated:
    """Of a Beta(a, b) variable, as a function of a standard normal one."""
    return Tabulated(lambda z: _log_quantile(a, b, z) - _log_quantile(b, a, -z))


@np.errstate(divide="ignore")
def _log_quantile(a: float, b: float, z: Floats) -> Floats:
    logs = (special.log_ndtr(z) + math.log(a) + special.betaln(a, b)) / a
    is_low = (logs >= _TINY) & (z < 0)
    is_high = (logs >= _TINY) & (z >= 0)
    logs[is_low] = np.log(special.betaincinv(a, b, special.ndtr(z[is_low])))
    logs[is_high] = np.log(special.betainccinv(a, b, special.ndtr(-z[is_high])))
    return np.asarray(logs)
