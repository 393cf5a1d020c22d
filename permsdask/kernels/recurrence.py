"""The recurrence, for eight draws at once: one in each lane (docs/reference/method.md).

    f[i+1](k) = f[i](k-1) * (k - c[i])  +  f[i](k) * (k + b[i] - i)

The factors need no clipping at zero. A state with k < c[i] may hold rubbish, but its only way
back to a state that counts leads through a factor that is exactly zero.

Entry i of a lane is at WIDTH * i + lane in every row. No bit of a lane depends on the others.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    exponent,
    greatest,
    least,
    load,
    mantissa,
    maximum,
    minimum,
    multiply_add,
    power_of_two,
    splat,
    store,
    where_less,
)
from permsdask.support.arrays import Floats

# No state exceeds n! * 2**n, and none that counts is below 1. Up to this n, that range fits a
# double if f[0](0) starts at the bottom of it.
LARGEST_PLAIN_N = 256
_START_BITS = 1000
# Beyond, each run of STRIDE states has a power of two of its own, refreshed every STRIDE steps.
STRIDE = 16
# A run may be this many bits below the one before. It is proved to be less, and checked.
_LARGEST_DROP = 40 * STRIDE
# Inflow from a run this many bits smaller is negligible; stopping here avoids subnormals.
_LARGEST_RISE = 1000
# Steps to a pass over the states.
FUSED = 4
# The rows of `work`, with an entry a step or a state, and of `band`, with one a stride or a run.
C, B, STATES, LOW = range(4)
BOTTOM, TOP, RESULT, _SCALE, _RATIO, _OFFSET, _SPARE, BAND_ROWS = range(8)


@helper
def reachable(c: Floats, b: Floats, steps: int, ones: Lanes, low: Floats) -> None:
    """The least k, at every FUSED-th step, on a path from the start to the end."""
    needed = ones
    for i in range(steps - FUSED, -1, -FUSED):  # k rises by at most one a step: needs reach back.
        store(low, WIDTH * (i // FUSED + 1), needed)
        nearby = load(c, WIDTH * i)
        for j in range(1, FUSED):
            nearby = maximum(nearby, load(c, WIDTH * (i + j)) - splat(j))
        needed = maximum(needed - splat(FUSED), nearby)
    store(low, 0, needed)
    forced = splat(0)
    for i in range(0, steps, FUSED):  # Values that no y = 0 trial can take have gone to y = 1.
        spare = load(b, WIDTH * i)
        for j in range(1, FUSED):
            spare = minimum(spare, load(b, WIDTH * (i + j)) - splat(j))
        forced, at = maximum(forced, splat(i + 1) - spare), WIDTH * (i // FUSED + 1)
        store(low, at, maximum(forced, load(low, at)))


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
def _trim(bottom: Lanes, top: Lanes, end: int, f: Floats) -> None:
    """Clear the entries outside each lane's band, up to `end`. Masked stores would be slower."""
    zero, one, last = splat(0), splat(1), int(greatest(top))
    for k in range(int(least(bottom)), int(greatest(bottom))):
        store(f, WIDTH * k, load(f, WIDTH * k) * where_less(splat(k), bottom, zero, one))
    for k in range(int(least(top)) + 1, last + 1):
        store(f, WIDTH * k, load(f, WIDTH * k) * where_less(top, splat(k), zero, one))
    for k in range(last + 1, end + 1):
        store(f, WIDTH * k, zero)


