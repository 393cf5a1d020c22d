"""Ranks without sorting, for few distinct thresholds: only the count in each cell matters."""

import math

import numpy as np

from permsdask.kernels.compiling import (
    IN_1D,
    IN_2D,
    INT,
    INTS_IN,
    INTS_OUT,
    OUT_1D,
    OUT_2D,
    helper,
    kernel,
)
from permsdask.kernels.lanes import (
    COUNT_ZERO,
    WIDTH,
    count_less,
    load,
    prefetch,
    splat,
    splat_at,
    total,
)
from permsdask.support.arrays import Array, Floats, Ints

LEVELS_AT_ONCE = 4
_BUCKETS_A_LEVEL, _LEAST_BUCKETS = 4, 1024
_VALUES_AT_ONCE = 512


@kernel(IN_2D, IN_1D, OUT_2D, OUT_1D)
def tally(x: Floats, levels: Floats, at_most: Floats, log_w: Floats) -> None:
    """Count each row's values that are at most each level. Set log_w to NaN for a NaN value.

    `levels` is padded to a multiple of LEVELS_AT_ONCE.
    """
    n = x.shape[1]
    whole, zero = n - n % WIDTH, splat(COUNT_ZERO)
    for row in range(len(x)):
        values = x[row]
        for j in range(0, len(levels), LEVELS_AT_ONCE):
            level0, level1 = splat_at(levels, j), splat_at(levels, j + 1)
            level2, level3 = splat_at(levels, j + 2), splat_at(levels, j + 3)
            above0 = above1 = above2 = above3 = zero
            for i in range(0, whole, WIDTH):
                prefetch(values, n + i)  # Otherwise half the time goes on waiting for each row.
                some = load(values, i)
                above0 = count_less(level0, some, above0)
                above1 = count_less(level1, some, above1)
                above2 = count_less(level2, some, above2)
                above3 = count_less(level3, some, above3)
            at_most[row, j] = whole - total(above0 - zero)
            at_most[row, j + 1] = whole - total(above1 - zero)
            at_most[row, j + 2] = whole - total(above2 - zero)
            at_most[row, j + 3] = whole - total(above3 - zero)
        for i in range(whole, n):
            for j in range(len(levels)):
                at_most[row, j] += values[i] <= levels[j]
        log_w[row] = zero_or_nan(values)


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
        self._first = np.searchsorted(of_level, np.arange(count + 1))
        self._levels = np.append(levels, np.full(2 * self._reach, np.inf))

    def arguments(self) -> tuple[Floats, Floats, Ints, int, Ints, Ints]:
        """The table that `count_at_most` takes, and room for it to work in."""
        found, counts = (np.empty(size, np.int64) for size in (_VALUES_AT_ONCE, len(self._levels)))
        return self._levels, self._map, self._first, self._reach, found, counts


BUCKETS = IN_1D, IN_1D, INTS_IN, INT, INTS_OUT, INTS_OUT


@helper
def count_at_most(
    draw: Floats,
    levels: Floats,
    to_bucket: Floats,
    first: Ints,
    reach: int,
    found: Ints,
    counts: Ints,
) -> None:
    """Set counts[j] to the number of values that are at most level j.

    A value's search starts at the first level of its bucket, and bisects the next 2 * reach - 1.
    Each stage is a loop of its own: in one loop, every value waits for the one before.
    """
    origin, scale, last_bucket, is_log = to_bucket[0], to_bucket[1], to_bucket[2], to_bucket[3] > 0
    for j in range(len(counts)):
        counts[j] = 0
    for start in range(0, len(draw), len(found)):
        values = draw[start : start + len(found)]
        for i in range(len(values)):
            # A double's upper bits rise as its logarithm does, and are negative if it is.
            key = np.int32(np.float64(values[i]).view(np.int64) >> 32) if is_log else values[i]
            place = (key - origin) * scale
            place = place if place > 0 else 0.0
            found[i] = np.int32(place if place < last_bucket else last_bucket)
        step, further = reach, levels[reach - 1 :]
        for i in range(len(values)):
            prefetch(values, len(values) + i)
            cell = first[np.uint64(found[i])]
            found[i] = cell + step * (further[np.uint64(cell)] < values[i])
        while step > 1:
            step >>= 1
            further = levels[step - 1 :]
            for i in range(len(values)):
                found[i] += step & -np.int64(further[np.uint64(found[i])] < values[i])
        for i in range(len(values)):
            counts[np.uint64(found[i])] += 1
    so_far = 0
    for j in range(len(counts)):
        counts[j] = so_far = so_far + counts[j]


@kernel(IN_2D, *BUCKETS, OUT_2D, OUT_1D)
def tally_by_bucket(
    x: Floats,
    levels: Floats,
    to_bucket: Floats,
    first: Ints,
    reach: int,
    found: Ints,
    counts: Ints,
    at_most: Floats,
    log_w: Floats,
) -> None:
    """As `tally`, at a cost that hardly depends on the number of levels."""
    for row in range(len(x)):
        count_at_most(x[row], levels, to_bucket, first, reach, found, counts)
        for j in range(at_most.shape[1]):
            at_most[row, j] = counts[j]
        log_w[row] = zero_or_nan(x[row])


@helper
def zero_or_nan(values: Floats) -> float:
    """log w of a draw that is not counted: -inf, or NaN if it has a NaN value."""
    missing = 0
    for i in range(len(values)):
        missing += math.isnan(values[i])
    return math.nan if missing else -math.inf


@helper
def fits(at_most: Array, ones_to: Array, zeros_to: Array) -> bool:
    """w > 0 exactly when each level has enough values at most it, and enough above. NaN has not.

    ones_to[j] and zeros_to[j] count the y = 1 and y = 0 trials at the first j levels.
    """
    levels, fitting = len(ones_to) - 1, 0
    for j in range(levels):
        fitting += (at_most[j] >= ones_to[j + 1]) & (at_most[j] <= ones_to[levels] + zeros_to[j])
    return fitting == levels
