"""Random grouped tables, and cell counts that fit them well, badly or only just."""

import numpy as np

from permsdask.kernels.counter import PATHS, Counter

CONVOLVING = PATHS._replace(convolve_from=0)
PLAIN = PATHS._replace(convolve_from=10**9, lost_share=0)


def random_table(rng, levels, n):
    """Uneven groups, some of them empty, whose rates rise, wander, or stick at 0 and 1."""
    trials = rng.multinomial(n, rng.dirichlet(np.full(levels, rng.choice([0.3, 1, 30]))))
    rates = rng.beta(*np.full(2, rng.choice([0.05, 1, 20])), levels)
    successes = rng.binomial(trials, np.sort(rates) if rng.random() < 0.7 else rates)
    return successes, trials - successes


def fitting_cells(rng, successes, failures, size):
    """Counts at most each level. Those that would not fit are moved to the edge, or next to it."""
    trials = successes + failures
    n, least = trials.sum(), np.cumsum(successes)
    most = least[-1] + np.cumsum(failures) - failures
    rows = []
    for _ in range(size):
        masses = rng.dirichlet(np.full(len(trials) + 1, rng.choice([0.05, 1, 30])))
        if rng.random() < 0.25:
            masses = np.diff(np.sort(successes / np.maximum(trials, 1)), prepend=0, append=1)
        room = np.minimum(rng.choice([0, 0, 1, 3]), (most - least) // 2)
        row = np.clip(np.cumsum(rng.multinomial(n, masses))[:-1], least + room, most - room)
        rows.append(np.maximum.accumulate(row))
    return np.array(rows, dtype=float)


def values_in(rng, at_most, levels, n):
    """Draws with these counts. Values lie on a level, just above the one before, or at infinity."""
    tops = np.append(levels, np.inf)
    bottoms = np.append(-np.inf, np.nextafter(levels, np.inf))
    cells = np.array([np.searchsorted(row, rng.permutation(n), side="right") for row in at_most])
    return np.where(rng.random(cells.shape) < 0.5, tops[cells], bottoms[cells])


def both_counts(rng, levels, n, size):
    """log w of the same draws, by convolution and by sorting and the plain recurrence."""
    table, t = random_table(rng, levels, n), np.sort(rng.lognormal(0, 2, levels))
    x = values_in(rng, fitting_cells(rng, *table, size), t, n)
    return [Counter(*table, t, paths)(x) for paths in (CONVOLVING, PLAIN)]
