"""A fit's figures as tables of text and as JSON, for a terminal, a report or a notebook."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.checks.adequacy import p_value_text
from permsdask.checks.scale import why_no_potency
from permsdask.checks.trend import MOSTLY
from permsdask.support.sections import Section
from permsdask.support.wording import dose_name, number, with_error, with_interval

if TYPE_CHECKING:
    from permsdask.results.fit import Fit

_UNKNOWN = "not determined"
_LEADING = 5
_OFTEN_OUTSIDE = 0.2


def verdict_text(fit: "Fit", group: int) -> str:
    """What stands for an ED50 that the data do not determine, as "above 32"."""
    verdict, tested = fit.verdicts[group], fit.assay.doses_of(group)
    if verdict in ("above", "below"):
        return f"{verdict} {number(tested[-1 if verdict == 'above' else 0])}"
    return _UNKNOWN if verdict else ""


def dose_cells(fit: "Fit", group: int, row: Any) -> tuple[str, str, str]:
    """The figure, interval and note for a row of `effective_dose`."""
    if verdict := fit.verdicts[group]:
        # "Above 32" is said of the ED50, and holds for the doses beyond it.
        holds = row.p >= 0.5 if verdict == "above" else row.p <= 0.5
        return verdict_text(fit, group) if holds else _UNKNOWN, "", ""
    note = f"P(outside the tested levels) = {row.outside:.2f}"
    if row.outside >= MOSTLY:
        note = f"extrapolated: {note}"
    figures = with_interval(row.median, row.lower, row.upper)
    return *figures, note if row.outside >= _OFTEN_OUTSIDE else ""


def doses(fit: "Fit", p: Any, interval: float, reference: Any) -> list[Section]:
    """The effective doses and, where there are groups to compare, the potencies."""
    fit, span, title = fit.unwarned(), _span(interval), "Effective doses"
    if column := (fit.data.columns or {}).get("level"):
        title += f", in the units of {column}"
    rows = [
        (str(row.group), dose_name(row.p), *dose_cells(fit, group, row))
        for group, row in _doses(fit, p, interval)
    ]
    found = [_by_group(fit, title, ("dose", "median", span, ""), rows)]
    if (reference := _reference(fit, reference)) is not None:
        ratios = [
            (str(row.group), dose_name(share), *_ratio_cells(row, is_known))
            for row, share, is_known in _potencies(fit, p, interval, reference)
            if row.group != reference
        ]
        title = f"Potency: the dose of {reference} over the group's. Its inverse is the dose ratio"
        found.append(_by_group(fit, title, ("at", "potency", span, "dose ratio", span), ratios))
    return found


def details(fit: "Fit", interval: float) -> list[Section]:
    fit, span, title = fit.unwarned(), _span(interval), "Background and ceiling"
    if fit.curves.is_falling:
        title += ", as rates of failure"
    floors, ceilings = fit.background(interval).itertuples(), fit.ceiling(interval).itertuples()
    pairs = zip(floors, ceilings, strict=True)
    rows = [(str(floor.group), *_rate_cells(floor), *_rate_cells(top)) for floor, top in pairs]
    plateaus = _by_group(fit, title, ("background", span, "ceiling", span), rows)
    return [plateaus, _candidates(fit), _checks(fit), Section("Priors", (), [*fit.priors.items()])]


def _span(interval: float) -> str:
    return f"{100 * interval:.10g}% interval"


def _by_group(fit: "Fit", title: str, head: tuple[str, ...], rows: Sequence[Any]) -> Section:
    """Each row starts with its group, which is left out if the data have none."""
    if fit.data.strata is None:
        return Section(title, head, [row[1:] for row in rows])
    return Section(title, ("group", *head), rows)


def _doses(fit: "Fit", p: Any, interval: float) -> list[tuple[int, Any]]:
    rows = enumerate(fit.effective_dose(p, interval).itertuples(False))
    return [(place // np.size(p), row) for place, row in rows]


def _reference(fit: "Fit", reference: Any) -> Any:
    """The group's own label. By default it is the first whose doses are known."""
    if reference is not None:
        return fit.groups[fit.assay.group_number(reference)]
    if len(fit.groups) == 1 or why_no_potency(fit.assay, fit.data):
        return None
    return fit.groups[fit.verdicts.index(None) if None in fit.verdicts else 0]


