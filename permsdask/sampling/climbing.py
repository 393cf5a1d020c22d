"""Modes that a proposal misses, found by climbing from the draws that may lie in other basins.

Such a draw fits fairly well and has no better one near it (nearest-better clustering, Preuss 2010).
It climbs the posterior density by a small evolution strategy. If it ends where the proposal would
give it a huge weight, it is a *stray*, and has found a part of the posterior that was missed.
"""

import math
from functools import partial

import numpy as np

from permsdask.sampling import mixture
from permsdask.sampling.likelihoods import Taped
from permsdask.sampling.mixture import Mixture
from permsdask.sampling.surrogate import SURROGATE, hopeful
from permsdask.simulators.widening import FAR
from permsdask.support.arrays import Floats
from permsdask.support.errands import Errands

_CLIMBERS, _CHILDREN, _GENERATIONS, _MOST_LEGS = 8, 8, 4, 6
# A climber goes on while a leg gains this much in log density.
_GAIN = 1.0
# A stray's weight would be this many times the evidence.
_STRAY = 100


def starts(u: Floats, fit: Floats, found: Floats) -> Floats:
    """Of the draws u, best first, those that are farthest from any better one or any `found`."""
    others = np.vstack((found, u))
    squares = (u**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * u @ others.T
    is_better = np.append(np.full(len(found), np.inf), fit) > fit[:, None]
    isolation = np.sqrt(np.where(is_better, squares, np.inf).min(axis=1).clip(0))
    # Among poor draws, some are always isolated by chance.
    return u[np.argsort(-isolation / np.log(8 + np.arange(len(u))))[:_CLIMBERS]]


def strays(
    rng: np.random.Generator, u: Floats, proposal: Mixture, times: int, log_evidence: float
) -> Errands[Floats]:
    """Its subject is the space."""
    ends, going, steps = u.copy(), np.arange(len(u)), np.full(len(u), 0.5)
    for _ in range(_MOST_LEGS):
        seeds = rng.integers(2**62, size=len(going)).tolist()
        starting = zip(ends[going], steps[going], seeds, strict=True)
        legs = yield [partial(_leg, *each) for each in starting]
        ends[going], steps[going], gains = map(np.array, zip(*legs, strict=True))
        is_outside = mixture.log_ratio(proposal, ends[going]) < math.log(proposal[-1].share) + 2
        if not len(going := going[is_outside & (gains > _GAIN)]):
            break
    seeds = rng.integers(2**62, size=len(ends)).tolist()
    exact = yield [partial(_weight, end, times, s) for end, s in zip(ends, seeds, strict=True)]
    log_w = np.array(exact) - mixture.log_ratio(proposal, ends) - log_evidence
    return np.asarray(ends[log_w > math.log(_STRAY)])


def _leg(u: Floats, step: float, seed: int, space: Taped) -> tuple[Floats, float, float]:
    """Where it ends, its step there, and what it gained."""
    rng, narrow, start, heights = np.random.default_rng(seed), space.widened(1), u, []
    for _ in range(_GENERATIONS):
        moves = rng.standard_normal((_CHILDREN, len(u)))
        # Half of them change one coordinate. One stays, and one goes on as the leg has gone.
        moves[::2] *= np.arange(len(u)) == rng.integers(len(u), size=(len(moves[::2]), 1))
        moves *= step * np.exp(rng.standard_normal((_CHILDREN, 1)))
        moves[-1], moves[-2] = 0, (u - start) if (u != start).any() else moves[-2]
        reach = np.maximum(np.abs(u), FAR)
        tries = (u + moves).clip(-reach, reach)
        height = narrow.fresh_scores(rng, tries, False)[:, SURROGATE] - (tries**2).sum(axis=1) / 2
        best = int(height.argmax())
        u, step = tries[best], math.sqrt(step * max(np.abs(moves[best]).max(), step / 6))
        heights += [height[-1], height[best]]
    return u, step, heights[-2] - heights[0] if heights[0] > -np.inf else math.inf


def _weight(u: Floats, times: int, seed: int, space: Taped) -> float:
    """The larger of two, lest noise hide it."""
    twice = np.tile(u, (2, 1))
    scores = space.widened(times).fresh_scores(np.random.default_rng(seed), twice, True)
    return float(hopeful(scores).max())
