"""The recurrence for large n: one draw, eight neighbouring states at once.

State k holds f(k) * 2**scale(k), with a whole-number scale of its own that is refreshed every
STRIDE steps. One scale for all states would lose those that matter at the end, which can be
2**n below the largest on the way. docs/method.md shows why this neither overflows nor loses mass.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    counting_from,
    exponent,
    last,
    least,
    load,
    mantissa,
    minimum,
    multiply_add,
    power_of_two,
    shift_up,
    splat,
    splat_at,
    store,
    where_less,
)
from permsdask.support.arrays import Floats

STRIDE = 16
# Steps to a pass over the states. Four would spill the registers of AVX2.
_FUSED = 2
# A state may be this many bits below its lower neighbour before STRIDE steps could overflow it.
LARGEST_DROP = 40
# Inflow from a neighbour this many bits smaller is negligible; stopping here avoids subnormals.
LARGEST_RISE = 1000


@helper
def reachable_band(c: Floats, b: Floats, n: int, ones: int, low: Floats, high: Floats) -> bool:
    """Bound k at every STRIDE-th step, and say whether w > 0. Pads c and b to whole strides."""
    strides = (n + STRIDE - 1) // STRIDE
    for i in range(n, strides * STRIDE):  # Steps past the end multiply the last state by one.
        c[i] = ones
        b[i] = i - ones + 1

    # Going forward: values that no y = 0 trial can take have gone to y = 1.
    low[0] = high[0] = 0
    for p in range(strides):
        spare = splat(math.inf)
        for i in range(p * STRIDE, (p + 1) * STRIDE, WIDTH):
            spare = minimum(spare, load(b, i) - counting_from(i + 1))
        low[p + 1], high[p + 1] = max(low[p], -least(spare)), min((p + 1) * STRIDE, ones)
    if low[strides] > ones:
        return False

    # Going back: k rises by at most one a step, so a later need is an earlier one too.
    low[strides] = ones
    for p in range(strides - 1, -1, -1):
        start = p * STRIDE
        spare = splat_at(b, start) - splat(start)
        for i in range(start, start + STRIDE, WIDTH):
            spare = minimum(spare, counting_from(i - start) - load(c, i))
        low[p] = max(low[p], low[p + 1] - STRIDE, -least(spare))
    return bool(low[0] <= 0)


@helper
def _rescale(f: Floats, scale: Floats, ratio: Floats, lowest: int, top: int, end: int) -> bool:
    """Move each live state's exponent into its scale, and say whether the next stride is safe.

    States below `lowest` are dropped. Those above `top` are still zero and take its scale.
    """
    top_scale = splat_at(scale, top) + exponent(splat_at(f, top))
    below = splat(-math.inf)
    least_rise = splat(0)
    for k in range(lowest - lowest % WIDTH, end, WIDTH):
        ks, states = counting_from(k), load(f, k)
        scales = where_less(splat(top), ks, top_scale, load(scale, k) + exponent(states))
        states = where_less(splat(top), ks, splat(0), mantissa(states))
        rise = where_less(splat(lowest), ks, scales - shift_up(below, scales), splat(0))
        store(f, k, where_less(ks, splat(lowest), splat(0), states))
        store(scale, k, scales)
        store(ratio, k, power_of_two(splat(0) - minimum(rise, splat(LARGEST_RISE))))
        least_rise = minimum(least_rise, rise)
        below = scales
    return least(least_rise) >= -LARGEST_DROP


@helper
def _step(below: Lanes, here: Lanes, k: Lanes, ratio: Lanes, c: Lanes, b_less_i: Lanes) -> Lanes:
    """f(k-1) * (k - c) + f(k) * (k + b - i), with `ratio` bringing f(k-1) to the scale of f(k)."""
    return multiply_add(shift_up(below, here), (k - c) * ratio, here * (k + b_less_i))


@helper
def sweep(
    c: Floats, b: Floats, n: int, ones: int, low: Floats, high: Floats, work: Floats
) -> tuple[float, float]:
    """Count the paths within the band, as (mantissa, scale). NaN if the range is not assured."""
    f, scale, ratio = work[0], work[1], work[2]
    f[0], scale[0], top = 1.0, 0.0, 0
    for p in range((n + STRIDE - 1) // STRIDE):
        lowest = int(low[p])
        end = (min(top + STRIDE, int(high[p + 1])) // WIDTH + 1) * WIDTH
        if lowest > top or not _rescale(f, scale, ratio, lowest, top, end):
            return math.nan, 0.0
        for i in range(p * STRIDE, (p + 1) * STRIDE, _FUSED):
            c0, d0 = splat_at(c, i), splat(b[i] - i)
            c1, d1 = splat_at(c, i + 1), splat(b[i + 1] - (i + 1))
            below0 = below1 = splat(0)
            first = lowest - lowest % WIDTH
            ks = counting_from(first)
            for k in range(first, end, WIDTH):
                f0, ratios = load(f, k), load(ratio, k)
                f1 = _step(below0, f0, ks, ratios, c0, d0)
                store(f, k, _step(below1, f1, ks, ratios, c1, d1))
                below0, below1 = f0, f1
                ks = ks + splat(WIDTH)
        top = min(top + STRIDE, int(high[p + 1]))
    if top < ones:
        return math.nan, 0.0
    w = splat_at(f, ones)
    return last(mantissa(w)), scale[ones] + last(exponent(w))
