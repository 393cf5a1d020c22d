"""Binary regression with normal priors on the coefficients."""

import copy
import functools
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.labels import in_order, keys_of
from permsdask.data.links import LINKS
from permsdask.data.responses import Responses
from permsdask.models.covariates import CovariateModel
from permsdask.support.arrays import Floats, Params
from permsdask.support.digest import digest

_INTERCEPT = ("(intercept)", "intercept", "const", "constant")


class Regression(CovariateModel):
    """P(y = 1) = F(covariates @ coef), with F given by the link: logit, probit or cloglog.

    Covariates are used as given. `prior_mean` and `prior_sd` are numbers, or have an entry for
    each coefficient: in order, or in a Series or dict by the covariates' names and "(intercept)".
    Its parameter is "coef", intercept first.
    """

    def __init__(
        self,
        covariates: Any,
        link: str = "logit",
        prior_mean: Any = 0,
        prior_sd: Any = 1,
        intercept: bool = True,
    ) -> None:
        super().__init__(covariates, link)
        self._intercept = bool(intercept)
        self._design = self._with_intercept(self.covariates)
        self.dimension = self._design.shape[1]
        if not self.dimension:
            raise ValueError("There are no coefficients: give covariates, or intercept=True.")
        self._mean = self._per_coefficient(prior_mean, "prior_mean")
        self._sd = self._per_coefficient(prior_sd, "prior_sd")
        validate.refuse_where(self._sd <= 0, "prior_sd", "must be above 0.")

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        return self.from_normal(rng, rng.standard_normal((size, self.dimension)), n)

    def __repr__(self) -> str:
        def text(values: Floats) -> str:
            shown = ", ".join(f"{value:g}" for value in values)
            return f"{values[0]:g}" if (values == values[0]).all() else f"[{shown}]"

        return (
            f"Regression(link={self._link!r}, prior_mean={text(self._mean)}, "
            f"prior_sd={text(self._sd)}, {self.dimension} coefficients)"
        )

    def record(self) -> dict[str, Any]:
        prior = {"prior_mean": self._mean, "prior_sd": self._sd, "intercept": self._intercept}
        return super().record() | prior

    def without_user_code(self) -> "Regression":
        return self

    def identity(self) -> str:
        return digest("Regression", self._link, self._design, self._mean, self._sd)

    def on(self, covariates: Floats) -> "Regression":
        """The same prior, for other rows."""
        other = copy.copy(self)
        vars(other).pop("_loadings", None)
        vars(other).update(
            covariates=covariates, _design=self._with_intercept(covariates), _index=None
        )
        return other

    def labels(self, parameter: str) -> list[str] | None:
        names = self.covariate_names() or [f"x{j + 1}" for j in range(self.covariates.shape[1])]
        return [_INTERCEPT[0]] * self._intercept + [str(name) for name in names]

    def _with_intercept(self, covariates: Floats) -> Floats:
        return np.column_stack((np.ones((len(covariates), int(self._intercept))), covariates))

    def _per_coefficient(self, given: Any, name: str) -> Floats:
        if (keys := keys_of(given)) is not None:
            names = self.covariate_names() or []
            others = [key for key in keys if key not in names]
            spelt = [key for key in others if str(key).lower() in _INTERCEPT]
            leading = [key for key in others if key == keys[0]]
            first = [*spelt, *leading, _INTERCEPT[0]][: self._intercept]
            given = in_order(given, first + (names or [k for k in keys if k not in first]), name)
        values = validate.as_finite(given, name)
        if values.shape not in ((), (self.dimension,)):
            raise ValueError(
                f"{name} must be one number or {self.dimension}, one for each coefficient"
                f"{' with the intercept first' * self._intercept}, but has shape {values.shape}."
            )
        return np.full(self.dimension, values)

    def from_normal(self, rng: np.random.Generator, u: Floats, n: int) -> Draws:
        coef = self._mean + self._sd * u
        x = LINKS[self._link].noise(rng, (len(u), n))
        return Draws(x, t=coef @ self._design.T, params={"coef": coef})

    def coordinates(self) -> int:
        return int(min(self._design.shape))

    def log_likelihood(self, u: Floats, data: Responses) -> Floats:
        t = self._design @ self._mean + u @ self._loadings[0].T
        return LINKS[self._link].log_likelihood(t, data)

    def parameters(self, rng: np.random.Generator, u: Floats) -> Params:
        if (informed := self._loadings[1]) is not None:
            rest = rng.standard_normal((len(u), self.dimension))
            u = rest + (u - rest @ informed.T) @ informed
        return {"coef": self._mean + self._sd * u}

    @functools.cached_property
    def _loadings(self) -> tuple[Floats, Floats | None]:
        """Of the thresholds on the coordinates; and, with more coefficients than rows, the
        directions among them that the data can inform, which are then the coordinates."""
        scaled = self._design * self._sd
        if self.dimension <= len(scaled):
            return scaled, None
        left, sizes, informed = np.linalg.svd(scaled, full_matrices=False)
        return left * sizes, informed

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        return LINKS[self._link].cdf(params["coef"] @ self._with_intercept(points).T)

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        if self.covariates.shape[1] != 1:
            return super().doses(params, p, data)
        coef = params["coef"]
        rise = LINKS[self._link].quantile(p) - self._intercept * coef[:, 0]
        return np.asarray(rise / coef[:, -1])


class StandardizedRegression(Regression):
    """Its prior is on standardised covariates; its curve and doses are in their own units."""

    def __init__(self, covariates: Any, *arguments: Any, **keywords: Any) -> None:
        values = np.asarray(covariates, dtype=float)
        self._centre, self._spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        super().__init__(covariates, *arguments, **keywords)

    def __repr__(self) -> str:
        return f"{super().__repr__()} on standardised covariates"

    def _with_intercept(self, covariates: Floats) -> Floats:
        return super()._with_intercept((covariates - self._centre) / self._spread)

    def doses(self, params: Params, p: float, data: Responses) -> Floats:
        return np.asarray(super().doses(params, p, data) * self._spread[0] + self._centre[0])
