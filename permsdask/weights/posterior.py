"""The posterior of a model's parameters and of its response curve."""

import functools
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from permsdask.data import checks
from permsdask.data.responses import Responses
from permsdask.support.arrays import Floats, Params
from permsdask.support.cards import html_card
from permsdask.support.extras import require
from permsdask.support.unpickling import Renamed
from permsdask.support.warning import warn
from permsdask.weights import moments
from permsdask.weights.curve import Curve, weighted_quantile
from permsdask.weights.diagnostics import EvidenceWarning
from permsdask.weights.partial import Partial

_EQUAL_DRAWS = 4000
_POINTS_AT_ONCE = 256


@dataclass(frozen=True)
class EffectiveDose:
    """The level at which the curve reaches p. `outside` is P(it lies beyond the tested levels)."""

    p: float
    median: float
    lower: float
    upper: float
    interval: float
    outside: float

    def _repr_html_(self) -> str:
        fields = {
            "median": f"{self.median:.4g}",
            f"{self.interval:.0%} interval": f"{self.lower:.4g} to {self.upper:.4g}",
            "P(outside the tested levels)": f"{self.outside:.2f}",
        }
        return html_card(f"ED{100 * self.p:g}", fields)


class Posterior(Renamed):
    """Means and sds come from all draws; the rest from a bounded weighted sample of them.

    Every summary of an unreliable estimate repeats its warning.
    """

    were_private = ("partial", "data", "curve", "faults")

    def __init__(
        self, partial: Partial, data: Responses, curve: Curve | None, faults: tuple[str, ...]
    ) -> None:
        self.partial, self.data, self.curve, self.faults = partial, data, curve, faults

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters. Names that start with an underscore are a model's own business."""
        return tuple(name for name in self.partial.moments if not name.startswith("_"))

    def mean(self, name: str) -> Any:
        return _plain(self._moments(name)[0])

    def sd(self, name: str) -> Any:
        return _plain(moments.sd(self._moments(name), self.partial.total))

    def mcse(self, name: str, of: Literal["mean", "sd"] = "mean") -> Any:
        """The Monte Carlo standard error of `mean(name)` or `sd(name)`."""
        total, squares = self.partial.total, self.partial.squares
        if of == "mean":
            return _plain(moments.mean_error(self._moments(name), total))
        if of == "sd":
            return _plain(moments.sd_error(self._moments(name), total, squares))
        raise ValueError(f"of must be 'mean' or 'sd', not {of!r}.")

    def quantile(self, name: str, q: Any) -> Any:
        """In the parameter's shape, after a first axis for q if that is a list."""
        levels = checks.as_complete(q, "q")
        checks.refuse_where((levels < 0) | (levels > 1), "q", "must be between 0 and 1.")
        self._moments(name)
        params, w = self.sample
        return _plain(weighted_quantile(params[name], levels, w))

    @property
    def draws(self) -> Params:
        """Equally weighted draws, by systematic resampling. They repeat when the ESS is small."""
        return self._resampled(_EQUAL_DRAWS)

    def _resampled(self, most: int) -> Params:
        self._vouch()
        params, w = self.sample
        reservoir = self.partial.reservoir
        size = min(most, reservoir.capacity) if reservoir else 0
        rng = np.random.default_rng(0)
        index = np.searchsorted(np.cumsum(w)[:-1], (np.arange(size) + rng.random()) / max(size, 1))
        index = rng.permutation(index)
        return {name: params[name][index] for name in self.names}

    def to_arviz(self) -> Any:
        """One chain, of no more draws than they are worth: ArviZ takes them to be independent."""
        arviz = require("arviz", "arviz", "to_arviz")
        w = self.sample[1]
        # Resampling adds noise of its own, which can halve the effective number.
        worth = int(min(self.partial.ess, 1 / float(w @ w)) / 2)
        draws = self._resampled(min(max(worth, 1), _EQUAL_DRAWS))
        chain = {name: values[np.newaxis] for name, values in draws.items()}
        if not chain:
            raise ValueError("There are no parameters to export; return some in Draws.params.")
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=chain)
        return arviz.from_dict({"posterior": chain})

    def predict(self, at: Any = None, interval: float = 0.9) -> Any:
        """P(y = 1) at levels or covariates (default: the data's): `mean`, `lower`, `upper`."""
        return predict_mixture([(self, at, 1.0)], interval)

    def effective_dose(self, p: Any, interval: float = 0.9, *, table_units: bool = False) -> Any:
        """The level at which the curve reaches p: ED50 is `effective_dose(0.5)`.

        One p gives an `EffectiveDose`, and a list a DataFrame with a row for each. Doses are on
        the model's scale, unless `table_units` undoes the log of `read_table(log_level=True)`.
        """
        if np.ndim(p):
            import pandas as pd

            rows = [self.effective_dose(each, interval, table_units=table_units) for each in p]
            return pd.DataFrame(map(asdict, rows), columns=list(EffectiveDose.__annotations__))
        p = checks.as_number(p, "p", above=0, below=1)
        lower, upper = _tails(interval)
        curve, (params, w) = self.known_curve(), self.sample
        doses, outside = curve.dose_summary(params, w, p, np.array([0.5, lower, upper]), self.data)
        if table_units and self.data.log_level:
            if not curve.axis(self.data).is_logged:
                raise ValueError(
                    "The model's covariate is not the table's log level, so its doses cannot be "
                    "put in the table's units. Leave table_units out, or regress on data.levels."
                )
            with np.errstate(over="ignore"):
                doses = np.exp(doses)
        median, lower, upper = map(float, doses)
        return EffectiveDose(p, median, lower, upper, interval, min(outside, 1.0))

    def named_dose(self, p: float, interval: float = 0.9) -> dict[str, Any] | None:
        """An effective dose in the units of its `column`, or None if the model gives none."""
        if self.curve is None:
            return None
        column, is_logged = self.curve.axis(self.data)
        try:
            dose = self.effective_dose(p, interval, table_units=is_logged)
        except ValueError as error:
            # Most causes only mean that there is no such dose, but a faulty cdf is worth telling.
            if str(error).startswith("cdf"):
                warn(f"There is no ED{100 * p:g}: {error}", UserWarning)
            return None
        return asdict(dose) | {"column": column}

    def coefficients(self) -> dict[str, dict[str, float]] | None:
        """Those of a regression, by name and on the scale of its prior."""
        names = self.curve.labels("coef") if self.curve and self.partial.nonzero else None
        if names is None:
            return None
        rows = zip(names, self.mean("coef").tolist(), self.sd("coef").tolist(), strict=True)
        return {name: {"mean": mean, "sd": sd} for name, mean, sd in rows}

    def __repr__(self) -> str:
        return f"Posterior({', '.join(self.names) or 'no parameters'})"

    def _repr_html_(self) -> str:
        def text(values: Floats) -> str:
            return np.array2string(values, precision=3, threshold=12)

        fields = {
            name: f"{text(rows[0])} (sd {text(moments.sd(rows, self.partial.total))})"
            for name, rows in self.partial.moments.items()
            if name in self.names
        }
        return html_card("Posterior means", fields, self.faults)

    @functools.cached_property
    def sample(self) -> tuple[Params, Floats]:
        reservoir = self.partial.reservoir
        return reservoir.sample() if reservoir else ({}, np.ones(1))

    def _vouch(self) -> None:
        if not self.partial.nonzero:
            raise ValueError(f"There is no posterior. {self.faults[-1]}")
        for fault in self.faults:
            warn(fault, EvidenceWarning)

    def _moments(self, name: str) -> Floats:
        if self.partial.nonzero and name not in self.partial.moments:
            known = ", ".join(map(repr, self.names)) or "none; return some in Draws.params"
            raise _UnknownParameter(f"There is no parameter {name!r}. The parameters are {known}.")
        self._vouch()
        return self.partial.moments[name]

    def known_curve(self) -> Curve:
        if self.curve is None:
            raise ValueError(
                "Only a built-in model knows its response curve. Use models.Parametric with a "
                "cdf, or put the quantities you want in Draws.params."
            )
        self._vouch()
        return self.curve


