"""Permutation numbers of a matrix of draws, by the kernels that suit their table."""

import functools
import sys
from typing import Any, NamedTuple

import numpy as np

from permsdask.kernels import (
    buckets,
    cells,
    convolution,
    full_band,
    placing,
    screening,
    waiting,
)
from permsdask.kernels.heap import reuse_freed_memory
from permsdask.kernels.lanes import aligned_zeros, padded
from permsdask.kernels.ranking import PACKING
from permsdask.support.arrays import Array, Floats, Ints

# The recurrence counts eight draws at once, so convolving must win by this many levels' worth.
_SPARE_LEVELS = 8
# Up to this n, it is not worth looking for draws whose empty cells would let them be convolved.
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


def _doubles(matrix: Floats) -> Floats:
    """As kernels take them. A file's values may lie at odd addresses."""
    doubles = np.ascontiguousarray(matrix, np.float64)
    return doubles if doubles.flags.aligned else doubles.copy()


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
        self._packed = PACKING * successes.astype(np.int64) + failures.astype(np.int64)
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
            return self._with_own_thresholds(_doubles(x), _doubles(t))
        if len(self.levels) > max(self._most_convolved, min(self._paths.tally_to, self._n // 4)):
            return self._count(
                "values", _doubles(x), self._buckets.lookup(), *self._limits, self._packed_to
            )
        return self.from_cells(self.at_most(x))

    def at_most(self, x: Floats) -> Floats:
        """How many values of each draw are at most each of `levels`: all NaN if a value is NaN."""
        at_most = np.empty((len(x), len(self.levels)))
        if len(self.levels) < self._paths.buckets_from:
            cells.tally(
                _doubles(x), self._padded_levels, np.empty_like(self._padded_levels), at_most
            )
        else:
            buckets.tally_by_bucket(_doubles(x), self._buckets.lookup(), at_most)
        return at_most

    def from_cells(self, at_most: Floats) -> Floats:
        """log w given how many values of each draw are at most each of `levels`."""
        at_most, levels, most = _doubles(at_most), len(self.levels), self._most_convolved
        table = self.ones_to, self.zeros_to
        if levels > most and (most <= 0 or self._n <= _SMALL_N):
            return self._count("cells", at_most, *table, self._packed_to)
        log_w, work = np.empty(len(at_most)), convolution.work_for(levels, self._n)
        if convolution.count_cells(at_most, *table, self._log_factorials, most, *work, log_w):
            is_left = log_w == convolution.LEFT
            log_w[is_left] = self._count("cells", at_most[is_left], *table, self._packed_to)
        return log_w

    def _with_own_thresholds(self, x: Floats, t: Floats) -> Floats:
        if self._n <= placing.LONGEST_UNSORTED:
            return self._by_placing(x, t)
        log_w = np.empty(len(x))
        screening.screen(x, t, *self._sides, log_w)
        may_fit = log_w > -np.inf
        values = x[may_fit]
        values.sort(axis=1)
        log_w[may_fit] = self._by_placing(values, t[may_fit])
        return log_w

    def _by_placing(self, x: Floats, t: Floats) -> Floats:
        rises = aligned_zeros(padded(self._n)).view(np.int64)
        room = placing.room_for(self._n, t.shape[1]), rises
        return self._count("own_thresholds", x, t, *self._sides, self._packed, self._ones, *room)

    def _count(self, kind: str, *source: Any) -> Floats:
        lost_share = self._paths.lost_share if self._n >= self._paths.narrowed_from else None
        return waiting.count(kind, source, self._n, self._ones, lost_share)

    @functools.cached_property
    def _padded_levels(self) -> Floats:
        return np.append(self.levels, np.full(-len(self.levels) % cells.LEVELS_AT_ONCE, np.inf))

    @functools.cached_property
    def _buckets(self) -> buckets.Buckets:
        return buckets.Buckets(self.levels.astype(np.float64))

    @functools.cached_property
    def _limits(self) -> tuple[Array, Array]:
        return self.ones_to[1:].astype(np.int32), (self._ones + self.zeros_to[:-1]).astype(np.int32)

    @functools.cached_property
    def _log_factorials(self) -> Floats:
        return convolution.log_factorials(self._n)

    @functools.cached_property
    def _packed_to(self) -> Floats:
        return np.asarray(PACKING * self.ones_to[1:] + self.zeros_to[1:])
