"""Where single values fall among sorted levels, row by row."""

import numpy as np

from permsdask.kernels.compiling import IN_2D, OUT_2D, kernel
from permsdask.support.arrays import Floats


def at_most(ordered: Floats, points: Floats) -> Floats:
    """How many entries of each row of `ordered` are at most each point of that row.

    Either may have one row for all.
    """
    counts = np.empty((max(len(ordered), len(points)), points.shape[1]))
    _bisect(np.ascontiguousarray(ordered), np.ascontiguousarray(points), counts)
    return counts


@kernel(IN_2D, IN_2D, OUT_2D)
def _bisect(ordered: Floats, points: Floats, counts: Floats) -> None:
    """All points of a row take each halving together, so that none waits for the last."""
    for row in range(len(counts)):
        among, some = ordered[min(row, len(ordered) - 1)], points[min(row, len(points) - 1)]
        low, length = counts[row], len(among)
        for j in range(len(some)):
            low[j] = 0.0
        while length:
            half = (length + 1) // 2
            for j in range(len(some)):
                low[j] += half * (among[np.uint64(low[j] + (half - 1))] <= some[j])
            length -= half
