"""What a sampler is handed: a likelihood and its surrogate, with mirrored modes folded into one.

A half-normal prior, `abs(rng.normal())`, makes two equal modes, and to lose one costs log 2. So
a coordinate whose sign seems not to matter is folded: the sampler's own coordinate gives its size,
and the likelihood gets a random sign. That is unbiased even if the sign does matter.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from permsdask.reductions.weighing import Weighted
from permsdask.sampling.likelihoods import Likelihood
from permsdask.support.arrays import Floats
from permsdask.support.parallel import Steps, parallel_rows

# Looking for them costs the square of the coordinates.
_MOST_MIRRORS = 256


class Scorer(Protocol):
    @property
    def dimension(self) -> int: ...

    def score(self, u: Floats) -> Floats:
        """For each row, a log likelihood that is cheap, fixed, and perhaps approximate."""


@dataclass(frozen=True)
class Target:
    likelihood: Likelihood
    surrogate: Scorer
    mirrored: tuple[int, ...] = ()
    noise: float = 0.0
    """The variance of a score about its neighbours', if each row has random numbers of its own."""

    @property
    def dimension(self) -> int:
        return self.surrogate.dimension

    def score(self, u: Floats) -> Floats:
        return self.surrogate.score(self.unfolded(u))

    def weigh(self, rng: np.random.Generator, u: Floats) -> Weighted:
        return self.likelihood.weigh(rng, self.unfolded(u, rng))

    def unfolded(self, u: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The model's own coordinates: with random signs, or else positive where mirrored."""
        if not self.mirrored:
            return u
        columns = list(self.mirrored)
        sizes = -special.ndtri_exp(special.log_ndtr(-u[:, columns]) - math.log(2))
        own = u.copy()
        own[:, columns] = sizes if rng is None else sizes * rng.choice([-1, 1], sizes.shape)
        return own


def folded(u: Floats, mirrored: tuple[int, ...]) -> Floats:
    """The inverse of `Target.unfolded`."""
    own = u.copy()
    sizes = np.abs(u[:, list(mirrored)])
    own[:, list(mirrored)] = -special.ndtri_exp(special.log_ndtr(-sizes) + math.log(2))
    return own


def scores_of(target: Target, u: Floats) -> Steps[Floats]:
    return parallel_rows("score-draws", Target.score, target, u)


def mirrors_of(target: Target, u: Floats) -> Steps[tuple[int, ...]]:
    """The coordinates whose sign never changes these rows' scores, while their size mostly does."""
    rows, dimension = u.shape
    if dimension > _MOST_MIRRORS:
        return ()
    changed = np.tile(u, (dimension, 2, 1, 1))
    for column in range(dimension):
        changed[column, 0, :, column] *= -1
        changed[column, 1, :, column] *= 0.5
    scores = yield from scores_of(target, np.vstack((u, changed.reshape(-1, dimension))))
    is_same = np.isclose(scores[rows:].reshape(dimension, 2, rows), scores[:rows], 0, 1e-3)
    return tuple(
        np.flatnonzero(is_same[:, 0].all(axis=1) & (is_same[:, 1].mean(axis=1) < 0.5)).tolist()
    )
