"""A curve of known shape, whose location and scale are unknown."""

from typing import Any

import numpy as np

from permsdask.data.links import log_likelihood
from permsdask.data.responses import Responses
from permsdask.models.contract import BuiltIn
from permsdask.models.notation import Named
from permsdask.models.parametric import Parametric
from permsdask.results.curve_formula import Curve
from permsdask.support.arrays import Floats, Params


class LocationScale(Parametric):
    """Latent values are location + scale * z, with z from a standard SciPy distribution."""

    is_checkable = True

    def __init__(self, standard: Any, location: Any, scale: Any) -> None:
        self._family = _Family(standard)
        priors = {"location": location, "scale": scale}
        super().__init__(priors, self._family.simulate, self._family)

    def record(self) -> dict[str, Any]:
        priors = {name: prior.named() for name, prior in self._priors.items()}
        return {"standard": Named.of(self._family.standard)} | priors

    def without_user_code(self) -> Curve:
        return BuiltIn.without_user_code(self)

    def coordinates(self) -> int:
        return 2

    def log_likelihood(self, u: Floats, data: Responses) -> Floats:
        z, standard = _scores(self._named(u), self.points(None, data)), self._family.standard
        with np.errstate(over="ignore"):
            return log_likelihood(
                lambda rows: standard.logcdf(z[:, rows]),
                lambda rows: standard.logsf(z[:, rows]),
                data,
            )

    def parameters(self, rng: np.random.Generator, u: Floats) -> Params:
        return self._named(u)

    def _curve_coordinates(self, levels: Floats) -> int:
        return self.coordinates()

    @np.errstate(over="ignore", divide="ignore")
    def _curves(
        self, rng: np.random.Generator, u: Floats, levels: Floats
    ) -> tuple[Floats, Floats, Params]:
        params = self._named(u)
        z = _scores(params, levels)
        return self._family.standard.logcdf(z), self._family.standard.logsf(z), params

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        return np.asarray(params["location"] + params["scale"] * self._family.standard.ppf(p))

    def _named(self, u: Floats) -> Params:
        return {k: prior.from_normal(u[:, j]) for j, (k, prior) in enumerate(self._priors.items())}


class _Family:
    def __init__(self, standard: Any) -> None:
        self.standard = standard

    def simulate(self, rng: np.random.Generator, params: Params, n: int) -> Floats:
        location, scale = params["location"][:, np.newaxis], params["scale"][:, np.newaxis]
        z = self.standard.rvs(size=(len(location), n), random_state=rng)
        return np.asarray(location + scale * z)

    @np.errstate(over="ignore")
    def __call__(self, params: Params, levels: Floats) -> Floats:
        return np.asarray(self.standard.cdf(_scores(params, levels)))


@np.errstate(all="ignore")
def _scores(params: Params, levels: Floats) -> Floats:
    """A scale that underflows to 0 makes a step, and a level at the step responds."""
    z = (levels - params["location"][:, np.newaxis]) / params["scale"][:, np.newaxis]
    return np.where(np.isnan(z), np.inf, z)
