"""Whether consecutive draws are in order."""

from permsdask.kernels.compiling import ANY_2D, IN_1D, INT, kernel
from permsdask.support.arrays import Floats


@kernel(ANY_2D, INT, INT)
def runs_one_way(matrix: Floats, first: int, stop: int) -> bool:
    """Whether the sum of these columns rises from each row to the next, or always falls."""
    rises, falls, last = True, True, 0.0
    for row in range(len(matrix)):
        total = 0.0
        for column in range(first, stop):
            total += matrix[row, column]
        if row:
            rises, falls = rises and total > last, falls and total < last
        if not (rises or falls):
            return False
        last = total
    return True


@kernel(IN_1D)
def never_turns(values: Floats) -> bool:
    rises = falls = False
    for i in range(1, len(values)):
        rises, falls = rises or values[i] > values[i - 1], falls or values[i] < values[i - 1]
        if rises and falls:
            return False
    return True
