"""The targets between the prior and the posterior, and a population that follows them.

A place on the path runs from 0 to 3. Up to 1 the guide is raised to that power, up to 2 a shortfall
is penalised ever more until none is allowed, and up to 3 the guide gives way to the exact score.
A known likelihood is its own guide, so its path ends at 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from permsdask.sampling.likelihoods import Space
from permsdask.sampling.surrogate import EXACT, GUIDE, SHORTFALL
from permsdask.support.arrays import Array, Floats


def end_of(space: Space) -> float:
    return 3.0 if space.counted else 1.0


def needs_counting(at: float) -> bool:
    return at >= 2


@np.errstate(invalid="ignore")
def log_target(scores: Floats, at: float) -> Floats:
    """Relative to the prior."""
    guide, shortfall = scores[:, GUIDE], scores[:, SHORTFALL]
    if at <= 1:
        return at * guide if at else np.zeros(len(scores))
    if at < 2:
        return guide - (at - 1) / (2 - at) * shortfall
    allowed = (shortfall == 0) & (guide > -np.inf)
    return np.where(allowed, guide + (at - 2) * (scores[:, EXACT] - guide), -np.inf)


@np.errstate(invalid="ignore")
def log_gain(scores: Floats, at: float, to: float) -> Floats:
    """The weight of a step along the path."""
    before = log_target(scores, at)
    return np.where(before > -np.inf, log_target(scores, to) - before, -np.inf)


def log_mean(log_w: Floats) -> float:
    peak = float(log_w.max())
    return peak + math.log(np.exp(log_w - peak).mean()) if peak > -np.inf else peak


def normalised(log_w: Floats) -> Floats:
    w = np.exp(log_w - log_w.max())
    return np.asarray(w / w.sum())


@dataclass
class Population:
    u: Floats
    z: Floats
    scores: Floats

    @classmethod
    def from_prior(cls, space: Space, rng: np.random.Generator, size: int) -> "Population":
        u, z = (rng.standard_normal((size, width)) for width in (space.shared, space.local))
        return cls(u, z, space.scores(u, z, False))

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: Array) -> "Population":
        return Population(self.u[rows], self.z[rows], self.scores[rows])

    def resampled(self, rng: np.random.Generator, log_w: Floats) -> "Population":
        """Systematically, which keeps each draw's expected number of copies."""
        live = np.flatnonzero(log_w > -np.inf)
        points = (rng.random() + np.arange(len(self))) / len(self)
        return self.take(live[np.searchsorted(np.cumsum(normalised(log_w[live]))[:-1], points)])
