"""A smooth function of a standard normal variable, from a table of cubics.

An inverse cdf costs 20 to 2,000 ns a value, and its table about 2.
"""

import math
from collections.abc import Callable

import numpy as np

from permsdask.kernels.compiling import IN_2D, OUT_2D, kernel
from permsdask.support.arrays import Floats

_REACH, _PIECES = 5.5, 2048
_PER_UNIT = _PIECES / (2 * _REACH)
# A piece is used only if it is off by less than a shift of its argument by this much.
_TOLERANCE = 1e-8


class Tabulated:
    """The function itself serves wherever the table is not good enough."""

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function
        with np.errstate(all="ignore"):
            values = function(np.arange(-2, 2 * _PIECES + 3) / (2 * _PER_UNIT) - _REACH)
            knots, middles = values[::2], values[3:-3:2]
            before, left, right, after = knots[:-3], knots[1:-2], knots[2:-1], knots[3:]
            square = (before + right) / 2 - left
            cube = (after - before) / 6 - (right - left) / 2
            self._cubics = np.stack((left, right - left - square - cube, square, cube), axis=1)
            error = np.abs(self._cubics @ 0.5 ** np.arange(4) - middles)
            allowed = _TOLERANCE * _PER_UNIT * np.abs(right - left) + 1e-15 * np.abs(middles)
        self._cubics[~(error <= allowed)] = np.nan

    def __call__(self, z: Floats) -> Floats:
        values = np.array(z, dtype=np.float64, order="C")
        if _look_up(self._cubics, values.reshape(1, -1)):
            rest = np.isnan(values)
            values[rest] = self._function(np.asarray(z)[rest])
        return values


@kernel(IN_2D, OUT_2D)
def _look_up(cubics: Floats, values: Floats) -> int:
    """In place. Returns how many it had to leave as NaN."""
    row, missed = values[0], 0
    for i in range(len(row)):
        place = (row[i] + _REACH) * _PER_UNIT
        row[i] = math.nan
        if 0 <= place < _PIECES:
            piece = np.uint64(place)
            x = place - piece
            row[i] = cubics[piece, 0] + x * (
                cubics[piece, 1] + x * (cubics[piece, 2] + x * cubics[piece, 3])
            )
        missed += math.isnan(row[i])
    return missed
