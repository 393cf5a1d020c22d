"""What leads from the prior to the permutation number, which is zero for most draws.

A draw has three scores. Its *surrogate likelihood* is that of its own empirical curve, whose log is
never -inf. Its *shortfall* counts the values that it lacks for w to be above zero. Its *exact*
score is log(w / n!).
"""

import functools

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.kernels import columns
from permsdask.kernels.soft_scores import soft_scores
from permsdask.reductions.weighing import strata_of
from permsdask.support.arrays import Array, Floats

SURROGATE, SHORTFALL, EXACT = range(3)


def scores_of(block: Draws, data: Responses, counting: bool) -> Floats:
    """A row for each draw. Without `counting`, the exact score is left at the surrogate.

    Wide draws are not counted here.
    """
    scores, tallies = np.zeros((len(block.x), 3)), []
    strata = zip(strata_of(data), strata_of(data, block.x.shape[1]), strict=True)
    for (rows, _, counter), wide in strata:
        x = block.x[:, wide.columns]
        if block.t is None:
            t, at_most = counter.levels[np.newaxis], counter.at_most(x)
            ones, zeros = (np.diff(to)[np.newaxis] for to in (counter.ones_to, counter.zeros_to))
        else:
            order = np.argsort(block.t[:, rows], axis=1)
            t = np.take_along_axis(block.t[:, rows], order, axis=1)
            ordered = np.sort(x, axis=1)
            at_most = columns.at_most(ordered, t)
            at_most[np.isnan(ordered[:, -1])] = np.nan
            ones = data.successes[rows].astype(float)[order]
            zeros = data.trials[rows].astype(float)[order] - ones
        scores[:, :EXACT] += _soft_scores(x, t, at_most, ones, zeros)
        tallies.append(at_most)
    if np.isnan(scores[:, SURROGATE]).any():
        validate.refuse_nan(block.x, "The model's x")
    scores[:, EXACT] = scores[:, SURROGATE]
    if counting:
        fits = np.flatnonzero(scores[:, SHORTFALL] == 0)
        scores[:, EXACT] = -np.inf
        scores[fits, EXACT] = -data.log_orders()
        for (rows, trials, counter), at_most in zip(strata_of(data), tallies, strict=True):
            if block.t is None:
                scores[fits, EXACT] += counter.from_cells(at_most[fits])
            elif len(fits):
                scores[fits, EXACT] += counter(block.x[fits][:, trials], block.t[fits][:, rows])
    if block.log_weight is not None:
        scores[:, [SURROGATE, EXACT]] += block.log_weight[:, np.newaxis]
    return scores


def hopeful(scores: Floats) -> Floats:
    """The exact scores, and the surrogate ones for zeros, which may only want for a rare value."""
    return np.where(scores[:, EXACT] > -np.inf, scores[:, EXACT], scores[:, SURROGATE])


def _soft_scores(x: Floats, t: Floats, at_most: Floats, ones: Floats, zeros: Floats) -> Floats:
    scores, n = np.empty((len(x), 3)), x.shape[1]
    soft_scores(at_most, ones, zeros, n, _log_shares(n), scores)
    if len(beyond := np.flatnonzero(scores[:, 2] > 0)):
        scores[beyond, SURROGATE] -= _distance(*(_some(a, beyond) for a in (x, t, ones, zeros)))
    return scores[:, :EXACT]


@functools.lru_cache(maxsize=16)
def _log_shares(n: int) -> Floats:
    """Half a value is added on either side, so that no share is zero."""
    return np.log((np.arange(n + 1) + 0.5) / (n + 1))


@np.errstate(all="ignore")
def _distance(x: Floats, t: Floats, ones: Floats, zeros: Floats) -> Floats:
    """The empirical curve is flat beyond a draw's values, and would not say which way to go."""
    lowest, highest = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    ranges = t[:, -1:] - t[:, :1], highest - lowest
    scale = np.add(*(np.where(np.isfinite(each), each, 0) for each in ranges))
    gaps = ((lowest - t, ones), (t - highest, zeros))
    scale = np.where(scale > 0, scale, 1.0)
    terms = (count * np.log1p(np.fmin(np.fmax(gap / scale, 0), 1e30)) for gap, count in gaps)
    return np.asarray(np.add(*terms).sum(axis=1))


def _some(values: Array, rows: Array) -> Array:
    return values if len(values) == 1 else values[rows]
