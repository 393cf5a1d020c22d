"""Spare the ranking of draws that have thresholds of their own and plainly do not fit them.

At any point z, w > 0 needs a value at most z for each y = 1 threshold at most z, and a value
above z for each y = 0 threshold at least z. Each side is tried at its most demanding
threshold and at its mean, which finds most zeros.
"""

import math

from permsdask.kernels.cells import zero_or_nan
from permsdask.kernels.compiling import (
    IN_1D,
    IN_2D,
    OUT_1D,
    helper,
    kernel,
)
from permsdask.kernels.lanes import (
    COUNT_ZERO,
    WIDTH,
    Lanes,
    count_less,
    greatest,
    least,
    load,
    load_before,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    splat,
    total,
    where_less,
)
from permsdask.kernels.passes import ends_of
from permsdask.support.arrays import Floats


@helper
def _count_above(x: Floats, z1: Lanes, z0: Lanes) -> tuple[Lanes, Lanes]:
    """In each lane, the values above each of these."""
    whole, none = len(x) - len(x) % WIDTH, splat(COUNT_ZERO)
    rest = load_before(x, whole, len(x), splat(-math.inf))
    above1, above0 = count_less(z1, rest, none), count_less(z0, rest, none)
    for i in range(0, whole, WIDTH):
        above1, above0 = count_less(z1, load(x, i), above1), count_less(z0, load(x, i), above0)
    return above1 - none, above0 - none


@helper
def _may_fit(x: Floats, t: Floats, successes: Floats, failures: Floats) -> bool:
    """Thresholds past the last whole vector are left out, which can only let more draws pass."""
    whole = len(t) - len(t) % WIDTH
    zero = sum1 = sum0 = count1 = count0 = splat(0)
    low, high = splat(math.inf), splat(-math.inf)
    for j in range(0, whole, WIDTH):
        prefetch(t, 2 * len(t) + j)
        prefetch(x, 2 * len(x) + j)
        some, s, r = load(t, j), load(successes, j), load(failures, j)
        sum1, sum0 = multiply_add(some, s, sum1), multiply_add(some, r, sum0)
        count1, count0 = count1 + s, count0 + r
        low = minimum(low, where_less(zero, s, some, splat(math.inf)))
        high = maximum(high, where_less(zero, r, some, splat(-math.inf)))
    ones, zeros, end1, end0 = total(count1), total(count0), least(low), greatest(high)
    lowest, highest = ends_of(x)
    if (ones > 0 and lowest > end1) or (zeros > 0 and highest <= end0):
        return False
    z1, z0 = splat(total(sum1) / max(ones, 1.0)), splat(total(sum0) / max(zeros, 1.0))
    need1 = need0 = zero
    for j in range(0, whole, WIDTH):
        need1 = need1 + where_less(load(t, j), z1, load(successes, j), zero)
        need0 = need0 + where_less(z0, load(t, j), load(failures, j), zero)
    above1, above0 = _count_above(x, z1, z0)
    return total(above1 + need1) <= len(x) and total(above0 - need0) >= 0


@helper
def screened(x: Floats, t: Floats, successes: Floats, failures: Floats) -> float:
    """Zero if the draw may fit. Otherwise log w: -inf, or NaN for a NaN value or threshold."""
    may_fit = _may_fit(x, t, successes, failures)
    log_w = zero_or_nan(x) + zero_or_nan(t)
    return 0.0 if may_fit and log_w < 0 else log_w


@kernel(IN_2D, IN_2D, IN_1D, IN_1D, OUT_1D)
def screen(x: Floats, t: Floats, successes: Floats, failures: Floats, log_w: Floats) -> None:
    for row in range(len(x)):
        log_w[row] = screened(x[row], t[row], successes, failures)
