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
MOST_HIDDEN = 0.03
"""The share of the posterior that may lie where the weights are zero time after time."""

# Twice the width halves the variance, and pays from 2 log 2. A little sooner keeps the tail light.
_MOST_NOISE = 1.2
LARGEST_STEP, _TRIES = 8, 8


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


def stays_zero(u: Floats, times: int, seed: int, space: Space) -> bool:
    """Whether the weight at these coordinates is zero too often for a short run to see its mean."""
    rng, wide, twice = np.random.default_rng(seed), space.widened(times), np.tile(u, (2, 1))
    return all(wide.weigh(rng, twice).log_w.max() == -np.inf for _ in range(_TRIES // 2))


def suited(space: Space, times: int, noise: float) -> int:
    """The next width, over n."""
    if space.fixed_times:
        return space.fixed_times
    if noise < _MOST_NOISE / 3:
        return max(times // 2, 1)
    step = 1
    while noise / step > _MOST_NOISE and step < LARGEST_STEP:
        step *= 2
    return min(times * step, space.most_times)


def for_draws(space: Space, rng: np.random.Generator, u: Floats) -> int:
    """The width for these posterior draws, or 1 if even that would leave some of them hidden."""
    twins, times = u[:: max(len(u) // PAIRS, 1)].repeat(2, axis=0), 0
    if space.most_times == 1:
        return 1
    wanted = space.fixed_times or 1
    while times != wanted:
        times = wanted
        exact = space.widened(times).weigh(rng, twins).log_w
        wanted = max(suited(space, times, noise_of(exact, True)), times)
    seeds = rng.integers(2**62, size=len(twins) // 2).tolist()
    hidden = (stays_zero(u, times, seed, space) for u, seed in zip(twins[::2], seeds, strict=True))
    return 1 if times > 1 and any(hidden) else times
