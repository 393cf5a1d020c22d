"""The end of a `Choices` model's pilot, where its scores would be dearest, on an emulator instead.

The first emulator is fitted at the pilot's draws, and shows roughly where the posterior is. The
second has draws from there as well. If either misses the simulated answers, as it will at a step
in the model, there is no result, and the pilot goes on as it would have.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from permsdask.sampling import importance, peaks, pilot
from permsdask.sampling.answers import MOST_NOISE_TO_MEASURE, Answering, ones_of, surprises
from permsdask.sampling.emulator import Emulator
from permsdask.sampling.importance import Trial
from permsdask.sampling.pilot import Pilot
from permsdask.sampling.target import Target
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps, in_one_task

# The mean squared error of a tempered score that is put up with. A simulated one has about 2.
_MOST_ERROR = 1.0
# The draws for an effective one. A posterior that needs more is left to the simulator itself.
_MOST_VARIANCE = 3.0


class Emulated(NamedTuple):
    emulator: Emulator
    posterior: Pilot
    trial: Trial


def finished(
    answering: Answering, rng: np.random.Generator, start: Pilot
) -> Steps[Emulated | None]:
    """`answering` should have answers enough for scores at the power 1."""
    u = np.empty((0, answering.dimension))
    ones = np.empty((0, len(answering.answers)), np.int64)
    found = start
    for own_rng in rng.spawn(2):
        new_u = found.u[:: len(found.u) // len(start.u)]
        new_ones = yield from ones_of(answering, own_rng, new_u)
        u = np.vstack((u, new_u))
        ones = np.vstack((ones, new_ones))
        emulator = Emulator.fitted(answering.cells, u, ones, answering.answers)
        if not _fits(emulator, answering, new_u, new_ones, found.power):
            return None
        target = Target(answering, emulator)
        found = yield from in_one_task("adapt-proposal", _tempered, target, own_rng, start)
    # A plateau is smooth too, and further stages may yet find the way off it.
    if np.median(found.scores) < peaks.poor_score(answering.data):
        return None
    trial = yield from in_one_task("adapt-proposal", importance.fitted_to, target, rng, found, None)
    return Emulated(emulator, found, trial) if trial.variance < _MOST_VARIANCE else None


def _fits(emulator: Emulator, answering: Answering, u: Floats, ones: Ints, power: float) -> bool:
    """An answer that is too rare to have been met would show no error, but much noise."""
    error = emulator.errors(u, ones, answering.answers).mean()
    noise = (surprises(ones, answering.answers, answering.cells) / answering.answers).sum()
    return bool(power**2 * error < _MOST_ERROR and power**2 * noise <= MOST_NOISE_TO_MEASURE)


def _tempered(target: Target, rng: np.random.Generator, start: Pilot) -> Steps[Pilot]:
    """Without the scouts, which lie beyond what the emulator knows."""
    u = start.u.repeat(pilot.population_size(target) // len(start.u), axis=0)
    none = np.empty(0)
    found = replace(
        start, u=u, scores=target.score(u), scouts=u[:0], scout_scores=none, scout_log_weights=none
    )
    while True:
        found = yield from pilot.advanced(target, rng, found)
        if found.power == 1:
            return found
