"""Metropolis moves that leave a target of the path as it is. Each weighs every draw once."""

import math
from dataclasses import dataclass

import numpy as np

from permsdask.data.draws import Draws
from permsdask.kernels import columns
from permsdask.reductions.weighing import counter_for
from permsdask.sampling import mixture, path, surrogate
from permsdask.sampling.likelihoods import Space, Taped
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.path import Population
from permsdask.support.arrays import Array, Floats

_FRESH_SHARE, _RESEEDED_SHARE = 0.1, 0.3
_MOST_CELLS = 4096


@dataclass(frozen=True)
class Tuning:
    """All that the moves are told. It is frozen before any island starts."""

    bumps: Mixture
    steps: tuple[float, ...]
    """Up to 1: about the bumps, in a few coordinates, and in the trials' noise."""
    tilt: Floats | None = None
    """By stratum and cell: the log of how much likelier a value is there than the model says."""


def wanted(space: Space, tuning: Tuning) -> tuple[bool, ...]:
    """Which moves a sweep makes. Where whole steps about the bumps succeed, they are enough."""
    swaps = isinstance(space, Taped) and space.replay.retries.stop > 0
    return space.shared > 0, space.shared > 0 and tuning.steps[0] < 1, swaps, space.local > 0


def sweep(
    space: Space, rng: np.random.Generator, draws: Population, at: float, tuning: Tuning
) -> Floats:
    """Move the draws in place. Returns the share that each move accepted, or NaN."""
    mover, steps, rates = _Mover(space, rng, draws, at), tuning.steps, np.full(3, np.nan)
    about_bumps, in_a_few, swaps, _ = wanted(space, tuning)
    if about_bumps:
        rates[0] = mover.shared(*_about_bumps(rng, draws.u, tuning.bumps, steps[0]))
    if in_a_few:
        rates[1] = mover.shared(_in_a_few(rng, draws.u, steps[1]), 0.0)
    if swaps:
        mover.shared(_swapped(rng, draws.u), 0.0)
    if isinstance(space, Taped):
        rates[2] = mover.local(space, steps[2], tuning.tilt)
    return rates


def _about_bumps(
    rng: np.random.Generator, u: Floats, bumps: Mixture, step: float
) -> tuple[Floats, Floats]:
    """Crank-Nicolson about a draw's own bump, or afresh from any. Both leave the mixture as it
    is, so the correction is the change in log(prior / mixture)."""
    ratios = mixture.log_ratios(bumps, u)
    sizes = np.minimum(step * np.exp(rng.uniform(-0.7, 0.7, (len(u), 1))), 1)
    fresh = rng.random(len(u)) < _FRESH_SHARE
    sizes[fresh] = 1
    if len(bumps) == 1:
        groups: list[Array | slice] = [slice(None)]
    else:
        own = (ratios + rng.gumbel(size=ratios.shape)).argmax(axis=0)
        labels = np.where(fresh, mixture.labels(bumps, rng, len(u)), own)
        groups = [np.flatnonzero(labels == label) for label in range(len(bumps))]
    new = np.empty_like(u)
    for bump, rows in zip(bumps, groups, strict=True):
        size = sizes[rows]
        kept = np.sqrt(1 - size**2) * (u[rows] - bump.centre)
        new[rows] = bump.centre + kept + size * bump.offsets(rng, len(size))
    return new, np.logaddexp.reduce(ratios) - mixture.log_ratio(bumps, new)


def _in_a_few(rng: np.random.Generator, u: Floats, share: float) -> Floats:
    """Steps of every size in some coordinates. They need no fit, and leave the prior as it is."""
    count = max(round(share * u.shape[1]), 1)
    rows, some = np.arange(len(u))[:, np.newaxis], rng.integers(u.shape[1], size=(len(u), count))
    sizes, new = np.minimum(np.exp(rng.uniform(-4, 1.5, (len(u), 1))), 1), u.copy()
    new[rows, some] = np.sqrt(1 - sizes**2) * u[rows, some] + sizes * rng.standard_normal(
        some.shape
    )
    return new


def _swapped(rng: np.random.Generator, u: Floats) -> Floats:
    """A coordinate that stands out changes places with one nearby, which leaves the prior as it is.

    A rejection loop has a mode for each number of tries, and this is the only way between them.
    """
    rows, new = np.arange(len(u)), u.copy()
    first = (u**2 / 2 + rng.gumbel(size=u.shape)).argmax(axis=1)
    step = rng.choice([-1, 1], len(u)) * np.minimum(rng.geometric(0.6, len(u)), 8)
    second = (first + step) % u.shape[1]
    new[rows, first], new[rows, second] = u[rows, second], u[rows, first]
    return new


