"""The posterior of a model's parameters and of its response curve."""

import contextlib
import pickle
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.reductions.partial import Partial
from permsdask.results.bootstrap_curve import APPROXIMATE, DrawsLost
from permsdask.results.curve_formula import Curve, NoCurve
from permsdask.results.parameters import Kept, Parameters
from permsdask.results.posterior_curves import Curves, Part, median_and_ends
from permsdask.results.provenance import Provenance
from permsdask.results.tabulated_curve import CurveTable
from permsdask.support.arrays import Floats, Params
from permsdask.support.sections import Section, Shown
from permsdask.support.unpickling import Renamed
from permsdask.support.warning import warn
from permsdask.support.wording import dose_name, ends_name


@dataclass(frozen=True)
class EffectiveDose(Shown):
    """The level at which the curve reaches p. `outside` is P(it lies beyond the tested levels).

    `unreached`, P(the curve never has that rate), is given for an absolute dose. If `one_sided`,
    `lower` and `upper` are each a bound that holds with the probability `interval`. It is
    `approximate` if it comes from the Bayesian bootstrap of the draws' own values.
    """

    p: float
    median: float
    lower: float
    upper: float
    interval: float
    outside: float
    unreached: float | None = None
    one_sided: bool = False
    approximate: bool = False

    def fields(self) -> dict[str, Any]:
        """Without those that were not asked for."""
        return {k: v for k, v in asdict(self).items() if v is not None and v is not False}

    def headline(self) -> Section:
        fields = {
            "median": f"{self.median:.4g}",
            ends_name(self.interval, self.one_sided): f"{self.lower:.4g} to {self.upper:.4g}",
            "P(outside the tested levels)": f"{self.outside:.2f}",
        }
        if self.unreached is not None:
            fields["P(never reached)"] = f"{self.unreached:.2f}"
        title = f"{dose_name(self.p)} (approximate)" if self.approximate else dose_name(self.p)
        return Section.of(title, fields)


