"""The table of figures as tables of text, for a terminal, a report or a notebook."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from permsdask.checks.adequacy import p_value_text
from permsdask.lab.fit import quantities
from permsdask.lab.fit.assay_fit import AssayFit
from permsdask.lab.fit.figures import (
    DOSE,
    DOSE_RATIO,
    ONE_HIT_SCALE,
    POTENCY,
    SCATTER,
    Figure,
    FigureTable,
    about_rates,
    ways_to_bounds,
)
from permsdask.support.sections import Section
from permsdask.support.wording import dose_name, ends_name, with_error

_LEADING = 5
_NOTABLY_WIDER = 1.05  # Less is within Monte Carlo error.


def everything(table: FigureTable) -> list[Section]:
    return doses(table) + details(table)


def doses(table: FigureTable) -> list[Section]:
    """The effective doses and, where there are groups to compare, the potencies."""
    found = [_effective_doses(table)]
    if any(dose.rate_note for dose in table.of(DOSE)):
        found.append(Section(title="", head=(), rows=[(f"  {about_rates()}",)]))
    found += [Section(title="", head=(), rows=[(f"  {way}",)]) for way in ways_to_bounds(table)]
    found += [_one_hit_scales(table), _potencies(table), _refusals(table)]
    return [section for section in found if section.rows]


def details(table: FigureTable) -> list[Section]:
    """The curves' other figures, and how they were found."""
    found = [_curves(table), _scatter(table)]
    if table.is_alone:
        found += methods(table, None)
    else:
        seed = Section(title="The fits", head=(), rows=[table.first_fit.seed_line()])
        found += [_overview(table), seed]
    return [section for section in found if section.rows]


def methods(table: FigureTable, name: Any) -> list[Section]:
    """How the figures of the assay of this name were found."""
    fit = table.fits[name]
    priors = Section(title="Priors", head=(), rows=list(fit.priors.items()))
    return [_candidates(fit), _checks(table, name), priors]


def _effective_doses(table: FigureTable) -> Section:
    title = "Effective doses"
    if table.asked.absolute:
        title = "Absolute doses (p is the rate of success)"
    units = {(fit.data.columns or {}).get("level") for fit in table.fits.values()}
    if len(units) == 1 and None not in units:
        title += f", in the units of {units.pop()}"
    rows = [
        (*_whose(table, dose), dose_name(dose.p), dose.text, dose.ends, "; ".join(dose.notes))
        for dose in table.of(DOSE)
    ]
    return _by_group(title, ["dose", "median", table.asked.ends, ""], rows)


def _one_hit_scales(table: FigureTable) -> Section:
    title = "One-hit scale: the level that holds one active unit, on average"
    rows = [(*_whose(table, scale), scale.text, scale.ends) for scale in table.of(ONE_HIT_SCALE)]
    return _by_group(title, ["one in", table.asked.ends], rows)


def _potencies(table: FigureTable) -> Section:
    """A lone assay's reference is named in the title. Those of several have a column."""
    references = {
        name: str(table.fits[name].groups[group])
        for name, group in table.references.items()
        if group is not None
    }
    rows = []
    for potency, ratio in zip(table.of(POTENCY), table.of(DOSE_RATIO), strict=True):
        if potency.group == table.references[potency.assay]:
            continue
        reference = "" if table.is_alone else references[potency.assay]
        ratio_text = "" if ratio.median is None else ratio.text
        cells = dose_name(potency.p), potency.text, potency.ends, ratio_text, ratio.ends
        rows.append((*_whose(table, potency), reference, *cells))
    whose = references.get(None, "the reference")
    title = f"Potency: the dose of {whose} over the group's. Its inverse is the dose ratio"
    ends = table.asked.ends
    head = ["" if table.is_alone else "reference", "at", "potency", ends, "dose ratio", ends]
    return _by_group(title, head, rows)


def _refusals(table: FigureTable) -> Section:
    rows = [(str(name), why) for name, why in table.assays.items() if isinstance(why, str)]
    return Section(title="Not fitted", head=("assay", "why"), rows=rows)


def _curves(table: FigureTable) -> Section:
    fits = table.fits.values()
    units = {"per tenfold dose" if fit.assay.is_log else "per unit of level" for fit in fits}
    title = f"Slope (sds of tolerance {' or '.join(sorted(units))}), background and ceiling"
    if any(fit.curves.is_falling for fit in fits):
        title += ", as rates of failure"
        if len(fits) > 1:
            title += " where the curves fall"
    names = [quantity.name for quantity in quantities.OF_A_CURVE]
    head = []
    for name in names:
        head += [name, ends_name(table.asked.interval)]
    rows = []
    for of_one_group in zip(*map(table.of, names), strict=True):
        cells = [cell for figure in of_one_group for cell in (figure.text, figure.ends)]
        rows.append((*_whose(table, of_one_group[0]), *cells))
    return _by_group(title, head, rows)


