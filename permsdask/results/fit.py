"""The result of `fit`."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from permsdask._version import __version__
from permsdask.checks import scale, trend
from permsdask.checks.doubts import Doubt, warn_of
from permsdask.data import validate
from permsdask.data.assay import Assay
from permsdask.data.responses import Responses
from permsdask.results import fit_sections
from permsdask.results.posterior_curves import Curves
from permsdask.results.result import Result
from permsdask.support import upward
from permsdask.support.arrays import Floats
from permsdask.support.sections import Section
from permsdask.support.strict_json import strict

_ENDS = ["median", "lower", "upper"]
# A ratio needs doses above zero, which a curve in the plain level does not promise.
_MOST_NEGATIVE = 0.01


class Row(NamedTuple):
    """A candidate in the table of models."""

    name: Any
    log_ml: float
    se: float
    probability: float
    reliable: bool


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Dose-response curves, averaged over the candidates by their evidence.

    misfit    the posterior predictive p-value of the deviance
    reliable  whether Monte Carlo error is under control; `warnings` also judges the model
    priors    in words, and in the table's units
    seed      what reproduces the fit
    """

    data: Responses
    misfit: float
    reliable: bool
    warnings: tuple[str, ...]
    priors: dict[str, str]
    seed: int
    curves: Curves
    rows: tuple[Row, ...]
    structures: dict[str, float]
    verdicts: tuple[trend.Verdict, ...]
    """For each group whose doses the data do not tell: what is known instead."""
    cautions: tuple[str, ...]
    """Warnings in a few words, for a picture."""
    faults: tuple[str, ...]
    call: str
    differing: Curves | None = None
    """The parallel and separate curves alone, if `curves` has others."""

    @property
    def assay(self) -> Assay:
        assert self.curves.assay
        return self.curves.assay

    @property
    def groups(self) -> tuple[Any, ...]:
        return self.assay.groups

    @property
    def direction(self) -> str:
        return "falling" if self.curves.is_falling else "rising"

    @property
    def structure(self) -> Any:
        """A Series: the probabilities that the curves are the same, parallel or separate."""
        import pandas as pd

        return pd.Series(self.structures, name="probability")

    @property
    def models(self) -> Any:
        """As from `compare`: a row for each candidate, the most probable first."""
        import pandas as pd

        names = pd.Index([row.name for row in self.rows], name="model", tupleize_cols=False)
        table = pd.DataFrame([row[1:] for row in self.rows], names, Row._fields[1:])
        best = table.iloc[place := table["log_ml"].argmax()]
        error = np.where(np.arange(len(table)) == place, 0.0, np.hypot(table["se"], best["se"]))
        table.insert(2, "log_bf", table["log_ml"] - best["log_ml"])
        table.insert(3, "log_bf_se", error)
        return table

    def effective_dose(self, p: Any = 0.5, interval: float = 0.9) -> Any:
        """The level at which each group's curve has gone the share p from floor to ceiling.

        A DataFrame of `group`, `p`, `median`, `lower`, `upper`, and the probability that the dose
        is `outside` the group's tested levels. p may be a list.
        """
        shares = [validate.as_number(each, "p", above=0, below=1) for each in np.ravel(p).tolist()]
        rows = []
        for group, name in enumerate(self.groups):
            curves, tested = self.curves.of_group(group), self.assay.doses_of(group)
            for share in shares:
                figures: tuple[float, ...] = (np.nan, np.nan, np.nan, 1.0)
                if len(tested):
                    figures = curves.dose(share, interval, (tested[0], tested[-1]))
                rows.append((name, share, *figures))
        return self._frame(rows, ["p", *_ENDS, "outside"])

    def extrapolations(self, p: list[float]) -> list[Doubt]:
        """A doubt for each effective dose that probably lies beyond some group's levels."""
        doubts = []
        for share in p:
            rows = zip(
                self.groups,
                self.unwarned().effective_dose(share)["outside"],
                self.verdicts,
                strict=True,
            )
            if beyond := [name for name, outside, v in rows if not v and outside >= trend.MOSTLY]:
                doubts.append(trend.extrapolation(share, beyond))
        return doubts

    def potency(self, reference: Any, p: float = 0.5, interval: float = 0.9) -> Any:
        """The reference group's effective dose over each group's: above 1 where less is needed."""
        # One shared curve has a ratio of exactly 1, which would pinch the interval onto it.
        curves, assay = self.differing or self.curves, self.assay
        base = assay.group_number(reference)
        if levels := scale.why_no_potency(assay, self.data):
            raise ValueError(f"A potency is a ratio of doses, which means nothing for {levels}")
        p = validate.as_number(p, "p", above=0, below=1)
        places = np.array([curves.of_group(group).places(p) for group in range(len(self.groups))])
        is_known = np.array([len(assay.doses_of(group)) > 0 for group in range(len(self.groups))])
        if assay.is_log:  # The doses themselves may overflow.
            with np.errstate(over="ignore"):
                ratios = np.exp(assay.span * (places[base] - places))
        else:
            doses = assay.levels_at(places)
            is_known &= (doses <= 0).mean(axis=1) <= _MOST_NEGATIVE
            ratios = doses[base].clip(1e-150) / doses.clip(1e-150)
        ratios[~(is_known & is_known[base])] = np.nan
        return self._by_group(curves, ratios, interval)

    def background(self, interval: float = 0.9) -> Any:
        """The floor: the rate, without any dose, of the outcome that rises with the level."""
        return self._by_group(self.curves, self._plateaus()[:, 0], interval)

    def ceiling(self, interval: float = 0.9) -> Any:
        """The rate of that outcome at the highest doses."""
        return self._by_group(self.curves, self._plateaus()[:, 1], interval)

    def predict(self, at: Any = None, interval: float = 0.9) -> Any:
        """P(success) for each group at the levels `at`, by default its own tested ones."""
        assay, rows = self.assay, []
        if at is not None:
            at = np.atleast_1d(validate.as_finite(at, "at"))
            if at.ndim != 1:
                raise ValueError(f"at must be a list of levels, but has shape {at.shape}.")
            validate.refuse_where(
                assay.is_log & (at < 0), "at", "is negative, and has no logarithm."
            )
        for group, name in enumerate(self.groups):
            levels = assay.cell_levels[assay.cells_of(group)] if at is None else at
            band = self.curves.of_group(group).band(levels, interval)
            rows += [(name, *figures) for figures in zip(levels, *band, strict=True)]
        return self._frame(rows, ["level", "mean", "lower", "upper"])

    def summary(self, interval: float = 0.9) -> Any:
        """A row for each group: its ED50, `background` and `ceiling`, and a `note` to heed."""
        table = self.effective_dose(0.5, interval)
        table["background"], table["ceiling"] = np.median(self._plateaus(), axis=2).T
        table["note"] = [fit_sections.verdict_text(self, g) for g in range(len(self.groups))]
        return table

    def to_dict(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        return dict(
            strict(fit_sections.fields(self, p, interval, reference) | {"version": __version__})
        )

    def sections(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None) -> list[Section]:
        return fit_sections.doses(self, p, interval, reference) + fit_sections.details(
            self, interval
        )

    def text(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None) -> str:
        """What the command prints: doses, potencies, the leading candidates and the priors."""
        return str(upward.view("text").as_text(self.sections(p, interval, reference)))

    def report(self, path: Any, p: Any = 0.5, interval: float = 0.9, reference: Any = None) -> None:
        """Write one self-contained HTML file: figures, plot, priors, warnings and the table."""
        report = upward.view("report")
        report.write(path, report.page(self, p, interval, reference))

    def _repr_html_(self) -> str:
        return str(upward.view("report").body(self))

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(f"Warning: {warning}" for warning in self.warnings)])

    def unwarned(self) -> "Fit":
        """For views that carry the warnings themselves."""
        return replace(self, faults=())

    def _plateaus(self) -> Floats:
        return np.array([self.curves.of_group(g).plateaus() for g in range(len(self.groups))])

    def _by_group(self, curves: Curves, draws: Floats, interval: float) -> Any:
        pairs = zip(self.groups, draws, strict=True)
        return self._frame([(name, *curves.quantiles(own, interval)) for name, own in pairs], _ENDS)

    def _frame(self, rows: list[tuple[Any, ...]], columns: list[str]) -> Any:
        import pandas as pd

        warn_of(self.faults)
        return pd.DataFrame(rows, columns=["group", *columns])
