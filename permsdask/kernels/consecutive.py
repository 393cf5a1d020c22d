"""Consecutive draws: whether they are in order, and the sums of reductions/batch_means.py.

A batch starts at a multiple of its length, which is 2^bits rows.
"""

from permsdask.kernels.compiling import ANY_2D, FLOAT, IN_1D, INT, INTS_IN, OUT_1D, kernel
from permsdask.support.arrays import Floats, Ints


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


@kernel(INTS_IN, IN_1D, INT, INT, OUT_1D)
def sum_weights(
    rows: Ints, w: Floats, start: int, bits: int, totals: Floats
) -> tuple[float, float]:
    """Add to its batch's total the weight of each of these rows, which count from `start`.

    Gives the sum of the squares, and that of the products of neighbours.
    """
    squares = neighbours = 0.0
    for i, row in enumerate(rows):
        totals[((start + row) >> bits) - (start >> bits)] += w[i]
        squares += w[i] * w[i]
        neighbours += w[i] * w[i - 1] * (row == rows[i - 1] + 1)
    return squares, neighbours


@kernel(IN_1D, INT, INT, INT, INT, FLOAT)
def scatter(
    totals: Floats, own_bits: int, start: int, stop: int, bits: int, mean: float
) -> tuple[float, float]:
    """Pool the batches of the rows `start` to `stop` into those of 2^bits rows.

    Gives the sum of their squared departures from `mean` a row, and that of their squared sizes.
    """
    departures = sizes = 0.0
    for batch in range(start >> bits, ((stop - 1) >> bits) + 1):
        first, end, total = max(batch << bits, start), min((batch + 1) << bits, stop), 0.0
        for own in range(first >> own_bits, ((end - 1) >> own_bits) + 1):
            total += totals[own - (start >> own_bits)]
        departures += (total - (end - first) * mean) ** 2
        sizes += float(end - first) ** 2
    return departures, sizes
