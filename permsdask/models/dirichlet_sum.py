"""The evidence and the posterior of a Dirichlet process, summed exactly.

Going down from the top level, the likelihood of the d trials seen so far is the sum over k of
coef[k] F^k (1 - F)^(d - k), with F the curve at the current level. F there is the F below plus a
Beta(a, r) share of the rest, which integrates out term by term.
"""

import numpy as np
from scipy import special

from permsdask.kernels.counter import Counter
from permsdask.kernels.log_convolution import choose_terms, log_sums
from permsdask.support.arrays import Floats, Ints

# Every level's coefficients are kept for the way back up: 400 MB at this limit.
_MOST_COEFFICIENTS = 5e7
_LEAST_MASS = 1e-300


def is_within_reach(counter: Counter) -> bool:
    return bool((counter.ones_to[-1] - counter.ones_to).sum() <= _MOST_COEFFICIENTS)


def summed(
    counter: Counter, masses: Floats, rng: np.random.Generator, size: int
) -> tuple[float, Floats]:
    """The log evidence, and posterior curves at the levels. `masses` are alpha times the cells'."""
    successes, failures = (np.diff(to).astype(int) for to in (counter.ones_to, counter.zeros_to))
    masses = np.where(masses < _LEAST_MASS, 0.0, masses)
    above = np.cumsum(masses[::-1])[::-1][1:]
    levels = int(np.count_nonzero(above))  # From there up, F is 1.
    below = np.cumsum(masses)[:-1]
    cdf = np.ones((size, len(successes)))
    if failures[levels:].any() or successes[below == 0].any():
        return -np.inf, cdf[:0]
    trials_from = np.cumsum((successes + failures)[:levels][::-1])[::-1]
    log_factorial = special.gammaln(np.arange(successes.sum() + 1) + 1.0)

    # coef[i] belongs to the power `shift + i`: all lower powers have no weight.
    coef, shift, terms = np.zeros(1), 0, {}
    for j in reversed(range(levels)):
        shift += successes[j]
        a, r, d = masses[j], above[j], trials_from[j]
        if a:
            k = np.arange(shift + len(coef))
            terms[j] = shift, coef + log_factorial[k[shift:]] + _log_rising(r, d - k[shift:])
            sums = log_sums(terms[j][1], _log_rising(a, k) - log_factorial[k])
            coef, shift = sums - log_factorial[k] - _log_rising(a + r, d - k), 0

    power, rest = np.zeros(size, np.int64), np.ones(size)
    for j in range(levels):
        if j in terms:
            first, log_terms = terms[j]
            k = np.arange(first + len(log_terms))
            g = _log_rising(masses[j], k) - log_factorial[k]
            reached = choose_terms(log_terms, g, power, rng.random(size))
            rest *= rng.beta(above[j] + (trials_from[j] - reached), masses[j] + (reached - power))
            power = reached
        cdf[:, j], power = 1 - rest, power - successes[j]
    return float(coef[0]), cdf


def _log_rising(x: float, m: Ints) -> Floats:
    """log of x (x + 1) ... (x + m - 1). Differences of log-gammas lose it where x is large."""
    if x < 1e4:
        return np.asarray(special.gammaln(x + m) - special.gammaln(x))
    return np.asarray(np.append(0.0, np.cumsum(np.log(x + np.arange(m.max()))))[m])
