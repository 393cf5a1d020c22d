"""The Dirichlet process prior on the distribution of the latent values."""

from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.kernels.sticks import LEAST_SHAPE, fitting_cells
from permsdask.kernels.urn import label_atoms
from permsdask.models import dirichlet_sum, dirichlet_tree
from permsdask.models.contract import BuiltIn
from permsdask.models.distribution import Distribution
from permsdask.reductions.weighing import Weighted, counter_for
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest

_HALVINGS = 48


class DirichletProcess(BuiltIn):
    """DP(alpha, base), exactly: nothing is truncated.

    Its parameter "cdf" is the distribution function at the data's distinct levels, in order.
    """

    def __init__(self, alpha: float, base: Any) -> None:
        self._alpha = validate.as_number(alpha, "alpha", above=0)
        self._base = Distribution(base, "base")

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Floats:
        labels = np.empty(size * n, dtype=np.int64)
        atoms = label_atoms(rng.random(size * n), self._alpha, n, labels)
        return self._base.sample(rng, atoms)[labels].reshape(size, n)

    def __repr__(self) -> str:
        return f"DirichletProcess(alpha={self._alpha:g}, base={self._base})"

    def record(self) -> dict[str, Any]:
        return {"alpha": self._alpha, "base": self._base.named()}

    def identity(self) -> str:
        return digest("DirichletProcess", self._alpha, self._base.identity())

    def shortcut_rows(self, data: Responses) -> int:
        by_memory = 2**19 // len(counter_for(data).levels)
        return max(1, min(2**14, by_memory, 2**33 // data.n**2))

    def shortcut(self, rng: np.random.Generator, size: int, keep: int, data: Responses) -> Weighted:
        """Break off each cell's count in turn, and drop a draw as soon as its w must be zero."""
        counter, n = counter_for(data), data.n
        masses = self._alpha * self._cell_masses(counter.levels)
        rows, at_most = fitting_cells(rng, size, masses, counter.ones_to, counter.zeros_to)
        log_w = np.full(keep, -np.inf)
        if not len(rows):
            return Weighted(log_w, {})

        # Given the counts, the masses are Dirichlet again.
        gammas = rng.standard_gamma(masses + np.diff(at_most, axis=1, prepend=0, append=n))
        wanted = slice(np.searchsorted(rows, keep))
        sums = np.cumsum(gammas[wanted], axis=1)
        log_w[rows[wanted]] = counter.from_cells(at_most[wanted])
        return Weighted(log_w, {"cdf": sums[:, :-1] / sums[:, -1:]})

    def is_summable(self, data: Responses) -> bool:
        return dirichlet_sum.is_within_reach(counter_for(data))

    def summed(self, rng: np.random.Generator, size: int, data: Responses) -> tuple[float, Params]:
        counter = counter_for(data)
        masses = self._alpha * self._cell_masses(counter.levels)
        log_evidence, cdf = dirichlet_sum.summed(counter, masses, rng, size)
        return log_evidence, {"cdf": cdf}

    def _curve_coordinates(self, levels: Floats) -> int:
        return dirichlet_tree.coordinates(len(levels) + 1)

    @np.errstate(divide="ignore")
    def _curves(
        self, rng: np.random.Generator, u: Floats, levels: Floats
    ) -> tuple[Floats, Floats, Params]:
        cells = dirichlet_tree.cells(rng, u, self._alpha * self._cell_masses(levels))
        below = cells[:, :-1].cumsum(axis=1)
        above = cells[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return np.log(below), np.log(above), {"cdf": below.clip(0, 1)}

    def _cell_masses(self, levels: Floats) -> Floats:
        """Differences are taken in the nearer tail, so that a tiny mass keeps its digits."""
        below = np.concatenate(([0.0], self._base.cdf(levels), [1.0]))
        above = np.concatenate(([1.0], self._base.survival(levels), [0.0]))
        return np.maximum(np.where(below[1:] <= 0.5, np.diff(below), -np.diff(above)), 0.0)

    def _knots(self, cdf: Floats, data: Responses) -> tuple[Floats, Floats]:
        """The base's and the draws' distribution functions at the levels, with 0 and 1 added."""
        base = np.concatenate(([0.0], self._base.cdf(counter_for(data).levels), [1.0]))
        return base, np.pad(cdf, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))

    def _cells(self, points: Floats, data: Responses) -> tuple[Any, Floats, Floats]:
        """Each point's cell, and the base mass of that cell on either side of the point."""
        levels = counter_for(data).levels
        cell = np.searchsorted(levels, points)
        edges = np.concatenate(([-np.inf], levels, [np.inf]))
        ends = np.stack((edges[cell], points, edges[cell + 1]))
        below, above = self._base.cdf(ends), self._base.survival(ends)
        sides = np.where(below[1] <= 0.5, np.diff(below, axis=0), -np.diff(above, axis=0))
        return cell, np.maximum(sides[0], 0.0), np.maximum(sides[1], 0.0)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        """Between levels the data say nothing more, so the curve follows the prior."""
        cdf, (cell, before, after) = params["cdf"], self._cells(points, data)
        a, b, last = self._alpha * before, self._alpha * after, cdf.shape[1]
        # Beta(a, b) has these limits where a mass is zero, as at a level, or too small for NumPy.
        shares = np.tile((a >= b).astype(float), (len(cdf), 1))
        for point in np.flatnonzero(np.minimum(a, b) >= LEAST_SHAPE):
            # One seed for all points, so that a band is smooth.
            shares[:, point] = np.random.default_rng(0).beta(a[point], b[point], len(cdf))
        low = np.where(cell > 0, cdf.take(cell - 1, axis=1), 0.0)
        high = np.where(cell < last, cdf.take(cell, axis=1, mode="clip"), 1.0)
        return np.asarray(low + (high - low) * shares)

    def mean_probability(self, means: Params, points: Floats, data: Responses) -> Floats:
        cdf = self._knots(means["cdf"][np.newaxis], data)[1][0]
        cell, before, after = self._cells(points, data)
        share = np.divide(before, before + after, out=np.ones(len(cell)), where=after > 0)
        return np.asarray(cdf[cell] + np.diff(cdf)[cell] * share)

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        """Find each curve's cell, then halve its base mass, drawing the split from the prior."""
        base, cdf = self._knots(params["cdf"], data)
        rng, draws = np.random.default_rng(0), np.arange(len(cdf))
        cell = (cdf[:, 1:] < p).sum(axis=1)
        start, width = base[cell], np.diff(base)[cell]
        low, high = cdf[draws, cell], cdf[draws, cell + 1]
        for _ in range(_HALVINGS):
            width = width / 2
            shape = np.maximum(self._alpha * width, LEAST_SHAPE)
            middle = low + (high - low) * rng.beta(shape, shape)
            right = middle < p
            start = start + right * width
            low, high = np.where(right, middle, low), np.where(right, high, middle)
        return self._base.quantile(start + width / 2)
