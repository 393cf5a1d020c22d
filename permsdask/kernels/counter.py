"""Permutation numbers of a matrix of draws: cache-sized runs of rows, fed to the right kernels."""

import functools
import sys
from typing import NamedTuple

import numpy as np

from permsdask.kernels import band_choice, cells, convolution, ranking, screening, side_by_side
from permsdask.kernels.heap import reuse_freed_memory
from permsdask.kernels.lanes import WIDTH, aligned_zeros, padded
from permsdask.support.arrays import Floats, Ints

_VALUES_AT_ONCE = 2**16
# Small problems count eight draws at once, so convolving must win by this many levels' worth.
_SPARE_LEVELS = 24


class Paths(NamedTuple):
    """Where each fast path takes over. Tests and benchmarks move these to switch one off."""

    side_by_side_to: int = side_by_side.LARGEST_N
    narrow_from: int = 1500
    tally_to: int = 24
    buckets_from: int = 41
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
        rows = np.arange(len(successes))
        self._columns = np.repeat(rows, successes), np.repeat(rows, failures)
        self._sides = successes.astype(np.float64), failures.astype(np.float64)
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
        each = paths.convolve_from
        self._most_convolved = self._n // each - _SPARE_LEVELS if each else sys.maxsize

    def __call__(self, x: Floats, t: Floats | None = None) -> Floats:
        if t is not None or len(self.levels) > max(self._most_convolved, self._paths.tally_to):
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
        if levels < self._paths.buckets_from:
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
        levels, most = len(self.levels), self._most_convolved
        # Empty cells may bring a draw within reach, which is worth a look unless n is small.
        if levels > most and (most < 1 or self._n <= self._paths.side_by_side_to):
            return self._by_recurrence(at_most, log_w)
        table = self.ones_to, self.zeros_to, self._log_factorials
        work, left = convolution.work_for(levels, self._n), np.empty(len(log_w), np.int64)
        left = left[: convolution.count_cells(at_most, *table, most, *work, left, log_w)]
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
    def _log_factorials(self) -> Floats:
        return convolution.log_factorials(self._n)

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

    def _by_sorting(self, x: Floats, t: Floats | None) -> Floats:
        size = min(self._rows_at_once, len(x))
        ranks = _Ranks(size, self._n, self._ones, self._paths)
        values = _buffer(size, self._n)
        t1, t0 = self._fixed_sides if t is None else (_buffer(size, len(c)) for c in self._columns)
        log_w = np.empty(len(x))
        for start in range(0, len(x), self._rows_at_once):
            some = slice(start, start + size)
            if t is None:
                _sort_into(values, x[some])
                self._count_sorted(values, t1, t0, ranks, log_w[some])
            else:
                rows = self._sort_hopeful(x[some], t[some], values, t1, t0, log_w[some])
                counted = np.empty(len(rows))
                self._count_sorted(values, t1, t0, ranks, counted)
                log_w[start + rows] = counted
        return log_w

    def _sort_hopeful(
        self, x: Floats, t: Floats, values: Floats, t1: Floats, t0: Floats, log_w: Floats
    ) -> Ints:
        """Sort the draws that pass a quick test into the first rows of values, t1 and t0."""
        x, t = (np.require(matrix, np.float64, ["C", "A"]) for matrix in (x, t))
        rows = np.empty(len(x), dtype=np.int64)
        kept = screening.screen(x, t, *self._sides, *self._columns, values, t1, t0, rows, log_w)
        for buffer, length in ((values, self._n), (t1, self._ones), (t0, self._n - self._ones)):
            buffer[:kept, :length].sort(axis=1)
        return rows[:kept]

    def _count_sorted(
        self, values: Floats, t1: Floats, t0: Floats, ranks: "_Ranks", log_w: Floats
    ) -> None:
        kept = ranking.rank_sorted(values, t1, t0, self._n, self._ones, *ranks.arrays, log_w)
        ranks.count(kept, log_w)


class _Ranks:
    """Room for c and b of the non-zero draws in a run of rows, and for counting them."""

    def __init__(self, size: int, n: int, ones: int, paths: Paths) -> None:
        c, b = aligned_zeros(2, size, padded(n))
        self.arrays = c, b, np.empty(size, dtype=np.int64)
        self._n, self._ones = n, ones
        self._small, self._narrow = n <= paths.side_by_side_to, n >= paths.narrow_from
        self._work = band_choice.work_for_eight(n) if self._small else band_choice.work_for_one(n)

    def count(self, kept: int, log_w: Floats) -> None:
        c, b, rows = self.arrays
        problem = c, b, rows[:kept], self._n, self._ones
        if self._small:
            band_choice.count_side_by_side(*problem, self._work, log_w)
        else:
            band_choice.count_singly(*problem, int(self._narrow), self._work, log_w)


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
