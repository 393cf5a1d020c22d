"""Independent values from one known distribution."""

from typing import Any

import numpy as np

from permsdask.data.links import log_likelihood
from permsdask.data.responses import Responses
from permsdask.models.contract import BuiltIn
from permsdask.models.distribution import Distribution
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest


class Fixed(BuiltIn):
    """A model with no parameters: P(y = 1) is the distribution function at the threshold."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = Distribution(distribution, "distribution")

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Floats:
        return self._distribution.sample(rng, size, n)

    def __repr__(self) -> str:
        return f"Fixed({self._distribution})"

    def record(self) -> dict[str, Any]:
        return {"distribution": self._distribution.named()}

    def identity(self) -> str:
        return digest("Fixed", self._distribution.identity())

    def is_summable(self, data: Responses) -> bool:
        return True

    def summed(self, rng: np.random.Generator, size: int, data: Responses) -> tuple[float, Params]:
        t, curve = self.points(None, data), self._distribution
        ones, zeros = (lambda r: np.log(curve.cdf(t[r]))), (lambda r: np.log(curve.survival(t[r])))
        return float(log_likelihood(ones, zeros, data)), {}

    def _curve_coordinates(self, levels: Floats) -> int:
        return 0

    @np.errstate(divide="ignore")
    def _curves(
        self, rng: np.random.Generator, u: Floats, levels: Floats
    ) -> tuple[Floats, Floats, Params]:
        log_p = np.tile(np.log(self._distribution.cdf(levels)), (len(u), 1))
        return log_p, np.tile(np.log(self._distribution.survival(levels)), (len(u), 1)), {}

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        return self._distribution.cdf(points)[np.newaxis]

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        return self._distribution.quantile(np.array([p]))
