"""Tempering: sequential Monte Carlo from the prior to the posterior (Del Moral and others 2006).

A population of prior draws is reweighted a little way along a path of targets, resampled, and
spread out again by Metropolis moves. The product of the steps' mean weights estimates the evidence.
An *island* is one such population on a schedule that the pilot froze. Nothing in it adapts, so its
evidence is unbiased however good or bad the schedule is, and islands are averaged as draws are.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from permsdask.checks.doubts import Doubt
from permsdask.reductions.resampling import log_mean
from permsdask.sampling import moves, path
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.moves import Tuning
from permsdask.sampling.path import Chain, Population
from permsdask.sampling.surrogate import EXACT
from permsdask.support.arrays import Floats, Params

_NOT_REPEATABLE = Doubt(
    "not repeatable",
    "Some draws came out differently when the simulator was given the same random numbers again, "
    "so tempering may be biased. The simulator uses randomness from outside rng, keeps a state, or "
    "lets one draw depend on another. Mend that, or use prior draws.",
    adapt=False,
)


@dataclass(frozen=True)
class TemperingStep:
    """The draws go on to the place `to`, with so many sweeps on the way."""

    to: float
    sweeps: int
    tuning: Tuning


class Island(NamedTuple):
    log_w: Floats
    """Of the last draws that have any weight. Their sum is the evidence, without binomials."""
    params: Params
    doubts: tuple[str, ...]


def draws_weighed(space: Space, stages: tuple[TemperingStep, ...]) -> int:
    """By an island, for each member of its population."""
    moved = sum(s.sweeps * move.applies(space, s.tuning) for s in stages for move in moves.MOVES)
    return 2 + space.counted + moved


def island(
    space: Space, stages: tuple[TemperingStep, ...], size: int, rng: np.random.Generator
) -> Island:
    draws, at = Population.from_prior(space, rng, size), 0.0
    log_w = np.full(size, -math.log(size))
    for stage in stages:
        # A little way for each sweep has less variance than the whole way before the first.
        for step, to in enumerate(np.linspace(at, stage.to, max(stage.sweeps, 1) + 1)[1:].tolist()):
            log_w += path.log_gain(draws.scores, at, to)
            if log_w.max() == -np.inf:
                return Island(log_w[:0], {}, ())
            is_last = step == stage.sweeps - 1
            if stage.sweeps and (is_last or log_w.min() == -np.inf):
                draws, log_w = draws.resampled(rng, log_w), np.full(size, log_mean(log_w))
            if path.needs_counting(to) and not path.needs_counting(at):
                draws.scores = space.scores(draws.u, draws.z, True)
            if stage.sweeps:
                moves.sweep(Chain(space, rng, draws, to), stage.tuning)
            at = to
    # In another order, so that a draw that depends on its neighbours shows.
    live = rng.permutation(np.flatnonzero(log_w > -np.inf))
    exact, params = space.revisit(rng, draws.u[live], draws.z[live])
    repeats = np.allclose(exact, draws.scores[live, EXACT], rtol=1e-9, atol=1e-6)
    return Island(log_w[live], params, () if repeats else (_NOT_REPEATABLE,))
