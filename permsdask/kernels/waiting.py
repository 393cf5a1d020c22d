"""Where the ranks of draws with w > 0 wait, until they fill the lanes of the recurrence.

A row of the queue holds eight draws. Value i of a draw has the *packed* rank PACKING * c[i] + b[i],
which may be left zero if it is that of the value before.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from permsdask.kernels import band_choice
from permsdask.kernels.compiling import INT, INTS_IN, OUT_1D, OUT_2D, helper, kernel
from permsdask.kernels.lanes import (
    WIDTH,
    aligned_zeros,
    load,
    maximum,
    padded,
    rounded,
    splat,
    store,
)
from permsdask.kernels.recurrence import B, C
from permsdask.support.arrays import Floats, Ints

# Over twice the largest n.
PACKING = 2**26
_VALUES_AT_ONCE = 2**16


def rows_in_cache(n: int) -> int:
    return max(WIDTH, _VALUES_AT_ONCE // padded(n) // WIDTH * WIDTH)


class Queue:
    """Sets log_w of the draws that are added, by the time that it finishes."""

    def __init__(self, n: int, ones: int, is_plain: bool, is_narrow: bool, log_w: Floats) -> None:
        self.room = max(min(rows_in_cache(n), len(log_w)), 1)
        rows = min(self.room + 2 * WIDTH - 2, len(log_w) + WIDTH - 1) // WIDTH
        self._ranks = aligned_zeros(rows, WIDTH * (n + 1))
        self._draws, self._length, self._log_w = np.empty(rows * WIDTH, np.int64), 0, log_w
        self._count = _count_narrow if is_narrow else _count_full
        self._problem = n, ones, int(is_plain), *band_choice.work_for(n), log_w

    def add(self, rank: Callable[..., int], *arguments: Any) -> None:
        """Call a kernel of ranking.py, on at most `room` draws."""
        ranks, draws = self._ranks, self._draws
        rows, self._length = divmod(rank(*arguments, ranks, draws, self._length), WIDTH)
        if rows:
            self._count(ranks, draws[: rows * WIDTH], *self._problem)
        if rows and self._length:
            ranks[0], draws[:WIDTH] = ranks[rows], draws[rows * WIDTH :][:WIDTH]
            ranks[rows] = 0

    def finish(self) -> Floats:
        if self._length:
            self._count(self._ranks, self._draws[: self._length], *self._problem)
        return self._log_w


@helper
def fill_spare_lanes(row: Floats, draws: int, entries: int) -> None:
    """Repeat the draws. If they fit in the lower half of the lanes, the upper half repeats that."""
    for lane in range(draws, WIDTH):
        source = lane % (WIDTH // 2) % draws
        for at in range(0, WIDTH * entries, WIDTH):
            row[at + lane] = row[at + source]


@helper
def unpack(ranks: Floats, draws: int, n: int, work: Floats) -> None:
    """Empty a row of the queue into c and b."""
    fill_spare_lanes(ranks, draws, n)
    rank = splat(0)
    for at in range(0, WIDTH * n, WIDTH):
        rank = maximum(rank, load(ranks, at))
        c = rounded(rank * splat(1 / PACKING))
        store(work[C], at, c)
        store(work[B], at, rank - c * splat(PACKING))
        store(ranks, at, splat(0))


# Two kernels, so that a small problem does not wait for the narrow band to compile.
@kernel(OUT_2D, INTS_IN, INT, INT, INT, OUT_2D, OUT_2D, OUT_1D)
def _count_full(
    queue: Floats, queued: Ints, n: int, ones: int, is_plain: int,
    work: Floats, band: Floats, log_w: Floats,
) -> None:  # fmt: skip
    for first in range(0, len(queued), WIDTH):
        draws = min(WIDTH, len(queued) - first)
        unpack(queue[first // WIDTH], draws, n, work)
        band_choice.count_full(splat(n), splat(ones), is_plain != 0, work, band)
        for lane in range(draws):
            log_w[queued[first + lane]] = band[band_choice.LOG_W, lane]


@kernel(OUT_2D, INTS_IN, INT, INT, INT, OUT_2D, OUT_2D, OUT_1D)
def _count_narrow(
    queue: Floats, queued: Ints, n: int, ones: int, _is_plain: int,
    work: Floats, band: Floats, log_w: Floats,
) -> None:  # fmt: skip
    for first in range(0, len(queued), WIDTH):
        draws = min(WIDTH, len(queued) - first)
        unpack(queue[first // WIDTH], draws, n, work)
        band_choice.count_narrow(splat(n), splat(ones), draws, work, band)
        for lane in range(draws):
            log_w[queued[first + lane]] = band[band_choice.LOG_W, lane]
