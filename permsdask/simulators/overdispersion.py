"""A statistical test that calls at the same coordinates give independent values.

If they do, the pooled values fall into the calls at random, so a call's sum of any score has a
known variance. A hidden parameter or an urn raises it. Standardised rows, fixed shares and sampling
without replacement lower it.
"""

from collections.abc import Iterator

import numpy as np

from permsdask.data.responses import Responses
from permsdask.reductions.weighing import strata_of
from permsdask.support.arrays import Floats

CALLS = 32
# In sds. A false alarm costs only speed, so it is lower than that of the checks that warn.
_LIMIT, _LIMIT_OF_ONE_PART = 4.2, 9.0
_WAVES, _TAILS, _MOST_LEVELS, _MOST_STRATA = (1, 2, 3, 4), (0.02, 0.1, 0.9, 0.98), 8, 32


def between_calls(x: Floats, data: Responses) -> Floats:
    """For each score, within strata and across them: the weighted excess of the variance between
    the rows of x, and the variance of that. Both add up over parts."""
    levels = np.empty(0) if data.t is None else np.unique(data.t)
    levels = levels[:: 1 + len(levels) // (_MOST_LEVELS + 1)]
    sums, variances, cumulants = [], [], []
    for stratum in strata_of(data)[:_MOST_STRATA]:
        scores = np.stack(list(_scores(x[:, stratum.columns], levels)))
        scores -= scores.mean(axis=(1, 2), keepdims=True)
        size, squares = scores.shape[2], scores**2
        second, fourth = squares.mean(axis=(1, 2)), (squares**2).mean(axis=(1, 2))
        sums.append(scores.sum(axis=2))
        variances.append(size * second / (1 - 1 / (size * len(x))))
        cumulants.append(size * np.maximum(fourth - 3 * second**2, 0))
    within = sum(map(_excess, sums, variances, cumulants))
    across = _excess(*(np.sum(each, axis=0) for each in (sums, variances, cumulants)))
    return np.hstack((within, across))


def is_absent(parts: list[Floats | None]) -> bool:
    if any(part is None for part in parts):
        return False
    excess, variance = np.array(parts).swapaxes(0, 1)
    is_off = np.abs(excess.sum(axis=0)) > _LIMIT * np.sqrt(variance.sum(axis=0))
    return not (is_off.any() or (excess > _LIMIT_OF_ONE_PART * np.sqrt(variance) + 9).any())


def _scores(x: Floats, levels: Floats) -> Iterator[Floats]:
    rank = np.searchsorted(np.sort(x, axis=None), x, "right") / x.size
    yield from (np.cos(np.pi * wave * rank) for wave in _WAVES)
    yield from ((rank <= tail).astype(float) for tail in _TAILS)
    yield from ((x <= level).astype(float) for level in levels)


def _excess(sums: Floats, variance: Floats, cumulant: Floats) -> Floats:
    """A score that few values have is far from normal, and gets little weight."""
    is_varied, freedom = variance > 1e-9, sums.shape[1] - 1
    variance = np.where(is_varied, variance, 1)
    weight = is_varied / (1 + cumulant / variance**2 / 2)
    chi_square = (sums**2).sum(axis=1) / variance
    return np.stack((weight * (chi_square - freedom), weight * 2 * freedom))
