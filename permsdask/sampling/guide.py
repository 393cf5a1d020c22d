"""What leads from the prior to the permutation number, which is zero for most draws.

A draw has three scores. Its *guide* is the log likelihood of its own empirical curve, and is never
-inf. Its *shortfall* counts the values that it lacks for w to be above zero. Its *exact* score is
log(w / n!).
"""

import numpy as np

from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.kernels import columns
from permsdask.support.arrays import Array, Floats
from permsdask.weights.weighing import strata_of

GUIDE, SHORTFALL, EXACT = range(3)


def scores_of(block: Draws, data: Responses, counting: bool) -> Floats:
    """A row for each draw. Without `counting`, the exact score is left at the guide."""
    scores, tallies = np.zeros((len(block.x), 3)), []
    for rows, trials, counter in strata_of(data):
        x = block.x[:, trials]
        if block.t is None:
            t, at_most = counter.levels[np.newaxis], counter.at_most(x)
            ones, zeros = (np.diff(to)[np.newaxis] for to in (counter.ones_to, counter.zeros_to))
        else:
            order = np.argsort(block.t[:, rows], axis=1)
            t = np.take_along_axis(block.t[:, rows], order, axis=1)
            at_most = columns.at_most(np.sort(x, axis=1), t)
            ones = data.successes[rows].astype(float)[order]
            zeros = data.trials[rows].astype(float)[order] - ones
        scores[:, :EXACT] += _soft_scores(x, t, at_most, ones, zeros)
        tallies.append(at_most)
    scores[:, EXACT] = scores[:, GUIDE]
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
        scores[:, [GUIDE, EXACT]] += block.log_weight[:, np.newaxis]
    return scores


def _soft_scores(x: Floats, t: Floats, at_most: Floats, ones: Floats, zeros: Floats) -> Floats:
    n = x.shape[1]
    above = n - at_most
    guide = (ones * np.log(at_most + 0.5) + zeros * np.log(above + 0.5)).sum(axis=1)
    guide -= n * np.log(n + 1)
    ones_lacking = np.cumsum(ones, axis=1) - at_most
    zeros_lacking = np.cumsum(zeros[:, ::-1], axis=1)[:, ::-1] - above
    shortfall = (np.maximum(ones_lacking, 0) * (ones > 0)).sum(axis=1)
    shortfall += (np.maximum(zeros_lacking, 0) * (zeros > 0)).sum(axis=1)
    beyond = np.flatnonzero(((ones > 0) & (at_most == 0) | (zeros > 0) & (above == 0)).any(axis=1))
    if len(beyond):
        guide[beyond] -= _distance(*(_some(a, beyond) for a in (x, t, ones, zeros)))
    return np.stack((guide, shortfall), axis=1)


@np.errstate(all="ignore")
def _distance(x: Floats, t: Floats, ones: Floats, zeros: Floats) -> Floats:
    """The empirical curve is flat beyond a draw's values, and would not say which way to go."""
    lowest, highest = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    scale = np.nan_to_num(t[:, -1:] - t[:, :1], posinf=0) + np.nan_to_num(
        highest - lowest, posinf=0
    )
    gaps = ((lowest - t, ones), (t - highest, zeros))
    scale = np.where(scale > 0, scale, 1.0)
    terms = (count * np.log1p(np.fmin(np.fmax(gap / scale, 0), 1e30)) for gap, count in gaps)
    return np.asarray(np.add(*terms).sum(axis=1))


def _some(values: Array, rows: Array) -> Array:
    return values if len(values) == 1 else values[rows]
