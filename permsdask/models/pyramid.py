"""The Beta quantile pyramid of Hjort and Walker (2009)."""

import numpy as np

from permsdask.data import checks
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.kernels import pyramid
from permsdask.models.contract import BuiltIn
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest

_DEEPEST = 20


class QuantilePyramid(BuiltIn):
    """A random distribution on [lower, upper], built from its median, then its quartiles, and on.

    Each new quantile at depth m splits its interval by a Beta(a/2, a/2) variable, a = c m^3.
    Below `depth` the distribution is uniform. Its parameter is "median".
    """

    def __init__(self, lower: float, upper: float, c: float = 2.5, depth: int = 12) -> None:
        self._lower = checks.as_number(lower, "lower")
        self._upper = checks.as_number(upper, "upper", above=self._lower)
        self._c = checks.as_number(c, "c", above=0)
        self._depth = checks.as_whole(depth, "depth")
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

    def identity(self) -> str:
        return digest("QuantilePyramid", self._lower, self._upper, self._c, self._depth)

    def _quantiles(self, keys: Floats, u: Floats, depth: int) -> Floats:
        values = pyramid.quantiles(keys, self._shapes[:depth], u)
        values *= self._upper - self._lower
        values += self._lower
        # With a tiny c, values crowd so close to an end that they round onto it or past it.
        return values.clip(np.nextafter(self._lower, np.inf), self._upper, out=values)

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        levels = (points - self._lower) / (self._upper - self._lower)
        return pyramid.cdf(params["_key"], self._shapes, levels)

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        keys = params["_key"]
        return self._quantiles(keys, np.full((len(keys), 1), p), self._depth)[:, 0]
