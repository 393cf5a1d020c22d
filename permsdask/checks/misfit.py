"""Whether a posterior's curves could have given the counts that were seen."""

import numpy as np
from scipy import special

from permsdask.support.arrays import Array, Floats


def deviance(probability: Floats, successes: Array, trials: Array) -> Floats:
    """The binomial deviance of each curve. The last axis runs over the rows of the table."""
    expected = trials * probability.clip(1e-300, 1 - 1e-16)
    terms = special.rel_entr(successes, expected)
    return np.asarray(2 * (terms + special.rel_entr(trials - successes, trials - expected)).sum(-1))


def deviance_p_value(probability: Floats, successes: Array, trials: Array) -> float:
    """The posterior predictive p-value, given equally weighted draws x rows of P(y = 1).

    It is the share of draws whose own simulated table fits them no better than the real one
    does. Its resolution is one over their number, and it is the same on every call. Rows need
    several trials each for it to have any power, so pool single trials first.
    """
    simulated = np.random.default_rng(0).binomial(trials, probability.clip(0, 1))
    seen = deviance(probability, successes, trials)
    return float(np.mean(deviance(probability, simulated, trials) >= seen - 1e-9))


def equally_weighted(w: Floats, size: int) -> Array:
    """The indices of a systematic resample."""
    return np.searchsorted(np.cumsum(w)[:-1], (np.arange(size) + 0.5) / size)
