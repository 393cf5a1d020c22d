"""Short rows are sorted eight at once, by comparisons that do not depend on the values."""

import functools

import numpy as np

from permsdask.kernels.compiling import INT, INTS_IN, OUT_1D, OUT_2D, kernel
from permsdask.kernels.lanes import WIDTH, aligned_zeros, load, maximum, minimum, splat, store
from permsdask.support.arrays import Floats, Ints


def sort_rows(values: Floats, rows: int, n: int) -> None:
    """Sort the first n entries of the first rows, and of the rest of their eight.

    A row with a NaN is spoilt.
    """
    _sort(values, rows, n, _network(n), aligned_zeros(WIDTH * n))


@functools.cache
def _network(n: int) -> Ints:
    """The pairs of places that Batcher's odd-even merge sort puts in order, times WIDTH."""
    pairs, places = [np.empty((0, 2), np.int64)], np.arange(n)
    for stage in range((n - 1).bit_length()):
        run = 1 << stage
        for gap in (run >> halvings for halvings in range(stage + 1)):
            is_lower = places // gap % 2 == (gap < run)
            in_same_merge = places // (2 * run) == (places + gap) // (2 * run)
            lower = places[is_lower & in_same_merge & (places + gap < n)]
            pairs.append(np.column_stack((lower, lower + gap)))
    return WIDTH * np.concatenate(pairs).ravel()


@kernel(OUT_2D, INT, INT, INTS_IN, OUT_1D)
def _sort(values: Floats, rows: int, n: int, pairs: Ints, lanes: Floats) -> None:
    for first in range(0, rows, WIDTH):
        eight = values[first : first + WIDTH]
        for i in range(n):
            for lane in range(WIDTH):
                lanes[WIDTH * i + lane] = eight[lane, i]
        for j in range(len(pairs) // 2):
            lower, upper = pairs[2 * j], pairs[2 * j + 1]
            a, b = load(lanes, lower), load(lanes, upper)
            store(lanes, lower, minimum(a, b) + splat(0))  # Or LLVM makes it a slow masked store.
            store(lanes, upper, maximum(b, a))
        for i in range(n):
            for lane in range(WIDTH):
                eight[lane, i] = lanes[WIDTH * i + lane]
