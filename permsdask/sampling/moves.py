"""Metropolis moves that leave prior x surrogate ** power as it is.

Two are preconditioned Crank-Nicolson steps (Cotter and others 2013), which leave a normal law as
it is in any dimension. One is about a mixture that was fitted to the population, and suits a smooth
posterior. The other changes a few coordinates at a time, and suits a rugged one. In a sweep each
draw makes one step, of a kind that it picks by chances which the pilot has tuned. A few draws try
a jump to a twin of their mode instead, as label switching makes.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from permsdask.sampling import mixture
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.target import Target, scores_of
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps

# For each kind of step: the share of the coordinates that it changes, and its size. A share of 1 is
# the move about the mixture, so the first kind is a fresh draw from that.
KINDS = np.array(list(itertools.product((1, 1 / 4, 1 / 32), (1, 0.7, 0.4, 0.15, 0.05, 0.015))))
# This share of the steps is a jump by symmetry instead, whose worth no score can show.
_JUMPS = 0.05


@dataclass(frozen=True)
class Tuning:
    """All that the moves are told. Checkpoints keep it."""

    components: Mixture
    chances: Floats
    """Of each kind of step."""


@dataclass
class Population:
    u: Floats
    scores: Floats

    def __len__(self) -> int:
        return len(self.u)

    def take(self, rows: Ints) -> "Population":
        return Population(self.u[rows], self.scores[rows])

    def joined(self, other: "Population") -> "Population":
        return Population(np.vstack((self.u, other.u)), np.append(self.scores, other.scores))


def sweep(
    target: Target,
    rng: np.random.Generator,
    draws: Population,
    tuning: Tuning,
    power: float,
    floor: float = -math.inf,
) -> Steps[Ints]:
    """Move the draws in place, never to a score below `floor`. Returns the kind that each tried."""
    kinds = np.searchsorted(np.cumsum(tuning.chances)[:-1], rng.random(len(draws)))
    shares, sizes = KINDS[kinds].T
    new = np.empty_like(draws.u)
    log_odds = np.zeros(len(draws))
    if (whole := shares == 1).any():
        moved = about_mixture(rng, draws.u[whole], sizes[whole], tuning.components)
        new[whole], log_odds[whole] = moved
    new[~whole] = in_a_few(rng, draws.u[~whole], sizes[~whole], shares[~whole])
    if target.dimension > 1:
        jumps = rng.random(len(draws)) < _JUMPS
        new[jumps] = by_symmetry(rng, draws.u[jumps])
        log_odds[jumps] = 0

    scores = yield from scores_of(target, new)
    with np.errstate(invalid="ignore"):
        log_odds += power * (scores - draws.scores)
    is_accepted = (log_odds > -rng.standard_exponential(len(draws))) & (scores >= floor)
    draws.u[is_accepted] = new[is_accepted]
    draws.scores[is_accepted] = scores[is_accepted]
    return kinds


def about_mixture(
    rng: np.random.Generator, u: Floats, sizes: Floats, components: Mixture
) -> tuple[Floats, Floats]:
    """A step about a draw's own component, or a fresh draw from any.

    Both leave the mixture as it is, so the log odds, which come second, are the change in
    log(prior / mixture).
    """
    ratios = mixture.log_ratios(components, u)
    own = (ratios + rng.gumbel(size=ratios.shape)).argmax(axis=0)
    labels = np.where(sizes == 1, mixture.labels(components, rng, len(u)), own)
    new = np.empty_like(u)
    for label, component in enumerate(components):
        rows = np.flatnonzero(labels == label)
        size = sizes[rows, np.newaxis]
        kept = np.sqrt(1 - size**2) * (u[rows] - component.centre)
        new[rows] = component.centre + kept + size * component.offsets(rng, len(rows))
    return new, np.logaddexp.reduce(ratios) - mixture.log_ratio(components, new)


def in_a_few(rng: np.random.Generator, u: Floats, sizes: Floats, shares: Floats) -> Floats:
    """A step in at least one coordinate, which leaves the prior as it is."""
    counts = np.ceil(shares * u.shape[1]).astype(int)
    rows = np.arange(len(u)).repeat(counts)
    columns = rng.integers(u.shape[1], size=len(rows))
    size = sizes[rows]
    new = u.copy()
    new[rows, columns] = np.sqrt(1 - size**2) * u[rows, columns] + size * rng.normal(size=len(rows))
    return new


def by_symmetry(rng: np.random.Generator, u: Floats) -> Floats:
    """Two coordinates trade places, or both change sign. Each is its own inverse."""
    rows = np.arange(len(u))
    first = rng.integers(u.shape[1], size=len(u))
    second = (first + rng.integers(1, u.shape[1], size=len(u))) % u.shape[1]
    trades = rng.random(len(u)) < 0.5
    new = u.copy()
    new[rows, first] = np.where(trades, u[rows, second], -u[rows, first])
    new[rows, second] = np.where(trades, u[rows, first], -u[rows, second])
    return new
