"""Sums of exp(a[k] + g[k - i]) over k >= i, where a and g span far more than a double does."""

import math

import numpy as np

from permsdask.kernels.compiling import IN_1D, IN_2D, INTS_IN, INTS_OUT, OUT_1D, OUT_2D, kernel
from permsdask.support.arrays import Floats, Ints

# A term this far below another of its own sum is lost to rounding, however many there are.
_NEGLIGIBLE = 50.0
# Within a tile, the terms of one sum may differ by this much before they could underflow.
_RANGE, _LONGEST_SIDE = 600.0, 64


def log_sums(a: Floats, g: Floats) -> Floats:
    """The log of the sum, for each i. Both are finite; a lacks the first terms if it is shorter.

    The pairs (i, k) are cut into square tiles. Each has one scale, so it is plain multiplying
    and adding, and it is skipped if that scale shows that it cannot matter.
    """
    steepest = sum(np.abs(np.diff(v)).max(initial=0.0) * m for v, m in ((a, 1), (g, 2)))
    side = int(np.clip(_RANGE // max(steepest, 1.0), 1, _LONGEST_SIDE))
    a, spare = np.append(np.full(len(g) - len(a), -np.inf), a), -len(g) % side
    by_tile = np.append(a, np.full(spare, -np.inf)).reshape(-1, side)
    padded = np.concatenate((np.full(side, -np.inf), g, np.full(spare, -np.inf)))
    by_offset = np.lib.stride_tricks.sliding_window_view(padded, 2 * side)[::side]
    a_peak, g_peak = by_tile.max(axis=1).clip(-1e300), by_offset.max(axis=1)
    sums, scales = np.zeros(by_tile.shape), np.empty(len(by_tile))
    a_scaled, g_scaled = np.exp(by_tile - a_peak[:, None]), np.exp(by_offset - g_peak[:, None])
    own = np.append(a + g[0], np.full(spare, np.inf)).reshape(-1, side).min(axis=1)
    _add_tiles(a_scaled, a_peak, g_scaled[:, ::-1].copy(), g_peak, own, sums, scales)
    return np.asarray(np.log(sums.ravel()[: len(a)]) + np.repeat(scales, side)[: len(a)])


@kernel(IN_2D, IN_1D, IN_2D, IN_1D, IN_1D, OUT_2D, OUT_1D)
def _add_tiles(
    a: Floats, a_peak: Floats, g: Floats, g_peak: Floats, own: Floats, sums: Floats, scales: Floats
) -> None:
    """Rows of g are reversed. own[p] is at most any sum of the p-th band of i."""
    tiles, side = a.shape
    for p in range(tiles):
        scale = -math.inf
        for q in range(p, tiles):
            scale = max(scale, a_peak[q] + g_peak[q - p])
        scales[p], out, floor = scale, sums[p], own[p]
        for only_leading in (True, False):  # The leading tile tells how small the sums can be.
            for q in range(p, tiles):
                peak = a_peak[q] + g_peak[q - p]
                if (peak == scale) == only_leading and peak > floor - _NEGLIGIBLE:
                    factor = math.exp(peak - scale)
                    for k in range(side):
                        term, shifted = factor * a[q, k], g[q - p, side - 1 - k :]
                        for i in range(side):
                            out[i] += term * shifted[i]
            smallest = math.inf
            for i in range(side):
                smallest = min(smallest, out[i])
            if smallest > 0:
                floor = max(floor, scale + math.log(smallest))


def choose_terms(a: Floats, g: Floats, i: Ints, u: Floats) -> Ints:
    """For each i, the k at the quantile u of its sum's terms."""
    start = len(g) - len(a)
    within_reach = a >= a[max(i.max() - start, 0) :].max() - np.ptp(g) - _NEGLIGIBLE
    first, last = np.flatnonzero(within_reach)[[0, -1]]
    order, k = np.argsort(i, kind="stable"), np.empty_like(i)
    _choose(a[first : last + 1], g, i[order] - start - first, u, np.empty(len(a)), k)
    return np.asarray(k[np.argsort(order)] + start + first)


@kernel(IN_1D, IN_1D, INTS_IN, IN_1D, OUT_1D, INTS_OUT)
def _choose(a: Floats, g: Floats, i: Ints, u: Floats, running: Floats, k: Ints) -> None:
    """i is sorted, and counts from the start of a, so it may be negative."""
    for draw in range(len(i)):
        first = max(i[draw], 0)
        if draw == 0 or i[draw] != i[draw - 1]:
            peak, total = -math.inf, 0.0
            for j in range(first, len(a)):
                peak = max(peak, a[j] + g[j - i[draw]])
            for j in range(first, len(a)):
                term = a[j] + g[j - i[draw]] - peak
                total += math.exp(term) if term > -_NEGLIGIBLE / 2 else 0.0
                running[j] = total
        low, high = first, len(a) - 1
        while low < high:
            middle = (low + high) // 2
            if running[middle] > u[draw] * running[len(a) - 1]:
                high = middle
            else:
                low = middle + 1
        k[draw] = low