@dataclass
class _Mover:
    space: Space
    rng: np.random.Generator
    draws: Population
    at: float

    def shared(self, u: Floats, correction: Floats | float) -> float:
        scores = self.space.scores(u, self.draws.z, path.needs_counting(self.at))
        accepted = self._decide(slice(None), scores, correction)
        self.draws.u[accepted] = u[accepted]
        return float(accepted.mean())

    def local(self, space: Taped, share: float, tilt: Floats | None) -> float:
        """New noise for a run of trials: afresh, or now and then a small step for more of them."""
        size = 0.25 if self.rng.random() < 0.25 else 1.0
        share = min(share / size, 1)
        if tilt is None or space.owners is None:
            window = self._window(space.local - 1, share)
            moved = [self._renew(space, rows, window, size) for rows in space.runs(len(self.draws))]
        else:
            window = self._window(space.data.n, share)
            runs = space.runs(len(self.draws))
            moved = [self._sift(space, rows, window, size, tilt) for rows in runs]
        return float(np.concatenate(moved).mean())

    def _window(self, length: int, share: float) -> slice:
        count = max(round(1 / share), 1)
        index = int(self.rng.integers(count := min(count, max(length, 1))))
        return slice(length * index // count, length * (index + 1) // count)

    def _stepped(self, old: Floats, size: float) -> Floats:
        new = self.rng.standard_normal(old.shape)
        return new if size == 1 else math.sqrt(1 - size**2) * old + size * new

    def _renew(self, space: Taped, rows: slice, window: slice, size: float) -> Array:
        u, z = self.draws.u[rows], self.draws.z[rows]
        old, seeds = z[:, window].copy(), z[:, -1].copy()
        z[:, window] = self._stepped(old, size)
        reseeded = self.rng.random(len(z)) < (_RESEEDED_SHARE if old.size else 1)
        z[reseeded, -1] = self.rng.standard_normal(int(reseeded.sum()))
        scores = surrogate.scores_of(space.draws(u, z), space.data, path.needs_counting(self.at))
        accepted = self._decide(rows, scores, 0.0)
        z[~accepted, window], z[~accepted, -1] = old[~accepted], seeds[~accepted]
        return accepted

    def _sift(self, space: Taped, rows: slice, window: slice, size: float, tilt: Floats) -> Array:
        """Each trial takes or leaves its new value by the tilt alone, and the target then judges
        only what the tilt did not foresee. Where a model fits badly, that lets a hundred times as
        many values change at once."""
        assert space.owners is not None
        u, z = self.draws.u[rows], self.draws.z[rows]
        owned = np.flatnonzero((space.owners >= window.start) & (space.owners < window.stop))
        is_run = np.array_equal(space.owners[owned], np.arange(window.start, window.stop))
        some = slice(owned[0], owned[-1] + 1) if is_run and np.ptp(owned) < len(owned) else owned
        before, old = space.draws(u, z), z[:, some].copy()
        x = np.array(before.x)
        z[:, some] = new = self._stepped(old, size)
        offered = space.draws(u, z).x[:, window]
        gains = tilt.take(_cells(space, offered, window)) - tilt.take(
            _cells(space, x[:, window], window)
        )
        taken = gains > -self.rng.standard_exponential(gains.shape)
        x[:, window] = np.where(taken, offered, x[:, window])
        block = Draws(x, log_weight=before.log_weight)
        scores = surrogate.scores_of(block, space.data, path.needs_counting(self.at))
        accepted = self._decide(rows, scores, -(gains * taken).sum(axis=1))
        taken &= accepted[:, np.newaxis]
        z[:, some] = np.where(
            taken if is_run else taken[:, space.owners[owned] - window.start], new, old
        )
        return accepted

    @np.errstate(invalid="ignore")
    def _decide(self, rows: slice, scores: Floats, correction: Floats | float) -> Array:
        current = self.draws.scores[rows]
        gain = path.log_target(scores, self.at) - path.log_target(current, self.at) + correction
        accepted = gain > -self.rng.standard_exponential(len(gain))
        current[accepted] = scores[accepted]
        return np.asarray(accepted)


def measured_tilt(space: Space, rng: np.random.Generator, draws: Population) -> Floats | None:
    """From where the draws' values lie, against fresh ones. None if it is too slight to help."""
    if not isinstance(space, Taped) or space.owners is None:
        return None
    size = (space.data.stratum_of_row.max() + 1) * (len(counter_for(space.data).levels) + 1)
    if size > _MOST_CELLS:
        return None
    counts, some = (
        np.full((2, size), 0.5),
        draws.take(np.arange(0, len(draws), -(-len(draws) // 256))),
    )
    for rows in space.runs(len(some)):
        blocks = space.draws(some.u[rows], some.z[rows]), space.draws(some.u[rows], rng)
        for count, block in zip(counts, blocks, strict=True):
            cells = _cells(space, block.x, slice(None))
            count += np.bincount(cells.ravel(), minlength=size)
    tilt = np.log(counts[0] / counts[1])
    return tilt if (counts[0] - counts[1]) @ tilt / len(some) > 3 else None


def _cells(space: Taped, x: Floats, trials: slice) -> Array:
    """The number of each value's cell, which counts on from one stratum to the next."""
    data, levels = space.data, counter_for(space.data).levels
    cells = columns.at_most(np.nextafter(levels, np.inf)[np.newaxis], x).astype(np.intp)
    if data.strata is not None:
        cells += np.repeat(data.stratum_of_row, data.trials)[trials] * (len(levels) + 1)
    return cells
