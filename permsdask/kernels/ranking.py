"""From sorted draws to their ranks: c[i] and b[i] count the y = 1 and y = 0 thresholds below x[i].

Every row here is sorted and padded with +inf.
"""

import math

from permsdask.kernels.compiling import (
    IN_2D,
    INT,
    INTS_OUT,
    OUT_1D,
    OUT_2D,
    helper,
    kernel,
)
from permsdask.kernels.lanes import (
    COUNT_ZERO,
    WIDTH,
    Lanes,
    count_less,
    last,
    load,
    splat,
    splat_at,
    store,
)
from permsdask.support.arrays import Floats, Ints

# Thresholds compared with eight values at a time: enough that one window nearly always suffices.
_WINDOW = 12


@helper
def _is_nonzero(x: Floats, t1: Floats, t0: Floats, n: int, ones: int) -> bool:
    """w > 0 exactly when the smallest values fit the y = 1 trials and the rest the y = 0 trials."""
    misfits = 0
    for j in range(ones):
        misfits += x[j] > t1[j]
    rest = x[ones:]
    for j in range(n - ones):
        misfits += rest[j] <= t0[j]
    return misfits == 0


@helper
def _ranks(values: Lanes, thresholds: Floats, passed: int) -> Lanes:
    """Count the thresholds below each value, given that the first `passed` are below all."""
    ranks = splat(COUNT_ZERO + passed)
    while True:
        for j in range(_WINDOW):
            ranks = count_less(splat_at(thresholds, passed + j), values, ranks)
        passed += _WINDOW
        if not thresholds[passed] < last(values):
            return ranks - splat(COUNT_ZERO)


@kernel(IN_2D, IN_2D, IN_2D, INT, INT, OUT_2D, OUT_2D, INTS_OUT, OUT_1D)
def rank_sorted(
    x: Floats,
    t1: Floats,
    t0: Floats,
    n: int,
    ones: int,
    c: Floats,
    b: Floats,
    rows: Ints,
    log_w: Floats,
) -> int:
    """Rank the draws with w > 0 into the first rows of c and b, and return how many there are.

    t1 and t0 have a row per draw, or one for all. log_w is set to -inf, or NaN for a NaN value.
    """
    kept = 0
    for row in range(len(log_w)):
        values, row_t1, row_t0 = x[row], t1[min(row, len(t1) - 1)], t0[min(row, len(t0) - 1)]
        log_w[row] = -math.inf
        if math.isnan(values[n - 1]):  # Sorting puts NaN last.
            log_w[row] = math.nan
        elif _is_nonzero(values, row_t1, row_t0, n, ones):
            passed1 = passed0 = 0
            for i in range(0, n, WIDTH):
                ranks1 = _ranks(load(values, i), row_t1, passed1)
                ranks0 = _ranks(load(values, i), row_t0, passed0)
                store(c[kept], i, ranks1)
                store(b[kept], i, ranks0)
                passed1, passed0 = int(last(ranks1)), int(last(ranks0))
            rows[kept] = row
            kept += 1
    return kept
