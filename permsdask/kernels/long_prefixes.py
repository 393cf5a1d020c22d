"""log w of the prefixes that are too long for plain doubles, one draw at a time."""

import math

import numpy as np

from permsdask.kernels import band_choice, neighbours
from permsdask.kernels.compiling import IN_1D, IN_2D, INTS_IN, INTS_OUT, OUT_2D, helper, kernel
from permsdask.kernels.lanes import WIDTH, aligned_zeros, load, padded, splat, store
from permsdask.support.arrays import Floats, Ints


def long_prefix_log_perms(x: Floats, t: Floats, y: Ints, lengths: Ints) -> Floats:
    n, log_w = x.shape[1], np.empty((len(x), len(lengths)))
    ordered, c, b = aligned_zeros(3, WIDTH, padded(n))
    work = band_choice.work_for_one(n), neighbours.work_for(n)
    _scan(x, t, y, lengths, ordered, c, b, np.empty(3 * WIDTH, np.int64), *work, log_w)
    return log_w


@helper
def _at_most(values: Floats, length: int, limit: float) -> int:
    low, high = 0, length
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] <= limit else (low, middle)
    return low


@helper
def _insert(row: Floats, length: int, place: int, new: float) -> None:
    for i in range(length - (length - place) % WIDTH, place - 1, -WIDTH):
        store(row, i + 1, load(row, i))
    row[place] = new


@helper
def _add_trial(x: Floats, t: Floats, y: Ints, trial: int, ordered: Floats) -> None:
    """Bring the sorted values and their ranks from `trial` trials to one more."""
    values, ranks, value = ordered[0], ordered[1 if y[trial] else 2], x[trial]
    for i in range(_at_most(values, trial, t[trial]), trial, WIDTH):
        store(ranks, i, load(ranks, i) + splat(1))
    below = ones_below = 0
    for j in range(trial + 1):
        below += t[j] < value
        ones_below += (t[j] < value) & y[j]
    place = _at_most(values, trial, value)
    _insert(values, trial, place, value)
    _insert(ordered[1], trial, place, float(ones_below))
    _insert(ordered[2], trial, place, float(below - ones_below))


@helper
def _is_nonzero(c: Floats, b: Floats, n: int, ones: int) -> bool:
    """The smallest values must fit the y = 1 trials, and the rest the y = 0 trials."""
    misfits, rest = 0, b[ones:]
    for i in range(ones):
        misfits += c[i] > np.int32(i)
    for i in range(n - ones):
        misfits += rest[i] <= np.int32(i)
    return misfits == 0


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
            log_w[draw, column] = -math.inf
            if _is_nonzero(ordered[1], ordered[2], trial, successes):
                for i in range(0, trial, WIDTH):
                    store(c[held], i, load(ordered[1], i))
                    store(b[held], i, load(ordered[2], i))
                columns[held], n[held], ones[held] = column, trial, successes
                held += 1
            if held and (column + 1 == len(lengths) or lengths[column + 1] >= n[0] + WIDTH):
                if not neighbours.count_neighbours(c, b, n[:held], ones, work, lanes, counts):
                    for j in range(held):
                        counts[j] = band_choice.count_one(c[j], b[j], n[j], ones[j], True, work)
                for j in range(held):
                    log_w[draw, columns[j]] = counts[j]
                held = 0
