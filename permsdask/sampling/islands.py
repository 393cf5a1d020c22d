"""Islands: small SMC samplers that repeat the pilot's stages, each on its own.

Nothing in an island adapts, so the product of its steps' mean weights is unbiased for the evidence
of the surrogate, however good or bad the stages are. Its last draws are weighed by the likelihood
over the surrogate, which makes that the model's own evidence. Islands are averaged as draws are.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from permsdask.data import seeds
from permsdask.reductions.resampling import effective_size, log_mean, normalised, systematic
from permsdask.reductions.weighing import Weighted
from permsdask.sampling import moves
from permsdask.sampling.moves import Population
from permsdask.sampling.pilot import SCOUTS_A_DRAW, Step
from permsdask.sampling.target import Target
from permsdask.support.parallel import Steps, here, parallel_map

_TRIAL_ISLANDS, _TRIAL_SIZE = 8, 64
# Islands are sized for this variance of their log evidence. With less, the fewest islands would be
# more precise than is usually asked for. With more, their evidences would be skewed.
_VARIANCE = 0.15


class Sampler(Protocol):
    def island(self, rng: np.random.Generator, size: int) -> Weighted:
        """Weighted draws of the posterior, whose weights sum to an unbiased evidence."""

    def draws_weighed(self, size: int) -> int:
        """By one island."""


@dataclass(frozen=True)
class Tempering:
    target: Target
    steps: tuple[Step, ...]

    def draws_weighed(self, size: int) -> int:
        return size * (SCOUTS_A_DRAW + sum(step.sweeps for step in self.steps) + 1)

    def island(self, rng: np.random.Generator, size: int) -> Weighted:
        u = rng.standard_normal((SCOUTS_A_DRAW * size, self.target.dimension))
        draws = Population(u, self.target.score(u))
        log_w = np.full(len(u), -math.log(size))
        before = 0.0
        for step in self.steps:
            # A little way before each sweep has less variance than the whole way before the first.
            powers = np.linspace(before or step.power, step.power, step.sweeps + 1)[1:]
            for power in powers.tolist():
                log_w += (power - before) * draws.scores
                before = power
                if log_w.max() == -np.inf:
                    return Weighted(log_w[:size], {})
                if len(draws) > size or effective_size(log_w) < 0.8 * size:
                    draws = draws.take(systematic(normalised(log_w), size, rng.random()))
                    log_w = np.full(size, log_mean(log_w))
                here(moves.sweep(self.target, rng, draws, step.tuning, power))
        likelihoods, params = self.target.weigh(rng, draws.u)
        return Weighted(log_w + likelihoods - draws.scores, params)


def size_for(sampler: Sampler, seed: int, largest: int) -> Steps[tuple[int, float]]:
    """An island's size, by the scatter of a few small ones, and its log evidence's variance.

    That falls as one over the size, but only once it is small. Until then it tries larger ones.
    """
    size = _TRIAL_SIZE
    while True:
        keys = ((number, size, seeds.Stream.ISLANDS) for number in range(_TRIAL_ISLANDS))
        trials = [(seeds.generator(seed, *key), size) for key in keys]
        logs = yield from parallel_map("test-island", _log_evidence, sampler, trials)
        variance = float(np.var(logs, ddof=1)) if np.isfinite(logs).all() else math.inf
        if variance <= 2 or 4 * size > largest:
            wanted = int(max(min(size * variance / _VARIANCE, largest), _TRIAL_SIZE))
            return wanted, variance * size / wanted
        size *= 4


def _log_evidence(sampler: Sampler, trial: tuple[np.random.Generator, int]) -> float:
    return float(np.logaddexp.reduce(sampler.island(*trial).log_w))
