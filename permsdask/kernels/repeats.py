"""Finding rows and values that repeat, by hashing. reductions/copies.py says what they mean."""

import math

import numpy as np

from permsdask.kernels.compiling import (
    ANY_2D,
    IN_1D,
    INTS_IN,
    INTS_OUT,
    OUT_1D,
    OUT_2D,
    helper,
    kernel,
)
from permsdask.support.arrays import Floats, Ints

_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF, _BEYOND_A_FLOAT = np.uint64(32), np.uint64(11)


def table_for(values: int) -> Floats:
    """Room for a hash table: a row of values, and a row for a note on each."""
    return np.empty((2, 2 << values.bit_length()))


@helper
def _folded(value: float) -> np.uint64:
    bits = np.float64(value).view(np.uint64)
    return bits ^ (bits >> _HALF)


@helper
def _scrambled(value: float) -> np.uint64:
    bits = _folded(value + 0.0) * _ODD  # The sum turns -0.0 into 0.0.
    return (bits ^ (bits >> _HALF)) * _ODD


@helper
def _clear(table: Floats) -> None:
    for slot in range(table.shape[1]):
        table[1, slot] = math.nan


@helper
def _slot_of(table: Floats, value: float) -> int:
    """Its note is NaN if the value is new, and the caller then writes one."""
    last: int = table.shape[1] - 1
    slot = int(np.int64(_scrambled(value) >> _HALF)) & last
    while not math.isnan(table[1, slot]) and table[0, slot] != value:
        slot = (slot + 1) & last
    table[0, slot] = value
    return slot


@kernel(ANY_2D, ANY_2D, INTS_IN, INTS_IN, OUT_1D)
def hash_rows(x: Floats, t: Floats, rows: Ints, multipliers: Ints, keys: Floats) -> None:
    """A key for each of these rows of x and t side by side. Checkpoints hold such keys."""
    n = x.shape[1]
    for place, row in enumerate(rows):
        key = np.uint64(0)
        for column in range(n):
            key += _folded(x[row, column]) * np.uint64(multipliers[column])
        for column in range(t.shape[1]):
            key += _folded(t[row, column]) * np.uint64(multipliers[n + column])
        keys[place] = key >> _BEYOND_A_FLOAT


@kernel(ANY_2D, INTS_IN, INTS_IN, INTS_OUT)
def find_varied(x: Floats, rows: Ints, columns: Ints, varied: Ints) -> int:
    """List those rows that have three distinct values in these columns, and give their number."""
    found = 0
    for row in rows:
        first = second = x[row, columns[0]]
        for column in columns:
            if second == first:
                second = x[row, column]
            elif x[row, column] != first and x[row, column] != second:
                varied[found], found = row, found + 1
                break
    return found


@kernel(ANY_2D, INTS_IN, INTS_IN, OUT_2D)
def count_shared(x: Floats, rows: Ints, columns: Ints, table: Floats) -> tuple[int, int, int]:
    """In this part of x: the distinct rows, whatever their order; the distinct values; and how
    many of those turn up in more than one such row."""
    _clear(table)
    distinct_rows = values = shared = 0
    for row in rows:
        key = np.uint64(0)
        for column in columns:
            key += _scrambled(x[row, column])
        slot = _slot_of(table, float(key >> _BEYOND_A_FLOAT))
        if not math.isnan(table[1, slot]):
            continue
        table[1, slot] = row
        distinct_rows += 1
        for column in columns:
            slot = _slot_of(table, x[row, column])
            owner = table[1, slot]  # The only row that has it, or -1.
            if math.isnan(owner):
                table[1, slot], values = row, values + 1
            elif owner != row and owner >= 0:
                table[1, slot], shared = -1, shared + 1
    return distinct_rows, values, shared


@kernel(IN_1D, IN_1D, OUT_1D, OUT_2D, OUT_2D)
def keep_heaviest(
    log_w: Floats, keys: Floats, counts: Floats, table: Floats, kept: Floats
) -> tuple[int, float]:
    """Pool the counts of equal keys, and fill the three rows of `kept` from the right with the
    heaviest, in order of log_w and then key. Gives the first column filled, and the top count."""
    _clear(table)
    for i in range(len(keys)):
        slot = _slot_of(table, keys[i])
        if math.isnan(table[1, slot]):
            table[1, slot] = i
        else:
            counts[int(table[1, slot])] += counts[i]
            counts[i] = 0
    first, most = kept.shape[1], 0.0
    for i in range(len(keys) - 1, -1, -1):
        if counts[i]:
            most = max(most, counts[i])
            _insert(kept, first, log_w[i], keys[i], counts[i])
            first = max(first - 1, 0)
    return first, most


@helper
def _insert(kept: Floats, first: int, log_w: float, key: float, count: float) -> None:
    """Lighter entries move to the left, where one may drop out."""
    after = first
    while after < kept.shape[1] and (kept[0, after], kept[1, after]) < (log_w, key):
        for row in range(3 if after else 0):
            kept[row, after - 1] = kept[row, after]
        after += 1
    if after:
        kept[0, after - 1], kept[1, after - 1], kept[2, after - 1] = log_w, key, count