class _UnknownParameter(ValueError, KeyError):
    __str__ = ValueError.__str__


def predict_mixture(parts: Sequence[tuple[Posterior, Any, float]], interval: float) -> Any:
    """The curve under a mixture of (posterior, where to predict, probability)."""
    import pandas as pd

    tails = np.array(_tails(interval))
    curves = [posterior.known_curve() for posterior, _, _ in parts]
    points = [c.points(at, p.data) for c, (p, at, _) in zip(curves, parts, strict=True)]
    if len({len(some) for some in points}) > 1:
        raise ValueError("at must give every model the same number of points.")
    w = np.concatenate([share * posterior.sample[1] for posterior, _, share in parts])
    table = np.zeros((len(points[0]), 3))
    for start in range(0, len(table), _POINTS_AT_ONCE):
        some, columns = slice(start, start + _POINTS_AT_ONCE), []
        for curve, where, (posterior, _, share) in zip(curves, points, parts, strict=True):
            params, weights = posterior.sample
            columns.append(curve.probability(params, where[some], posterior.data))
            means = {name: rows[0] for name, rows in posterior.partial.moments.items()}
            mean = curve.mean_probability(means, where[some], posterior.data)
            table[some, 0] += share * (weights @ columns[-1] if mean is None else mean)
        table[some, 1:] = weighted_quantile(np.concatenate(columns), tails, w).T
    return pd.DataFrame(table.clip(0, 1), columns=["mean", "lower", "upper"])


def _tails(interval: float) -> tuple[float, float]:
    interval = checks.as_number(interval, "interval", above=0, below=1)
    return (1 - interval) / 2, (1 + interval) / 2


def _plain(values: Floats) -> Any:
    return float(values) if np.ndim(values) == 0 else values.copy()
