"""The count within a band of states, for any n: each run of states has its own power of two."""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    exponent,
    greatest,
    least,
    load,
    maximum,
    minimum,
    power_of_two,
    splat,
    store,
    where_less,
)
from permsdask.kernels.recurrence import (
    FUSED,
    LOG_W,
    LOW,
    SPARE,
    STATES,
    B,
    C,
    advance,
    kept_within,
    start_pass,
    take_logs,
)
from permsdask.support.arrays import Floats

# The states in a run, and the steps after which the powers are set anew.
STRIDE = 16
# A run may be this many bits below the one before. It is proved to be less, and checked.
_LARGEST_DROP = 40 * STRIDE
# Inflow from a run this many bits smaller is negligible; stopping here avoids subnormals.
_LARGEST_RISE = 1000
# The rows of `band`, with an entry a stride or a run.
BOTTOM, TOP, _SCALE, _RATIO, _OFFSET, _SPARE, BAND_ROWS = range(7)


@helper
def _align(bottom: Lanes, top: Lanes, f: Floats, band: Floats) -> None:
    """Move down, by whole runs, any lane whose band lies well above another's.

    State k of a lane is entry k - offset[lane] of f.
    """
    scale, offset, ends = band[_SCALE], band[_OFFSET], band[_SPARE]
    store(ends, 0, bottom - load(offset, 0))
    store(ends, WIDTH, top - load(offset, 0))
    lowest = least(load(ends, 0))
    for lane in range(WIDTH):
        first, last = int(ends[lane]), int(ends[WIDTH + lane])
        runs = (first - int(lowest)) // STRIDE
        if runs:
            offset[lane] += runs * STRIDE
            for k in range(first, last + 1):
                f[WIDTH * (k - runs * STRIDE) + lane] = f[WIDTH * k + lane]
            for run in range(first // STRIDE, last // STRIDE + 1):
                scale[WIDTH * (run - runs) + lane] = scale[WIDTH * run + lane]


@helper
def _rescale(bottom: Lanes, top: Lanes, end: int, f: Floats, scale: Floats, ratio: Floats) -> None:
    """Clear what is outside each lane's band, to `end`. Move each run's exponent into its scale.

    An empty run takes the scale of the one below. `ratio` converts from that one's scale.
    """
    zero = below = below_scale = splat(0)
    inner_bottom, inner_top = greatest(bottom), least(top)
    for run in range(int(least(bottom)) // STRIDE, end // STRIDE + 1):
        start, largest = STRIDE * run, zero
        if start < inner_bottom or start + STRIDE - 1 > inner_top:
            for k in range(start, start + STRIDE):
                store(f, WIDTH * k, kept_within(load(f, WIDTH * k), splat(k), bottom, top))
        for j in range(0, STRIDE, 2):
            pair = maximum(load(f, WIDTH * (start + j)), load(f, WIDTH * (start + j + 1)))
            largest = maximum(largest, pair)
        bits = minimum(where_less(zero, largest, exponent(largest), zero), splat(_LARGEST_RISE))
        factor = power_of_two(zero - bits)
        for j in range(STRIDE):
            store(f, WIDTH * (start + j), load(f, WIDTH * (start + j)) * factor)
        own = where_less(zero, largest, load(scale, WIDTH * run) + bits, below_scale)
        drop = where_less(zero, below, maximum(below_scale - own, splat(-_LARGEST_RISE)), zero)
        checked = where_less(splat(_LARGEST_DROP), drop, splat(math.nan), power_of_two(drop))
        store(scale, WIDTH * run, own)
        store(ratio, WIDTH * run, checked)
        below, below_scale = largest, own


@helper
def sweep(steps: int, ones: Lanes, work: Floats, band: Floats) -> None:
    """Set LOG_W from the paths that lie between BOTTOM and TOP at every STRIDE-th step.

    NaN means that there are none, or that w left the range.
    """
    c, b, f, low, spare = work[C], work[B], work[STATES], work[LOW], work[SPARE]
    tops, scale, ratio = band[TOP], band[_SCALE], band[_RATIO]
    zero = shift = splat(0)
    store(f, 0, splat(1))
    store(scale, 0, zero)
    store(band[_OFFSET], 0, zero)
    for p in range((steps + STRIDE - 1) // STRIDE):
        bottom, top = load(band[BOTTOM], WIDTH * p), load(tops, WIDTH * p)
        if greatest(bottom - shift) - least(bottom - shift) >= STRIDE:
            _align(bottom, top, f, band)
            shift = load(band[_OFFSET], 0)
        last, end = int(greatest(top - shift)), int(greatest(load(tops, WIDTH * (p + 1)) - shift))
        _rescale(bottom - shift, top - shift, end, f, scale, ratio)
        for i in range(p * STRIDE, min((p + 1) * STRIDE, steps), FUSED):
            first = int(least(maximum(bottom, load(low, WIDTH * (i // FUSED))) - shift)) & -2
            last, flows = min(last + FUSED, end), (zero, zero, zero, zero)
            start_pass(c, b, i, shift, spare)
            while True:
                stop = (first // STRIDE + 1) * STRIDE
                up0, up1, up2, up3 = advance(f, first, min(stop, last + 1), spare, flows)
                if stop > last:
                    break
                r = load(ratio, WIDTH * (stop // STRIDE))
                first, flows = stop, (up0 * r, up1 * r, up2 * r, up3 * r)

    store(spare, 0, ones - shift)
    for lane in range(WIDTH):
        entry = int(spare[lane])
        spare[lane] = f[WIDTH * entry + lane]
        spare[WIDTH + lane] = scale[WIDTH * (entry // STRIDE) + lane]
    take_logs(load(spare, 0), load(spare, WIDTH), work[LOG_W])
