"""Eight neighbouring prefixes of one draw at once, one in each lane, at any n.

One more trial moves the paths' weight by at most a state. So neighbours share a narrow band, and
with it the check on its width. The states are scaled as in scaled.py, but need no shuffling
between lanes, which halves the cost of a step.
"""

import math

import numpy as np

from permsdask.kernels import mean_field
from permsdask.kernels.band_choice import inner_band, is_rim_empty, outer_band
from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    exponent,
    least,
    load,
    mantissa,
    maximum,
    minimum,
    multiply_add,
    padded,
    power_of_two,
    splat,
    store,
    where_less,
)
from permsdask.kernels.scaled import LARGEST_DROP, LARGEST_RISE, STRIDE, reachable_band, sweep
from permsdask.support.arrays import Floats, Ints

_FUSED = 4
# Fewer prefixes than this are counted faster one by one.
_FEWEST = 3


def work_for(n: int) -> Floats:
    return aligned_zeros(7, WIDTH * padded(n))


@helper
def _rescale(low: Lanes, high: Lanes, first: int, last: int, lanes: Floats) -> bool:
    """Move each live state's exponent into its scale, and say whether the next stride is safe.

    States outside their lane's band are dropped. An empty one takes the scale of that below it.
    """
    f, scale, ratio = lanes[0], lanes[1], lanes[2]
    zero = below = below_scale = least_rise = splat(0)
    for k in range(first, last + 1):
        at, ks = WIDTH * k, splat(k)
        state = where_less(ks, low, zero, where_less(high, ks, zero, load(f, at)))
        scales = where_less(zero, state, load(scale, at) + exponent(state), below_scale)
        rise = where_less(zero, below, scales - below_scale, zero)
        store(f, at, where_less(zero, state, mantissa(state), zero))
        store(scale, at, scales)
        store(ratio, at, power_of_two(zero - minimum(rise, splat(LARGEST_RISE))))
        below, below_scale, least_rise = state, scales, minimum(least_rise, rise)
    return least(least_rise) >= -LARGEST_DROP


@helper
def _step(below: Lanes, here: Lanes, k: Lanes, ratio: Lanes, c: Lanes, b_less_i: Lanes) -> Lanes:
    return multiply_add(below, (k - c) * ratio, here * (k + b_less_i))


@helper
def _sweep(strides: int, lanes: Floats) -> bool:
    """Count the paths within each lane's band. False if the range is not assured."""
    f, ratio, c, b, low, high = lanes[0], lanes[2], lanes[3], lanes[4], lanes[5], lanes[6]
    store(f, 0, splat(1))
    store(lanes[1], 0, splat(0))
    top = splat(0)
    for p in range(strides):
        lowest, next_top = load(low, WIDTH * p), load(high, WIDTH * (p + 1))
        next_top = minimum(next_top, top + splat(STRIDE))
        first, last = int(least(lowest)), -int(least(splat(0) - maximum(top, next_top)))
        if not _rescale(lowest, top, first, last, lanes):
            return False
        for i in range(p * STRIDE, (p + 1) * STRIDE, _FUSED):
            at = WIDTH * i
            c0, d0 = load(c, at), load(b, at) - splat(i)
            c1, d1 = load(c, at + WIDTH), load(b, at + WIDTH) - splat(i + 1)
            c2, d2 = load(c, at + 2 * WIDTH), load(b, at + 2 * WIDTH) - splat(i + 2)
            c3, d3 = load(c, at + 3 * WIDTH), load(b, at + 3 * WIDTH) - splat(i + 3)
            below0 = below1 = below2 = below3 = splat(0)
            ks = splat(first)
            for k in range(first, last + 1):
                f0, ratios = load(f, WIDTH * k), load(ratio, WIDTH * k)
                f1 = _step(below0, f0, ks, ratios, c0, d0)
                f2 = _step(below1, f1, ks, ratios, c1, d1)
                f3 = _step(below2, f2, ks, ratios, c2, d2)
                store(f, WIDTH * k, _step(below3, f3, ks, ratios, c3, d3))
                below0, below1, below2, below3 = f0, f1, f2, f3
                ks = ks + splat(1)
        top = next_top
    return least(top - load(low, WIDTH * strides)) >= 0


@helper
def _fill_ranks(c: Floats, b: Floats, n: Ints, ones: Ints, steps: int, lanes: Floats) -> None:
    """Give lane j row j of c and b. Spare lanes repeat the last."""
    for j in range(len(n)):
        for i in range(n[j], steps):  # Steps past the end multiply the last state by one.
            c[j, i], b[j, i] = ones[j], i - ones[j] + 1
    for i in range(steps):
        for lane in range(WIDTH):
            row, at = np.uint64(min(lane, len(n) - 1)), np.uint64(WIDTH * i + lane)
            lanes[3, at], lanes[4, at] = c[row, i], b[row, i]


@helper
def _fill_band(lane: int, n: int, strides: int, work: Floats, lanes: Floats) -> None:
    for p in range(strides + 1):
        own = min(p, (n + STRIDE - 1) // STRIDE)
        lanes[5, WIDTH * p + lane], lanes[6, WIDTH * p + lane] = work[5, own], work[6, own]


@helper
def count_neighbours(
    c: Floats, b: Floats, n: Ints, ones: Ints, work: Floats, lanes: Floats, log_w: Floats
) -> bool:
    """Set log_w[j] from row j of c and b, or return False if they must be counted singly.

    These are up to WIDTH prefixes with w > 0, whose lengths n rise by less than WIDTH in all.
    The first is also counted in the inner band, which the outer one exceeds by more than that.
    """
    if len(n) < _FEWEST:
        return False
    centre, spread, strides = work[7], work[8], (n[-1] + STRIDE - 1) // STRIDE
    centre[strides], spread[strides] = ones[0], 0.0
    if not mean_field.likely_path(c[0], b[0], n[0], ones[0], centre, spread, work[9:]):
        return False
    for lane in range(WIDTH - 1, -1, -1):
        j = min(lane, len(n) - 1)
        reachable_band(c[j], b[j], n[j], ones[j], work[3], work[4])
        outer_band(n[j], 1.0, work)
        _fill_band(lane, n[j], strides, work, lanes)
    _fill_ranks(c, b, n, ones, strides * STRIDE, lanes)
    inner_band(n[0], 1.0, work)
    inner, inner_scale = sweep(c[0], b[0], n[0], ones[0], work[5], work[6], work)
    if not _sweep(strides, lanes):
        return False
    for j in range(len(n)):
        w, scale = lanes[0, WIDTH * ones[j] + j], lanes[1, WIDTH * ones[j] + j]
        if not w > 0 or (j == 0 and not is_rim_empty(inner, inner_scale, w, scale)):
            return False
        log_w[j] = math.log(w) + scale * math.log(2.0)
    return True
