"""Ranks within rows, and their sums over sets of columns, for checks/exchangeability.py.

NumPy sorts values several times as fast as it finds their order. So each value becomes an integer
that sorts as it does, and carries its column in the lowest bits.
"""

import numpy as np

from permsdask.kernels.compiling import (
    ANY_2D,
    INT,
    INTS_IN,
    INTS_OUT_2D,
    OUT_1D,
    OUT_2D,
    SINGLES_2D,
    kernel,
)
from permsdask.support.arrays import Array, Floats, Ints

_ALL_BUT_SIGN = 2**63 - 1


def untied_ranks(matrix: Floats) -> Ints | None:
    """From 0. None if a row has values that are equal, or differ only in those lowest bits."""
    tagged, ranks = np.empty((2, *matrix.shape), np.int64)
    mask = (1 << matrix.shape[1].bit_length()) - 1
    _tag(matrix, mask, tagged)
    tagged.sort(axis=1)
    return ranks if _rank(tagged, mask, ranks) else None


@kernel(ANY_2D, INT, INTS_OUT_2D)
def _tag(matrix: Floats, mask: int, tagged: Ints) -> None:
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            bits = np.float64(matrix[row, column] + 0.0).view(np.int64)  # -0.0 becomes 0.0.
            rising = bits ^ ((bits >> 63) & _ALL_BUT_SIGN)
            tagged[row, column] = (rising & ~mask) | column


@kernel(INTS_OUT_2D, INT, INTS_OUT_2D)
def _rank(tagged: Ints, mask: int, ranks: Ints) -> bool:
    for row in range(len(tagged)):
        for rank in range(tagged.shape[1]):
            if rank and tagged[row, rank] | mask == tagged[row, rank - 1] | mask:
                return False
            ranks[row, tagged[row, rank] & mask] = rank
    return True


@kernel(SINGLES_2D, INTS_IN, INTS_IN, OUT_1D, OUT_2D)
def sum_between(scores: Array, order: Ints, edges: Ints, running: Floats, moments: Floats) -> None:
    """Take each row's scores in this order, and sum those between neighbouring edges.

    Adds those sums to the first row of `moments`, and their squares to the second.
    """
    for row in range(len(scores)):
        running[0] = total = 0.0
        for place in range(len(order)):
            total += scores[row, order[place]]
            running[place + 1] = total
        for i in range(len(edges) - 1):
            between = running[edges[i + 1]] - running[edges[i]]
            moments[0, i] += between
            moments[1, i] += between * between
