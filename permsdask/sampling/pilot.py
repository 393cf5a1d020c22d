"""The pilot: one population that tempers adaptively, and so learns what every method needs.

It is a value that `advance` takes a stage further, so that it can be a task's result and go into a
checkpoint. Its random numbers depend on the seed and the stage alone, and none of its draws enters
the estimate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from permsdask.reductions.resampling import effective_size, furthest_step, log_mean, normalised
from permsdask.sampling import mixture, moves, path, sifting
from permsdask.sampling.likelihoods import Space
from permsdask.sampling.moves import Tuning
from permsdask.sampling.path import Chain, Population
from permsdask.sampling.surrogate import EXACT, SURROGATE
from permsdask.sampling.tempering import TemperingStep, draws_weighed
from permsdask.support.arrays import Floats

# A stage goes as far as keeps this share of the effective draws.
_KEPT = 0.7
# Sweeps go on until the scores' ranks are this little like those before.
_CORRELATION, MOST_SWEEPS = 0.35, 60
_ACCEPTED = 0.3
_VALUES_IN_POPULATION = 2**21


@dataclass(frozen=True)
class Pilot:
    draws: Population | None = None
    stages: tuple[TemperingStep, ...] = ()
    log_evidence: float = 0.0
    variance: float = 0.0
    """What that of an island's log evidence should be, times its size."""

    @property
    def at(self) -> float:
        return self.stages[-1].to if self.stages else 0.0

    def draws_weighed(self, space: Space) -> int:
        return draws_weighed(space, self.stages) * population_size(space)


def population_size(space: Space) -> int:
    wanted = min(max(16 * space.shared, 1024), 4096)
    fitting = _VALUES_IN_POPULATION * (1 if space.counted else 8) // (space.shared + space.local)
    affordable = max(_VALUES_IN_POPULATION // int(space.effort), 8 * space.shared)
    return max(min(wanted, fitting, max(affordable, 384)), 64)


def advance(space: Space, rng: np.random.Generator, pilot: Pilot) -> Pilot:
    """One more stage. If no draw has any weight there, the evidence is -inf."""
    draws = pilot.draws or Population.from_prior(space, rng, population_size(space))
    at = pilot.at
    to = _next_place(draws.scores, at)
    log_w = path.log_gain(draws.scores, at, to)
    if log_w.max() == -np.inf:
        return replace(pilot, draws=draws, log_evidence=-math.inf)
    w = normalised(log_w)
    steps = pilot.stages[-1].tuning.steps if pilot.stages else ()
    components, draws = mixture.fitted(draws.u, w), draws.resampled(rng, log_w)
    if to == 2:
        draws.scores = space.scores(draws.u, draws.z, True)
    chain = Chain(space, rng, draws, to)
    tuning = Tuning(components, steps, sifting.measured_tilt(chain))
    loss = max(len(w) * float(w @ w) - 1, 0)
    sweeps, correlation = 0, 0.0
    if loss > 0.05 or to == path.end_of(space):
        tuning, sweeps, correlation = _mix(chain, tuning)
    if to == path.end_of(space):  # An island need not move once it has its evidence.
        sweeps -= sweeps == 1
    stages = (*pilot.stages, TemperingStep(to, sweeps, tuning))
    variance = pilot.variance + loss * (1 + correlation) / (1 - correlation)
    return Pilot(draws, stages, pilot.log_evidence + log_mean(log_w), variance)


def _next_place(scores: Floats, at: float) -> float:
    """Draws that lose all their weight at any step must not make the step vanish."""
    end = math.floor(at) + 1.0
    wanted = _KEPT * np.count_nonzero(path.log_gain(scores, at, (at + end) / 2) > -np.inf)
    if end == 2 and effective_size(path.log_gain(scores, at, end)) >= 0.8 * wanted:
        return end

    def place(share: float) -> float:
        return end if share == 1 else at + (end - at) * share

    least = 2e-15 if at else 1e-300
    return place(furthest_step(lambda s: path.log_gain(scores, at, place(s)), wanted, least))


def _mix(chain: Chain, tuning: Tuning) -> tuple[Tuning, int, float]:
    """Sweep until the draws have forgotten their scores, tuning the steps on the way."""
    start, sweeps, correlation = _ranks(chain.draws, chain.at), 0, 1.0
    while sweeps < MOST_SWEEPS and correlation > _CORRELATION:
        excess = np.nan_to_num(moves.sweep(chain, tuning) - _ACCEPTED)
        sweeps += 1
        steps = np.clip(tuning.all_steps(chain.space) * np.exp(2 * excess / sweeps**0.5), 1e-4, 1)
        tuning = replace(tuning, steps=tuple(steps.tolist()))
        correlation = float((start * _ranks(chain.draws, chain.at)).mean(axis=0).max())
    return tuning, sweeps, min(max(correlation, 0.0), 0.95)


def _ranks(draws: Population, at: float) -> Floats:
    """Of the scores that later weights depend on, standardised. Ties share a rank."""
    rough, exact = draws.scores[:, SURROGATE], draws.scores[:, EXACT]
    watched = [rough, exact - rough] if path.needs_counting(at) else [rough]
    ranks = np.stack([np.searchsorted(np.sort(v), v) for v in np.round(watched, 9)], axis=1)
    centred = ranks - ranks.mean(axis=0)
    return np.asarray(centred / np.maximum(centred.std(axis=0), 1e-9))
