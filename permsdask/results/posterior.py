"""The posterior of a model's parameters and of its response curve."""

import contextlib
import pickle
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.reductions.partial import Partial
from permsdask.results.curve_formula import Curve, weighted_quantile
from permsdask.results.parameters import Kept, Parameters
from permsdask.results.tabulated_curve import CurveTable
from permsdask.support.arrays import Floats, Params
from permsdask.support.cards import html_card
from permsdask.support.unpickling import Renamed
from permsdask.support.warning import warn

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


class Posterior(Parameters, Renamed):
    """Means and sds come from all draws; the rest from a bounded weighted sample of them.

    Every summary of an unreliable estimate repeats its warning.
    """

    were_private = ("partial", "data", "curve", "faults")
    table: CurveTable | None = None
    """It gives the curve's values where the model's code is absent."""

    def __init__(
        self, partial: Partial, data: Responses, curve: Curve | None, faults: tuple[str, ...]
    ) -> None:
        self.partial, self.data, self.curve, self.faults = partial, data, curve, faults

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
        p = validate.as_number(p, "p", above=0, below=1)
        lower, upper = _tails(interval)
        curve, params, w = self.curve_sample()
        doses, outside = curve.dose_summary(params, w, p, np.array([0.5, lower, upper]), self.data)
        if table_units and self.data.log_level:
            if not self.known_curve().axis(self.data).is_logged:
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
        names = self.curve.labels("coef") if self.curve and self.kept.ess else None
        if names is None:
            return None
        rows = zip(names, self.mean("coef").tolist(), self.sd("coef").tolist(), strict=True)
        return {name: {"mean": mean, "sd": sd} for name, mean, sd in rows}

    def summary(self, interval: float = 0.9) -> Any:
        """A row for each parameter, or each of its entries."""
        import pandas as pd

        q, labels, blocks = np.array([0.5, *_tails(interval)]), [], [np.empty((0, 6))]
        for name in self.names:
            entries = np.ndindex(self.kept.moments[name].shape[1:])
            named = self.curve and self.curve.labels(name)
            labels += named or [validate.place(name, index) for index in entries]
            columns = self.mean(name), self.sd(name), self.mcse(name), *self.quantile(name, q)
            blocks.append(np.reshape(columns, (6, -1)).T)
        heads = ["mean", "sd", "mcse", "median", "lower", "upper"]
        return pd.DataFrame(np.vstack(blocks), pd.Index(labels, name="parameter"), heads)

    def unwarned(self) -> "Posterior":
        """The same, for summaries that carry the warnings themselves."""
        return self._with(faults=()) if self.kept.ess else self

    def without_user_code(self) -> "Posterior":
        if self.curve is None or (bare := self.curve.without_user_code()) is self.curve:
            return self
        table = CurveTable.of(self.curve, *self.sample, self.data) if self.kept.ess else None
        return self._with(curve=bare, table=table)

    def record(self) -> dict[str, Any]:
        """What a saved result keeps."""
        bare = self.without_user_code()
        curve = {"curve": bare.curve, "table": bare.table}
        return {"data": self.data, "faults": self.faults} | curve | self.kept._asdict()

    @classmethod
    def from_record(
        cls, data: Responses, faults: Any, curve: Any, table: Any, **kept: Any
    ) -> "Posterior":
        loaded = cls(Partial(), data, curve, faults)
        return loaded._with(table=table, kept=Kept(**kept))

    def _with(self, **changes: Any) -> "Posterior":
        other = object.__new__(Posterior)
        vars(other).update(vars(self) | changes)
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A user's code goes apart from the rest, which must load even where that cannot."""
        import cloudpickle

        state = dict(vars(bare := self.without_user_code()))
        if self.partial.draws:
            state.pop("kept", None)  # It follows from the partial.
        if bare is not self:
            with contextlib.suppress(Exception):
                state["code"] = sys.version_info[:2], cloudpickle.dumps(self.curve)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        python, code = state.pop("code", (None, b""))
        super().__setstate__(state)
        if python == sys.version_info[:2]:  # Another's bytecode may crash this one.
            with contextlib.suppress(Exception):
                self.curve, self.table = pickle.loads(code), None

    def known_curve(self) -> Curve:
        if self.curve is None:
            raise ValueError(
                "Only a built-in model knows its response curve. Use models.Parametric with a "
                "cdf, or put the quantities you want in Draws.params."
            )
        self._vouch()
        return self.curve

    def curve_sample(self) -> tuple[Curve, Params, Floats]:
        """What gives the curve's values, with the draws to give it and their weights."""
        curve = self.known_curve()
        return (self.table, *self.table.sample()) if self.table else (curve, *self.sample)


def predict_mixture(parts: Sequence[tuple[Posterior, Any, float]], interval: float) -> Any:
    """The curve under a mixture of (posterior, where to predict, probability)."""
    import pandas as pd

    tails = np.array(_tails(interval))
    curves = [posterior.known_curve() for posterior, _, _ in parts]
    points = [c.points(at, p.data) for c, (p, at, _) in zip(curves, parts, strict=True)]
    if len({len(some) for some in points}) > 1:
        raise ValueError("at must give every model the same number of points.")
    samples = [posterior.unwarned().curve_sample() for posterior, _, _ in parts]
    w = np.concatenate([part[2] * sample[2] for part, sample in zip(parts, samples, strict=True)])
    table = np.zeros((len(points[0]), 3))
    for start in range(0, len(table), _POINTS_AT_ONCE):
        some, columns = slice(start, start + _POINTS_AT_ONCE), []
        for sample, where, (posterior, _, share) in zip(samples, points, parts, strict=True):
            curve, params, weights = sample
            columns.append(curve.probability(params, where[some], posterior.data))
            means = {name: rows[0] for name, rows in posterior.kept.moments.items()}
            mean = curve.mean_probability(means, where[some], posterior.data)
            table[some, 0] += share * (weights @ columns[-1] if mean is None else mean)
        table[some, 1:] = weighted_quantile(np.concatenate(columns), tails, w).T
    return pd.DataFrame(table.clip(0, 1), columns=["mean", "lower", "upper"])


def _tails(interval: float) -> tuple[float, float]:
    interval = validate.as_number(interval, "interval", above=0, below=1)
    return (1 - interval) / 2, (1 + interval) / 2
