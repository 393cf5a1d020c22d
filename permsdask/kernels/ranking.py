"""From a draw to its ranks: c[i] and b[i] count the y = 1 and y = 0 thresholds below value i.

There are three sources of draws, each a tuple of arrays. A source's function writes the ranks of
one draw into every WIDTH-th entry, and returns FITS. Or it returns log w: -inf, or NaN.

Value i has the *packed* rank PACKING * c[i] + b[i], which may be left zero if it is that of the
value before.
"""

import math

import numpy as np
from numba import types

from permsdask.kernels.buckets import LOOKUP, Lookup, count_at_most
from permsdask.kernels.cells import fits
from permsdask.kernels.compiling import (
    IN_1D,
    IN_2D,
    INT,
    INTS_IN,
    INTS_OUT,
    SHORTS,
    helper,
    section,
)
from permsdask.kernels.lanes import (
    WIDTH,
    counting_from,
    load,
    maximum,
    multiply_add,
    rounded,
    splat,
    splat_at,
    store,
    store_whole,
    where_less,
)
from permsdask.kernels.placing import ROOM, Room, place
from permsdask.kernels.recurrence import B, C
from permsdask.kernels.screening import screened
from permsdask.support.arrays import Array, Floats, Ints

# Over twice the largest n.
PACKING = 2**26
FITS = 0.0

SOURCES = {
    "cells": types.Tuple((IN_2D, IN_1D, IN_1D, IN_1D)),
    "values": types.Tuple((IN_2D, LOOKUP, SHORTS, SHORTS, IN_1D)),
    "own_thresholds": types.Tuple((IN_2D, IN_2D, IN_1D, IN_1D, INTS_IN, INT, ROOM, INTS_OUT)),
}


@section
def from_cells(source: tuple[Floats, Floats, Floats, Floats], draw: int, ranks: Floats) -> float:
    """packed_to[j] is the rank of a value above level j."""
    at_most, ones_to, zeros_to, packed_to = source
    counts = at_most[draw]
    if not fits(counts, ones_to, zeros_to):
        return math.nan if math.isnan(counts[0]) else -math.inf
    for j in range(len(packed_to)):
        ranks[np.uint64(WIDTH * np.int64(counts[j]))] = packed_to[j]
    return FITS


@section
def from_values(
    source: tuple[Floats, Lookup, Array, Array, Floats], draw: int, ranks: Floats
) -> float:
    """w > 0 exactly when each level has from `fewest` to `most` values at most it."""
    x, lookup, fewest, most, packed_to = source
    counts, spare = lookup[-1], np.int32(0)
    if not count_at_most(x[draw], lookup):
        return math.nan
    for j in range(len(packed_to)):
        spare |= (counts[j] - fewest[j]) | (most[j] - counts[j])
    if np.int32(spare) < 0:
        return -math.inf
    for j in range(len(packed_to)):
        ranks[np.uint64(WIDTH * counts[j])] = packed_to[j]
    return FITS


@section
def from_own_thresholds(
    source: tuple[Floats, Floats, Floats, Floats, Ints, int, Room, Ints], draw: int, ranks: Floats
) -> float:
    """Each threshold adds its `packed` trials to the ranks. Long draws must be sorted."""
    x, t, successes, failures, packed, ones, room, rises = source
    n, places, log_w = x.shape[1], room[-1], screened(x[draw], t[draw], successes, failures)
    if not log_w > -math.inf:
        return log_w
    place(x[draw], t[draw], room)
    for i in range(0, n + 1, WIDTH):
        store_whole(rises, i, splat(0))
    for j in range(len(packed)):
        rises[np.uint64(places[j])] += packed[j]
    # w > 0 exactly when the smallest values fit the y = 1 trials, and the rest the others.
    # Each misfit makes `spare` negative, and the next draw then overwrites these ranks.
    rank = spare = 0
    for i in range(n):  # With these strided stores to make, `accumulate` would save nothing.
        rises[i] = rank = rank + rises[i]
        ranks[WIDTH * i] = rank
    for i in range(n):
        c, b = rises[i] // PACKING, rises[i] % PACKING
        spare |= i - c if i < ones else b - (i + 1 - ones)
    return FITS if spare >= 0 else -math.inf


@helper
def fill_spare_lanes(row: Floats, draws: int, entries: int) -> None:
    """With the first draw."""
    for at in range(0, WIDTH * entries if draws < WIDTH else 0, WIDTH):
        store(row, at, where_less(counting_from(0), splat(draws), load(row, at), splat_at(row, at)))


@section
def unpack(ranks: Floats, draws: int, n: int, work: Floats) -> None:
    """Empty the packed ranks of so many draws into the rows C and B."""
    fill_spare_lanes(ranks, draws, n)
    rank = splat(0)
    for at in range(0, WIDTH * n, WIDTH):
        rank = maximum(rank, load(ranks, at))
        c = rounded(rank * splat(1 / PACKING))
        store(work[C], at, c)
        store(work[B], at, multiply_add(c, splat(-PACKING), rank))
        store(ranks, at, splat(0))
