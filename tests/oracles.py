"""Slow, plain answers that share no code, and no recurrence, with the package."""

import itertools
import math

import numpy as np
from scipy import special


def brute_force(x, t, y):
    """Try every way of handing the values to the trials."""
    fits = [[(value <= level) == bool(hit) for value in x] for level, hit in zip(t, y, strict=True)]
    orders = itertools.permutations(range(len(x)))
    return sum(all(row[i] for row, i in zip(fits, order, strict=True)) for order in orders)


def integer_count(x, t, y):
    """The permutation number by inclusion and exclusion over the y = 0 trials, in integers.

    ways[m] counts the placements so far in which m of those trials are made to fail.
    """
    heights = (np.asarray(x)[None, :] <= np.asarray(t)[:, None]).sum(axis=1).tolist()
    ways, ones = [1], 0
    for height, hit in sorted(zip(heights, map(bool, y), strict=True)):
        placed = [count * max(height - ones - m, 0) for m, count in enumerate(ways)]
        if hit:
            ways, ones = placed, ones + 1
        else:
            ways = [a + b for a, b in zip([*ways, 0], [0, *placed], strict=True)]
    total = 0
    for m, count in enumerate(ways):  # Horner's rule for the sum of +/- count * (zeros - m)!
        total = total * (len(ways) - m) + (-count if m % 2 else count)
    return total


def log_count(x, t, y):
    w = integer_count(x, t, y)
    return math.log(w) if w else -math.inf


def log_binomials(successes, trials):
    return sum(math.log(math.comb(m, s)) for s, m in zip(successes, trials, strict=True))


def log_likelihood(p, successes, trials):
    """Of each row of response probabilities, binomial coefficients included."""
    successes, trials = np.asarray(successes), np.asarray(trials)
    terms = special.xlogy(successes, p) + special.xlog1py(trials - successes, -p)
    return terms.sum(axis=-1) + log_binomials(successes.tolist(), trials.tolist())


def log_mean(log_values):
    """The log of the mean, and its standard error."""
    w = np.exp(log_values - log_values.max())
    return log_values.max() + math.log(w.mean()), w.std() / w.mean() / math.sqrt(len(w))


def dirichlet_log_ml(alpha, base, levels, successes, trials):
    """Exact, for increasing levels: integrate out one stick-breaking variable at a time.

    Going down the levels, the likelihood is the sum of exp(terms[k]) F**k (1 - F)**(d - k).
    """
    above = alpha * np.append(1.0, base.sf(levels))
    terms = np.zeros(1)
    for j in reversed(range(len(levels))):
        terms = np.pad(terms, (successes[j], trials[j] - successes[j]), constant_values=-np.inf)
        k, degree = np.arange(len(terms)), len(terms) - 1
        a, b = above[j] - above[j + 1], above[j + 1]
        moved = np.maximum(k - k[:, None], 0)
        log_choose = -np.log(k + 1) - special.betaln(moved + 1, k[:, None] + 1)
        moments = special.betaln(a + moved, b + degree - k) - special.betaln(a, b)
        table = np.where(k >= k[:, None], terms + log_choose + moments, -np.inf)
        terms = special.logsumexp(table, axis=1)
    return terms[0] + log_binomials(successes, trials)


def whole_pyramids(rng, size, c, depth):
    """The quantiles at 0, 1 / 2**depth, ..., 1 of Beta pyramids on [0, 1]."""
    edges = np.tile([0.0, 1.0], (size, 1))
    for m in range(1, depth + 1):
        splits = rng.beta(c * m**3 / 2, c * m**3 / 2, (size, edges.shape[1] - 1))
        finer = np.empty((size, 2 * edges.shape[1] - 1))
        finer[:, ::2], finer[:, 1::2] = edges, edges[:, :-1] + splits * np.diff(edges)
        edges = finer
    return edges


def pyramid_cdfs(rng, size, c, depth, levels):
    grid = np.linspace(0, 1, 2**depth + 1)
    return np.array([np.interp(levels, e, grid) for e in whole_pyramids(rng, size, c, depth)])
