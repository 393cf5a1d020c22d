"""The result of `fit`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from permsdask.checks import trend
from permsdask.checks.doubts import Doubt, warn_of
from permsdask.data import validate
from permsdask.lab.fit import figures, quantities
from permsdask.lab.fit.assay_fit import AssayFit
from permsdask.lab.fit.dose_result import DoseResult
from permsdask.results.flat import ed50_entries, entries_of, flattened
from permsdask.results.posterior_curves import Dose
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option


@dataclass(frozen=True, eq=False, repr=False)
class Fit(AssayFit, DoseResult):
    """Dose-response curves, averaged over the candidates by their evidence.

    misfit    the posterior predictive p-value of the binomial deviance
    reliable  whether Monte Carlo error is under control; `warnings` also judges the model
    priors    in words, and in the table's units
    seed      what reproduces the fit
    """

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
        return pd.DataFrame(quantities.candidates(self), names)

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
            for share in figures.as_shares(p)
        ]
        table = self._frame(rows, ["group", "p", *Dose._fields])
        return table if absolute else table.drop(columns="unreached")

    def extrapolations(self, p: list[float], absolute: bool = False) -> list[Doubt]:
        """A doubt for each effective dose that probably lies beyond some group's levels."""
        doubts = []
        for share in p:
            doses = figures.doses(self, share, figures.Asked(absolute=absolute))
            known = {self.groups[dose.group]: dose for dose in doses if dose.median is not None}
            beyond = [name for name, dose in known.items() if dose.is_extrapolated]
            if beyond:
                doubts.append(trend.extrapolation(share, beyond))
            never = [name for name in known if known[name].beside["unreached"] >= trend.MOSTLY]
            if never:
                doubts.append(trend.never_reached(share, never))
        return doubts

    def potency(
        self,
        reference: Any,
        p: float = 0.5,
        interval: float = 0.9,
        absolute: bool = False,
        one_sided: bool = False,
    ) -> Any:
        """The reference group's effective dose over each group's: above 1 where less is needed."""
        base = self.assay.group_number(reference)
        return self._frame(quantities.potencies(self, base, p, interval, absolute, one_sided))

    def slope(self, interval: float = 0.9) -> Any:
        """1 / sigma: the sds of tolerance in a tenfold dose or, on a plain scale, in one unit.

        For a probit in the log level, it is the slope that a probit analysis prints. It is
        positive for a falling curve too.
        """
        return self._frame(quantities.of_curves(self, quantities.SLOPE, interval))

    def scatter(self, interval: float = 0.9) -> Any:
        """The correlation between the trials of a row, which is 0 for binomial counts. Then:

        probability    that rows or batches scatter at all
        heterogeneity  by how much that correlation multiplies the variance of a row of mean size
        batch_sd       the median sd of the shifts between batches, in sds of tolerance
        widening       how many times as wide the ED50's 90% interval is as without scatter
        """
        return self._frame(quantities.scatter(self, interval))

    def background(self, interval: float = 0.9) -> Any:
        """The floor: the rate, without any dose, of the outcome that rises with the level."""
        return self._frame(quantities.of_curves(self, quantities.BACKGROUND, interval))

    def ceiling(self, interval: float = 0.9) -> Any:
        """The rate of that outcome at the highest doses."""
        return self._frame(quantities.of_curves(self, quantities.CEILING, interval))

    def predict(self, at: Any = None, interval: float = 0.9) -> Any:
        """P(success) for each group at the levels `at`, by default its own tested ones."""
        assay = self.assay
        rows = []
        if at is not None:
            at = self._checked_levels(validate.as_finite(at, "at"), "at")
        for group, name in enumerate(self.groups):
            levels = assay.cell_levels[assay.cells_of(group)] if at is None else at
            band = self.curves.of_group(group).band(levels, interval)
            rows += [(name, *numbers) for numbers in zip(levels, *band, strict=True)]
        return self._frame(rows, ["group", "level", "mean", "lower", "upper"])

    def band(self, group: int, levels: Any, interval: float) -> Floats:
        """The mean, lower and upper curves of the group at this place in `groups`.

        They are `predict`'s figures as the three rows of an array, without its warnings.
        """
        count = len(self.groups)
        if not isinstance(group, int | np.integer) or not -count <= group < count:
            raise ValueError(
                f"group must be a place in `groups`, from 0 to {count - 1}, but is {group!r}."
            )
        levels = self._checked_levels(validate.as_complete(levels, "levels"), "levels")
        return self.curves.of_group(int(group) % count).band(levels, interval)

    def summary(self, interval: float = 0.9) -> Any:
        """A row for each group: its ED50, `background` and `ceiling`, and a `note` to heed."""
        table = self.effective_dose(0.5, interval)
        plateaus = [self.curves.of_group(group).plateaus() for group in range(len(self.groups))]
        table["background"], table["ceiling"] = np.median(plateaus, axis=2).T
        notes = []
        for dose in figures.doses(self, 0.5, figures.Asked()):
            if dose.rate_note:
                notes.append(f"{dose.rate_note}; see {option('absolute', True)}")
            else:
                notes.append(figures.verdict_text(self, dose.group))
        table["note"] = notes
        return table

    def unwarned(self) -> "Fit":
        """For views that carry the warnings themselves."""
        return replace(self, faults=())

    def _checked_levels(self, levels: Floats, name: str) -> Floats:
        levels = np.atleast_1d(levels)
        if levels.ndim != 1:
            raise ValueError(f"{name} must be a list of levels, but has shape {levels.shape}.")
        has_no_log = self.assay.is_log & (levels < 0)
        validate.refuse_where(has_no_log, name, "is negative, and has no logarithm.")
        return levels

    def _frame(self, rows: list[Any], columns: list[str] | None = None) -> Any:
        import pandas as pd

        warn_of(self.faults)
        return pd.DataFrame(rows, columns=columns)


@flattened.register
def _as_row_of_a_study(fit: Fit) -> dict[str, Any]:
    row = {"misfit": fit.misfit, "reliable": fit.reliable, "seed": fit.seed}
    for dose in fit.unwarned().effective_dose(0.5).to_dict("records"):
        row |= ed50_entries(dose, "" if fit.data.strata is None else f"[{dose['group']}]")
    return entries_of(row)
