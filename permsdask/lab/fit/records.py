"""The table of figures for programs and spreadsheets: as JSON, and as a row for each group.

A figure that the data do not determine is None or NaN, so that nobody takes it for one.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from permsdask._version import __version__
from permsdask.lab.fit import figures, quantities
from permsdask.lab.fit.figures import (
    DOSE,
    DOSE_RATIO,
    ONE_HIT_SCALE,
    POTENCY,
    SCATTER,
    Figure,
    FigureTable,
)
from permsdask.support.strict_json import strict
from permsdask.support.wording import dose_name

# A file is the same whether the command or Python wrote it.
_ABOUT_RATES = figures.about_rates("--absolute (absolute=True)")


def as_json(table: FigureTable) -> dict[str, Any]:
    fields = _json_of_assay(table, None) if table.is_alone else _json_of_several(table)
    return dict(strict(fields | {"version": __version__}))


def _json_of_several(table: FigureTable) -> dict[str, Any]:
    assays = []
    for name, fit in table.assays.items():
        fields = {"error": fit} if isinstance(fit, str) else _json_of_assay(table, name)
        assays.append({"assay": _label(name)} | fields)
    return {
        "assays": assays,
        "reliable": all(fit.reliable for fit in table.fits.values()),
        "warnings": table.warnings,
        "seed": table.first_fit.seed,
    }


def _json_of_assay(table: FigureTable, name: Any) -> dict[str, Any]:
    fit = table.fits[name]
    asked = table.asked
    reference = table.references[name]

    def entries(quantity: str) -> list[dict[str, Any]]:
        return [_entry(table, figure) for figure in table.of_assay(quantity, name)]

    candidates = zip(fit.rows, quantities.candidates(fit), strict=True)
    fields = {
        "effective_doses": entries(DOSE),
        "reference": None if reference is None else _label(fit.groups[reference]),
        "potencies": entries(POTENCY),
        **{quantity.name: entries(quantity.name) for quantity in quantities.OF_A_CURVE},
        "scatter": entries(SCATTER),
        "interval": asked.interval,
        "absolute": asked.absolute,
        "one_sided": asked.one_sided,
        "structure": fit.structures,
        "direction": fit.direction,
        "misfit": fit.misfit,
        "models": [{"name": _label(row.name)} | numbers for row, numbers in candidates],
        "priors": fit.priors,
        "log_level": fit.assay.is_log,
        "reliable": fit.reliable,
        "warnings": fit.warnings,
        "seed": fit.seed,
        "columns": fit.data.columns,
    }
    if scales := entries(ONE_HIT_SCALE):
        fields["one_hit_scale"] = scales
    return fields


def _entry(table: FigureTable, figure: Figure) -> dict[str, Any]:
    entry = {"group": _label(table.fits[figure.assay].groups[figure.group])}
    if not math.isnan(figure.p):
        entry["p"] = figure.p
    entry |= {"median": figure.median, "lower": figure.lower, "upper": figure.upper}
    if figure.quantity == SCATTER:
        entry |= figure.beside
    if figure.quantity == DOSE:
        check = _check_on_doses(table)
        entry["outside"] = figure.beside["outside"]
        entry["text"] = figure.text
        entry[check] = figure.beside[check]
        if figure.rate_note:
            entry["note"] = f"{figure.rate_note}. {_ABOUT_RATES}"
    return entry


def _label(value: Any) -> Any:
    is_plain = value is None or isinstance(value, str | int | float | np.number)
    return value if is_plain else str(value)


def _check_on_doses(table: FigureTable) -> str:
    """An absolute dose may never be reached, and any other may have a rate that is unlike p."""
    return "unreached" if table.asked.absolute else "rate"


def as_rows(table: FigureTable) -> list[dict[str, Any]]:
    """A row for each group, and one for each assay that was not fitted. All have the same keys."""
    rows = []
    for name, fit in table.assays.items():
        assay = {} if name is None else {"assay": name}
        if isinstance(fit, str):
            rows.append(assay | {"doubts": f"not fitted: {fit}"})
        else:
            rows += [assay | _row(table, name, group) for group in range(len(fit.groups))]
    fullest_first = sorted(rows, key=len, reverse=True)
    columns = dict.fromkeys(key for row in fullest_first for key in row)
    filled = []
    for row in rows:
        cells = {key: math.nan if row.get(key) is None else row[key] for key in columns}
        cells["group"] = row.get("group")  # The only group of a table is called None.
        filled.append(cells)
    return filled


def _row(table: FigureTable, name: Any, group: int) -> dict[str, Any]:
    fit = table.fits[name]
    assay = fit.assay
    reference = table.references[name]
    check = _check_on_doses(table)

    def own(quantity: str) -> list[Figure]:
        return table.of_group(quantity, name, group)

    is_in_group = assay.group_of_cell[assay.cell_of_row] == group
    row = {"group": fit.groups[group], "n": int(assay.trials[is_in_group].sum())}
    (slope,) = own(quantities.SLOPE.name)
    row |= _columns(slope.quantity, slope)
    for dose in own(DOSE):
        row |= _columns(dose_name(dose.p), dose)
        row[f"{dose_name(dose.p)}_{check}"] = dose.beside[check]
    for scale in own(ONE_HIT_SCALE):
        row |= _columns("one_in", scale)
    if reference is not None:
        row["reference"] = fit.groups[reference]
    for ratio in own(DOSE_RATIO):
        row |= _columns(f"{dose_name(ratio.p)}_ratio", ratio)
    for quantity in quantities.OF_A_CURVE:
        (figure,) = own(quantity.name)
        if quantity is quantities.CEILING:  # The sheet has no columns for its ends.
            row[quantity.name] = figure.median
        elif quantity is not quantities.SLOPE:  # That stands before the doses.
            row |= _columns(quantity.name, figure)

    (scatter,) = own(SCATTER)
    row["scatter"] = scatter.median
    row["heterogeneity"] = scatter.beside["heterogeneity"]
    if assay.has_batches:
        row["batch_sd"] = scatter.beside["batch_sd"]
    row["widening"] = scatter.beside["widening"]
    row["misfit"] = fit.misfits[group] if fit.misfits else fit.misfit
    row["interval"] = table.asked.ends
    if table.asked.absolute:
        row["interval"] += ", absolute doses"
    row["doubts"] = "; ".join(_doubts(table, name, group))
    return row


def _columns(heading: str, figure: Figure) -> dict[str, Any]:
    return {
        heading: figure.median,
        f"{heading}_lower": figure.lower,
        f"{heading}_upper": figure.upper,
    }


def _doubts(table: FigureTable, name: Any, group: int) -> Iterator[str]:
    fit = table.fits[name]
    asked = table.asked
    yield from fit.doubts[group] if fit.doubts else fit.warnings
    if fit.curves.is_falling and not asked.absolute:
        yield "the curve falls, so p and the rates count failures"
    if asked.reference is not None and not figures.has_group(fit, asked.reference):
        yield f"no ratios, since there is no group {str(asked.reference)!r}"
    doses = table.of_group(DOSE, name, group)
    for dose in doses:
        if dose.median is None:
            yield f"{dose_name(dose.p)} {dose.text}"
        elif dose.notes:
            yield f"{dose_name(dose.p)} {', '.join(dose.notes)}"
    if any(dose.rate_note for dose in doses):
        yield _ABOUT_RATES
    yield from fit.data.doubts
