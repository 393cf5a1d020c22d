"""log w of the prefixes that are long, one draw at a time."""

import math

import numpy as np

from permsdask.kernels.compiling import (
    FLOAT,
    IN_1D,
    IN_2D,
    INT,
    INTS_IN,
    OUT_1D,
    OUT_2D,
    helper,
    kernel,
)
from permsdask.kernels.counter import Paths
from permsdask.kernels.full_band import count_full
from permsdask.kernels.lanes import WIDTH, aligned_zeros, load, padded, splat, store
from permsdask.kernels.narrow_band import band_for, count_narrow
from permsdask.kernels.ranking import PACKING, fill_spare_lanes, unpack
from permsdask.kernels.recurrence import LOG_W, work_for
from permsdask.support.arrays import Floats, Ints


def long_prefix_log_perms(x: Floats, t: Floats, y: Ints, lengths: Ints, paths: Paths) -> Floats:
    n, log_w = x.shape[1], np.empty((len(x), len(lengths)))
    rows = aligned_zeros(2, padded(n)), aligned_zeros(WIDTH * n), aligned_zeros(3, WIDTH)
    narrowing = paths.narrowed_from, paths.lost_share
    _scan(x, t, y, lengths, *narrowing, *rows, work_for(n), band_for(n), log_w)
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
    """Bring the sorted values and their packed ranks from `trial` trials to one more."""
    values, ranks, value = ordered[0], ordered[1], x[trial]
    for i in range(_at_most(values, trial, t[trial]), trial, WIDTH):
        store(ranks, i, load(ranks, i) + splat(PACKING if y[trial] else 1))
    below = ones_below = 0
    for j in range(trial + 1):
        below += t[j] < value
        ones_below += (t[j] < value) & y[j]
    place = _at_most(values, trial, value)
    _insert(values, trial, place, value)
    _insert(ranks, trial, place, float(PACKING * ones_below + below - ones_below))


@helper
def _is_nonzero(ranks: Floats, n: int, ones: int) -> bool:
    """The smallest values must fit the y = 1 trials, and the rest the y = 0 trials."""
    misfits, rest = 0, ranks[ones:]
    for i in range(ones):
        misfits += ranks[i] / PACKING >= np.int32(i + 1)
    for i in range(n - ones):
        misfits += rest[i] - PACKING * np.floor(rest[i] / PACKING) <= np.int32(i)
    return misfits == 0


@kernel(IN_2D, IN_1D, INTS_IN, INTS_IN, INT, FLOAT, OUT_2D, OUT_1D, OUT_2D, OUT_2D, OUT_2D, OUT_2D)
def _scan(
    x: Floats,
    t: Floats,
    y: Ints,
    lengths: Ints,
    narrow_from: int,
    lost_share: float,
    ordered: Floats,
    waiting: Floats,
    about: Floats,
    work: Floats,
    band: Floats,
    log_w: Floats,
) -> None:
    """A draw's prefixes with w > 0 wait until they fill the lanes. `about` says which they are."""
    ranks, columns, n, ones = ordered[1], about[0], about[1], about[2]
    for draw in range(len(x)):
        trial = successes = held = 0
        for column in range(len(lengths)):
            while trial < lengths[column]:
                _add_trial(x[draw], t, y, trial, ordered)
                successes += y[trial]
                trial += 1
            log_w[draw, column] = -math.inf
            if _is_nonzero(ranks, trial, successes):
                for i in range(trial):
                    waiting[WIDTH * i + held] = ranks[i]
                columns[held], n[held], ones[held] = column, trial, successes
                held += 1
            if held == WIDTH or (held and column + 1 == len(lengths)):
                longest = int(n[held - 1])
                fill_spare_lanes(n, held, 1)
                fill_spare_lanes(ones, held, 1)
                unpack(waiting, held, longest, work)
                if longest >= narrow_from:
                    count_narrow(load(n, 0), load(ones, 0), lost_share, work, band)
                else:
                    count_full(load(n, 0), load(ones, 0), True, work)
                for lane in range(held):
                    log_w[draw, int(columns[lane])] = work[LOG_W, lane]
                held = 0
