"""Permutation numbers of a matrix of draws: cache-sized runs of rows, fed to the right kernels."""

import functools
from typing import NamedTuple

import numpy as np

from permsdask.kernels import cells, convolution, counting, ranking, side_by_side
from permsdask.kernels.heap import reuse_freed_memory
from permsdask.kernels.lanes import WIDTH, aligned_zeros, padded
from permsdask.support.arrays import Floats, Ints

_VALUES_AT_ONCE = 2**16
# Small problems count eight draws at once, so convolving must win by this many levels' worth.
_SPARE_LEVELS = 20


class Paths(NamedTuple):
    """Where each fast path takes over. Tests and benchmarks move these to switch one off."""

    side_by_side_to: int = side_by_side.LARGEST_N
    narrow_from: int = 1500
    tally_to: int = 24
    # The mean number of trials a level from which cells are convolved.
    convolve_from: int = 8


PATHS = Paths()


class Counter:
    """Counts against one table of successes and failures, with thresholds fixed or per draw.

    Results are log w: -inf for zero, and NaN for a draw with a NaN value. Thresholds must have
    no NaN. A draw's result does not depend on the draws around it.
    """

    def __init__(
        self, successes: Ints, failures: Ints, t: Floats | None, paths: Paths = PATHS
    ) -> None:
        reuse_freed_memory()
        self._paths = paths
        self._columns = [np.repeat(np.arange(len(side)), side) for side in (successes, failures)]
        self._ones = len(self._columns[0])
        self._n = self._ones + len(self._columns[1])
        self._rows_at_once = max(WIDTH, _VALUES_AT_ONCE // padded(self._n) // WIDTH * WIDTH)
        self._t = t
        if t is not None:
            self.levels, level_of_row = np.unique(t, return_inverse=True)
            # How many y = 1 and y = 0 trials lie at the first j levels, for j from 0.
            self.ones_to, self.zeros_to = (
                np.append(0.0, np.cumsum(np.bincount(level_of_row, side)))
                for side in (successes, failures)
            )
            self._tried = np.flatnonzero(np.diff(self.ones_to + self.zeros_to))
            self._convolves = self._n >= paths.convolve_from * (len(self._tried) + _SPARE_LEVELS)

    def __call__(self, x: Floats, t: Floats | None = None) -> Floats:
        if t is not None or not (self._convolves or len(self.levels) <= self._paths.tally_to):
            return self._by_sorting(x, t)
        log_w, rows_at_once = np.empty(len(x)), 16 * self._rows_at_once
        for start in range(0, len(x), rows_at_once):
            some = slice(start, start + rows_at_once)
            log_w[some] = self.from_cells(self.at_most(x[some]))
        return log_w

    def at_most(self, x: Floats) -> Floats:
        """How many values of each draw are at most each of `levels`: all NaN if a value is NaN."""
        x, levels = np.require(x, np.float64, ["C", "A"]), len(self.levels)
        flags = np.empty(len(x))
        if levels <= self._paths.tally_to:
            at_most = np.empty((len(x), len(self._padded_levels)))
            cells.tally(x, self._padded_levels, at_most, flags)
        else:
            at_most = np.empty((len(x), levels))
            self._buckets.tally(x, at_most, flags)
        at_most[np.isnan(flags)] = np.nan
        return np.ascontiguousarray(at_most[:, :levels])

    def from_cells(self, at_most: Floats) -> Floats:
        """log w given how many values of each draw are at most each of `levels`."""
        at_most = np.ascontiguousarray(at_most, dtype=np.float64)
        log_w = np.where(np.isnan(at_most[:, 0]), np.nan, -np.inf)
        if not self._convolves:
            return self._by_recurrence(at_most, log_w)
        tried = at_most if len(self._tried) == len(self.levels) else at_most.take(self._tried, 1)
        work, left = convolution.work_for(len(self._tried), self._n), np.empty(len(log_w), np.int64)
        left = left[: convolution.count_cells(tried, *self._convolution_table, *work, left, log_w)]
        if len(left):
            log_w[left] = self._by_recurrence(at_most[left], log_w[left])
        return log_w

    @functools.cached_property
    def _padded_levels(self) -> Floats:
        return np.append(self.levels, np.full(-len(self.levels) % cells.LEVELS_AT_ONCE, np.inf))

    @functools.cached_property
    def _buckets(self) -> cells.Buckets:
        return cells.Buckets(self.levels)

    @functools.cached_property
    def _convolution_table(self) -> tuple[Floats, Floats, Floats]:
        ends = np.append(0, self._tried + 1)
        return self.ones_to[ends], self.zeros_to[ends], convolution.log_factorials(self._n)

    def _by_recurrence(self, at_most: Floats, log_w: Floats) -> Floats:
        """Fill in log_w of the draws that fit."""
        ranks = _Ranks(min(self._rows_at_once, len(log_w)), self._n, self._ones, self._paths)
        table = self.ones_to, self.zeros_to, self._n
        for start in range(0, len(log_w), self._rows_at_once):
            some = slice(start, start + self._rows_at_once)
            ranks.count(cells.rank_cells(at_most[some], *table, *ranks.arrays), log_w[some])
        return log_w

    @functools.cached_property
    def _fixed_sides(self) -> list[Floats]:
        assert self._t is not None
        return [_sort_into(_buffer(1, len(c)), self._t[np.newaxis, c]) for c in self._columns]

    def _sort_sides(self, t: Floats, *sides: Floats) -> None:
        t = np.require(t, requirements=["C", "A"])
        for side, columns in zip(sides, self._columns, strict=True):
            ranking.gather(t, columns, side)
            side[: len(t), : len(columns)].sort(axis=1)

    def _by_sorting(self, x: Floats, t: Floats | None) -> Floats:
        size = min(self._rows_at_once, len(x))
        ranks = _Ranks(size, self._n, self._ones, self._paths)
        values = _buffer(size, self._n)
        t1, t0 = self._fixed_sides if t is None else (_buffer(size, len(c)) for c in self._columns)
        log_w = np.empty(len(x))
        for start in range(0, len(x), self._rows_at_once):
            some = slice(start, start + size)
            _sort_into(values, x[some])
            if t is not None:
                self._sort_sides(t[some], t1, t0)
            kept = ranking.rank_sorted(
                values, t1, t0, self._n, self._ones, *ranks.arrays, log_w[some]
            )
            ranks.count(kept, log_w[some])
        return log_w


class _Ranks:
    """Room for c and b of the non-zero draws in a run of rows, and for counting them."""

    def __init__(self, size: int, n: int, ones: int, paths: Paths) -> None:
        c, b = aligned_zeros(2, size, padded(n))
        self.arrays = c, b, np.empty(size, dtype=np.int64)
        self._n, self._ones = n, ones
        self._small, self._narrow = n <= paths.side_by_side_to, n >= paths.narrow_from
        self._work = counting.work_for_eight(n) if self._small else counting.work_for_one(n)

    def count(self, kept: int, log_w: Floats) -> None:
        c, b, rows = self.arrays
        problem = c, b, rows[:kept], self._n, self._ones
        if self._small:
            counting.count_side_by_side(*problem, self._work, log_w)
        else:
            counting.count_singly(*problem, int(self._narrow), self._work, log_w)


def _buffer(rows: int, length: int) -> Floats:
    buffer = aligned_zeros(rows, padded(length))
    buffer[:, length:] = np.inf
    return buffer


def _sort_into(buffer: Floats, matrix: Floats) -> Floats:
    """NumPy's sort is vectorised and releases the GIL, so it beats one written in Numba."""
    used = buffer[: matrix.shape[0], : matrix.shape[1]]
    used[...] = matrix
    used.sort(axis=1)
    return buffer
