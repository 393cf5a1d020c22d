"""The pilot: an adaptive SMC sampler on the surrogate (Del Moral, Doucet and Jasra 2006).

It starts from many *scouts*, which are prior draws with heavier tails. Each stage raises the power
of the surrogate as far as keeps half of the effective draws, resamples, and moves the draws until
they have forgotten their scores. The best scouts are offered again at every stage, so a mode that
was too small to survive an earlier one comes back when it matters.

A `Pilot` is a value, so that it can be a task's result and go into a checkpoint. None of its draws
enters the estimate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from permsdask.reductions.resampling import (
    effective_size,
    furthest_step,
    log_mean,
    normalised,
    systematic,
)
from permsdask.sampling import mixture, moves
from permsdask.sampling.moves import KINDS, Population, Tuning
from permsdask.sampling.target import Target, folded, mirrors_of, scores_of
from permsdask.simulators import widening
from permsdask.support.arrays import Floats
from permsdask.support.parallel import Steps

# The population in a few coordinates. It is twice that in more, to hold more modes.
_DRAWS, _FEW_COORDINATES = 256, 4
SCOUTS_A_DRAW = 8
# The share of the effective draws that a stage keeps, and the share of a population that may come
# from the scouts.
_KEPT, _FROM_SCOUTS = 0.5, 0.25
# Sweeps go on until the scores' ranks are this little like those before.
_CORRELATION, _MOST_SWEEPS = 0.3, 60


@dataclass(frozen=True)
class Step:
    """A stage as islands repeat it. Checkpoints keep it."""

    power: float
    sweeps: int
    tuning: Tuning


@dataclass(frozen=True)
class Pilot:
    u: Floats
    scores: Floats
    scouts: Floats
    scout_scores: Floats
    scout_log_weights: Floats
    """Those that make them a sample from the prior, whose total mass is 1."""
    steps: tuple[Step, ...] = ()
    log_evidence: float = 0.0
    """Of the surrogate at the present power."""

    @property
    def power(self) -> float:
        return self.steps[-1].power if self.steps else 0.0


def population_size(target: Target) -> int:
    """It is halved for a noisy surrogate, whose scores cost about as much as weights."""
    size = _DRAWS if target.dimension <= _FEW_COORDINATES else 2 * _DRAWS
    return size // 2 if target.noise else size


def scouted(target: Target, rng: np.random.Generator) -> Steps[tuple[tuple[int, ...], Pilot]]:
    """The coordinates that the best scouts show to be mirrored, and a pilot with those folded."""
    # From three coordinates on, one may pick a rare component that has its own. A noisy surrogate
    # cannot afford that, and the best of more scouts would mostly be the luckiest.
    count = SCOUTS_A_DRAW * _DRAWS * (1 if target.dimension < 3 or target.noise else 4)
    u = widening.spread_out(rng, count, target.dimension)
    log_weights = -widening.log_spread(u) - math.log(len(u))
    scores = yield from scores_of(target, u)
    best = u[np.argsort(-scores, kind="stable")[:8]]
    mirrored = () if target.noise else (yield from mirrors_of(target, best))
    u = folded(u, mirrored)
    return mirrored, Pilot(u, scores, scouts=u, scout_scores=scores, scout_log_weights=log_weights)


def advanced(target: Target, rng: np.random.Generator, pilot: Pilot) -> Steps[Pilot]:
    """One more stage. Some draw must have a score above -inf."""
    size = population_size(target)
    start = np.full(size, -math.log(size)) if pilot.steps else pilot.scout_log_weights
    power = _next_power(pilot.power, start, pilot.scores, _KEPT * size)
    log_w = start + (power - pilot.power) * pilot.scores
    log_evidence = pilot.log_evidence + log_mean(log_w) + math.log(len(log_w))

    draws = Population(pilot.u, pilot.scores)
    w = normalised(log_w)
    if pilot.steps:
        draws = draws.joined(Population(pilot.scouts, pilot.scout_scores))
        log_shares = pilot.scout_log_weights + power * pilot.scout_scores - log_evidence
        excess = max(np.logaddexp.reduce(log_shares), 0)
        w = np.append(w, _FROM_SCOUTS * np.exp(log_shares - excess))
        w /= w.sum()
    tuning = Tuning(mixture.fitted(draws.u, w), _chances_after(pilot, target))
    draws = draws.take(systematic(w, size, rng.random()))
    step = yield from mixed(target, rng, draws, tuning, power, _MOST_SWEEPS)

    best = np.argsort(-pilot.scout_scores, kind="stable")[:_DRAWS]
    return replace(
        pilot,
        u=draws.u,
        scores=draws.scores,
        scouts=pilot.scouts[best],
        scout_scores=pilot.scout_scores[best],
        scout_log_weights=pilot.scout_log_weights[best],
        steps=(*pilot.steps, step),
        log_evidence=log_evidence,
    )


def _next_power(power: float, log_w: Floats, scores: Floats, wanted: float) -> float:
    """Solves ESS(log_w + step * scores) = wanted, or half of the live draws if that is less."""
    wanted = min(wanted, _KEPT * effective_size(log_w[scores > -np.inf]))
    least = 1e-15 if power else 1e-300
    share = furthest_step(lambda share: log_w + share * (1 - power) * scores, wanted, least)
    return 1.0 if share == 1 else power + share * (1 - power)


def _chances_after(pilot: Pilot, target: Target) -> Floats:
    if pilot.steps:
        return pilot.steps[-1].tuning.chances
    is_fresh = (KINDS == 1).all(axis=1)
    return _as_chances(is_fresh + 1.0 * (target.dimension > _FEW_COORDINATES), target)


def _as_chances(worth: Floats, target: Target) -> Floats:
    """The best kinds get most of the steps, and none is ever given up.

    In many coordinates, fresh draws would make the population a copy of its own fit, which is too
    narrow and lags. They jump far, so they must be held back.
    """
    chances = (worth / max(worth.max(), 1e-300)) ** 3 + 0.01
    if target.dimension > _FEW_COORDINATES:
        chances[0] = min(chances[0], 0.15 * chances[1:].sum())
    return np.asarray(chances / chances.sum())


def mixed(
    target: Target,
    rng: np.random.Generator,
    draws: Population,
    tuning: Tuning,
    power: float,
    most_sweeps: int,
    floor: float = -math.inf,
) -> Steps[Step]:
    """Sweep until the draws have forgotten their scores. A kind of step is worth its mean squared
    jump in the score's rank."""
    ordered = np.sort(draws.scores)
    first = ranks = np.searchsorted(ordered, draws.scores) / len(draws)
    jumps = np.zeros(len(KINDS))
    tries = np.full(len(KINDS), 10.0)  # As if each had failed so often, lest one lucky jump count.
    sweeps = 0
    correlation = 1.0
    while sweeps < most_sweeps and correlation > _CORRELATION:
        kinds = yield from moves.sweep(target, rng, draws, tuning, power, floor)
        sweeps += 1
        before, ranks = ranks, np.searchsorted(ordered, draws.scores) / len(draws)
        jumps += np.bincount(kinds, (ranks - before) ** 2, len(KINDS))
        tries += np.bincount(kinds, minlength=len(KINDS))
        tuning = replace(tuning, chances=_as_chances(jumps / tries, target))
        spreads = first.std() * ranks.std()
        correlation = np.mean((first - first.mean()) * ranks) / spreads if spreads else 0.0
    return Step(power, sweeps, tuning)
