"""The targets between the prior and the posterior, and a population that follows them.

A place on the path runs from 0 to 3. Up to 1 the surrogate likelihood is raised to that power, up
to 2 a shortfall is penalised ever more until none is allowed, and up to 3 the surrogate gives way
to the exact score. A known likelihood is its own surrogate, so its path ends at 1.
"""

from dataclasses import dataclass

import numpy as np

from permsdask.reductions.resampling import normalised, systematic
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.surrogate import EXACT, SHORTFALL, SURROGATE
from permsdask.support.arrays import Array, Floats


def end_of(space: Space) -> float:
    return 3.0 if space.counted else 1.0


def needs_counting(at: float) -> bool:
    return at >= 2


@np.errstate(invalid="ignore")
def log_target(scores: Floats, at: float) -> Floats:
    """Relative to the prior."""
    surrogate, shortfall = scores[:, SURROGATE], scores[:, SHORTFALL]
    if at <= 1:
        return at * surrogate if at else np.zeros(len(scores))
    if at < 2:
        return surrogate - (at - 1) / (2 - at) * shortfall
    allowed = (shortfall == 0) & (surrogate > -np.inf)
    return np.where(allowed, surrogate + (at - 2) * (scores[:, EXACT] - surrogate), -np.inf)


@np.errstate(invalid="ignore")
def log_gain(scores: Floats, at: float, to: float) -> Floats:
    """The weight of a step along the path."""
    before = log_target(scores, at)
    return np.where(before > -np.inf, log_target(scores, to) - before, -np.inf)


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
        return self.take(systematic(normalised(log_w), len(self), rng.random()))


@dataclass
class Chain:
    """A population at one place on the path, whose draws each take Metropolis steps."""

    space: Space
    rng: np.random.Generator
    draws: Population
    at: float

    @property
    def is_counting(self) -> bool:
        return needs_counting(self.at)

    def offer(self, u: Floats, correction: Floats | float = 0.0) -> float:
        """Accept or reject new coordinates. Returns the share accepted."""
        scores = self.space.scores(u, self.draws.z, self.is_counting)
        accepted = self.decide(slice(None), scores, correction)
        self.draws.u[accepted] = u[accepted]
        return float(accepted.mean())

    @np.errstate(invalid="ignore")
    def decide(self, rows: slice, scores: Floats, correction: Floats | float = 0.0) -> Array:
        """Which draws take these scores. A move that leaves the prior as it is has no
        `correction` to its log acceptance ratio."""
        current = self.draws.scores[rows]
        gain = log_target(scores, self.at) - log_target(current, self.at) + correction
        accepted = gain > -self.rng.standard_exponential(len(gain))
        current[accepted] = scores[accepted]
        return np.asarray(accepted)


def stepped(rng: np.random.Generator, old: Floats, size: Floats | float) -> Floats:
    """A Crank-Nicolson step, which leaves N(0, I) as it is. One of size 1 is a fresh draw."""
    return np.asarray(np.sqrt(1 - size**2) * old + size * rng.standard_normal(old.shape))
