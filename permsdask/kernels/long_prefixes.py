"""log w of the prefixes that are too long for plain doubles, one draw at a time."""

import math

import numpy as np

from permsdask.kernels import counting, neighbours
from permsdask.kernels.compiling import IN_1D, IN_2D, INTS_IN, INTS_OUT, OUT_2D, helper, kernel
from permsdask.kernels.lanes import (
    WIDTH,
    aligned_zeros,
    load,
    maximum,
    minimum,
    padded,
    shift_up,
    splat,
    store,
)
from permsdask.kernels.scaled import reachable_band
from permsdask.support.arrays import Floats, Ints


def long_prefix_log_perms(x: Floats, t: Floats, y: Ints, lengths: Ints) -> Floats:
    n, log_w = x.shape[1], np.empty((len(x), len(lengths)))
    ordered, c, b = aligned_zeros(3, WIDTH, padded(n))
    work = counting.work_for_one(n), neighbours.work_for(n)
    _scan(x, t, y, lengths, ordered, c, b, np.empty(3 * WIDTH, np.int64), *work, log_w)
    return log_w


@helper
def _insert(ordered: Floats, length: int, new: float) -> None:
    store(ordered, length, splat(math.inf))
    below = splat(-math.inf)
    for i in range(0, length + 1, WIDTH):
        here = load(ordered, i)
        store(ordered, i, maximum(shift_up(below, here), minimum(here, splat(new))))
        below = here


@helper
def _add_trial(x: Floats, t: Floats, y: Ints, trial: int, ordered: Floats) -> None:
    """Bring the sorted values and their ranks from `trial` trials to one more."""
    values, ranks = ordered[0], ordered[1 if y[trial] else 2]
    value, threshold = x[trial], t[trial]
    for i in range(trial):
        ranks[i] += 1.0 if threshold < values[i] else 0.0
    below = ones_below = 0
    for j in range(trial + 1):
        below += t[j] < value
        ones_below += (t[j] < value) & y[j]
    _insert(values, trial, value)
    _insert(ordered[1], trial, float(ones_below))
    _insert(ordered[2], trial, float(below - ones_below))


@kernel(IN_2D, IN_1D, INTS_IN, INTS_IN, OUT_2D, OUT_2D, OUT_2D, INTS_OUT, OUT_2D, OUT_2D, OUT_2D)
def _scan(
    x: Floats,
    t: Floats,
    y: Ints,
    lengths: Ints,
    ordered: Floats,
    c: Floats,
    b: Floats,
    waiting: Ints,
    work: Floats,
    lanes: Floats,
    log_w: Floats,
) -> None:
    """Prefixes with w > 0 wait in the rows of c and b until their neighbours have joined them."""
    columns, n, ones, counts = waiting, waiting[WIDTH:], waiting[2 * WIDTH :], ordered[3]
    for draw in range(len(x)):
        trial = successes = held = 0
        for column in range(len(lengths)):
            while trial < lengths[column]:
                _add_trial(x[draw], t, y, trial, ordered)
                successes += y[trial]
                trial += 1
            for i in range(0, trial, WIDTH):
                store(c[held], i, load(ordered[1], i))
                store(b[held], i, load(ordered[2], i))
            log_w[draw, column] = -math.inf
            if reachable_band(c[held], b[held], trial, successes, work[3], work[4]):
                columns[held], n[held], ones[held] = column, trial, successes
                held += 1
            if held and (column + 1 == len(lengths) or lengths[column + 1] >= n[0] + WIDTH):
                if not neighbours.count_neighbours(c, b, n[:held], ones, work, lanes, counts):
                    for j in range(held):
                        counts[j] = counting.count_one(c[j], b[j], n[j], ones[j], True, work)
                for j in range(held):
                    log_w[draw, columns[j]] = counts[j]
                held = 0
