"""Ranks without sorting, for few distinct thresholds: only the count in each cell matters."""

import math

from permsdask.kernels.compiling import (
    IN_1D,
    IN_2D,
    OUT_1D,
    OUT_2D,
    helper,
    kernel,
)
from permsdask.kernels.lanes import (
    COUNT_ZERO,
    WIDTH,
    count_less,
    load,
    load_before,
    prefetch,
    splat,
    splat_at,
    total,
)
from permsdask.support.arrays import Floats

LEVELS_AT_ONCE = 4


@kernel(IN_2D, IN_1D, OUT_1D, OUT_2D)
def tally(x: Floats, levels: Floats, above: Floats, at_most: Floats) -> None:
    """Count each row's values that are at most each level. A NaN value makes all the counts NaN.

    `levels` is padded to a multiple of LEVELS_AT_ONCE, and `above` is room for as many.
    """
    n = x.shape[1]
    whole, zero = n - n % WIDTH, splat(COUNT_ZERO)
    for row in range(len(x)):
        values = x[row]
        rest = load_before(values, whole, n, splat(-math.inf))
        for j in range(0, len(levels), LEVELS_AT_ONCE):
            level0, level1 = splat_at(levels, j), splat_at(levels, j + 1)
            level2, level3 = splat_at(levels, j + 2), splat_at(levels, j + 3)
            above0, above1 = count_less(level0, rest, zero), count_less(level1, rest, zero)
            above2, above3 = count_less(level2, rest, zero), count_less(level3, rest, zero)
            for i in range(0, whole, WIDTH):
                prefetch(values, n + i)  # Otherwise half the time goes on waiting for each row.
                some = load(values, i)
                above0 = count_less(level0, some, above0)
                above1 = count_less(level1, some, above1)
                above2 = count_less(level2, some, above2)
                above3 = count_less(level3, some, above3)
            above[j], above[j + 1] = total(above0 - zero), total(above1 - zero)
            above[j + 2], above[j + 3] = total(above2 - zero), total(above3 - zero)
        everything = n if zero_or_nan(values) < 0 else math.nan
        for j in range(at_most.shape[1]):
            at_most[row, j] = everything - above[j]


@helper
def zero_or_nan(values: Floats) -> float:
    """log w of a draw that is not counted: -inf, or NaN if it has a NaN value."""
    missing = 0
    for i in range(len(values)):
        missing += math.isnan(values[i])
    return math.nan if missing else -math.inf


@helper
def fits(at_most: Floats, ones_to: Floats, zeros_to: Floats) -> bool:
    """w > 0 exactly when each level has enough values at most it, and enough above. NaN has not.

    ones_to[j] and zeros_to[j] count the y = 1 and y = 0 trials at the first j levels.
    """
    levels, fitting = len(ones_to) - 1, 0
    for j in range(levels):
        fitting += (at_most[j] >= ones_to[j + 1]) & (at_most[j] <= ones_to[levels] + zeros_to[j])
    return fitting == levels
