"""How wide a draw should be.

At fixed coordinates, the variance of log w is about V n / m for m values, where V grows with the
misfit. An answer costs about m exp(V n / m), which is least where that variance is about 1. So a
cost that is exponential in V for n values is linear in V at the right width.
"""

from dataclasses import replace

import numpy as np

from permsdask.data import seeds
from permsdask.data.draws import LARGEST_WIDTH
from permsdask.sampling.likelihoods import Counting
from permsdask.sampling.stretching import Stretched, strays_at
from permsdask.sampling.surrogate import Surrogate
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps, parallel_map, parallel_rows

USUAL_TIMES, MOST_TIMES = 20, 256
"""Widths over n. A posterior that needs more than the second rests on the noise's far tails."""
# Where the variance is above the second figure, weights are zero time after time, and a run would
# miss that part of the posterior and yet look sound. So the part is kept below the first.
_HIDDEN_SHARE, _HIDING_VARIANCE = 0.03, 6
# A response that so many stretched values never give, in any trial draw, is out of reach.
_ENOUGH_TO_MEET = 4096


def to_count(surrogate: Surrogate, u: Floats) -> Steps[int]:
    """The width over n for these posterior draws, however large."""
    noise = yield from parallel_rows("choose-width", Surrogate.noise, surrogate, u)
    needed = max(np.median(noise), np.quantile(noise, 1 - _HIDDEN_SHARE) / _HIDING_VARIANCE)
    return 1 + round(min(float(needed), LARGEST_WIDTH))


def to_stretch(counting: Counting, u: Floats, seed: int, most: int) -> Steps[Stretched | None]:
    """The strays, and the width that is found by weighing these draws twice. None if no width up
    to `most` will do."""

    def generator(number: int, times: int) -> np.random.Generator:
        return seeds.generator(seed, number, times, seeds.Stream.WIDTH)

    wide = replace(counting, times=USUAL_TIMES)
    rows = [(generator(number, 0), row[np.newaxis]) for number, row in enumerate(u)]
    strays = np.max((yield from parallel_map("choose-width", _strays, wide, rows)), axis=0)
    times = 2
    while strays.any() and times <= most:
        likelihood = Stretched(counting.subject, counting.layout, times, strays=strays)
        rows = [(generator(number, times), np.tile(row, (2, 1))) for number, row in enumerate(u)]
        logs = np.array((yield from parallel_map("choose-width", _log_w, likelihood, rows)))
        if (
            times * counting.subject.data.n >= _ENOUGH_TO_MEET * strays.sum()
            and logs.max() == -np.inf
        ):
            break
        with np.errstate(invalid="ignore"):
            if np.fmin(logs.var(axis=1, ddof=1), _HIDING_VARIANCE).mean() <= 1:
                return likelihood
        times *= 2
    return None


def _strays(counting: Counting, given: tuple[np.random.Generator, Floats]) -> Ints:
    return strays_at(counting, *given)


def _log_w(likelihood: Stretched, given: tuple[np.random.Generator, Floats]) -> Floats:
    return likelihood.weigh(*given).log_w