def _potencies(
    fit: "Fit", p: Any, interval: float, reference: Any
) -> list[tuple[Any, float, bool]]:
    shares = np.ravel(p).tolist()
    tables = [list(fit.potency(reference, share, interval).itertuples(False)) for share in shares]
    has_base = fit.verdicts[fit.groups.index(reference)] is None
    return [
        (table[group], share, has_base and not verdict and not math.isnan(table[group].median))
        for group, verdict in enumerate(fit.verdicts)
        for share, table in zip(shares, tables, strict=True)
    ]


def _ratio_cells(row: Any, is_known: bool) -> tuple[str, ...]:
    if not is_known:
        return _UNKNOWN, "", "", ""
    with np.errstate(divide="ignore"):
        inverse = np.reciprocal([row.median, row.upper, row.lower])
    return *with_interval(row.median, row.lower, row.upper), *with_interval(*inverse)


def _rate_cells(row: Any) -> tuple[str, str]:
    return f"{row.median:.3f}", f"{row.lower:.3f} to {row.upper:.3f}"


def _candidates(fit: "Fit") -> Section:
    """The user's own models are shown wherever they come."""
    rows = [
        (
            str(row.name),
            f"{row.probability:.3f}" if row.probability >= 0.001 else f"{row.probability:.1e}",
            with_error(row.log_ml, row.se),
        )
        for place, row in enumerate(fit.rows)
        if place < _LEADING or f"model {row.name}" in fit.priors
    ]
    title = f"Leading candidates, of {len(fit.rows)}"
    return Section(title, ("candidate", "probability", "log ML"), rows)


def _checks(fit: "Fit") -> Section:
    structure = ", ".join(f"{kind} {p:.2f}" for kind, p in fit.structures.items())
    rows = [("curves", structure)] * (len(fit.groups) > 1)
    rows += [
        ("direction", fit.direction),
        ("misfit", p_value_text(fit.misfit)),
        fit.reliable_line(),
        *(("caution", caution) for caution in fit.cautions),
        fit.seed_line(),
    ]
    return Section("The fit", (), rows)


def fields(fit: "Fit", p: Any, interval: float, reference: Any) -> dict[str, Any]:
    """A figure that the data do not determine is None, so that no program takes it for one."""
    fit, unknown = fit.unwarned(), dict.fromkeys(("median", "lower", "upper"))

    def record(row: Any, is_known: bool = True) -> dict[str, Any]:
        return dict(row._asdict()) | {"group": _label(row.group)} | ({} if is_known else unknown)

    doses = [
        record(row, not fit.verdicts[group]) | {"text": dose_cells(fit, group, row)[0]}
        for group, row in _doses(fit, p, interval)
    ]
    reference = _reference(fit, reference)
    ratios = [] if reference is None else _potencies(fit, p, interval, reference)
    models = fit.models
    return {
        "effective_doses": doses,
        "reference": _label(reference),
        "potencies": [record(row, is_known) | {"p": share} for row, share, is_known in ratios],
        "background": [record(row) for row in fit.background(interval).itertuples(False)],
        "ceiling": [record(row) for row in fit.ceiling(interval).itertuples(False)],
        "interval": interval,
        "structure": fit.structures,
        "direction": fit.direction,
        "misfit": fit.misfit,
        "models": [
            {"name": _label(name)} | row
            for name, row in zip(models.index, models.to_dict("records"), strict=True)
        ],
        "priors": fit.priors,
        "log_level": fit.assay.is_log,
        "reliable": fit.reliable,
        "warnings": fit.warnings,
        "seed": fit.seed,
        "columns": fit.data.columns,
    }


def _label(value: Any) -> Any:
    return (
        value if value is None or isinstance(value, str | int | float | np.number) else str(value)
    )
