"""The figures of a fit, or of several, as tables of text for a terminal, a report or a notebook."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.checks.adequacy import p_value_text
from permsdask.lab.fit import fit_figures as figures
from permsdask.lab.fit import fit_groups
from permsdask.lab.fit.fit_figures import UNKNOWN, Asked
from permsdask.support.sections import Section
from permsdask.support.wording import dose_name, ends_name, with_error, with_interval

if TYPE_CHECKING:
    from permsdask.lab.fit.dose_result import DoseResult
    from permsdask.lab.fit.result import Fit

_LEADING = 5
_NOTABLY_WIDER = 1.05  # Less is within Monte Carlo error.
Rows = Iterator[tuple[Any, ...]]
"""Each starts with the number of its group."""


def doses(result: "DoseResult", asked: Asked) -> list[Section]:
    """The effective doses and, where there are groups to compare, the potencies."""
    fits, is_alone, unlike = _fits(result), None in result.assays(), []

    def dose_rows(fit: "Fit") -> Rows:
        for group, own in enumerate(figures.doses(fit, asked)):
            for dose in own:
                unlike.append(dose.is_unlike_its_rate)
                notes = "; ".join(dose.notes(fit.curves.is_falling))
                yield group, dose_name(dose.p), dose.text, dose.ends, notes

    def scale_rows(fit: "Fit") -> Rows:
        for group, scale in enumerate(figures.one_hit_scales(fit, asked)):
            yield group, scale.text, scale.ends

    def ratio_rows(fit: "Fit") -> Rows:
        if (base := figures.reference_of(fit, asked, is_alone)) is None:
            return
        reference = () if is_alone else (str(fit.groups[base]),)
        for group, own in enumerate(figures.potencies(fit, asked, base)):
            for potency in own if group != base else ():
                ratio = figures.inverse(potency)
                cells = potency.text, potency.ends, ratio.text if ratio.ends else "", ratio.ends
                yield group, *reference, dose_name(potency.p), *cells

    title = "Absolute doses (p is the rate of success)" if asked.absolute else "Effective doses"
    units = {(fit.data.columns or {}).get("level") for fit in fits}
    if len(units) == 1 and None not in units:
        title += f", in the units of {units.pop()}"
    found = [_by_group(result, title, ("dose", "median", asked.ends, ""), dose_rows)]
    if any(unlike):
        found.append(Section("", (), [(f"  {figures.about_rates()}",)]))
    title = "One-hit scale: the level that holds one active unit, on average"
    found.append(_by_group(result, title, ("one in", asked.ends), scale_rows))
    base = figures.reference_of(fits[0], asked, True) if is_alone else None
    whose = "the reference" if base is None else fits[0].groups[base]
    title = f"Potency: the dose of {whose} over the group's. Its inverse is the dose ratio"
    head = "reference", "at", "potency", asked.ends, "dose ratio", asked.ends
    found.append(_by_group(result, title, head[is_alone:], ratio_rows))
    refused = [(str(name), why) for name, why in result.assays().items() if isinstance(why, str)]
    found.append(Section("Not fitted", ("assay", "why"), refused))
    return [section for section in found if section.rows]


def details(result: "DoseResult", interval: float) -> list[Section]:
    fits, span = _fits(result), ends_name(interval)

    def shape_rows(fit: "Fit") -> Rows:
        records = zip(
            fit_groups.slopes(fit, interval), *fit_groups.plateaus(fit, interval), strict=True
        )
        for group, (slope, floor, top) in enumerate(records):
            slopes = (
                (UNKNOWN, "") if fit.verdicts[group] else with_interval(*fit_groups.ends(slope))
            )
            yield group, *slopes, *_rate_cells(floor), *_rate_cells(top)

    def scatter_rows(fit: "Fit") -> Rows:
        records = fit_groups.scatter(fit, interval)
        for group, row in enumerate(records if records[0]["probability"] >= 0.5 else ()):
            shifts = f"{row['batch_sd']:.2f}" if fit.assay.has_batches else ""
            widening = "" if math.isnan(row["widening"]) else f"{row['widening']:.2f} times"
            yield group, *_rate_cells(row), f"{row['heterogeneity']:.1f}", shifts, widening

    units = {"per tenfold dose" if fit.assay.is_log else "per unit of level" for fit in fits}
    title = f"Slope (sds of tolerance {' or '.join(sorted(units))}), background and ceiling"
    if any(fit.curves.is_falling for fit in fits):
        title += ", as rates of failure" + ("" if len(fits) == 1 else " where the curves fall")
    shapes = _by_group(
        result, title, ("slope", span, "background", span, "ceiling", span), shape_rows
    )
    shifts = "sd between batches" if any(fit.assay.has_batches for fit in fits) else ""
    head = "correlation in a row", span, "heterogeneity", shifts, "ED50 interval widened"
    title = "Scatter beyond the binomial, which the intervals allow for"
    scatter = _by_group(result, title, head, scatter_rows)
    found = [shapes, scatter] if scatter.rows else [shapes]
    if None in result.assays():
        return found + methods(fits[0])
    return [*found, _overview(result), Section("The fits", (), [result.seed_line()])]


def methods(fit: "Fit") -> list[Section]:
    """How one assay's figures were found."""
    return [_candidates(fit), _checks(fit), Section("Priors", (), [*fit.priors.items()])]


