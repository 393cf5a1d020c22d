"""A search for a peak of the likelihood that tempering has passed by.

Under a vague prior nearly every curve is flat, and fits far better than a steep curve in the wrong
place. Tempering settles on that plateau, though a tiny part of the prior may hold all the evidence.
So new scouts go out from the pilot's draws, and the best of them climb by rising levels, as in
nested sampling (Skilling 2006).
"""

import numpy as np

from permsdask.sampling import mixture
from permsdask.sampling.likelihoods import FAR_OUT
from permsdask.sampling.moves import Population, Tuning
from permsdask.sampling.pilot import Pilot, mixed
from permsdask.sampling.target import Target, folded, scores_of
from permsdask.support.arrays import Floats
from permsdask.support.parallel import Steps

_SCOUTS, _ROUNDS_ON_A_PLATEAU = 1024, 32
# A level keeps a quarter of the climbers, so the climb can reach a part in 10 ** 24.
_CLIMBERS, _MOST_LEVELS = 256, 40


def higher_peak(
    target: Target, rng: np.random.Generator, pilot: Pilot, flat: float
) -> Steps[Population | None]:
    """Draws about a peak that is far above the finished pilot's own, if the climb finds one.

    `flat` is the best score of a flat curve. A pilot that does no better gets many more scouts.
    """
    populations = [Population(pilot.u, pilot.scores)]
    best = _best(populations[0].joined(Population(pilot.scouts, pilot.scout_scores)))
    for _ in range(_ROUNDS_ON_A_PLATEAU if np.median(pilot.scores) < flat + 1 else 1):
        u = _scouts_from(target, rng, rng.choice(np.vstack((pilot.u, best.u)), _SCOUTS))
        best = _best(best.joined(Population(u, (yield from scores_of(target, u)))))

    chances = pilot.steps[-1].tuning.chances
    luck = 4 * target.noise**0.5
    for _ in range(_MOST_LEVELS):
        if not np.ptp(best.scores) > 0.02 + luck:  # It is at the top, or nothing leads up.
            break
        draws = best.take(np.arange(_CLIMBERS) % len(best))
        # Broad, or the climbers would soon be alike in whatever the first levels do not test.
        fitted = mixture.broadened(mixture.fitted(best.u, np.full(len(best), 1 / len(best))))
        step = yield from mixed(
            target, rng, draws, Tuning(fitted, chances), 1.0, 8, best.scores[-1]
        )
        chances = step.tuning.chances
        populations.append(draws)
        best = _best(draws.joined(best.take(np.arange(1))))

    for number, each in enumerate(populations):
        # About a normal peak, a score's variance and its mean distance from the top are the same.
        depth = min(float(each.scores.var()), target.dimension / 2)
        if best.scores[0] - np.median(each.scores) <= 2 * (1 + depth) + luck:
            return each if number else None
    return populations[-1]


def _best(draws: Population) -> Population:
    return draws.take(np.argsort(-draws.scores, kind="stable")[: _CLIMBERS // 4])


def _scouts_from(target: Target, rng: np.random.Generator, u: Floats) -> Floats:
    """A vague prior on a location is too wide about its centre, and one on a scale has the truth
    in a tail. So some coordinates shrink towards zero, by up to a million times, and a few go far.
    """
    own = target.unfolded(u)
    shrinks = rng.random(u.shape) < 2 * rng.random((len(u), 1))
    own = np.where(shrinks, own * 10 ** rng.uniform(-6, 0.5, (len(u), 1)), own)
    is_far = rng.random(u.shape) < 1 / max(target.dimension, 2)
    return folded(np.where(is_far, rng.uniform(-FAR_OUT, FAR_OUT, u.shape), own), target.mirrored)
