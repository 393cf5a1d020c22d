"""Metropolis moves that leave a target of the path as it is. Each weighs every draw once.

To add one, write a function under `@_move` at the end of this file. It proposes, lets the
`Chain` accept or reject, and returns the share accepted. The pilot tunes its step by that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permsdask.sampling import mixture, sifting
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.path import Chain, stepped
from permsdask.support.arrays import Array, Floats

_FRESH_SHARE, _RESEEDED_SHARE = 0.1, 0.3


@dataclass(frozen=True)
class Tuning:
    """All that the moves are told. It is frozen before any island starts."""

    bumps: Mixture
    """The mixture that was fitted to the draws. Checkpoints know it by this name."""
    steps: tuple[float, ...] = ()
    """Up to 1, in the order of `MOVES`. A move that has none takes its first step."""
    tilt: Floats | None = None
    """See sampling/sifting.py."""

    def all_steps(self, space: Space) -> tuple[float, ...]:
        return self.steps + tuple(move.first_step(space) for move in MOVES[len(self.steps) :])


Mover = Callable[[Chain, float, Tuning], float]


class Move(NamedTuple):
    make: Mover
    applies: Callable[[Space, Tuning], bool]
    first_step: Callable[[Space], float]


MOVES: list[Move] = []


def _move(
    applies: Callable[[Space, Tuning], bool], first_step: Callable[[Space], float] = lambda _: 1.0
) -> Callable[[Mover], None]:
    return lambda make: MOVES.append(Move(make, applies, first_step))


def sweep(chain: Chain, tuning: Tuning) -> Floats:
    """Move the draws in place. Returns the share that each move accepted, or NaN."""
    rates, steps = np.full(len(MOVES), np.nan), tuning.all_steps(chain.space)
    for number, move in enumerate(MOVES):
        if move.applies(chain.space, tuning):
            rates[number] = move.make(chain, steps[number], tuning)
    return rates


@_move(lambda space, _: space.shared > 0)
def _about_components(chain: Chain, step: float, tuning: Tuning) -> float:
    """Crank-Nicolson about a draw's own component, or afresh from any. Both leave the mixture as
    it is, so the correction is the change in log(prior / mixture)."""
    rng, u, components = chain.rng, chain.draws.u, tuning.bumps
    ratios = mixture.log_ratios(components, u)
    sizes = np.minimum(step * np.exp(rng.uniform(-0.7, 0.7, (len(u), 1))), 1)
    fresh = rng.random(len(u)) < _FRESH_SHARE
    sizes[fresh] = 1
    members: list[Array | slice] = [slice(None)]
    if len(components) > 1:
        own = (ratios + rng.gumbel(size=ratios.shape)).argmax(axis=0)
        labels = np.where(fresh, mixture.labels(components, rng, len(u)), own)
        members = [np.flatnonzero(labels == label) for label in range(len(components))]
    new = np.empty_like(u)
    for component, rows in zip(components, members, strict=True):
        size, centre = sizes[rows], component.centre
        kept = np.sqrt(1 - size**2) * (u[rows] - centre)
        new[rows] = centre + kept + size * component.offsets(rng, len(size))
    return chain.offer(new, np.logaddexp.reduce(ratios) - mixture.log_ratio(components, new))


# Where whole steps about the components succeed, they are enough.
@_move(
    lambda space, tuning: space.shared > 0 and tuning.all_steps(space)[0] < 1,
    first_step=lambda space: 2 / max(space.shared, 2),
)
def _in_a_few(chain: Chain, share: float, _: Tuning) -> float:
    """Steps of every size in some coordinates. They need no fit, and leave the prior as it is."""
    rng, u = chain.rng, chain.draws.u
    count = max(round(share * u.shape[1]), 1)
    some = np.arange(len(u))[:, np.newaxis], rng.integers(u.shape[1], size=(len(u), count))
    sizes, new = np.minimum(np.exp(rng.uniform(-4, 1.5, (len(u), 1))), 1), u.copy()
    new[some] = stepped(rng, u[some], sizes)
    return chain.offer(new)


@_move(lambda space, _: space.local > 0)
def _new_noise(chain: Chain, share: float, tuning: Tuning) -> float:
    """For a run of trials: afresh, or now and then a small step for more of them."""
    space, rng = chain.space, chain.rng
    size = 0.25 if rng.random() < 0.25 else 1.0
    tilt = None if space.owners is None else tuning.tilt
    length = space.local - 1 if tilt is None else space.data.n
    count = min(max(round(size / share), 1), max(length, 1))
    index = int(rng.integers(count))
    window = slice(length * index // count, length * (index + 1) // count)
    accepted = [
        _renew(chain, rows, window, size)
        if tilt is None
        else sifting.sift(chain, rows, window, size, tilt)
        for rows in space.runs(len(chain.draws))
    ]
    return float(np.concatenate(accepted).mean())


def _renew(chain: Chain, rows: slice, window: slice, size: float) -> Array:
    u, z, rng = chain.draws.u[rows], chain.draws.z[rows], chain.rng
    old, seeds = z[:, window].copy(), z[:, -1].copy()
    z[:, window] = stepped(rng, old, size)
    reseeded = rng.random(len(z)) < (_RESEEDED_SHARE if old.size else 1)
    z[reseeded, -1] = rng.standard_normal(int(reseeded.sum()))
    accepted = chain.decide(rows, chain.space.scores(u, z, chain.is_counting))
    z[~accepted, window], z[~accepted, -1] = old[~accepted], seeds[~accepted]
    return accepted


@_move(lambda space, _: space.retries.stop > 0)
def _swap(chain: Chain, _: float, __: Tuning) -> float:
    """A coordinate that stands out changes places with one nearby, which leaves the prior as it is.

    A rejection loop has a mode for each number of tries, and this is the only way between them.
    """
    rng, u = chain.rng, chain.draws.u
    rows, new = np.arange(len(u)), u.copy()
    first = (u**2 / 2 + rng.gumbel(size=u.shape)).argmax(axis=1)
    step = rng.choice([-1, 1], len(u)) * np.minimum(rng.geometric(0.6, len(u)), 8)
    second = (first + step) % u.shape[1]
    new[rows, first], new[rows, second] = u[rows, second], u[rows, first]
    return chain.offer(new)
