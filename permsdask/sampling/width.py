"""How wide a draw should be.

At fixed coordinates, the variance of log w is about V n / m, where V grows with the misfit. An
answer costs about m exp(V n / m), which is least where that variance is about 1. So a cost that is
exponential in V for n values is linear in V at the right width.
"""

import math

import numpy as np

from permsdask.sampling.likelihoods import Space
from permsdask.support.arrays import Floats

PAIRS = 24
"""So many draws are weighed twice to measure the noise."""
HOPELESS = 4.0
"""With this variance left at the widest, tempering does better."""

# Twice the width halves the variance, and pays from 2 log 2. A little sooner keeps the tail light.
_MOST_NOISE = 1.2
_LARGEST_STEP = 8


def noise_of(twins: Floats, is_exact: bool) -> float:
    """The variance of a log weight, from neighbours that have the same coordinates.

    Exact weights that are zero count too. Twice the width all but ends those, so it pays once
    they are half of all.
    """
    is_live = np.isfinite(twins)
    pairs = twins.reshape(-1, 2)[is_live.reshape(-1, 2).all(axis=1)]
    noise = float(np.mean(np.diff(pairs) ** 2) / 2) if len(pairs) else 0.0
    if is_exact and len(twins):
        noise -= 2 * math.log(max(is_live.sum(), 0.5) / len(twins))
    return noise


def suited(space: Space, times: int, noise: float) -> int:
    """The next width, over n."""
    if space.fixed_times:
        return space.fixed_times
    if noise < _MOST_NOISE / 3:
        return max(times // 2, 1)
    step = 1
    while noise / step > _MOST_NOISE and step < _LARGEST_STEP:
        step *= 2
    return min(times * step, space.most_times)


def for_draws(space: Space, rng: np.random.Generator, u: Floats) -> int:
    """The width for these posterior draws."""
    twins, times = u[:: max(len(u) // PAIRS, 1)].repeat(2, axis=0), 0
    if space.most_times == 1:
        return 1
    wanted = space.fixed_times or 1
    while times != wanted:
        times = wanted
        exact = space.widened(times).weigh(rng, twins).log_w
        wanted = max(suited(space, times, noise_of(exact, True)), times)
    return times