@helper
def _rescale(first: int, last: int, end: int, f: Floats, scale: Floats, ratio: Floats) -> None:
    """Move each run's exponent into its scale. Entries after `last`, up to `end`, are zero.

    An empty run takes the scale of the one below. `ratio` converts from that one's scale.
    """
    zero = below = below_scale = splat(0)
    for run in range(first // STRIDE, end // STRIDE + 1):
        start, stop = max(first, STRIDE * run), min(last + 1, STRIDE * (run + 1))
        largest = zero
        for k in range(start, stop):
            largest = maximum(largest, load(f, WIDTH * k))
        bits = minimum(where_less(zero, largest, exponent(largest), zero), splat(_LARGEST_RISE))
        factor = power_of_two(zero - bits)
        for k in range(start, stop):
            store(f, WIDTH * k, load(f, WIDTH * k) * factor)
        own = where_less(zero, largest, load(scale, WIDTH * run) + bits, below_scale)
        drop = where_less(zero, below, maximum(below_scale - own, splat(-_LARGEST_RISE)), zero)
        checked = where_less(splat(_LARGEST_DROP), drop, splat(math.nan), power_of_two(drop))
        store(scale, WIDTH * run, own)
        store(ratio, WIDTH * run, checked)
        below, below_scale = largest, own


@helper
def _step(state: Lanes, inflow: Lanes, k: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    """State k - 1 after a step, and what it sends up to state k. d is b[i] - i - 1."""
    return multiply_add(state, k + d, inflow), state * (k - c)


@helper
def sweep(steps: int, ones: Lanes, is_plain: bool, work: Floats, band: Floats) -> None:
    """Count the paths that lie between BOTTOM and TOP at every STRIDE-th step.

    The two entries of RESULT are w's mantissa and exponent. NaN means that w left the range.
    """
    c, b, f, low = work[C], work[B], work[STATES], work[LOW]
    tops, scale, ratio, d = band[TOP], band[_SCALE], band[_RATIO], band[_SPARE]
    zero = shift = taken = splat(0)
    if is_plain:
        for entry in range(int(greatest(ones)) + 1):
            store(f, WIDTH * entry, zero)
    store(f, 0, splat(2.0**-_START_BITS))
    store(scale, 0, splat(_START_BITS))
    store(band[_OFFSET], 0, zero)
    for p in range((steps + STRIDE - 1) // STRIDE):
        bottom, top = load(band[BOTTOM], WIDTH * p), load(tops, WIDTH * p)
        if not is_plain:
            _align(bottom, top, f, band)
            shift = load(band[_OFFSET], 0)
        last, end = int(greatest(top - shift)), int(greatest(load(tops, WIDTH * (p + 1)) - shift))
        if not is_plain:
            _trim(bottom - shift, top - shift, end, f)
            _rescale(int(least(bottom - shift)), last, end, f, scale, ratio)
        for i in range(p * STRIDE, min((p + 1) * STRIDE, steps), FUSED):
            first = int(least(maximum(bottom, load(low, WIDTH * (i // FUSED))) - shift))
            last, at = min(last + FUSED, end), WIDTH * i
            for j in range(FUSED):
                taken = taken + splat(1)
                store(d, WIDTH * j, load(b, at + WIDTH * j) - taken)
            up0 = up1 = up2 = up3 = zero
            k = splat(first + 1) + shift
            while True:
                stop = last + 1 if is_plain else (first // STRIDE + 1) * STRIDE
                # c and d are loaded anew for each state: held in registers, they spill the rest.
                for entry in range(first, min(stop, last + 1)):
                    state = load(f, WIDTH * entry)
                    state, up0 = _step(state, up0, k, load(c, at), load(d, 0))
                    state, up1 = _step(state, up1, k, load(c, at + WIDTH), load(d, WIDTH))
                    state, up2 = _step(state, up2, k, load(c, at + 2 * WIDTH), load(d, 2 * WIDTH))
                    state, up3 = _step(state, up3, k, load(c, at + 3 * WIDTH), load(d, 3 * WIDTH))
                    store(f, WIDTH * entry, state)
                    k = k + splat(1)
                if stop > last:
                    break
                first, r = stop, load(ratio, WIDTH * (stop // STRIDE))
                up0, up1, up2, up3 = up0 * r, up1 * r, up2 * r, up3 * r

    result = band[RESULT]
    store(result, 0, ones - shift)
    for lane in range(WIDTH):
        entry = int(result[lane])
        result[lane] = f[WIDTH * entry + lane]
        result[WIDTH + lane] = scale[lane if is_plain else WIDTH * (entry // STRIDE) + lane]
    w = load(result, 0)
    finite = where_less(w, splat(math.inf), w, zero)
    store(result, 0, where_less(zero, finite, mantissa(w), splat(math.nan)))
    store(result, WIDTH, load(result, WIDTH) + exponent(w))