def _scatter(table: FigureTable) -> Section:
    """Only for the assays that probably have any."""
    rows = []
    for scatter in table.of(SCATTER):
        beside = scatter.beside
        if beside["probability"] < 0.5:
            continue
        heterogeneity = f"{beside['heterogeneity']:.1f}"
        shifts = f"{beside['batch_sd']:.2f}" if table.fits[scatter.assay].assay.has_batches else ""
        widening = "" if math.isnan(beside["widening"]) else f"{beside['widening']:.2f} times"
        cells = scatter.text, scatter.ends, heterogeneity, shifts, widening
        rows.append((*_whose(table, scatter), *cells))
    has_batches = any(fit.assay.has_batches for fit in table.fits.values())
    head = [
        "correlation in a row",
        ends_name(table.asked.interval),
        "heterogeneity",
        "sd between batches" if has_batches else "",
        "ED50 interval widened",
    ]
    return _by_group("Scatter beyond the binomial, which the intervals allow for", head, rows)


def _whose(table: FigureTable, figure: Figure) -> tuple[str, str]:
    """The cells that name its assay and its group."""
    group = table.fits[figure.assay].groups[figure.group]
    return "" if figure.assay is None else str(figure.assay), "" if group is None else str(group)


def _by_group(title: str, head: list[str], rows: Sequence[tuple[str, ...]]) -> Section:
    """Each row starts with `_whose`. An empty column is left out, unless `head` names it."""
    is_named = [False, False, *map(bool, head)]
    head = ["assay", "group", *head]
    kept = [i for i in range(len(head)) if is_named[i] or any(row[i] for row in rows)]
    return Section(
        title=title,
        head=tuple(head[i] for i in kept),
        rows=[tuple(row[i] for i in kept) for row in rows],
    )


def _candidates(fit: AssayFit) -> Section:
    """The user's own models are shown wherever they come."""
    rows = []
    for place, row in enumerate(fit.rows):
        if place < _LEADING or f"model {row.name}" in fit.priors:
            form = ".3f" if row.probability >= 0.001 else ".1e"
            probability = format(row.probability, form)
            rows.append((str(row.name), probability, with_error(row.log_ml, row.se)))
    title = f"Leading candidates, of {len(fit.rows)}"
    return Section(title=title, head=("candidate", "probability", "log ML"), rows=rows)


def _checks(table: FigureTable, name: Any) -> Section:
    fit = table.fits[name]
    rows = []
    if len(fit.groups) > 1:
        rows.append(("curves", ", ".join(f"{kind} {p:.2f}" for kind, p in fit.structures.items())))
    rows += [
        ("direction", fit.direction),
        ("scatter", _scatter_text(table, name)),
        ("misfit", _misfit_text(fit)),
        fit.reliable_line(),
        *(("caution", caution) for caution in fit.cautions),
        fit.seed_line(),
    ]
    return Section(title="The fit", head=(), rows=rows)


def _overview(table: FigureTable) -> Section:
    rows = [
        (
            str(name),
            str(fit.rows[0].name),
            _scatter_text(table, name),
            _misfit_text(fit),
            fit.reliable_line()[1],
        )
        for name, fit in table.fits.items()
    ]
    head = "assay", "leading candidate", "scatter", "misfit", "reliable"
    return Section(title="Each assay, fitted by itself", head=head, rows=rows)


def _scatter_text(table: FigureTable, name: Any) -> str:
    fit = table.fits[name]
    if not fit.priors.keys() & {"scatter", "batches"}:
        return "not modelled"
    scatter = table.of_assay(SCATTER, name)[0]  # All groups have the same probability.
    text = f"probability {scatter.beside['probability']:.2f}"
    known = [widening for widening in fit.widenings if not math.isnan(widening)]
    if known and (usual := np.median(known)) >= _NOTABLY_WIDER:
        text += f"; intervals widened {usual:.2f} times"
    return text


def _misfit_text(fit: AssayFit) -> str:
    """Scatter alone spoils the fit of binomial counts, so the shape is then told apart."""
    text = p_value_text(fit.misfit)
    of_shape = min(fit.misfits, default=0.0)
    if fit.misfit < 0.05 and of_shape > 2 * fit.misfit:
        shape = "the worst group's shape" if len(fit.groups) > 1 else "the shape"
        text += f" as binomial counts; {shape}, {p_value_text(of_shape)}"
    return text
