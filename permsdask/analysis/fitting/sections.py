"""A fit's figures as tables of text and as JSON, for a terminal, a report or a notebook."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from permsdask.analysis.fitting.determinacy import MOSTLY, UNKNOWN
from permsdask.analysis.fitting.log_levels import why_no_potency
from permsdask.support.plain_text import aligned, printable
from permsdask.support.wording import dose_name, with_error, with_interval

if TYPE_CHECKING:
    from permsdask.analysis.fitting.result import Fit

_LEADING = 5
_OFTEN_OUTSIDE = 0.2


class Section(NamedTuple):
    title: str
    head: tuple[str, ...]
    """Empty for a list of labelled lines."""
    rows: Sequence[tuple[str, ...]]


def unwarned(fit: "Fit") -> "Fit":
    """For views that carry the warnings themselves."""
    return replace(fit, faults=())


def dose_cells(row: Any, verdict: str | None) -> tuple[str, str, str]:
    """The figure, interval and note for a row of `effective_dose`."""
    if verdict:
        # "Above 32" is said of the ED50, and holds for the doses beyond it.
        holds = row.p >= 0.5 if verdict.startswith("above") else row.p <= 0.5
        return verdict if holds else UNKNOWN, "", ""
    note = f"P(outside the tested levels) = {row.outside:.2f}" * (row.outside >= _OFTEN_OUTSIDE)
    note = "extrapolated: " * (row.outside >= MOSTLY) + note
    return *with_interval(row.median, row.lower, row.upper), note


def sections(fit: "Fit", p: Any, interval: float, reference: Any) -> list[Section]:
    fit = unwarned(fit)
    doses, span = _doses(fit, p, interval), f"{100 * interval:.10g}% interval"
    column = (fit.data.columns or {}).get("level")
    rows = [(str(row.group), dose_name(row.p), *dose_cells(row, verdict)) for row, verdict in doses]
    title = "Effective doses" + f", in the units of {column}" * (column is not None)
    found = [Section(title, ("group", "dose", "median", span, ""), rows)]

    if (reference := _reference(fit, reference)) is not None:
        ratios = [
            (str(row.group), dose_name(share), *_ratio_cells(row, is_known))
            for row, share, is_known in _potencies(fit, p, interval, reference)
            if row.group != reference
        ]
        title = f"Potency: the dose of {reference} over the group's. Its inverse is the dose ratio"
        head = "group", "at", "potency", span, "dose ratio", span
        found.append(Section(title, head, ratios))

    limits = zip(
        fit.background(interval).itertuples(), fit.ceiling(interval).itertuples(), strict=True
    )
    rows = [(str(floor.group), *_rate_cells(floor), *_rate_cells(top)) for floor, top in limits]
    title = "Background and ceiling" + ", as rates of failure" * fit.curves.is_falling
    found.append(Section(title, ("group", "background", span, "ceiling", span), rows))
    if fit.data.strata is None:
        found = [Section(s.title, s.head[1:], [row[1:] for row in s.rows]) for s in found]
    priors = Section("Priors", (), list(fit.priors.items()))
    return [*found, _candidates(fit), _checks(fit), priors]


def _doses(fit: "Fit", p: Any, interval: float) -> list[tuple[Any, str | None]]:
    verdicts = [verdict for verdict in fit.verdicts for _ in np.ravel(p)]
    return list(zip(fit.effective_dose(p, interval).itertuples(False), verdicts, strict=True))


def _reference(fit: "Fit", reference: Any) -> Any:
    """The group's own label. By default it is the first whose doses are known."""
    if reference is not None:
        return fit.groups[fit.curves.assay.group_number(reference)]
    if len(fit.groups) == 1 or why_no_potency(fit.curves.assay, fit.data):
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
        return UNKNOWN, "", "", ""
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
        ("misfit", "p < 0.001" if fit.misfit < 0.001 else f"p = {fit.misfit:.2g}"),
        ("reliable", "yes" if fit.reliable else "NO: see the warnings"),
        *(("caution", caution) for caution in fit.cautions),
        ("seed", str(fit.seed)),
    ]
    return Section("The fit", (), rows)


def as_text(found: list[Section]) -> str:
    return "\n\n".join(
        "\n  ".join([printable(title), *aligned([*[head] * bool(head), *rows])])
        for title, head, rows in found
    )


def fields(fit: "Fit", p: Any, interval: float, reference: Any) -> dict[str, Any]:
    """A figure that the data do not determine is None, so that no program takes it for one."""
    fit, unknown = unwarned(fit), dict.fromkeys(("median", "lower", "upper"))

    def record(row: Any, is_known: bool = True) -> dict[str, Any]:
        return dict(row._asdict()) | {"group": _label(row.group)} | ({} if is_known else unknown)

    doses = [
        record(row, not verdict) | {"text": dose_cells(row, verdict)[0]}
        for row, verdict in _doses(fit, p, interval)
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
        "log_level": fit.curves.assay.is_log,
        "reliable": fit.reliable,
        "warnings": fit.warnings,
        "seed": fit.seed,
        "columns": fit.data.columns,
    }


def _label(value: Any) -> Any:
    return (
        value if value is None or isinstance(value, str | int | float | np.number) else str(value)
    )
