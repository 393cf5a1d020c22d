"""The distribution function of weighted values, at some thresholds."""

import math

import numpy as np

from permsdask.kernels.compiling import FLOAT, IN_1D, IN_2D, INTS_OUT, OUT_2D, helper, kernel
from permsdask.support.arrays import Floats, Ints

# The rows of the work array. Cell j holds the values above threshold j - 1, up to threshold j.
_MASS, _LEAST, _LEAST_WEIGHT, _GREATEST, _GREATEST_WEIGHT, _MASS_ABOVE = range(6)


def tails(x: Floats, weights: Floats, t: Floats, floor: float) -> tuple[Floats, Floats]:
    """For each row of x, its probability of being at most each threshold, and of being above.

    `weights` sum to 1, and `t` has rising rows: one for each of x, or one for all. The curve is
    interpolated between neighbouring values, so that it moves smoothly with them. Each probability
    has `floor` added, which dwindles with the distance beyond all the values. NaN gives NaN.
    """
    below, above = np.empty((2, len(x), t.shape[1]))
    cells = np.empty(x.shape[1], np.int64)
    work = np.empty((6, t.shape[1] + 1))
    _tails(
        np.ascontiguousarray(x), weights, np.ascontiguousarray(t), floor, cells, work, below, above
    )
    return below, above


@helper
def _fill_cells(x: Floats, weights: Floats, t: Floats, cells: Ints, work: Floats) -> None:
    for cell in range(len(t) + 1):
        work[_MASS, cell] = 0.0
        work[_LEAST, cell] = math.inf
        work[_GREATEST, cell] = -math.inf
    # All values take each halving together, so that none waits for the last.
    for i in range(len(x)):
        cells[i] = 0
    length = len(t)
    while length:
        half = (length + 1) // 2
        for i in range(len(x)):
            cells[i] += half * (t[np.uint64(cells[i] + half - 1)] < x[i])
        length -= half
    for i in range(len(x)):
        value = x[i]
        weight = weights[i]
        own = np.uint64(cells[i])
        work[_MASS, own] += math.nan if math.isnan(value) else weight
        least, least_weight = work[_LEAST, own], work[_LEAST_WEIGHT, own]
        work[_LEAST_WEIGHT, own] = weight if value <= least else least_weight
        work[_LEAST, own] = min(value, least)
        greatest, greatest_weight = work[_GREATEST, own], work[_GREATEST_WEIGHT, own]
        work[_GREATEST_WEIGHT, own] = weight if value >= greatest else greatest_weight
        work[_GREATEST, own] = max(value, greatest)
    # An empty cell takes the next value above it as its least, and the last below as its greatest.
    mass = 0.0
    for cell in range(len(t), -1, -1):
        work[_MASS_ABOVE, cell] = mass
        if mass and not work[_MASS, cell]:
            work[_LEAST, cell] = work[_LEAST, cell + 1]
            work[_LEAST_WEIGHT, cell] = work[_LEAST_WEIGHT, cell + 1]
        mass += work[_MASS, cell]
    for cell in range(1, len(t) + 1):
        if not work[_MASS, cell]:
            work[_GREATEST, cell] = work[_GREATEST, cell - 1]
            work[_GREATEST_WEIGHT, cell] = work[_GREATEST_WEIGHT, cell - 1]


@helper
def _between(smaller: float, larger: float, share: float) -> float:
    """On a log scale in a tail, where neighbouring probabilities are far apart."""
    if larger < 1.5 * smaller:
        return smaller + share * (larger - smaller)
    return float(smaller * (larger / smaller) ** share)


@helper
def _dwindled(floor: float, gap: float, scale: float) -> float:
    ratio = gap / scale if 0 < scale < math.inf else gap
    return floor / (1 + ratio) if ratio < 1e30 else floor / 1e30


@kernel(IN_2D, IN_1D, IN_2D, FLOAT, INTS_OUT, OUT_2D, OUT_2D, OUT_2D)
def _tails(
    x: Floats,
    weights: Floats,
    t: Floats,
    floor: float,
    cells: Ints,
    work: Floats,
    below: Floats,
    above: Floats,
) -> None:
    for row in range(len(x)):
        levels = t[min(row, len(t) - 1)]
        _fill_cells(x[row], weights, levels, cells, work)
        if math.isnan(work[_MASS, 0]):
            below[row] = above[row] = math.nan
            continue
        scale = levels[-1] - levels[0] + work[_GREATEST, -1] - work[_LEAST, 0]
        under = 0.0
        for j in range(len(levels)):
            under += work[_MASS, j]
            over = work[_MASS_ABOVE, j]
            left = work[_GREATEST, j]
            right = work[_LEAST, j + 1]
            if under == 0:
                below[row, j] = _dwindled(floor, right - levels[j], scale)
                above[row, j] = over
            elif over == 0:
                below[row, j] = under
                above[row, j] = _dwindled(floor, levels[j] - left, scale)
            else:
                share = (levels[j] - left) / (right - left) if right - left < math.inf else 0.5
                half_left = work[_GREATEST_WEIGHT, j] / 2
                half_right = work[_LEAST_WEIGHT, j + 1] / 2
                if under < over:
                    p = _between(under - half_left, under + half_right, share)
                    q = 1 - p
                else:
                    q = _between(over - half_right, over + half_left, 1 - share)
                    p = 1 - q
                below[row, j] = p + floor
                above[row, j] = q + floor
