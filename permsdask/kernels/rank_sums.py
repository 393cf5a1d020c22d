"""Ranks within rows, and their sums over sets of columns, for checks/exchangeability.py.

NumPy sorts 32-bit integers many times as fast as it finds the order of doubles. So each value
becomes one that sorts nearly as it does, and carries its column in the lowest bits.
"""

import math

import numpy as np

from permsdask.kernels.compiling import (
    IN_1D,
    IN_2D,
    INT,
    INTS_IN,
    INTS_OUT_2D,
    OUT_1D,
    OUT_2D,
    SHORTS_2D,
    SINGLES_2D,
    kernel,
)
from permsdask.kernels.lanes import WIDTH, aligned_zeros, load, splat, store, total
from permsdask.support.arrays import Array, Floats, Ints

# With more moves than this for each value, putting a row in order costs more than NumPy's way.
_MOST_MOVES = 16
# NumPy alone is as quick for rows so short, and a first run is then spared the compiling.
_LONGEST_SHORT_ROW = 128


def untied_ranks(matrix: Floats) -> Ints | None:
    """From 0. None if a row has equal values, and perhaps if they crowd in part of its range."""
    matrix = np.require(matrix, np.float64, ["C", "A"])
    if matrix.shape[1] <= _LONGEST_SHORT_ROW:
        return _of_short_rows(matrix)
    bits, keys = matrix.shape[1].bit_length(), np.empty(matrix.shape, np.int32)
    _tag(matrix, matrix.min(axis=1), matrix.max(axis=1), bits, keys)
    keys.sort(axis=1)
    keys &= (1 << bits) - 1
    ranks = np.empty(matrix.shape, np.int64)
    return ranks if _finish(matrix, keys, ranks) else None


@np.errstate(all="ignore")
def _of_short_rows(matrix: Floats) -> Ints | None:
    """The keys are single-precision values. The few rows in which two agree are sorted in full."""
    places, mask = np.arange(matrix.shape[1], dtype=np.int32), _LONGEST_SHORT_ROW - 1
    keys = (matrix - matrix[:, :1]).astype(np.float32).view(np.int32)
    keys ^= (keys >> 31) & (2**31 - 1)  # Now they sort as the values do.
    keys = keys & ~mask | places
    keys.sort(axis=1)
    is_close = (np.diff(keys | mask) <= mask + 1).any(axis=1) | np.isinf(matrix[:, 0])
    order, close = keys & mask, matrix[is_close]
    order[is_close] = close.argsort(axis=1)
    close.sort(axis=1)
    if not (close[:, 1:] > close[:, :-1]).all():
        return None
    inverse = order * _LONGEST_SHORT_ROW + places
    inverse.sort(axis=1)
    return (inverse & mask).astype(np.int64)


@kernel(IN_2D, IN_1D, IN_1D, INT, SHORTS_2D)
def _tag(matrix: Floats, low: Floats, high: Floats, bits: int, keys: Array) -> None:
    """Poor keys, as of a row with an infinite value, cost moves but never give a wrong order."""
    for row in range(len(matrix)):
        origin, scale = low[row], ((1 << 31 - bits) - 1) / (high[row] - low[row])
        for column in range(matrix.shape[1]):
            place = (matrix[row, column] - origin) * scale
            keys[row, column] = np.int32(place if place < 2**31 - 1 else 0.0) << bits | column


@kernel(IN_2D, SHORTS_2D, INTS_OUT_2D)
def _finish(matrix: Floats, orders: Array, ranks: Ints) -> bool:
    """Put each row's columns, which are nearly in order, wholly so by insertion."""
    for row in range(len(matrix)):
        values, order, own = matrix[row], orders[row], ranks[row]
        moves, largest = _MOST_MOVES * len(values), -math.inf
        for rank in range(len(values)):
            column, place = np.uint32(order[rank]), rank
            if values[column] > largest:
                largest = values[column]
            else:
                while place and values[order[place - 1]] > values[column]:
                    order[place], own[order[place - 1]] = order[place - 1], place
                    place, moves = place - 1, moves - 1
                if moves < 0 or (place and values[order[place - 1]] == values[column]):
                    return False
                order[place] = column
            own[column] = place
    return True


def sums_between(scores: Array, order: Ints, edges: Ints) -> Floats:
    """Take each row's scores in this order, and sum those between neighbouring edges.

    Gives two rows: the totals of those sums over the rows, and the totals of their squares.
    """
    if scores.shape[1] <= _LONGEST_SHORT_ROW:
        taken = np.eye(scores.shape[1])[order].cumsum(axis=0)
        members = np.diff(np.insert(taken, 0, 0, axis=0)[edges], axis=0)
        squares = np.vecdot(members @ (scores.T @ scores), members)
        return np.array([members @ scores.sum(axis=0, dtype=np.float64), squares])
    moments = np.zeros((2, len(edges) - 1))
    by_column, running = (aligned_zeros(WIDTH * size) for size in (scores.shape[1], len(order) + 1))
    _add_sums(scores, order, edges, by_column, running, moments)
    return moments


@kernel(SINGLES_2D, INTS_IN, INTS_IN, OUT_1D, OUT_1D, OUT_2D)
def _add_sums(
    scores: Array, order: Ints, edges: Ints, by_column: Floats, running: Floats, moments: Floats
) -> None:
    """Eight rows go side by side."""
    for first in range(0, len(scores), WIDTH):
        for lane in range(WIDTH):
            is_row = first + lane < len(scores)
            row, own = scores[first + lane * is_row], by_column[lane:]
            for column in range(len(row)):
                own[WIDTH * column] = row[column] if is_row else 0.0
        so_far = splat(0)
        for place in range(len(order)):
            so_far = so_far + load(by_column, WIDTH * order[place])
            store(running, WIDTH * (place + 1), so_far)
        for i in range(len(edges) - 1):
            between = load(running, WIDTH * edges[i + 1]) - load(running, WIDTH * edges[i])
            moments[0, i] += total(between)
            moments[1, i] += total(between * between)
