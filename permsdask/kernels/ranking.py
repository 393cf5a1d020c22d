"""From draws to their ranks: c[i] and b[i] count the y = 1 and y = 0 thresholds below value i.

Each kernel adds those of its draws that have w > 0 to a `waiting.Queue`, and returns its length.
"""

import numpy as np

from permsdask.kernels.cells import BUCKETS, count_at_most, fits, zero_or_nan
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
    WIDTH,
    aligned_zeros,
    lanes_at_most,
    load,
    padded,
    splat,
)
from permsdask.kernels.waiting import PACKING
from permsdask.support.arrays import Floats, Ints

# Entries of a search tree that each point is compared with, before it takes a branch.
_WIDEST_TOP = 24


@kernel(IN_2D, IN_1D, IN_1D, IN_1D, INTS_IN, OUT_2D, INTS_OUT, INT)
def rank_cells(
    at_most: Floats, ones_to: Floats, zeros_to: Floats, packed_to: Floats, rows: Ints,
    queue: Floats, queued: Ints, length: int,
) -> int:  # fmt: skip
    """From the cell counts in the given rows. packed_to[j] is the rank of a value above level j."""
    for row in rows:
        counts = at_most[row]
        if fits(counts, ones_to, zeros_to):
            ranks = queue[length // WIDTH][length % WIDTH :]
            for j in range(len(counts)):
                ranks[np.uint64(WIDTH * np.int64(counts[j]))] = packed_to[j]
            queued[length] = row
            length += 1
    return length


@kernel(IN_2D, *BUCKETS, INTS_IN, INTS_IN, IN_1D, OUT_1D, INT, OUT_2D, INTS_OUT, INT)
def rank_values(
    x: Floats,
    levels: Floats, to_bucket: Floats, first: Ints, reach: int, found: Ints, counts: Ints,
    ones_to: Ints, zeros_to: Ints, packed_to: Floats, log_w: Floats, start: int,
    queue: Floats, queued: Ints, length: int,
) -> int:  # fmt: skip
    """From the values of draws `start` and on, with no sorting. Their log_w becomes -inf or NaN."""
    for row in range(len(x)):
        count_at_most(x[row], levels, to_bucket, first, reach, found, counts)
        log_w[start + row] = zero_or_nan(x[row])
        if log_w[start + row] < 0 and fits(counts, ones_to, zeros_to):
            ranks = queue[length // WIDTH][length % WIDTH :]
            for j in range(len(packed_to)):
                ranks[np.uint64(WIDTH * counts[j])] = packed_to[j]
            queued[length] = start + row
            length += 1
    return length


@helper
def _place(tree: Floats, n: int, points: Floats, places: Ints, spare: Floats) -> None:
    """How many of the n sorted values in `tree` are at most each point.

    Each tier of a search tree holds every eighth entry of the one below, and ends in NaN.
    """
    tiers, size, below = 0, n, tree
    while size > _WIDEST_TOP:
        size, tier = size // WIDTH, spare[tiers]
        for j in range(size):
            tier[j] = below[WIDTH * j + WIDTH - 1]
        tiers, below = tiers + 1, tier
    for j in range(len(points)):
        places[j] = 0
    for i in range(0, size, 4):
        top0, top1, top2, top3 = below[i], below[i + 1], below[i + 2], below[i + 3]
        for j in range(len(points)):
            point = points[j]
            places[j] += int(top0 <= point) + (top1 <= point) + (top2 <= point) + (top3 <= point)
    for height in range(tiers - 1, -1, -1):
        tier = spare[height - 1] if height else tree
        for j in range(len(points)):
            start = WIDTH * places[j]
            places[j] = start + lanes_at_most(load(tier, start), splat(points[j]))


def work_for(n: int, thresholds: int) -> tuple[Floats, Ints, Ints]:
    tiers = aligned_zeros(n.bit_length() // 3 + 1, padded(n // WIDTH))
    tiers.fill(np.nan)
    return tiers, np.empty(thresholds, np.int64), np.empty(n + 1, np.int64)


@kernel(IN_2D, IN_2D, INTS_IN, INT, OUT_2D, INTS_OUT, INTS_OUT, INTS_IN, INT, OUT_2D, INTS_OUT, INT)
def rank_sorted(
    x: Floats, t: Floats, packed: Ints, ones: int,
    tiers: Floats, places: Ints, rises: Ints, rows: Ints, start: int,
    queue: Floats, queued: Ints, length: int,
) -> int:  # fmt: skip
    """From sorted values, padded with NaN. Those in x[j] are of draw start + rows[j].

    Its thresholds are t[rows[j]], in any order, and each adds its `packed` trials to the ranks.
    """
    n = len(rises) - 1
    for draw in range(len(rows)):
        _place(x[draw], n, t[rows[draw]], places, tiers)
        for i in range(n + 1):
            rises[i] = 0
        for j in range(len(places)):
            rises[np.uint64(places[j])] += packed[j]
        # w > 0 exactly when the smallest values fit the y = 1 trials, and the rest the others.
        # Each misfit makes `room` negative, and the next draw then overwrites these ranks.
        ranks, rank, room = queue[length // WIDTH][length % WIDTH :], 0, 0
        for i in range(ones):
            rank += rises[i]
            ranks[WIDTH * i] = rank
            room |= PACKING * (i + 1) - 1 - rank
        rest, later_ranks = rises[ones:], ranks[WIDTH * ones :]
        for i in range(n - ones):
            rank += rest[i]
            later_ranks[WIDTH * i] = rank
            room |= rank % PACKING - (i + 1)
        queued[length] = start + rows[draw]
        length += room >= 0
    return length
