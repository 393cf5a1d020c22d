"""log w of every prefix of the trials, for a changepoint scan.

Eight draws go side by side. Each trial inserts one value into the sorted prefix, so nothing is
sorted twice: c and b rise with x, and so are kept in order by the same insertion.
"""

import math

import numpy as np

from permsdask.kernels.compiling import IN_1D, IN_2D, INTS_IN, OUT_1D, OUT_2D, helper, kernel
from permsdask.kernels.counter import PATHS, Paths
from permsdask.kernels.full_band import count_full
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    load,
    maximum,
    minimum,
    padded,
    splat,
    splat_at,
    store,
    where_less,
)
from permsdask.kernels.long_prefixes import long_prefix_log_perms
from permsdask.kernels.recurrence import LOG_W, STATES, B, C, work_for
from permsdask.support.arrays import Array, Floats, Ints

# Longer prefixes so often have w = 0 that it pays to count only the others.
SIDE_BY_SIDE_TO = 256


def prefix_log_perms(x: Floats, t: Floats, y: Array, lengths: Ints, paths: Paths = PATHS) -> Floats:
    """log w of x[:, :m] against the first m trials, for each m of the increasing `lengths`."""
    trials = np.ascontiguousarray(x), np.ascontiguousarray(t), y.astype(np.int64)
    lengths = np.asarray(lengths, dtype=np.int64)
    short, long = lengths[lengths <= SIDE_BY_SIDE_TO], lengths[lengths > SIDE_BY_SIDE_TO]
    log_w = np.empty((len(x), len(short)))
    if len(short):
        values = aligned_zeros(WIDTH * padded(short[-1]))
        _scan(*trials, short, values, work_for(short[-1]), log_w)
    if len(long):
        return np.hstack((log_w, long_prefix_log_perms(*trials, long, paths)))
    return log_w


@helper
def _insert(ordered: Floats, length: int, new: Lanes) -> None:
    below = splat(-math.inf)
    for i in range(length):
        here = load(ordered, WIDTH * i)
        store(ordered, WIDTH * i, maximum(below, minimum(here, new)))
        below = here
    store(ordered, WIDTH * length, maximum(below, new))


@helper
def _add_trial(t: Floats, y: Ints, trial: int, value: Lanes, values: Floats, work: Floats) -> None:
    """Bring the sorted values and their ranks from `trial` trials to one more."""
    c, b, one = work[C], work[B], splat(1)
    ranks = c if y[trial] else b
    for i in range(0, WIDTH * trial, WIDTH):
        rise = where_less(splat_at(t, trial), load(values, i), one, splat(0))
        store(ranks, i, load(ranks, i) + rise)
    below = ones_below = splat(0)
    for j in range(trial + 1):
        is_below = where_less(splat_at(t, j), value, one, splat(0))
        below, ones_below = below + is_below, ones_below + is_below * splat(y[j])
    _insert(values, trial, value)
    _insert(c, trial, ones_below)
    _insert(b, trial, below - ones_below)


@kernel(IN_2D, IN_1D, INTS_IN, INTS_IN, OUT_1D, OUT_2D, OUT_2D)
def _scan(
    x: Floats,
    t: Floats,
    y: Ints,
    lengths: Ints,
    values: Floats,
    work: Floats,
    log_w: Floats,
) -> None:
    new = work[STATES]
    for first in range(0, len(x), WIDTH):
        draws = min(WIDTH, len(x) - first)
        trial = ones = 0
        for column in range(len(lengths)):
            n = lengths[column]
            while trial < n:
                for lane in range(WIDTH):
                    new[lane] = x[first + min(lane, draws - 1), trial]
                _add_trial(t, y, trial, load(new, 0), values, work)
                ones += y[trial]
                trial += 1
            count_full(splat(n), splat(ones), True, work)
            for lane in range(draws):
                log_w[first + lane, column] = work[LOG_W, lane]
