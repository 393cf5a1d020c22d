"""Permutation numbers of a matrix of draws: cache-sized runs of rows, fed to the right kernels."""

import functools
import sys
from typing import NamedTuple

import numpy as np

from permsdask.kernels import cells, convolution, full_band, ranking, screening
from permsdask.kernels.heap import reuse_freed_memory
from permsdask.kernels.lanes import padded
from permsdask.kernels.waiting import PACKING, Queue, rows_in_cache
from permsdask.support.arrays import Floats, Ints

# The recurrence counts eight draws at once, so convolving must win by this many levels' worth.
_SPARE_LEVELS = 8
_SMALL_N = 256


class Paths(NamedTuple):
    """Where each fast path takes over. Tests and benchmarks move these to switch one off."""

    narrow_from: int = 700
    # The share of w that a narrow band may miss. At zero it holds every state.
    lost_share: float = 1e-10
    # Values are compared with each of so many levels, on their way to the recurrence or otherwise.
    tally_to: int = 24
    buckets_from: int = 41
    # The mean number of trials a level from which cells are convolved.
    convolve_from: int = 16

    @property
    def narrowed_from(self) -> int:
        return min(self.narrow_from, full_band.LARGEST_N + 1)


PATHS = Paths()


class Counter:
    """Counts against one table of successes and failures, with thresholds fixed or per draw.

    Results are log w: -inf for zero, and NaN for a draw with a NaN value or threshold. A
    draw's result does not depend on the draws around it.
    """

    def __init__(
        self, successes: Ints, failures: Ints, t: Floats | None, paths: Paths = PATHS
    ) -> None:
        reuse_freed_memory()
        self._paths = paths
        self._sides = successes.astype(np.float64), failures.astype(np.float64)
        self._ones = int(successes.sum())
        self._n = self._ones + int(failures.sum())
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
        if t is not None:
            return self._by_sorting(x, t)
        if len(self.levels) > max(self._most_convolved, min(self._paths.tally_to, self._n // 4)):
            return self._by_buckets(x)
        log_w, rows_at_once = np.empty(len(x)), 16 * rows_in_cache(self._n)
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
            cells.tally_by_bucket(x, *self._buckets.arguments(), at_most, flags)
        at_most[np.isnan(flags)] = np.nan
        return np.ascontiguousarray(at_most[:, :levels])

    def from_cells(self, at_most: Floats) -> Floats:
        """log w given how many values of each draw are at most each of `levels`."""
        at_most = np.ascontiguousarray(at_most, dtype=np.float64)
        log_w = np.where(np.isnan(at_most[:, 0]), np.nan, -np.inf)
        levels, most, left = len(self.levels), self._most_convolved, np.arange(len(log_w))
        cumulated = at_most, self.ones_to, self.zeros_to
        # Empty cells may bring a draw within reach, which is worth a look unless n is small.
        if levels <= most or (most > 0 and self._n > _SMALL_N):
            table, work = (self._log_factorials, most), convolution.work_for(levels, self._n)
            left = left[: convolution.count_cells(*cumulated, *table, *work, left, log_w)]
        if not len(left):
            return log_w
        queue = self._queue(log_w)
        for start in range(0, len(left), queue.room):
            rows = left[start : start + queue.room]
            queue.add(ranking.rank_cells, *cumulated, self._packed_to, rows)
        return queue.finish()

    @functools.cached_property
    def _padded_levels(self) -> Floats:
        return np.append(self.levels, np.full(-len(self.levels) % cells.LEVELS_AT_ONCE, np.inf))

    @functools.cached_property
    def _buckets(self) -> cells.Buckets:
        return cells.Buckets(self.levels.astype(np.float64))

    @functools.cached_property
    def _log_factorials(self) -> Floats:
        return convolution.log_factorials(self._n)

    def _queue(self, log_w: Floats) -> Queue:
        is_narrow = self._n >= self._paths.narrowed_from
        return Queue(self._n, self._ones, self._paths.lost_share if is_narrow else None, log_w)

    def _by_buckets(self, x: Floats) -> Floats:
        log_w = np.empty(len(x))
        queue = self._queue(log_w)
        sums = self.ones_to.astype(np.int64), self.zeros_to.astype(np.int64), self._packed_to
        table = *self._buckets.arguments(), *sums
        for start in range(0, len(x), queue.room):
            some = np.require(x[start : start + queue.room], np.float64, ["C", "A"])
            queue.add(ranking.rank_values, some, *table, log_w, start)
        return queue.finish()

    @functools.cached_property
    def _packed_to(self) -> Floats:
        return np.asarray(PACKING * self.ones_to[1:] + self.zeros_to[1:])

    def _by_sorting(self, x: Floats, t: Floats) -> Floats:
        """For thresholds of the draw's own."""
        n, log_w = self._n, np.empty(len(x))
        queue = self._queue(log_w)
        packed = (PACKING * self._sides[0] + self._sides[1]).astype(np.int64)
        values, rows = np.empty((queue.room, padded(n))), np.empty(queue.room, np.int64)
        values[:, n:] = np.nan
        work = ranking.work_for(n, len(packed))
        for start in range(0, len(x), queue.room):
            some = slice(start, start + queue.room)
            own_x, own_t = (np.require(matrix[some], np.float64, ["C", "A"]) for matrix in (x, t))
            kept = screening.screen(own_x, own_t, *self._sides, values, rows, log_w[some])
            values[:kept, :n].sort(axis=1)
            queue.add(
                ranking.rank_sorted, values, own_t, packed, self._ones, *work, rows[:kept], start
            )
        return queue.finish()
