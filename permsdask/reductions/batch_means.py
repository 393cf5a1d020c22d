"""Batch means: the scatter between batches of consecutive draws shows whether they are
independent, and if not, by how much the variance of their total is raised."""

import math
from typing import NamedTuple

import numpy as np

from permsdask.reductions.ranks import SURPRISE, surprise
from permsdask.reductions.weighing import Weights
from permsdask.support.arrays import Floats

_MOST_BITS = 8  # A run has 128 to 256 batches.
_FEWEST_BLOCKS, _FEWEST_EFFECTIVE = 16, 50
# The variance is read from batches 2^2 times the shortest, of which there are 32 to 64.
_USUAL = 2


class Dependence(NamedTuple):
    inflation: float = 1.0
    """The factor by which it raises the variance of the total weight."""
    is_measured: bool = True
    """False if it reaches too far for that factor to be known."""


class _Scatter(NamedTuple):
    ratio: float
    """The variance between batches over that of independent draws."""
    freedom: float

    def surprise_over(self, expected: float) -> float:
        return float(surprise(self.ratio / expected, self.freedom))

    @property
    def cautious(self) -> float:
        """Widened as Student's t would, since few batches give a rough variance."""
        return self.ratio * (1 + 3 / max(self.freedom, 1))


class BatchMeans(NamedTuple):
    """The weights of rows `start` to `stop`. Sums are of w / exp(peak)."""

    start: int
    stop: int
    block_rows: int
    """Blocks of this size are known to be independent; 0 for stored draws."""
    pairs: int
    peak: float
    squares: float
    neighbours: float
    """The sum of w[i] w[i + 1], which has `pairs` terms."""
    totals: Floats
    """For each batch. They start at multiples of a power of two, which `stop` sets."""

    @classmethod
    def of(cls, weights: Weights, start: int, block_rows: int) -> "BatchMeans":
        stop, peak = start + len(weights.log_w), max(weights.peak, -1e300)
        w, bits = weights.w, _bits(stop)
        if len(w) < stop - start:
            w = np.zeros(stop - start)
            w[weights.live] = weights.w
        firsts = np.arange(start >> bits << bits, stop, 1 << bits) - start
        firsts[0] = 0
        products = float(w @ w), float(w[1:] @ w[:-1])
        return cls(start, stop, block_rows, len(w) - 1, peak, *products, np.add.reduceat(w, firsts))

    def merge(self, later: "BatchMeans") -> "BatchMeans":
        if self.stop != later.start:  # The rows between were not watched.
            return max(self, later, key=lambda side: side.stop - side.start)
        peak, bits = max(self.peak, later.peak), _bits(later.stop)
        a, b = math.exp(self.peak - peak), math.exp(later.peak - peak)
        totals = np.zeros(_count(self.start, later.stop))
        earlier = self.coarsened(bits)
        totals[: len(earlier)] = a * earlier
        totals[-len(later.totals) :] += b * later.totals
        return BatchMeans(
            self.start,
            later.stop,
            self.block_rows,
            self.pairs + later.pairs,
            peak,
            a * a * self.squares + b * b * later.squares,
            a * a * self.neighbours + b * b * later.neighbours,
            totals,
        )

    def coarsened(self, bits: int) -> Floats:
        """The totals of batches of 2^bits rows."""
        own = _bits(self.stop)
        if bits == own:
            return self.totals
        numbers = (np.arange(len(self.totals)) + (self.start >> own)) >> (bits - own)
        return np.asarray(np.bincount(numbers - numbers[0], self.totals), np.float64)

    def dependence(self, largest: Floats) -> Dependence:
        """None is reported unless chance cannot explain it. `largest` are the top log weights."""
        rows, total = self.stop - self.start, float(self.totals.sum())
        mean, finest = total / rows, _bits(self.stop)
        variation = self.squares - total * mean
        if total**2 < _FEWEST_EFFECTIVE * self.squares or variation <= 1e-9 * self.squares:
            return Dependence()
        scatters = self._scatters(mean, variation)
        # What the correlation of neighbours alone adds to the variance.
        serial = 2 * (self.neighbours - self.pairs * mean**2) / variation
        # A few giant weights may land side by side by chance.
        giants = np.exp(np.minimum(largest[-3:] - self.peak, 0)) - mean
        luck = float(giants.sum() ** 2 - (giants**2).sum()) / variation

        neighbours_are_alike = serial - luck >= max(12 / math.sqrt(rows), 0.1)
        ratios, freedoms = np.array(scatters).T
        batches_differ = surprise(ratios - luck, freedoms).max() > SURPRISE
        if not (neighbours_are_alike or batches_differ):
            return Dependence()
        if 0 < self.block_rows <= rows // _FEWEST_BLOCKS:  # It ends with each block.
            whole_blocks = max(_USUAL, (self.block_rows - 1).bit_length() - finest)
            return Dependence(max(scatters[whole_blocks].cautious, 1))
        return _of_unknown_reach(scatters, serial)

    def _scatters(self, mean: float, variation: float) -> list[_Scatter]:
        """Between the batches, then between pairs of them, and so on."""
        start, stop, finest = self.start, self.stop, _bits(self.stop)
        doublings = np.arange(max(_MOST_BITS, (stop - start).bit_length() - finest))[:, np.newaxis]
        first, count = start >> finest, len(self.totals)
        # Each row has the edges of the longer batches, and then repeats the last.
        edges = (((first >> doublings) + np.arange(count + 1)) << doublings) - first
        # The rows and the weight before each of the shortest batches.
        before = np.zeros((2, count + 1))
        before[0, 1:] = np.minimum(np.arange(first + 1, first + count + 1) << finest, stop) - start
        before[1, 1:] = self.totals.cumsum()
        at_edges = before.take(edges, axis=1, mode="clip")
        sizes, totals = at_edges[..., 1:] - at_edges[..., :-1]
        departures = totals - sizes * mean
        overlaps = np.vecdot(sizes, sizes) / (stop - start) ** 2
        return [
            _Scatter(squares / (variation * (1 - overlap)), 1 / overlap - 1)
            if overlap < 1
            else _Scatter(1.0, 0.0)
            for squares, overlap in zip(
                np.vecdot(departures, departures).tolist(), overlaps.tolist(), strict=True
            )
        ]


def _bits(stop: int) -> int:
    return max((stop - 1).bit_length() - _MOST_BITS, 0)


def _count(start: int, stop: int) -> int:
    """The number of batches that these rows fall in."""
    bits = _bits(stop)
    return ((stop - 1) >> bits) - (start >> bits) + 1


def _of_unknown_reach(scatters: list[_Scatter], serial: float) -> Dependence:
    """The scatter stops growing once the batches are longer than the dependence reaches."""
    shortest, usual, longer = scatters[0], scatters[_USUAL], scatters[_USUAL + 1 :]
    inflation = max(usual.cautious, 1 + serial, 1)
    growth = max(scatter.surprise_over(inflation) for scatter in longer)
    # If pairs, such as antithetic ones, explain the scatter, growth must be beyond doubt.
    if serial > 0.3 and shortest.ratio < 1.4 * (1 + serial):
        grows = growth > SURPRISE
    else:
        grows = growth > 4 or usual.ratio > 1.6 * shortest.ratio
    if grows:
        return Dependence(max(inflation, *(s.ratio for s in longer)), is_measured=False)
    return Dependence(inflation)
