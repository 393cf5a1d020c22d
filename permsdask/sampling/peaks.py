"""A search for a peak of the likelihood that tempering has passed by.

Under a vague prior nearly every curve is flat, and fits far better than a steep curve in the wrong
place. Tempering settles on that plateau, though a tiny part of the prior may hold all the evidence.
So new scouts go out from the pilot's draws, and the best of them climb by rising levels, as in
nested sampling (Skilling 2006).
"""

import numpy as np
from scipy import special

from permsdask.data.responses import Responses
from permsdask.sampling import mixture
from permsdask.sampling.likelihoods import FAR_OUT
from permsdask.sampling.moves import Population, Tuning
from permsdask.sampling.pilot import Pilot, mixed
from permsdask.sampling.target import Target, folded, scores_of
from permsdask.support.arrays import Floats, Ints
from permsdask.support.parallel import Steps

_SCOUTS, _ROUNDS_IF_POOR = 1024, 32
# A level keeps a quarter of the climbers, so the climb can reach a part in 10 ** 24.
_CLIMBERS, _MOST_LEVELS = 256, 40


def poor_score(data: Responses) -> float:
    """A curve that scores less is no better than a flat one, or fits grossly badly."""

    def of_shares(ones: Ints | Floats, trials: Ints | Floats) -> float:
        entropies = special.entr(ones) + special.entr(trials - ones) - special.entr(trials)
        return -float(entropies.sum())

    pooled = (np.bincount(data.stratum_of_row, each) for each in (data.successes, data.trials))
    saturated = of_shares(data.successes, data.trials)
    return max(of_shares(*pooled) + 1, saturated - len(data.trials) - 10)


def higher_peak(
    target: Target, rng: np.random.Generator, pilot: Pilot, poor: float
) -> Steps[Population | None]:
    """Posterior draws about a peak that is far above the finished pilot's own, if one is found.

    A pilot whose scores are below `poor` gets many more scouts.
    """
    usual = np.median(pilot.scores)
    best = _best(Population(pilot.u, pilot.scores), Population(pilot.scouts, pilot.scout_scores))
    for _ in range(_ROUNDS_IF_POOR if usual < poor else 1):
        u = _scouts_from(target, rng, rng.choice(np.vstack((pilot.u, best.u)), _SCOUTS))
        best = _best(best, Population(u, (yield from scores_of(target, u))))

    chances = pilot.steps[-1].tuning.chances
    climbers = _CLIMBERS // 2 if target.noise else _CLIMBERS  # As with the pilot's population.
    luck = 4 * target.noise**0.5
    for _ in range(_MOST_LEVELS):
        floor = best.scores[-1]
        draws = best.take(np.arange(climbers) % len(best))
        step = yield from mixed(target, rng, draws, _tuning(best, chances), 1.0, 8, floor)
        chances = step.tuning.chances
        best = _best(best, draws)
        if not best.scores[-1] > floor + 0.1 + luck:  # It is at the top, or nothing leads up.
            break

    # About a normal peak, a score's variance and its mean distance from the top are the same.
    depth = min(float(pilot.scores.var()), target.dimension / 2)
    if best.scores[0] - usual <= 2 * (1 + depth) + luck:
        return None
    near = np.flatnonzero(best.scores >= best.scores[0] - 2 * (1 + depth) - luck)
    draws = best.take(np.resize(near, _CLIMBERS))
    for _ in range(8):  # They spread from the top to the width of the peak.
        step = yield from mixed(target, rng, draws, _tuning(draws, chances), 1.0, 4)
        chances = step.tuning.chances
    return draws


def _best(draws: Population, others: Population) -> Population:
    """Those that tie count once, or a plateau would crowd out all else."""
    both = draws.joined(others)
    _, distinct = np.unique(-both.scores, return_index=True)
    return both.take(distinct[: _CLIMBERS // 4])


def _tuning(draws: Population, chances: Floats) -> Tuning:
    """Broad, or the draws would stay alike in whatever their scores have not yet tested."""
    fitted = mixture.fitted(draws.u, np.full(len(draws), 1 / len(draws)))
    return Tuning(mixture.broadened(fitted), chances)


def _scouts_from(target: Target, rng: np.random.Generator, u: Floats) -> Floats:
    """A vague prior on a location is too wide about its centre, and one on a scale has the truth
    in a tail. So some coordinates shrink towards zero, by up to a million times, and a few go far.
    """
    own = target.unfolded(u)
    shrinks = rng.random(u.shape) < 2 * rng.random((len(u), 1))
    own = np.where(shrinks, own * 10 ** rng.uniform(-6, 0.5, (len(u), 1)), own)
    is_far = rng.random(u.shape) < 1 / max(target.dimension, 2)
    return folded(np.where(is_far, rng.uniform(-FAR_OUT, FAR_OUT, u.shape), own), target.mirrored)
