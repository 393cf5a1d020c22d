"""The recurrence for small n: eight draws at once, one in each lane, in plain doubles.

    f[i+1](k) = f[i](k-1) * (k - c[i])  +  f[i](k) * (k + b[i] - i)

The factors need no clipping at zero. A state with k < c[i] may hold rubbish, but its only way
back to a state that counts leads through a factor that is exactly zero (docs/method.md).
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    least,
    load,
    maximum,
    multiply_add,
    splat,
    store,
)
from permsdask.support.arrays import Floats

# No state exceeds n! * 2**n, and none that counts is below 1. Up to this n, that range fits a
# double if f[0](0) starts at the bottom of it.
LARGEST_N = 256
_START_BITS = 1000
_START = 2.0**-_START_BITS
_FUSED = 4


@helper
def _step(below: Lanes, here: Lanes, k: Lanes, c: Lanes, b_less_i: Lanes) -> Lanes:
    return multiply_add(below, k - c, here * (k + b_less_i))


@helper
def count_eight(c: Floats, b: Floats, n: int, ones: int, f: Floats, low: Floats) -> None:
    """Leave log w of eight draws in f[:8]. Lane j of step i is at 8 * i + j in c and b."""
    steps = (n + _FUSED - 1) // _FUSED * _FUSED
    for i in range(n, steps + 1):  # Steps past the end multiply the last state by one.
        store(c, WIDTH * i, splat(ones))
        store(b, WIDTH * i, splat(i - ones + 1))

    # The least k at each step from which any lane can still reach the end.
    needed = splat(ones)
    for i in range(steps - 1, -1, -1):
        needed = maximum(needed - splat(1), load(c, WIDTH * i))
        if i > 0:
            needed = maximum(needed, splat(i) - load(b, WIDTH * (i - 1)))
        if i % _FUSED == 0:
            low[i] = least(needed)

    for k in range(ones + 1):
        store(f, WIDTH * k, splat(0))
    store(f, 0, splat(_START))

    first = 0
    for i in range(0, steps, _FUSED):
        first = max(first, int(low[i]))
        if first > min(i, ones):
            store(f, WIDTH * ones, splat(0))
            break
        at = WIDTH * i
        c0, d0 = load(c, at), load(b, at) - splat(i)
        c1, d1 = load(c, at + WIDTH), load(b, at + WIDTH) - splat(i + 1)
        c2, d2 = load(c, at + 2 * WIDTH), load(b, at + 2 * WIDTH) - splat(i + 2)
        c3, d3 = load(c, at + 3 * WIDTH), load(b, at + 3 * WIDTH) - splat(i + 3)
        below0 = below1 = below2 = below3 = splat(0)
        ks = splat(first)
        for k in range(first, min(i + _FUSED, ones) + 1):
            f0 = load(f, WIDTH * k)
            f1 = _step(below0, f0, ks, c0, d0)
            f2 = _step(below1, f1, ks, c1, d1)
            f3 = _step(below2, f2, ks, c2, d2)
            store(f, WIDTH * k, _step(below3, f3, ks, c3, d3))
            below0, below1, below2, below3 = f0, f1, f2, f3
            ks = ks + splat(1)

    for lane in range(WIDTH):
        w = f[WIDTH * ones + lane]
        if w == 0:
            f[lane] = -math.inf
        elif w < 1:
            f[lane] = math.log(w / _START)
        else:
            f[lane] = math.log(w) + _START_BITS * math.log(2.0)
