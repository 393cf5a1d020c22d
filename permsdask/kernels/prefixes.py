"""log w of every prefix of the trials, for a changepoint scan.

Eight draws go side by side. Each trial inserts one value into the sorted prefix, so nothing is
sorted twice: c and b rise with x, and so are kept in order by the same insertion.
"""

import math

import numpy as np

from permsdask.kernels import counting
from permsdask.kernels.compiling import IN_1D, IN_2D, INT, INTS_IN, OUT_2D, helper, kernel
from permsdask.kernels.counter import PATHS, Paths
from permsdask.kernels.counting import count_one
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
from permsdask.kernels.side_by_side import count_eight
from permsdask.support.arrays import Array, Floats, Ints


def prefix_log_perms(x: Floats, t: Floats, y: Array, lengths: Ints, paths: Paths = PATHS) -> Floats:
    """log w of x[:, :m] against the first m trials, for each m of the increasing `lengths`."""
    n = x.shape[1]
    log_w = np.empty((len(x), len(lengths)))
    _scan(
        np.ascontiguousarray(x),
        np.ascontiguousarray(t),
        y.astype(np.int64),
        np.ascontiguousarray(lengths, dtype=np.int64),
        paths.side_by_side_to,
        paths.narrow_from,
        aligned_zeros(6, WIDTH * padded(n)),
        counting.work_for_one(n),
        log_w,
    )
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
def _add_trial(t: Floats, y: Ints, trial: int, value: Lanes, work: Floats) -> None:
    """Bring the sorted values and their ranks from `trial` trials to one more."""
    values, c, b, one = work[0], work[1], work[2], splat(1)
    ranks = c if y[trial] else b
    for i in range(0, WIDTH * trial, WIDTH):
        rank = load(ranks, i)
        store(ranks, i, where_less(splat_at(t, trial), load(values, i), rank + one, rank))
    below = ones_below = splat(0)
    for j in range(trial + 1):
        is_below = where_less(splat_at(t, j), value, one, splat(0))
        below, ones_below = below + is_below, ones_below + is_below * splat(y[j])
    _insert(values, trial, value)
    _insert(c, trial, ones_below)
    _insert(b, trial, below - ones_below)


@kernel(IN_2D, IN_1D, INTS_IN, INTS_IN, INT, INT, OUT_2D, OUT_2D, OUT_2D)
def _scan(
    x: Floats,
    t: Floats,
    y: Ints,
    lengths: Ints,
    side_by_side_to: int,
    narrow_from: int,
    work: Floats,
    work_for_one: Floats,
    log_w: Floats,
) -> None:
    c, b, f, one_c, one_b = work[1], work[2], work[3], work[4], work[5]
    for first in range(0, len(x), WIDTH):
        draws = min(WIDTH, len(x) - first)
        trial = ones = 0
        for column in range(len(lengths)):
            n = lengths[column]
            while trial < n:
                for lane in range(WIDTH):
                    f[lane] = x[first + min(lane, draws - 1), trial]
                _add_trial(t, y, trial, load(f, 0), work)
                ones += y[trial]
                trial += 1
            if n <= side_by_side_to:
                count_eight(c, b, n, ones, f, one_c)
            else:
                for lane in range(draws):
                    for i in range(n):
                        one_c[i], one_b[i] = c[WIDTH * i + lane], b[WIDTH * i + lane]
                    f[lane] = count_one(one_c, one_b, n, ones, n >= narrow_from, work_for_one)
            for lane in range(draws):
                log_w[first + lane, column] = f[lane]
