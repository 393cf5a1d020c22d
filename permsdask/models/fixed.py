"""Independent values from one known distribution."""

from typing import Any

import numpy as np

from permsdask._support import digest
from permsdask._types import Floats, Params
from permsdask.data.responses import Responses
from permsdask.models.base import BuiltIn
from permsdask.models.distribution import Distribution


class Fixed(BuiltIn):
    """A model with no parameters: P(y = 1) is the distribution function at the threshold."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = Distribution(distribution, "distribution")

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Floats:
        return self._distribution.sample(rng, size, n)

    def __repr__(self) -> str:
        return f"Fixed({self._distribution})"

    def _identity(self) -> str:
        return digest("Fixed", self._distribution.identity())

    def _probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        return self._distribution.cdf(points)[np.newaxis]

    def _doses(self, params: Params, p: float, data: Responses) -> Floats:
        return self._distribution.quantile(np.array([p]))
