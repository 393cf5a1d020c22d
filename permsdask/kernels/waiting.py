"""Where the ranks of draws with w > 0 wait, until they fill the lanes of the recurrence.

A row of the queue holds eight draws. Value i of a draw has the *packed* rank PACKING * c[i] + b[i],
which may be left zero if it is that of the value before.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from permsdask.kernels.compiling import FLOAT, INT, INTS_IN, OUT_1D, OUT_2D, helper, kernel
from permsdask.kernels.full_band import count_full
from permsdask.kernels.lanes import (
    WIDTH,
    aligned_zeros,
    counting_from,
    load,
    maximum,
    padded,
    rounded,
    splat,
    splat_at,
    store,
    where_less,
)
from permsdask.kernels.narrow_band import band_for, count_narrow
from permsdask.kernels.recurrence import LOG_W, B, C, work_for
from permsdask.support.arrays import Floats, Ints

# Over twice the largest n.
PACKING = 2**26
_VALUES_AT_ONCE = 2**16


def rows_in_cache(n: int) -> int:
    return max(WIDTH, _VALUES_AT_ONCE // padded(n) // WIDTH * WIDTH)


class Queue:
    """Sets log_w of the draws that are added, by the time that it finishes.

    With `lost_share`, it counts within a band that loses no more of w.
    """

    def __init__(self, n: int, ones: int, lost_share: float | None, log_w: Floats) -> None:
        self.room = max(min(rows_in_cache(n), len(log_w)), 1)
        rows = min(self.room + 2 * WIDTH - 2, len(log_w) + WIDTH - 1) // WIDTH
        self._ranks = aligned_zeros(rows, WIDTH * (n + 1))
        self._draws, self._length, self._log_w = np.empty(rows * WIDTH, np.int64), 0, log_w
        self._count: Callable[..., None] = _count_full
        self._problem: tuple[Any, ...] = n, ones, work_for(n), log_w
        if lost_share is not None:
            self._count, self._problem = _count_narrow, (*self._problem, lost_share, band_for(n))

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
    """With the first draw."""
    if draws < WIDTH:
        for at in range(0, WIDTH * entries, WIDTH):
            lanes = where_less(counting_from(0), splat(draws), load(row, at), splat_at(row, at))
            store(row, at, lanes)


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
@kernel(OUT_2D, INTS_IN, INT, INT, OUT_2D, OUT_1D)
def _count_full(
    queue: Floats, queued: Ints, n: int, ones: int, work: Floats, log_w: Floats
) -> None:
    for first in range(0, len(queued), WIDTH):
        draws = min(WIDTH, len(queued) - first)
        unpack(queue[first // WIDTH], draws, n, work)
        count_full(splat(n), splat(ones), work)
        for lane in range(draws):
            log_w[queued[first + lane]] = work[LOG_W, lane]


@kernel(OUT_2D, INTS_IN, INT, INT, OUT_2D, OUT_1D, FLOAT, OUT_2D)
def _count_narrow(
    queue: Floats, queued: Ints, n: int, ones: int, work: Floats, log_w: Floats,
    lost_share: float, band: Floats,
) -> None:  # fmt: skip
    for first in range(0, len(queued), WIDTH):
        draws = min(WIDTH, len(queued) - first)
        unpack(queue[first // WIDTH], draws, n, work)
        count_narrow(splat(n), splat(ones), lost_share, work, band)
        for lane in range(draws):
            log_w[queued[first + lane]] = work[LOG_W, lane]
