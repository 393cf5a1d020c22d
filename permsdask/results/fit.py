"""The result of `fit`."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from permsdask.checks import scale, trend
from permsdask.checks.doubts import Doubt, warn_of
from permsdask.data import validate
from permsdask.data.assay import Assay
from permsdask.data.links import ONE_HIT
from permsdask.data.responses import Responses
from permsdask.results import fit_figures
from permsdask.results.dose_result import DoseResult
from permsdask.results.posterior_curves import Curves, Dose
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option

_ENDS = ["median", "lower", "upper"]
# A ratio needs doses above zero, and not both infinite. So few draws may lack one.
_MOST_UNDEFINED = 0.01


class Row(NamedTuple):
    """A candidate in the table of models."""

    name: Any
    log_ml: float
    se: float
    probability: float
    reliable: bool


@dataclass(frozen=True, eq=False, repr=False)
class Fit(DoseResult):
    """Dose-response curves, averaged over the candidates by their evidence.

    misfit    the posterior predictive p-value of the binomial deviance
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
    """The curves that differ between groups, if `curves` has others: the user's own models."""
    misfits: tuple[float, ...] = ()
    """For each group, the p-value of its curve's shape. Older fits lack it and the next two."""
    widenings: tuple[float, ...] = ()
    doubts: tuple[tuple[str, ...], ...] = ()
    """For each group, the warnings that concern it, in brief."""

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
    def is_one_hit(self) -> bool:
        return all(getattr(part.curve, "link", None) == ONE_HIT for part in self.curves.parts)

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

    def assays(self) -> "dict[Any, Fit | str]":
        return {None: self}

    def effective_dose(
        self, p: Any = 0.5, interval: float = 0.9, absolute: bool = False, one_sided: bool = False
    ) -> Any:
        """The level at which each group's curve has gone the share p from floor to ceiling.

        A DataFrame of `group`, `p`, `median`, `lower`, `upper`, and the probability that the dose
        is `outside` the group's tested levels. p may be a list.

        That suits an LC50 beside control deaths. But the rate at such a dose is not p, and far
        from it in a tail. For a detection limit, a percent correct or an all-fire level:

        absolute   p is `predict`'s rate of success. `unreached` is then the probability that the
                   curve never has that rate, and such a curve's dose is the end that it lies beyond
        one_sided  `lower` and `upper` are each a one-sided bound at `interval`
        """
        rows = [
            (name, share, *self.dose_of(group, share, interval, absolute, one_sided))
            for group, name in enumerate(self.groups)
            for share in fit_figures.as_shares(p)
        ]
        table = self._frame(rows, ["p", *Dose._fields])
        return table if absolute else table.drop(columns="unreached")

    def dose_of(
        self, group: int, p: float, interval: float, absolute: bool, one_sided: bool
    ) -> Dose:
        """One row of `effective_dose`, by the group's number."""
        if not len(tested := self.assay.doses_of(group)):
            return Dose(math.nan, math.nan, math.nan, 1.0, math.nan)
        curves = self.curves.of_group(group)
        return curves.dose(p, interval, (tested[0], tested[-1]), absolute, one_sided)

    def extrapolations(self, p: list[float], absolute: bool = False) -> list[Doubt]:
        """A doubt for each effective dose that probably lies beyond some group's levels."""
        doubts, asked = [], fit_figures.Asked(tuple(p), absolute=absolute)
        for doses in zip(*fit_figures.doses(self, asked), strict=True):
            known = [
                pair for pair in zip(self.groups, doses, strict=True) if pair[1].median is not None
            ]
            if beyond := [name for name, dose in known if dose.is_extrapolated]:
                doubts.append(trend.extrapolation(doses[0].p, beyond))
            if never := [name for name, dose in known if dose.unreached >= trend.MOSTLY]:
                doubts.append(trend.never_reached(doses[0].p, never))
        return doubts

    @np.errstate(over="ignore", invalid="ignore")
    def potency(
        self,
        reference: Any,
        p: float = 0.5,
        interval: float = 0.9,
        absolute: bool = False,
        one_sided: bool = False,
    ) -> Any:
        """The reference group's effective dose over each group's: above 1 where less is needed."""
        # One shared curve has a ratio of exactly 1, which would pinch the interval onto it.
        curves, assay = self.differing or self.curves, self.assay
        base, groups = assay.group_number(reference), range(len(self.groups))
        if levels := scale.why_no_potency(assay, self.data):
            raise ValueError(f"A potency is a ratio of doses, which means nothing for {levels}")
        p = validate.as_number(p, "p", above=0, below=1)
        places = np.array([curves.of_group(group).places(p, absolute) for group in groups])
        is_known = np.array([len(assay.doses_of(group)) > 0 for group in groups])
        if assay.is_log:  # The doses themselves may overflow.
            ratios = np.exp(assay.span * (places[base] - places))
        else:
            doses = assay.levels_at(places)
            is_known &= (doses <= 0).mean(axis=1) <= _MOST_UNDEFINED
            ratios = doses[base].clip(1e-150) / doses.clip(1e-150)
        ratios[base] = 1.0
        is_undefined = np.isnan(ratios)
        ratios[is_undefined] = 1.0
        is_known &= is_undefined.mean(axis=1) <= _MOST_UNDEFINED
        ratios[~(is_known & is_known[base])] = np.nan
        return self._by_group(curves, ratios, interval, one_sided)

    def slope(self, interval: float = 0.9) -> Any:
        """1 / sigma: the sds of tolerance in a tenfold dose or, on a plain scale, in one unit.

        For a probit in the log level, it is the slope that a probit analysis prints. It is
        positive for a falling curve too.
        """
        unit = (math.log(10) if self.assay.is_log else 1) / self.assay.span
        spreads = np.array([self.curves.of_group(g).spreads() for g in range(len(self.groups))])
        return self._by_group(self.curves, unit / spreads.clip(1e-300), interval)

    def scatter(self, interval: float = 0.9) -> Any:
        """The correlation between the trials of a row, which is 0 for binomial counts. Then:

        probability    that rows or batches scatter at all
        heterogeneity  by how much that correlation multiplies the variance of a row of mean size
        batch_sd       the median sd of the shifts between batches, in sds of tolerance
        widening       how many times as wide the ED50's 90% interval is as without scatter
        """
        assay = self.assay
        draws = np.array([self.curves.of_group(g).scatter() for g in range(len(self.groups))])
        table = self._by_group(self.curves, draws[:, 0], interval)
        group_of_row = assay.group_of_cell[assay.cell_of_row]
        lots = np.bincount(group_of_row[np.unique(assay.lot_of_row, return_index=True)[1]])
        sizes = np.bincount(group_of_row, assay.trials) / lots
        table["probability"] = draws[0].any(axis=0).mean()
        table["heterogeneity"] = 1 + (sizes - 1) * table["median"]
        table["batch_sd"] = np.median(draws[:, 1], axis=1)
        table["widening"] = self.widenings or 1.0
        return table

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
        table["note"] = [
            f"{dose.rate_text(self.curves.is_falling)}; see {option('absolute', True)}"
            if dose.is_unlike_its_rate
            else fit_figures.verdict_text(self, group)
            for group, (dose,) in enumerate(fit_figures.doses(self, fit_figures.Asked()))
        ]
        return table

    def unwarned(self) -> "Fit":
        """For views that carry the warnings themselves."""
        return replace(self, faults=())

    def _plateaus(self) -> Floats:
        return np.array([self.curves.of_group(g).plateaus() for g in range(len(self.groups))])

    def _by_group(
        self, curves: Curves, draws: Floats, interval: float, one_sided: bool = False
    ) -> Any:
        pairs = zip(self.groups, draws, strict=True)
        rows = [(name, *curves.quantiles(own, interval, one_sided)) for name, own in pairs]
        return self._frame(rows, _ENDS)

    def _frame(self, rows: list[tuple[Any, ...]], columns: list[str]) -> Any:
        import pandas as pd

        warn_of(self.faults)
        return pd.DataFrame(rows, columns=["group", *columns])
