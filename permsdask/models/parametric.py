"""Named priors and the user's own simulator."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.models.contract import BuiltIn
from permsdask.models.distribution import Distribution
from permsdask.results.curve_formula import Curve, NoCurve
from permsdask.support.arrays import Floats, Params
from permsdask.support.remedies import option

_FAR = np.array([-(2.0**60), 2.0**60])


class Parametric(BuiltIn):
    """Independent priors `{name: distribution}`, and `simulate(rng, params, n)`.

    Each array in `params` has one entry per draw; `simulate` returns a draws x n matrix or
    `Draws`. The optional `cdf(params, levels)` returns a draws x levels matrix, for `predict` and
    `effective_dose`. It is never used for the evidence. Without it, prior draws give an
    approximate curve, and `adapt=True` simulates the curve.
    """

    runs_user_code = True
    is_checkable = False
    were_private = ("dimension",)

    def __init__(
        self,
        priors: Mapping[str, Any],
        simulate: Callable[[np.random.Generator, Params, int], Any],
        cdf: Callable[[Params, Floats], Any] | None = None,
    ) -> None:
        if not isinstance(priors, Mapping):
            raise TypeError("priors must be a dict from names to SciPy distributions.")
        if not priors:
            raise ValueError("priors is empty. For a model with no parameters, use models.Fixed.")
        if not callable(simulate) or not (cdf is None or callable(cdf)):
            raise TypeError("simulate and cdf must be functions.")
        self._priors = {
            name: Distribution(prior, f"priors[{name!r}]", scalar=False)
            for name, prior in priors.items()
        }
        self._simulate, self._cdf = simulate, cdf
        self.dimension = sum(
            int(np.prod(prior.shape)) for prior in self._priors.values() if prior.has_quantiles
        )

    def __call__(self, rng: np.random.Generator, size: int, n: int) -> Draws:
        params = {name: _sample(prior, rng, size) for name, prior in self._priors.items()}
        return self._at(rng, params, n)

    def __repr__(self) -> str:
        return f"Parametric({', '.join(f'{k} ~ {prior}' for k, prior in self._priors.items())})"

    @property
    def gives_doses(self) -> bool:  # type: ignore[override]
        return self._cdf is not None

    def without_user_code(self) -> Curve:
        return Curve()

    def check(self, data: Responses) -> None:
        """The simulator may bring its own thresholds, so only its output can tell."""

    def from_normal(self, rng: np.random.Generator, u: Floats, n: int) -> Draws:
        params, used = {}, 0
        for name, prior in self._priors.items():
            if prior.has_quantiles:
                width = int(np.prod(prior.shape))
                params[name] = prior.from_normal(
                    u[:, used : used + width].reshape(-1, *prior.shape)
                )
                used += width
            else:  # A multivariate prior stays as it is, and needs no importance weight.
                params[name] = _sample(prior, rng, len(u))
        return self._at(rng, params, n)

    def _at(self, rng: np.random.Generator, params: Params, n: int) -> Draws:
        output = self._simulate(rng, {name: values.copy() for name, values in params.items()}, n)
        if output is None:
            raise TypeError("simulate returned None; it must return a draws x n matrix or Draws.")
        draws = output if isinstance(output, Draws) else Draws(output)
        return Draws(draws.x, draws.t, draws.log_weight, params | dict(draws.params or {}))

    def probability(self, params: Params, points: Floats, data: Responses) -> Floats:
        if self._cdf is None:
            raise NoCurve(
                f"The curve is unknown: pass {option('adapt', True)}, which simulates it, or give "
                "Parametric a cdf(params, levels)."
            )
        given = {name: values.copy() for name, values in params.items()}
        values = validate.as_complete(self._cdf(given, points.copy()), "cdf(params, levels)")
        wanted = len(next(iter(params.values()))), len(points)
        if values.shape != wanted:
            raise ValueError(
                f"cdf(params, levels) must return shape (draws, levels), here {wanted}, "
                f"but gave {values.shape}. Index each parameter with [:, None]."
            )
        outside = (values < -1e-9) | (values > 1 + 1e-9)
        validate.refuse_where(outside, "cdf(params, levels)", "is not between 0 and 1.")
        return values

    def dose_summary(
        self, params: Params, w: Floats, p: float, quantiles: Floats, data: Responses
    ) -> tuple[float, ...]:
        """P(dose <= level) is the weight of the curves that have reached p there: invert that."""
        lowest, highest = self.tested_range(data)
        ends = self.probability(params, np.array([lowest, highest]), data)
        if (ends[:, 0] > ends[:, 1] + 1e-9).any():
            raise ValueError("cdf must not fall as the level rises.")

        def reached(levels: Floats) -> Floats:
            # Below its support, a formula such as log(level) gives NaN: nothing responds there.
            assert self._cdf is not None
            with np.errstate(all="ignore"):
                return np.asarray(w @ (np.asarray(self._cdf(dict(params), levels)) >= p))

        # The search must start from finite levels.
        lowest, highest = sorted(np.nan_to_num([lowest, highest], posinf=0, neginf=0))
        step = (highest - lowest) or 1.0
        low, high = np.full(len(quantiles), lowest), np.full(len(quantiles), highest)
        for _ in range(60):
            too_high, too_low = reached(low) >= quantiles, reached(high) < quantiles
            if not (too_high | too_low).any():
                break
            low, high, step = low - step * too_high, high + step * too_low, 2 * step
        for _ in range(100):
            middle = (low + high) / 2
            past = reached(middle) >= quantiles
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        doses = np.where(too_high, -np.inf, np.where(too_low, np.inf, high))
        outside = float(w @ ((ends[:, 0] > p) | (ends[:, 1] < p)))
        always, ever = reached(np.array([lowest, highest]) + _FAR * (highest - lowest or 1.0))
        return *doses.tolist(), min(outside, 1.0), min(max(float(1 - ever + always), 0.0), outside)


def _sample(prior: Distribution, rng: np.random.Generator, size: int) -> Floats:
    """SciPy's multivariate distributions drop the first axis of a single draw."""
    return prior.sample(rng, max(size, 2))[:size]