def _fits(result: "DoseResult") -> list["Fit"]:
    return [fit for fit in result.assays().values() if not isinstance(fit, str)]


def _by_group(
    result: "DoseResult", title: str, head: tuple[str, ...], rows_of: Callable[["Fit"], Rows]
) -> Section:
    """The assay and the group lead each row, where there are any. Empty columns are left out."""
    rows = [
        (
            "" if name is None else str(name),
            "" if (own := fit.groups[group]) is None else str(own),
            *cells,
        )
        for name, fit in result.assays().items()
        if not isinstance(fit, str)
        for group, *cells in rows_of(fit)
    ]
    head = "assay", "group", *head
    kept = [i for i, name in enumerate(head) if (i > 1 and name) or any(row[i] for row in rows)]
    return Section(title, tuple(head[i] for i in kept), [tuple(r[i] for i in kept) for r in rows])


def _rate_cells(record: fit_groups.Record) -> tuple[str, str]:
    median, lower, upper = fit_groups.ends(record)
    return f"{median:.3f}", f"{lower:.3f} to {upper:.3f}"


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
    rows = [("curves", structure)] if len(fit.groups) > 1 else []
    rows += [("direction", fit.direction), ("scatter", _scatter_text(fit))]
    rows += [("misfit", _misfit_text(fit)), fit.reliable_line()]
    rows += [*(("caution", caution) for caution in fit.cautions), fit.seed_line()]
    return Section("The fit", (), rows)


def _overview(result: "DoseResult") -> Section:
    rows = [
        (
            str(name),
            str(fit.rows[0].name),
            _scatter_text(fit),
            _misfit_text(fit),
            fit.reliable_line()[1],
        )
        for name, fit in result.assays().items()
        if not isinstance(fit, str)
    ]
    head = "assay", "leading candidate", "scatter", "misfit", "reliable"
    return Section("Each assay, fitted by itself", head, rows)


def _scatter_text(fit: "Fit") -> str:
    if not fit.priors.keys() & {"scatter", "batches"}:
        return "not modelled"
    text = f"probability {fit_groups.scatter(fit, 0.9)[0]['probability']:.2f}"
    known = [widening for widening in fit.widenings if not math.isnan(widening)]
    if known and (usual := np.median(known)) >= _NOTABLY_WIDER:
        text += f"; intervals widened {usual:.2f} times"
    return text


def _misfit_text(fit: "Fit") -> str:
    """Scatter alone spoils the fit of binomial counts, so the shape is then told apart."""
    text, shape = p_value_text(fit.misfit), min(fit.misfits, default=0.0)
    if fit.misfit < 0.05 and shape > 2 * fit.misfit:
        text += f" as binomial counts; the worst group's shape, {p_value_text(shape)}"
    return text if len(fit.groups) > 1 else text.replace("worst group's ", "")
