"""The result of `fit`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from permsdask._version import __version__
from permsdask.analysis.fitting import determinacy, log_levels, sections
from permsdask.analysis.fitting.averaging import Row
from permsdask.analysis.fitting.curves import Curves
from permsdask.checks.doubts import EvidenceWarning
from permsdask.data import validate
from permsdask.data.responses import Responses
from permsdask.results.result import Result
from permsdask.support import upward
from permsdask.support.arrays import Floats
from permsdask.support.strict_json import strict
from permsdask.support.warning import warn

_ENDS = ["median", "lower", "upper"]
_POINTS_AT_ONCE = 128
# A ratio needs doses above zero, which a curve in the plain level does not promise.
_MOST_NEGATIVE = 0.01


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
    verdicts: tuple[str | None, ...]
    """For each group whose doses the data do not tell: what to write instead, as "above 32"."""
    cautions: tuple[str, ...]
    """Warnings in a few words, for a picture."""
    faults: tuple[str, ...]
    call: str
    differing: Curves | None = None
    """The parallel and separate curves alone, if `curves` has others."""

    @property
    def groups(self) -> tuple[Any, ...]:
        return self.curves.assay.groups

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
        doses, rows = [self.curves.doses(share) for share in shares], []
        for group, name in enumerate(self.groups):
            tested = self.curves.assay.doses_of(group)
            for share, draws in zip(shares, doses, strict=True):
                ends = _quantiles(draws[:, group], interval) if len(tested) else [np.nan] * 3
                rows.append((name, share, *ends, sum(determinacy.sides(draws[:, group], tested))))
        return self._frame(rows, ["p", *_ENDS, "outside"])

    def potency(self, reference: Any, p: float = 0.5, interval: float = 0.9) -> Any:
        """The reference group's effective dose over each group's: above 1 where less is needed."""
        # One shared curve has a ratio of exactly 1, which would pinch the interval onto it.
        curves, assay = self.differing or self.curves, self.curves.assay
        place = assay.group_number(reference)
        if levels := log_levels.why_no_potency(assay, self.data):
            raise ValueError(f"A potency is a ratio of doses, which means nothing for {levels}")
        p = validate.as_number(p, "p", above=0, below=1)
        if assay.is_log:  # The doses themselves may overflow.
            positions = curves.positions(p)
            with np.errstate(over="ignore"):
                ratios = np.exp(assay.span * (positions[:, [place]] - positions))
            is_known = np.ones(len(self.groups), bool)
        else:
            doses = curves.doses(p)
            is_known = (doses <= 0).mean(axis=0) <= _MOST_NEGATIVE
            ratios = doses[:, [place]].clip(1e-150) / doses.clip(1e-150)
        is_known &= [len(assay.doses_of(group)) > 0 for group in range(len(self.groups))]
        return self._by_group(np.where(is_known & is_known[place], ratios, np.nan), interval)

    def background(self, interval: float = 0.9) -> Any:
        """The floor: the rate, without any dose, of the outcome that rises with the level."""
        return self._by_group(self.curves.floors(), interval)

    def ceiling(self, interval: float = 0.9) -> Any:
        """The rate of that outcome at the highest doses."""
        return self._by_group(self.curves.ceilings(), interval)

    def predict(self, at: Any = None, interval: float = 0.9) -> Any:
        """P(success) for each group at the levels `at`, by default its own tested ones."""
        assay, rows = self.curves.assay, []
        if at is not None:
            at = np.atleast_1d(validate.as_finite(at, "at"))
            if at.ndim != 1:
                raise ValueError(f"at must be a list of levels, but has shape {at.shape}.")
            validate.refuse_where(
                assay.is_log & (at < 0), "at", "is negative, and has no logarithm."
            )
        for group, name in enumerate(self.groups):
            levels = assay.cell_levels[assay.cells_of(group)] if at is None else at
            band = self.band(group, levels, interval)
            rows += [(name, *figures) for figures in zip(levels, *band, strict=True)]
        return self._frame(rows, ["level", "mean", "lower", "upper"])

    def band(self, group: int, levels: Floats, interval: float) -> Floats:
        """The mean, lower and upper curves of the group at this place in `groups`."""
        positions, band = self.curves.assay.positions(levels), np.empty((3, len(levels)))
        for some in (slice(i, i + _POINTS_AT_ONCE) for i in range(0, len(levels), _POINTS_AT_ONCE)):
            p = self.curves.probability(group, positions[some])
            band[:, some] = p.mean(axis=0), *_quantiles(p, interval)[1:]
        return band

    def summary(self, interval: float = 0.9) -> Any:
        """A row for each group: its ED50, `background` and `ceiling`, and a `note` to heed."""
        table = self.effective_dose(0.5, interval)
        table["background"] = np.median(self.curves.floors(), axis=0)
        table["ceiling"] = np.median(self.curves.ceilings(), axis=0)
        table["note"] = [verdict or "" for verdict in self.verdicts]
        return table

    def to_dict(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None) -> dict[str, Any]:
        """Strict JSON, as the command's --json prints it. Infinite values are None."""
        return dict(
            strict(sections.fields(self, p, interval, reference) | {"version": __version__})
        )

    def text(self, p: Any = 0.5, interval: float = 0.9, reference: Any = None) -> str:
        """What the command prints: doses, potencies, the leading candidates and the priors."""
        return sections.as_text(sections.sections(self, p, interval, reference))

    def report(self, path: Any, p: Any = 0.5, interval: float = 0.9, reference: Any = None) -> None:
        """Write one self-contained HTML file: figures, plot, priors, warnings and the table."""
        upward.report().write(path, upward.report().page(self, p, interval, reference))

    def _repr_html_(self) -> str:
        return str(upward.report().body(self))

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _by_group(self, draws: Floats, interval: float) -> Any:
        return self._frame(list(zip(self.groups, *_quantiles(draws, interval), strict=True)), _ENDS)

    def _frame(self, rows: list[tuple[Any, ...]], columns: list[str]) -> Any:
        import pandas as pd

        for fault in self.faults:
            warn(fault, EvidenceWarning)
        return pd.DataFrame(rows, columns=["group", *columns])


def _quantiles(draws: Floats, interval: float) -> Floats:
    interval = validate.as_number(interval, "interval", above=0, below=1)
    q = [0.5, (1 - interval) / 2, (1 + interval) / 2]
    return np.asarray(np.quantile(draws, q, axis=0, method="inverted_cdf"))
