"""Ranks within rows, and their sums over sets of columns, for checks/exchangeability.py.

NumPy sorts 32-bit integers many times as fast as it finds the order of doubles. So each value
becomes one that sorts nearly as it does, and carries its column in the lowest bits.
"""

import math

import numpy as np

from permsdask.kernels.compiling import (
    IN_2D,
    INT,
    INTS_IN,
    OUT_1D,
    SHORTS_2D,
    SINGLES_2D,
    SINGLES_OUT_3D,
    helper,
    kernel,
)
from permsdask.kernels.lanes import WIDTH, aligned_zeros, load, splat, store, total
from permsdask.kernels.passes import ends_of
from permsdask.support.arrays import Array, Floats, Ints

# With more moves than this for each value, putting a row in order costs more than NumPy's way.
_MOST_MOVES = 16
# NumPy alone is as quick for rows so short, and a first run is then spared the compiling.
_LONGEST_SHORT_ROW = 128


def untied_scores(matrix: Floats, by_rank: Array) -> Array | None:
    """For each row of `by_rank`, a matrix in which a value has the score of its rank in its row.

    None if a row has equal values, and perhaps if they crowd in part of its range.
    """
    matrix = np.require(matrix, np.float64, ["C", "A"])
    if matrix.shape[1] <= _LONGEST_SHORT_ROW:
        ranks = _ranks_of_short_rows(matrix)
        return None if ranks is None else by_rank.take(ranks, axis=1)
    bits, keys = matrix.shape[1].bit_length(), np.empty(matrix.shape, np.int32)
    _tag(matrix, bits, keys)
    keys.sort(axis=1)
    scores = np.empty((len(by_rank), *matrix.shape), np.float32)
    return scores if _finish(matrix, bits, keys, by_rank, scores) else None


@np.errstate(all="ignore")
def _ranks_of_short_rows(matrix: Floats) -> Array | None:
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
    return inverse & mask


@kernel(IN_2D, INT, SHORTS_2D)
def _tag(matrix: Floats, bits: int, keys: Array) -> None:
    """A key never falls as the value rises, though many may be alike. No value may be NaN."""
    for row in range(len(matrix)):
        low, high = ends_of(matrix[row])
        scale = ((1 << 31 - bits) - 1) / (high - low) if high > low else 0.0
        for column in range(matrix.shape[1]):
            place = (matrix[row, column] - low) * scale
            keys[row, column] = np.int32(place if place < 2**31 - 1 else 0.0) << bits | column


@helper
def _put_in_order(values: Floats, order: Array) -> bool:
    """By insertion, since they nearly are. False at a tie, or after too many moves."""
    moves, largest = _MOST_MOVES * len(values), -math.inf
    for rank in range(len(values)):
        column, place = np.uint32(order[rank]), rank
        if values[column] > largest:
            largest = values[column]
            continue
        while place and values[order[place - 1]] > values[column]:
            order[place] = order[place - 1]
            place, moves = place - 1, moves - 1
        if moves < 0 or (place and values[order[place - 1]] == values[column]):
            return False
        order[place] = column
    return True


@kernel(IN_2D, INT, SHORTS_2D, SINGLES_2D, SINGLES_OUT_3D)
def _finish(matrix: Floats, bits: int, keys: Array, by_rank: Array, scores: Array) -> bool:
    """A row's sorted keys become its columns in order, which is sure unless two keys are alike."""
    for row in range(len(matrix)):
        order, alike = keys[row], 0
        for rank in range(len(order) - 1):
            alike += order[rank] >> bits == order[rank + 1] >> bits
        for rank in range(len(order)):
            order[rank] &= (1 << bits) - 1
        if alike and not _put_in_order(matrix[row], order):
            return False
        for kind in range(len(by_rank)):
            in_order, own = by_rank[kind], scores[kind, row]
            for rank in range(len(order)):
                own[np.uint32(order[rank])] = in_order[rank]
    return True


def sums_between(scores: Array, order: Ints, edges: Ints) -> Floats:
    """Take each row's scores in this order, and sum those between neighbouring edges.

    Gives two rows: the totals of those sums over the rows, and the totals of their squares.
    """
    n, totals = scores.shape[1], _between(np.ones(len(scores), np.float32) @ scores, order, edges)
    if n <= _LONGEST_SHORT_ROW:
        members = _between(np.eye(n), order, edges)
        return np.array([totals, np.vecdot(members @ (scores.T @ scores), members)])
    squares = np.zeros(len(edges) - 1)
    by_column, running = aligned_zeros(WIDTH * n), aligned_zeros(WIDTH * (len(order) + 1))
    _add_squares(scores, order, edges, by_column, running, squares)
    return np.array([totals, squares])


def _between(by_column: Array, order: Ints, edges: Ints) -> Floats:
    running = np.zeros((len(order) + 1, *by_column.shape[1:]))
    by_column[order].cumsum(axis=0, dtype=np.float64, out=running[1:])
    return np.diff(running[edges], axis=0)


@kernel(SINGLES_2D, INTS_IN, INTS_IN, OUT_1D, OUT_1D, OUT_1D)
def _add_squares(
    scores: Array, order: Ints, edges: Ints, by_column: Floats, running: Floats, squares: Floats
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
        for i in range(len(squares)):
            between = load(running, WIDTH * edges[i + 1]) - load(running, WIDTH * edges[i])
            squares[i] += total(between * between)
