"""Where a draw's own thresholds fall among its values, without sorting either."""

import numpy as np
from numba import types

from permsdask.kernels.compiling import INTS_OUT, OUT_1D, helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    exponent,
    greatest,
    lanes_at_most,
    least,
    load,
    load_before,
    mantissa,
    maximum,
    minimum,
    padded,
    splat,
    splat_at,
    store_whole,
)
from permsdask.support.arrays import Floats, Ints

# If all values share a bucket, the cost grows as n squared. So longer draws are sorted first.
LONGEST_UNSORTED = 256
# Positive values whose range spans this factor are grouped on a log scale.
_LOG_FROM = 500

Room = tuple[Floats, Ints, Ints]
ROOM = types.Tuple((OUT_1D, INTS_OUT, INTS_OUT))


def room_for(n: int, points: int) -> Room:
    starts, places = np.empty((2, padded(max(n, points))), np.int64)
    return np.full(padded(n), np.nan), starts, places


@helper
def ends_of(values: Floats) -> tuple[float, float]:
    low = high = splat_at(values, 0)
    for i in range(0, len(values), WIDTH):
        some = load_before(values, i, len(values), splat_at(values, 0))
        low, high = minimum(low, some), maximum(high, some)
    return least(low), greatest(high)


@helper
def _keys(values: Lanes, is_log: bool) -> Lanes:
    if not is_log:
        return values
    within = minimum(maximum(values, splat(1e-300)), splat(1e300))
    return exponent(within) + mantissa(within)


@helper
def _find_buckets(
    values: Floats, is_log: bool, origin: Lanes, scale: Lanes, last: Lanes, found: Ints
) -> None:
    """A bucket never falls as the value rises, even where infinities make the product NaN."""
    for i in range(0, len(values), WIDTH):
        keys = _keys(load_before(values, i, len(values), origin), is_log)
        store_whole(found, i, minimum(maximum((keys - origin) * scale, splat(0)), last))


@helper
def place(values: Floats, points: Floats, room: Room) -> None:
    """Count the values at most each point, into the last array of `room`. None may be NaN.

    The values are grouped into about n buckets, across the range that they share with the points.
    A point is then compared with its own bucket alone, which is mostly one vector.
    """
    grouped, starts, places = room
    n, (low, high), (lowest_point, highest_point) = len(values), ends_of(values), ends_of(points)
    low, high = max(low, lowest_point), min(high, highest_point)
    is_log = 0 < _LOG_FROM * low < high
    low, high = least(_keys(splat(low), is_log)), least(_keys(splat(high), is_log))
    step = (high - low if high > low else 1.0) / n
    # A spare bucket at each end takes what lies outside.
    origin, scale, last = splat(low - step), splat(1) / splat(step), splat(n + 2)
    _find_buckets(values, is_log, origin, scale, last, places)
    for bucket in range(0, n + 5, WIDTH):
        store_whole(starts, bucket, splat(0))
    for i in range(n):
        starts[np.uint64(places[i] + 2)] += 1
    so_far = 0
    for bucket in range(n + 5):
        starts[bucket] = so_far = so_far + starts[bucket]
    for i in range(n):  # Each start moves to that of the next bucket.
        following = np.uint64(places[i] + 1)
        start = starts[following]
        grouped[np.uint64(start)], starts[following] = values[i], start + 1

    _find_buckets(points, is_log, origin, scale, last, places)
    for j in range(len(points)):
        start, stop = starts[np.uint64(places[j])], starts[np.uint64(places[j] + 1)]
        point, count = splat_at(points, j), start
        while stop - start > WIDTH:
            if n <= LONGEST_UNSORTED:
                count, start = count + lanes_at_most(load(grouped, start), point), start + WIDTH
            elif grouped[(start + stop) // 2] <= points[j]:
                count = start = (start + stop) // 2
            else:
                stop = (start + stop) // 2
        places[j] = count + lanes_at_most(load(grouped, start), point)
