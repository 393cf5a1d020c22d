"""Ranks without sorting, for few distinct thresholds: only the count in each cell matters."""

import math

from permsdask.kernels.compiling import IN_1D, IN_2D, INT, INTS_OUT, OUT_1D, OUT_2D, kernel
from permsdask.kernels.lanes import (
    COUNT_ZERO,
    WIDTH,
    count_less,
    load,
    prefetch,
    splat,
    splat_at,
    store,
    total,
)
from permsdask.support.arrays import Floats, Ints

LEVELS_AT_ONCE = 4


@kernel(IN_2D, IN_1D, OUT_2D, OUT_1D)
def tally(x: Floats, levels: Floats, at_most: Floats, log_w: Floats) -> None:
    """Count each row's values that are at most each level. Set log_w to NaN for a NaN value.

    `levels` is padded to a multiple of LEVELS_AT_ONCE.
    """
    n = x.shape[1]
    whole, zero = n - n % WIDTH, splat(COUNT_ZERO)
    for row in range(len(x)):
        values = x[row]
        for j in range(0, len(levels), LEVELS_AT_ONCE):
            level0, level1 = splat_at(levels, j), splat_at(levels, j + 1)
            level2, level3 = splat_at(levels, j + 2), splat_at(levels, j + 3)
            above0 = above1 = above2 = above3 = zero
            for i in range(0, whole, WIDTH):
                prefetch(values, n + i)  # Otherwise half the time goes on waiting for each row.
                some = load(values, i)
                above0 = count_less(level0, some, above0)
                above1 = count_less(level1, some, above1)
                above2 = count_less(level2, some, above2)
                above3 = count_less(level3, some, above3)
            at_most[row, j] = whole - total(above0 - zero)
            at_most[row, j + 1] = whole - total(above1 - zero)
            at_most[row, j + 2] = whole - total(above2 - zero)
            at_most[row, j + 3] = whole - total(above3 - zero)
        for i in range(whole, n):
            for j in range(len(levels)):
                at_most[row, j] += values[i] <= levels[j]
        missing = 0
        for i in range(n):
            missing += math.isnan(values[i])
        log_w[row] = math.nan if missing else -math.inf


@kernel(IN_2D, IN_1D, IN_1D, INT, OUT_2D, OUT_2D, INTS_OUT, OUT_1D)
def rank_cells(
    at_most: Floats,
    ones_to: Floats,
    zeros_to: Floats,
    n: int,
    c: Floats,
    b: Floats,
    rows: Ints,
    log_w: Floats,
) -> int:
    """Rank the draws with w > 0 into the first rows of c and b, and return how many there are.

    ones_to[j] and zeros_to[j] count the y = 1 and y = 0 trials at the first j levels.
    Rows whose log_w is NaN are passed over.
    """
    levels = len(ones_to) - 1
    kept = 0
    for row in range(len(log_w)):
        misfits = 0
        for j in range(levels):
            misfits += at_most[row, j] < ones_to[j + 1]
            misfits += n - at_most[row, j] < zeros_to[levels] - zeros_to[j]
        if misfits or math.isnan(log_w[row]):
            continue
        start = 0
        for j in range(levels + 1):
            stop = int(at_most[row, j]) if j < levels else n
            for i in range(start, stop, WIDTH):  # The next cell overwrites any overshoot.
                store(c[kept], i, splat_at(ones_to, j))
                store(b[kept], i, splat_at(zeros_to, j))
            start = stop
        rows[kept] = row
        kept += 1
    return kept
