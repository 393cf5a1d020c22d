"""Where the paths that carry w lie, approximately, from Sinkhorn scaling of a coarse problem.

Scaling the 0/1 matrix of allowed pairs to unit row and column sums gives each value's probability
p of going to a y = 1 trial. Then k stays near the running sum of p. Nothing here needs to be
accurate: the caller checks the band it builds from this.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import WIDTH, load, splat, total
from permsdask.kernels.scaled import STRIDE
from permsdask.support.arrays import Floats

WORK_ROWS = 8
_MOST_SWEEPS = 300
# Sweeps stop when the path moves by less than this fraction of sqrt(n).
_SETTLED = 0.002


@helper
def _bin_thresholds(c: Floats, b: Floats, n: int, ones: int, size: int, work: Floats) -> None:
    """For each group of values: the thresholds among them, and the share of it those can take."""
    count1, share1, count0, share0 = work[0], work[1], work[2], work[3]
    for group in range((n + size - 1) // size):
        start, stop = group * size, min((group + 1) * size, n)
        whole = stop - (stop - start) % WIDTH
        lanes_c = lanes_b = splat(0)
        for i in range(start, whole, WIDTH):
            lanes_c, lanes_b = lanes_c + load(c, i), lanes_b + load(b, i)
        sum_c, sum_b = total(lanes_c), total(lanes_b)
        for i in range(whole, stop):
            sum_c, sum_b = sum_c + c[i], sum_b + b[i]
        next_c = c[stop] if stop < n else float(ones)
        earlier_b = b[start - 1] if start else 0.0
        count1[group] = next_c - c[start]
        count0[group] = b[stop - 1] - earlier_b
        share1[group] = (next_c - sum_c / (stop - start)) / count1[group] if count1[group] else 1.0
        share0[group] = (sum_b / (stop - start) - earlier_b) / count0[group] if count0[group] else 1


@helper
def _sinkhorn(n: int, size: int, work: Floats) -> None:
    """Leave each group's p in work[7]. u scales the values, v1 and v0 the thresholds."""
    count1, share1, count0, share0 = work[0], work[1], work[2], work[3]
    u, open1, v0, p = work[4], work[5], work[6], work[7]
    groups = (n + size - 1) // size
    for group in range(groups):
        u[group], p[group] = 1.0, 0.0
    for _ in range(_MOST_SWEEPS):
        before = 0.0
        for group in range(groups):
            open1[group] = count1[group] / (before + share1[group] * u[group])
            before += u[group]
        after = later_v1 = 0.0
        for group in range(groups - 1, -1, -1):
            v0[group] = count0[group] / (after + share0[group] * u[group])
            after += u[group]
            v1 = open1[group]
            open1[group] = later_v1 + share1[group] * v1
            later_v1 += v1
        earlier_v0 = moved = most_moved = 0.0
        for group in range(groups):
            members = min(size, n - group * size)
            inverse = 1 / (open1[group] + earlier_v0 + share0[group] * v0[group])
            earlier_v0 += v0[group]
            u[group] = members * inverse
            moved += members * (open1[group] * inverse - p[group])
            most_moved = max(most_moved, abs(moved))
            p[group] = open1[group] * inverse
        if most_moved < _SETTLED * math.sqrt(n):
            break


@helper
def likely_path(
    c: Floats, b: Floats, n: int, ones: int, centre: Floats, spread: Floats, work: Floats
) -> bool:
    """The mean of k at every STRIDE-th step, and a generous sd. False if the scaling failed."""
    size = STRIDE * (1 + int(math.sqrt(n)) // (2 * STRIDE))
    _bin_thresholds(c, b, n, ones, size, work)
    _sinkhorn(n, size, work)
    strides = (n + STRIDE - 1) // STRIDE
    centre[0] = spread[0] = 0.0
    for stride in range(strides):
        p, steps = work[7, stride * STRIDE // size], min(STRIDE, n - stride * STRIDE)
        centre[stride + 1] = centre[stride] + steps * p
        spread[stride + 1] = spread[stride] + steps * p * (1 - p)
    variance = spread[strides] + 1e-9
    for stride in range(strides + 1):  # Both ends are pinned, as in a Brownian bridge.
        spread[stride] = math.sqrt(max(spread[stride] * (1 - spread[stride] / variance), 0.0))
    return math.isfinite(centre[strides])
