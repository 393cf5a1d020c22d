"""Where a draw's own thresholds fall among its values, without sorting either."""

import numpy as np
from numba import types

from permsdask.kernels.compiling import INTS_OUT, OUT_1D, helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    exponent,
    lanes_at_most,
    least,
    load,
    load_before,
    mantissa,
    maximum,
    minimum,
    padded,
    rounded,
    splat,
    splat_at,
    store_whole,
    where_less,
)
from permsdask.kernels.passes import accumulate, ends_of
from permsdask.support.arrays import Floats, Ints

# If all values share a bucket, the cost grows as n squared. So longer draws are sorted first.
LONGEST_UNSORTED = 256
# Values gather around zero if their range is so many doublings above the size of a typical one,
# which a sample shows. They are then grouped on a log scale.
_LOG_FROM_BITS, _SAMPLE = 5, 8

Grid = tuple[float, Lanes, Lanes, Lanes]
"""The knee of the keys, their origin, the buckets to a unit, and the last bucket."""
Room = tuple[Floats, Ints, Ints]
ROOM = types.Tuple((OUT_1D, INTS_OUT, INTS_OUT))


def room_for(n: int, points: int) -> Room:
    grouped, starts, places = aligned_zeros(3, padded(max(n, points)))
    grouped[n:] = np.nan
    return grouped, starts.view(np.int64), places.view(np.int64)


@helper
def _rough_log2(sizes: Lanes) -> Lanes:
    within = minimum(maximum(sizes, splat(2.0**-1000)), splat(2.0**1000))
    return exponent(within) + mantissa(within) - splat(1)


@helper
def _biased_exponent(value: float) -> int:
    """Zero for zero, and 1023 for 1."""
    return int(np.float64(value).view(np.int64) >> 52) & 0x7FF


@helper
def _knee_for(values: Floats, span: float) -> float:
    """The size from which keys follow a log scale, or zero if they are the values themselves.

    On that scale, it lies as far below the size of a typical value as the span lies above.
    """
    typical, widest = 0, _biased_exponent(span)
    for i in range(_SAMPLE):
        typical += _biased_exponent(values[(2 * i + 1) * len(values) // (2 * _SAMPLE)]) or widest
    typical //= _SAMPLE
    if widest - typical < _LOG_FROM_BITS:
        return 0.0
    return float(np.int64(max(2 * typical - widest, 1) << 52).view(np.float64))


@helper
def _keys(values: Lanes, knee: float) -> Lanes:
    """They never fall as the value rises."""
    if not knee:
        return values
    zero = splat(0)
    sizes = _rough_log2(maximum(values, zero - values) + splat(knee)) - _rough_log2(splat(knee))
    return where_less(values, zero, zero - sizes, sizes)


@helper
def _buckets(values: Lanes, grid: Grid) -> Lanes:
    """A bucket never falls as the value rises, even where infinities make the product NaN."""
    knee, origin, scale, last = grid
    return minimum(maximum((_keys(values, knee) - origin) * scale, splat(0)), last)


@helper
def _find_buckets(values: Floats, grid: Grid, found: Ints) -> None:
    whole = len(values) - len(values) % WIDTH
    for i in range(0, whole, WIDTH):
        store_whole(found, i, _buckets(load(values, i), grid))
    store_whole(found, whole, _buckets(load_before(values, whole, len(values), splat(0)), grid))


@helper
def _fullest(counts: Ints, low: float, high: float, grid: Grid) -> int:
    """The largest count from the bucket of one end to that of the other."""
    first = least(rounded(_buckets(splat(min(low, high)), grid)))
    last = least(rounded(_buckets(splat(max(low, high)), grid)))
    between, fullest = counts[int(first) : int(last) + 1], 0
    for i in range(len(between)):
        fullest = max(fullest, between[i])
    return fullest


@helper
def place(values: Floats, points: Floats, room: Room) -> None:
    """Count the values at most each point, into the last array of `room`. None may be NaN.

    The values are grouped into about n buckets, across the range that they share with the points.
    A point is then compared with its own bucket alone, which is mostly one vector. Beyond that
    range there are only values or only points, so a full bucket there does not count as crowded.
    """
    grouped, starts, places = room
    n, (low, high), (lowest_point, highest_point) = len(values), ends_of(values), ends_of(points)
    low, high = max(low, lowest_point), min(high, highest_point)
    knee = _knee_for(values, high - low)
    first, last = _keys(splat(low), knee), _keys(splat(high), knee)
    span = where_less(first, last, last - first, splat(1))
    # A spare bucket at each end takes what lies outside.
    grid = knee, first - span / splat(n), splat(n) / span, splat(n + 2)
    _find_buckets(values, grid, places)
    # Bucket b is counted at b + 2, so that the running total at b + 1 is its start.
    for bucket in range(0, n + 5, WIDTH):
        store_whole(starts, bucket, splat(0))
    for i in range(n):
        starts[np.uint64(places[i] + 2)] += 1
    is_crowded = _fullest(starts[2:], low, high, grid) > WIDTH
    accumulate(starts, n + 5)
    for i in range(n):  # Each start moves to that of the next bucket.
        following = np.uint64(places[i] + 1)
        start = starts[following]
        grouped[np.uint64(start)], starts[following] = values[i], start + 1

    _find_buckets(points, grid, places)
    for j in range(len(points)):
        start, stop = starts[np.uint64(places[j])], starts[np.uint64(places[j] + 1)]
        point, count = splat_at(points, j), start
        while is_crowded and stop - start > WIDTH:
            if n <= LONGEST_UNSORTED:
                count, start = count + lanes_at_most(load(grouped, start), point), start + WIDTH
            elif grouped[(start + stop) // 2] <= points[j]:
                count = start = (start + stop) // 2
            else:
                stop = (start + stop) // 2
        places[j] = count + lanes_at_most(load(grouped, start), point)
