"""The Beta quantile pyramid of Hjort and Walker (2009)."""

import functools
from typing import Any

import numpy as np
from scipy import special

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.links import log_likelihood
from permsdask.data.responses import Responses
from permsdask.kernels import columns, pyramid
from permsdask.kernels.tabulated import Tabulated
from permsdask.models.contract import BuiltIn
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest

_DEEPEST = 20
# Under adapt, the splits down to this depth are coordinates. One key makes all those below.
_MOVABLE_DEPTH = 7


class QuantilePyramid(BuiltIn):
    """A random distribution on [lower, upper], built from its median, then its quartiles, and on.

    Each new quantile at depth m splits its interval by a Beta(a/2, a/2) variable, a = c m^3.
    Below `depth` the distribution is uniform. Its parameter is "median".
    """

    def __init__(self, lower: float, upper: float, c: float = 2.5, depth: int = 12) -> None:
        self._lower = validate.as_number(lower, "lower")
        self._upper = validate.as_number(upper, "upper", above=self._lower)
        self._c = validate.as_number(c, "c", above=0)
        self._depth = validate.as_whole(depth, "depth")
        if self._depth > _DEEPEST:
            raise ValueError(f"depth is {depth}, and the limit is {_DEEPEST}. Use a smaller one.")
        self._shapes = self._c * np.arange(1.0, self._depth + 1) ** 3 / 2

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        keys = 1 + rng.random(size)
        median = self._quantiles(keys, np.full((size, 1), 0.5), depth=1)[:, 0]
        x = self._quantiles(keys, rng.random((size, n)), self._depth)
        return Draws(x, params={"median": median, "_key": keys})

    def __repr__(self) -> str:
        return (
            f"QuantilePyramid(lower={self._lower:g}, upper={self._upper:g}, "
            f"c={self._c:g}, depth={self._depth})"
        )

    def record(self) -> dict[str, Any]:
        return {"lower": self._lower, "upper": self._upper, "c": self._c, "depth": self._depth}

    def identity(self) -> str:
        return digest("QuantilePyramid", self._lower, self._upper, self._c, self._depth)

    def _quantiles(self, keys: Floats, u: Floats, depth: int) -> Floats:
        return self._in_range(pyramid.quantiles(keys, self._shapes[:depth], u))

    def _in_range(self, values: Floats) -> Floats:
        values *= self._upper - self._lower
        values += self._lower
        # With a tiny c, values crowd so close to an end that they round onto it or past it.
        return values.clip(np.nextafter(self._lower, np.inf), self._upper, out=values)

    def coordinates(self) -> int:
        return int(2 ** min(self._depth, _MOVABLE_DEPTH) - (self._depth <= _MOVABLE_DEPTH))

    def log_likelihood(self, u: Floats, data: Responses) -> Floats:
        p = self.probability(self._upper_part(u), self.points(None, data), data)
        return log_likelihood(lambda r: np.log(p[:, r]), lambda r: np.log1p(-p[:, r]), data)

    def parameters(self, rng: np.random.Generator, u: Floats) -> Params:
        params = self._upper_part(u)
        middle = params["_edges"][:, params["_edges"].shape[1] // 2]
        return {"median": self._lower + (self._upper - self._lower) * middle} | params

    def _upper_part(self, u: Floats) -> Params:
        """The quantiles of the movable depths, on [0, 1], and the key of the rest."""
        depths = min(self._depth, _MOVABLE_DEPTH)
        edges = np.zeros((2**depths + 1, len(u)))
        edges[-1] = 1
        for depth in range(depths):
            span, splits = 2 ** (depths - depth), _splits(self._shapes[depth])
            left, right = edges[:-1:span], edges[span::span]
            nodes = u[:, 2**depth - 1 : 2 ** (depth + 1) - 1].T
            edges[span // 2 :: span] = left + (right - left) * splits(nodes)
        keys = {"_key": 1 + special.ndtr(u[:, -1])} if self._depth > depths else {}
        return {"_edges": np.ascontiguousarray(edges.T)} | keys

    def _keyed_shapes(self, params: Params) -> Floats:
        """An infinite shape splits in the middle, which leaves that depth to the edges."""
        is_movable = np.arange(self._depth) < _MOVABLE_DEPTH * ("_edges" in params)
        return np.where(is_movable, np.inf, self._shapes)

    def _curve_coordinates(self, levels: Floats) -> int:
        return self.coordinates()

    @np.errstate(divide="ignore")
    def _curves(
        self, rng: np.random.Generator, u: Floats, levels: Floats
    ) -> tuple[Floats, Floats, Params]:
        params = self.parameters(rng, u)
        p = self._cdf(params, levels)
        return np.log(p), np.log1p(-p), params

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        return self._cdf(params, points)

    def _cdf(self, params: Params, points: Floats) -> Floats:
        p = (points - self._lower) / (self._upper - self._lower)
        if "_edges" in params:
            p = _interpolated_cdf(params["_edges"], p)
        return pyramid.cdf(params["_key"], self._keyed_shapes(params), p) if "_key" in params else p

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        q = np.full((len(params["median"]), 1), p)
        if "_key" in params:
            q = pyramid.quantiles(params["_key"], self._keyed_shapes(params), q)
        if "_edges" in params:
            cell, within = np.divmod(q.clip(0, 1 - 2.0**-53) * (params["_edges"].shape[1] - 1), 1)
            low, high = _cell_ends(params["_edges"], cell)
            q = low + (high - low) * within
        return self._in_range(q)[:, 0]


@functools.lru_cache(maxsize=64)
def _splits(shape: float) -> Tabulated:
    """Beta(shape, shape), as a function of a standard normal variable."""

    def quantile(z: Floats) -> Floats:
        nearer = special.betaincinv(shape, shape, special.ndtr(-np.abs(z)))
        return np.asarray(np.where(z < 0, nearer, 1 - nearer))

    return Tabulated(quantile)


def _cell_ends(edges: Floats, cell: Floats) -> tuple[Floats, Floats]:
    places = cell.astype(np.intp) + edges.shape[1] * np.arange(len(edges))[:, np.newaxis]
    return edges.take(places), edges.take(places + 1)


def _interpolated_cdf(edges: Floats, levels: Floats) -> Floats:
    inside = levels.clip(0, 1 - 2.0**-53)[np.newaxis]
    cell = columns.at_most(edges, inside).clip(1, edges.shape[1] - 1) - 1
    low, high = _cell_ends(edges, cell)
    p = (cell + (inside - low) / (high - low)) / (edges.shape[1] - 1)
    return np.where(levels >= 1, 1.0, np.where(levels <= 0, 0.0, p))
