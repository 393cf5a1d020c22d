"""From the ranks c and b of draws to log w: the choice of recurrence and of band."""

import math

from permsdask.kernels import mean_field
from permsdask.kernels.compiling import INT, INTS_IN, OUT_1D, OUT_2D, helper, kernel
from permsdask.kernels.lanes import WIDTH, aligned_zeros, padded
from permsdask.kernels.scaled import STRIDE, reachable_band, sweep
from permsdask.kernels.side_by_side import LARGEST_N, count_eight
from permsdask.support.arrays import Floats, Ints

# Half-widths of two nested bands, in sds of k, and in states for where k's tails are Poisson.
_INNER_SDS, _OUTER_SDS, _MARGIN = 5.75, 7.0, 8.0
# The outer band is accepted when its rim adds less than this fraction of w.
_RIM = 1e-9


def work_for_one(n: int) -> Floats:
    return aligned_zeros(9 + mean_field.WORK_ROWS, padded(n))


def work_for_eight(n: int) -> Floats:
    return aligned_zeros(4, WIDTH * padded(min(n, LARGEST_N)))


@helper
def _narrow(n: int, sds: float, margin: float, work: Floats) -> None:
    """Cut the reachable band down to the given distance from the likely path."""
    low, high, narrow_low, narrow_high = work[3], work[4], work[5], work[6]
    centre, spread = work[7], work[8]
    lowest = highest = 0.0
    for p in range((n + STRIDE - 1) // STRIDE + 1):
        middle, reach = min(max(centre[p], low[p]), high[p]), sds * spread[p] + margin
        lowest, highest = max(lowest, low[p], middle - reach), max(highest, middle + reach)
        narrow_low[p], narrow_high[p] = lowest, min(highest, high[p])


@helper
def inner_band(n: int, widening: float, work: Floats) -> None:
    _narrow(n, widening * _INNER_SDS, widening * _MARGIN, work)


@helper
def outer_band(n: int, widening: float, work: Floats) -> None:
    _narrow(n, widening * _OUTER_SDS, 2 * widening * _MARGIN, work)


@helper
def is_rim_empty(inner: float, inner_scale: float, outer: float, outer_scale: float) -> bool:
    return bool(abs(inner * 2.0 ** (inner_scale - outer_scale) / outer - 1) < _RIM)


@helper
def count_one(c: Floats, b: Floats, n: int, ones: int, narrow: bool, work: Floats) -> float:
    """log w of one draw, at any n.

    With `narrow`, count the paths in two nested bands about the likely path. The paths' weight
    falls away on both sides of a single peak, so if the rim between the bands holds next to
    nothing, what lies beyond holds less. Otherwise widen both, and in the end use every state.
    """
    if not reachable_band(c, b, n, ones, work[3], work[4]):
        return -math.inf
    if narrow and mean_field.likely_path(c, b, n, ones, work[7], work[8], work[9:]):
        for widening in (1.0, 2.0):
            inner_band(n, widening, work)
            inner, inner_scale = sweep(c, b, n, ones, work[5], work[6], work)
            outer_band(n, widening, work)
            w, scale = sweep(c, b, n, ones, work[5], work[6], work)
            if is_rim_empty(inner, inner_scale, w, scale):
                return math.log(w) + scale * math.log(2.0)
    w, scale = sweep(c, b, n, ones, work[3], work[4], work)
    return math.log(w) + scale * math.log(2.0)


@kernel(OUT_2D, OUT_2D, INTS_IN, INT, INT, INT, OUT_2D, OUT_1D)
def count_singly(
    c: Floats, b: Floats, rows: Ints, n: int, ones: int, narrow: int, work: Floats, log_w: Floats
) -> None:
    """Set log_w[rows[j]] from row j of c and b."""
    for j in range(len(rows)):
        log_w[rows[j]] = count_one(c[j], b[j], n, ones, narrow != 0, work)


@kernel(OUT_2D, OUT_2D, INTS_IN, INT, INT, OUT_2D, OUT_1D)
def count_side_by_side(
    c: Floats, b: Floats, rows: Ints, n: int, ones: int, work: Floats, log_w: Floats
) -> None:
    """Set log_w[rows[j]] from row j of c and b, for n up to LARGEST_N."""
    lanes_c, lanes_b, f = work[0], work[1], work[2]
    for first in range(0, len(rows), WIDTH):
        for lane in range(WIDTH):
            j = min(first + lane, len(rows) - 1)
            row_c, row_b = c[j], b[j]
            for i in range(n):
                lanes_c[WIDTH * i + lane] = row_c[i]
                lanes_b[WIDTH * i + lane] = row_b[i]
        count_eight(lanes_c, lanes_b, n, ones, f, work[3])
        for lane in range(min(WIDTH, len(rows) - first)):
            log_w[rows[first + lane]] = f[lane]
