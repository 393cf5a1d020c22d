"""The parts that let flags alone describe a regression, a Gaussian process or a parametric curve.

They live in an importable module, so that workers can unpickle them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from permsdask.data.responses import Responses
from permsdask.models.regression import Regression
from permsdask.support.arrays import Floats, Params


class StandardizedRegression(Regression):
    """Its prior is on standardised covariates; its curve and doses are in their own units."""

    def __init__(self, covariates: Any, *arguments: Any) -> None:
        values = np.asarray(covariates, dtype=float)
        self._centre, self._spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        super().__init__(covariates, *arguments)

    def __repr__(self) -> str:
        return f"{super().__repr__()} on standardised covariates"

    def _with_intercept(self, covariates: Floats) -> Floats:
        return super()._with_intercept((covariates - self._centre) / self._spread)

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        return np.asarray(super().doses(params, p, data) * self._spread[0] + self._centre[0])


@dataclass(frozen=True)
class SquaredExponential:
    amplitude: float
    length_scale: tuple[float, ...]

    def __call__(self, a: Floats, b: Floats | None = None) -> Floats:
        scales = np.array(self.length_scale)
        distances = cdist(a / scales, (a if b is None else b) / scales, "sqeuclidean")
        return np.asarray(self.amplitude**2 * np.exp(-distances / 2))


@dataclass(frozen=True)
class LocationScale:
    """Latent values are location + scale * z, with z from a SciPy family that has no shapes."""

    family: str

    def simulate(self, rng: np.random.Generator, params: Params, n: int) -> Floats:
        location, scale = params["location"][:, np.newaxis], params["scale"][:, np.newaxis]
        z = getattr(stats, self.family).rvs(size=(len(location), n), random_state=rng)
        return np.asarray(location + scale * z)

    def cdf(self, params: Params, levels: Floats) -> Floats:
        location, scale = params["location"][:, np.newaxis], params["scale"][:, np.newaxis]
        with np.errstate(over="ignore"):
            return np.asarray(getattr(stats, self.family).cdf((levels - location) / scale))
