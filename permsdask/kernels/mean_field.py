"""Where the paths that carry w lie, approximately, from Sinkhorn scaling of a coarse problem.

Scaling the 0/1 matrix of allowed pairs to unit row and column sums gives each value's probability
p of going to a y = 1 trial. Then k stays near the running sum of p. Nothing here needs to be
accurate: it only says where envelope.py takes its tangent. Each lane holds a draw.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    greatest,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_less,
)
from permsdask.kernels.scaled_band import STRIDE
from permsdask.support.arrays import Floats

WORK_ROWS = 9
_MOST_SWEEPS = 300
# Sweeps stop when the path moves by less than this fraction of sqrt(n).
_SETTLED = 0.002
# Added to divisors, so that an empty bin gives zero.
_TINY = 1e-100


@helper
def _bin_thresholds(c: Floats, b: Floats, n: Lanes, ones: Lanes, size: int, work: Floats) -> None:
    """For each bin of values: the thresholds among them, and the share of it those can take."""
    zero = earlier_b = splat(0)
    longest = int(greatest(n))
    for start in range(0, longest, size):
        stop, at = min(start + size, longest), WIDTH * (start // size)
        next_c = load(c, WIDTH * stop) if stop < longest else ones
        open1 = open0 = zero
        for i in range(start, stop):
            open1 = open1 + (next_c - load(c, WIDTH * i))
            open0 = open0 + where_less(splat(i), n, load(b, WIDTH * i) - earlier_b, zero)
        members = maximum(minimum(n - splat(start), splat(size)), zero)
        count1 = next_c - load(c, WIDTH * start)
        count0 = minimum(load(b, WIDTH * (stop - 1)), n - ones) - earlier_b
        store(work[0], at, count1)
        store(work[1], at, open1 / (members * count1 + splat(_TINY)))
        store(work[2], at, count0)
        store(work[3], at, open0 / (members * count0 + splat(_TINY)))
        store(work[4], at, members)
        store(work[5], at, members)
        store(work[8], at, zero)
        earlier_b = earlier_b + count0


@helper
def _sinkhorn(bins: int, tolerance: float, work: Floats) -> None:
    """Leave each bin's p in work[8]. u scales the values, v1 and v0 the thresholds."""
    count1, share1, count0, share0, members = work[0], work[1], work[2], work[3], work[4]
    u, open1, v0, p = work[5], work[6], work[7], work[8]
    zero, tiny, enough, moving = splat(0), splat(_TINY), splat(tolerance), splat(math.inf)
    for _ in range(_MOST_SWEEPS):
        before = after = tiny
        for at in range(0, WIDTH * bins, WIDTH):
            store(open1, at, load(count1, at) / (before + load(share1, at) * load(u, at)))
            before = before + load(u, at)
        later_v1 = zero
        for at in range(WIDTH * (bins - 1), -1, -WIDTH):
            store(v0, at, load(count0, at) / (after + load(share0, at) * load(u, at)))
            after, v1 = after + load(u, at), load(open1, at)
            store(open1, at, later_v1 + load(share1, at) * v1)
            later_v1 = later_v1 + v1
        earlier_v0, moved, most_moved = tiny, zero, zero
        for at in range(0, WIDTH * bins, WIDTH):
            inverse = splat(1) / (load(open1, at) + earlier_v0 + load(share0, at) * load(v0, at))
            earlier_v0 = earlier_v0 + load(v0, at)
            store(u, at, load(members, at) * inverse)
            # A lane that has settled keeps its p, however long the others take.
            new = where_less(enough, moving, load(open1, at) * inverse, load(p, at))
            moved = moved + load(members, at) * (new - load(p, at))
            most_moved = maximum(maximum(moved, zero - moved), most_moved)
            store(p, at, new)
        moving = most_moved
        if not greatest(moving) > tolerance:
            break


@helper
def likely_path(c: Floats, b: Floats, n: Lanes, ones: Lanes, centre: Floats, work: Floats) -> None:
    """The mean of k at every STRIDE-th step."""
    longest = int(greatest(n))
    size = STRIDE * (1 + int(math.sqrt(longest)) // (2 * STRIDE))
    _bin_thresholds(c, b, n, ones, size, work)
    _sinkhorn((longest + size - 1) // size, _SETTLED * math.sqrt(longest), work)
    mean = splat(0)
    for stride in range((longest + STRIDE - 1) // STRIDE):
        mean = mean + splat(STRIDE) * load(work[8], WIDTH * (stride * STRIDE // size))
        store(centre, WIDTH * (stride + 1), mean)