class Posterior(Parameters, Renamed):
    """Means and sds come from all draws; the rest from a bounded weighted sample of them.

    Every summary of an unreliable estimate repeats its warning.
    """

    were_private = ("partial", "data", "curve", "faults")
    table: CurveTable | None = None
    """It gives the curve's values where the model's code is absent."""
    opening: Params | None = None
    """The run's first draws, as `reductions/opening.py` keeps them."""
    provenance: Provenance | None = None
    runs: tuple[tuple["Posterior", float], ...] = ()
    """In a pooled posterior with no formula, those whose curves it mixes, and their shares."""

    def __init__(
        self, partial: Partial, data: Responses, curve: Curve | None, faults: tuple[str, ...]
    ) -> None:
        self.partial, self.data, self.curve, self.faults = partial, data, curve, faults
        self.opening = partial.opening
        if self.opening and partial.inflation > 2:  # Draws so alike are no fair sample.
            self.opening = {"x": self.opening["x"]}

    def predict(self, at: Any = None, interval: float = 0.9) -> Any:
        """P(y = 1) at levels or covariates (default: the data's): `mean`, `lower`, `upper`."""
        return predict_mixture([(self, at, 1.0)], interval)

    def effective_dose(
        self,
        p: Any,
        interval: float = 0.9,
        *,
        table_units: bool = False,
        absolute: bool = False,
        one_sided: bool = False,
    ) -> Any:
        """The level at which the curve reaches p: ED50 is `effective_dose(0.5)`.

        One p gives an `EffectiveDose`, and a list a DataFrame with a row for each. Doses are on
        the model's scale, unless `table_units` undoes the log of `read_table(log_level=True)`.

        A single model's p is always its rate of success, so `absolute` only adds `unreached`.
        With `one_sided`, `lower` and `upper` are each a one-sided bound at `interval`.
        """
        if np.ndim(p):
            import pandas as pd

            how = {"table_units": table_units, "absolute": absolute, "one_sided": one_sided}
            rows = [self.effective_dose(each, interval, **how).fields() for each in p]
            return pd.DataFrame(
                rows, columns=None if rows else [*EffectiveDose.__annotations__][:6]
            )
        dose = self._dose(p, interval, table_units, absolute, one_sided)
        warn_if_approximate([self])
        return dose

    def _dose(
        self,
        p: float,
        interval: float,
        table_units: bool,
        absolute: bool = False,
        one_sided: bool = False,
    ) -> EffectiveDose:
        p = validate.as_number(p, "p", above=0, below=1)
        curve = self.known_curve()
        tested = curve.tested_range(self.data)
        dose = self.unwarned().curves().dose(p, interval, tested, True, one_sided)
        median, lower, upper, outside, unreached = dose
        if table_units and self.data.log_level:
            if not curve.axis(self.data).is_logged:
                raise ValueError(
                    "The model's covariate is not the table's log level, so its doses cannot be "
                    "put in the table's units. Leave table_units out, or regress on data.levels."
                )
            with np.errstate(over="ignore"):
                median, lower, upper = np.exp([median, lower, upper]).tolist()
        asked = unreached if absolute else None, bool(one_sided)
        return EffectiveDose(
            p, median, lower, upper, interval, outside, *asked, curve.is_approximate
        )

    def named_dose(self, p: float, interval: float = 0.9, **how: bool) -> dict[str, Any] | None:
        """An effective dose in the units of its `column`, or None if the model gives none."""
        if self.curve is None or not self.kept.ess:
            return None
        column, is_logged = self.curve.axis(self.data)
        try:
            dose = self._dose(p, interval, is_logged, **how)
        except DrawsLost as error:
            warn(str(error), UserWarning)
            return None
        except NoCurve:
            return None
        except ValueError as error:  # A faulty cdf is worth telling of.
            warn(f"There is no {dose_name(p)}: {error}", UserWarning)
            return None
        return dict(dose.fields(), column=column)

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

        q, labels, blocks = median_and_ends(interval), [], [np.empty((0, 6))]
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
        if self.runs and self.curve:
            runs = tuple((run.without_user_code(), share) for run, share in self.runs)
            return self._with(curve=runs[0][0].curve, runs=runs)
        if self.curve is None or (bare := self.curve.without_user_code()) is self.curve:
            return self
        table = CurveTable.of(self.curve, *self.sample, self.data) if self.kept.ess else None
        return self._with(curve=bare, table=table)

    def record(self) -> dict[str, Any]:
        """What a saved result keeps."""
        bare = self.without_user_code()
        curve = {"curve": bare.curve, "table": bare.table, "runs": bare.runs}
        run = {"data": self.data, "faults": self.faults, "opening": self.opening}
        return run | {"provenance": self.provenance} | curve | self.kept._asdict()

    @classmethod
    def from_record(
        cls,
        data: Responses,
        faults: Any,
        curve: Any,
        table: Any,
        opening: Any = None,
        provenance: Provenance | None = None,
        runs: Any = (),
        **kept: Any,
    ) -> "Posterior":
        loaded = cls(Partial(), data, curve, faults)
        return loaded._with(
            table=table, opening=opening, provenance=provenance, runs=runs, kept=Kept(**kept)
        )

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
        if bare is not self and not self.runs:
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
            if not self.kept.ess:
                self._vouch()
            raise ValueError(
                "This result has no response curve, as when an earlier release made it or began "
                "its checkpoint. Run estimate again, with a new checkpoint if any."
            )
        self._vouch()
        return self.curve

    def curves(self, few: bool = False) -> Curves:
        """With `few`, a simulator gives only those that are enough for the checks."""
        curve = self.known_curve()
        if self.runs:
            return Curves.average((run.curves(few), share) for run, share in self.runs)
        means = {name: rows[0] for name, rows in self.kept.moments.items()}
        drawn = (self.table, *self.table.sample()) if self.table else curve.drawn(*self.sample, few)
        return Curves((Part(*drawn, self.data, means),))

    def curve_sample(self) -> tuple[Curve, Params, Floats]:
        """What gives the curve's values, with its draws and their weights, as in release 0.2.0."""
        (part,) = self.curves().parts
        return part.curve, part.params, part.weights


def predict_mixture(parts: Sequence[tuple[Posterior, Any, float]], interval: float) -> Any:
    """The curve under a mixture of (posterior, where to predict, probability)."""
    import pandas as pd

    points = [posterior.known_curve().points(at, posterior.data) for posterior, at, _ in parts]
    if len({len(some) for some in points}) > 1:
        raise ValueError("at must give every model the same number of points.")
    each = [(posterior.unwarned().curves(), p) for posterior, _, p in parts]
    by_part = [own for own, (curves, _) in zip(points, each, strict=True) for _ in curves.parts]
    rows = Curves.average(each).band(by_part, interval).T
    band = pd.DataFrame(rows, columns=["mean", "lower", "upper"])
    if warn_if_approximate(posterior for posterior, _, _ in parts):
        band.attrs["approximate"] = True
    return band


def warn_if_approximate(posteriors: Iterable[Posterior]) -> bool:
    is_approximate = any(each.curve and each.curve.is_approximate for each in posteriors)
    if is_approximate:
        warn(APPROXIMATE, UserWarning)
    return is_approximate
