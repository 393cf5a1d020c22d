"""Cell counts for many fixed levels, at a cost that hardly depends on their number."""

import math

import numpy as np
from numba import types

from permsdask.kernels.compiling import IN_1D, IN_2D, INT, OUT_2D, SHORTS, helper, kernel
from permsdask.kernels.lanes import WIDTH, prefetch
from permsdask.kernels.passes import accumulate
from permsdask.support.arrays import Array, Floats

_BUCKETS_A_LEVEL, _LEAST_BUCKETS = 4, 1024
_VALUES_AT_ONCE = 512

Lookup = tuple[Floats, Floats, Array, int, Array, Array]
LOOKUP = types.Tuple((IN_1D, IN_1D, SHORTS, INT, SHORTS, SHORTS))


class Buckets:
    """Equal steps across the levels' range, so that a value's cell is among a few known ones.

    The steps are on a log scale if the levels crowd less there, as doses often do.
    """

    def __init__(self, levels: Floats) -> None:
        count, finite = _LEAST_BUCKETS + _BUCKETS_A_LEVEL * len(levels), np.isfinite(levels)
        scales = (levels, finite), (levels.view(np.int64) >> 32, finite & (levels > 0))
        options = []
        for is_log, (keys, spanned) in enumerate(scales):
            origin, end = keys[spanned][[0, -1]] if spanned.any() else np.ones(2)
            with np.errstate(all="ignore"):  # Any origin and scale will do, if they keep the order.
                scale = np.divide(count, end - origin)
                of_level = np.fmin(np.fmax((keys - origin) * scale, 0), count).astype(np.int64)
            halvings = int(np.bincount(of_level).max()).bit_length() - 1
            options.append((halvings, is_log, origin, scale, of_level))
        halvings, is_log, origin, scale, of_level = min(options)
        self._map, self._reach = np.array([origin, scale, count, is_log], np.float64), 1 << halvings
        self._first = np.searchsorted(of_level, np.arange(count + 1)).astype(np.int32)
        # There is a count for each of these, and `accumulate` writes whole vectors.
        vectors = math.ceil((len(levels) + 2 * self._reach) / WIDTH)
        self._levels = np.append(levels, np.full(WIDTH * vectors - len(levels), np.inf))

    def lookup(self) -> Lookup:
        """The table that `count_at_most` takes, and room for it to work in."""
        found, counts = (np.empty(size, np.int32) for size in (_VALUES_AT_ONCE, len(self._levels)))
        return self._levels, self._map, self._first, self._reach, found, counts


@helper
def count_at_most(draw: Floats, lookup: Lookup) -> bool:
    """Count the values at most each level, into the last array of `lookup`. False if one is NaN.

    A value's search starts at the first level of its bucket, and bisects the next 2 * reach - 1.
    Each stage is a loop of its own: in one loop, every value waits for the one before.
    """
    levels, to_bucket, first, reach, found, counts = lookup
    origin, scale, last_bucket, is_log = to_bucket[0], to_bucket[1], to_bucket[2], to_bucket[3] > 0
    has_nan = False
    for j in range(len(counts)):
        counts[j] = 0
    for start in range(0, len(draw), _VALUES_AT_ONCE):
        values = draw[start : start + _VALUES_AT_ONCE]
        for i in range(len(values)):
            # A double's upper bits rise as its logarithm does, and are negative if it is.
            key = np.int32(np.float64(values[i]).view(np.int64) >> 32) if is_log else values[i]
            place = (key - origin) * scale
            place = place if place > 0 else 0.0
            found[i] = np.int32(place if place < last_bucket else last_bucket)
            has_nan |= math.isnan(values[i])
        step, further = reach, levels[reach - 1 :]
        for i in range(len(values)):
            if i % WIDTH == 0:
                prefetch(values, len(values) + i)
            cell = np.uint32(first[np.uint32(found[i])])
            found[i] = cell + step * (further[cell] < values[i])
        while step > 1:
            step >>= 1
            further = levels[step - 1 :]
            for i in range(len(values)):
                found[i] += step & -np.int64(further[np.uint32(found[i])] < values[i])
        for i in range(len(values)):
            counts[np.uint32(found[i])] += 1
    accumulate(counts, len(counts))
    return not has_nan


@kernel(IN_2D, LOOKUP, OUT_2D)
def tally_by_bucket(x: Floats, lookup: Lookup, at_most: Floats) -> None:
    """As `cells.tally`."""
    for row in range(len(x)):
        is_complete = count_at_most(x[row], lookup)
        for j in range(at_most.shape[1]):
            at_most[row, j] = lookup[-1][j] if is_complete else math.nan
