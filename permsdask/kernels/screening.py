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
    WIDTH,
    greatest,
    least,
    load,
    maximum,
    minimum,
    multiply_add,
    prefetch,
    splat,
    total,
    where_less,
)
from permsdask.support.arrays import Floats


@helper
def _has(x: Floats, z1: float, need1: float, z0: float, need0: float) -> bool:
    have1 = have0 = 0
    for i in range(len(x)):
        have1 += x[i] <= z1
        have0 += x[i] > z0
    return have1 >= need1 and have0 >= need0


@helper
def _may_fit(x: Floats, t: Floats, successes: Floats, failures: Floats) -> bool:
    """Thresholds past the last whole vector are left out, which can only let more draws pass."""
    whole = len(t) - len(t) % WIDTH
    zero = sum1 = sum0 = count1 = count0 = splat(0)
    low, high = splat(math.inf), splat(-math.inf)
    for j in range(0, whole, WIDTH):
        prefetch(t, len(t) + j)
        prefetch(x, len(x) + j)
        some, s, r = load(t, j), load(successes, j), load(failures, j)
        sum1, sum0 = multiply_add(some, s, sum1), multiply_add(some, r, sum0)
        count1, count0 = count1 + s, count0 + r
        low = minimum(low, where_less(zero, s, some, splat(math.inf)))
        high = maximum(high, where_less(zero, r, some, splat(-math.inf)))
    ones, zeros, end1, end0 = total(count1), total(count0), least(low), greatest(high)
    if not _has(x, end1, min(ones, 1.0), end0, min(zeros, 1.0)):
        return False
    z1, z0 = total(sum1) / max(ones, 1.0), total(sum0) / max(zeros, 1.0)
    need1 = need0 = zero
    for j in range(0, whole, WIDTH):
        need1 = need1 + where_less(load(t, j), splat(z1), load(successes, j), zero)
        need0 = need0 + where_less(splat(z0), load(t, j), load(failures, j), zero)
    return _has(x, z1, total(need1), z0, total(need0))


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
