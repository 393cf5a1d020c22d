"""The figures of a fit, or of several, for programs and spreadsheets: as JSON, and as one table.

A figure that the data do not determine is None, so that nobody takes it for one.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.lab.fit import fit_figures as figures
from permsdask.lab.fit import fit_groups
from permsdask.lab.fit.fit_figures import Asked, Figure
from permsdask.lab.fit.fit_groups import ENDS, Record, ends
from permsdask.support.wording import dose_name

if TYPE_CHECKING:
    from permsdask.lab.fit.dose_result import DoseResult
    from permsdask.lab.fit.result import Fit

# A file is the same whether the command or Python wrote it.
_ABOUT_RATES = figures.about_rates("--absolute (absolute=True)")


def fields(result: "DoseResult", asked: Asked) -> dict[str, Any]:
    assays = result.assays()
    if None in assays and not isinstance(alone := assays[None], str):
        return _fields(alone, asked, is_alone=True)
    each = [
        {"assay": _label(name)}
        | ({"error": fit} if isinstance(fit, str) else _fields(fit, asked, False))
        for name, fit in assays.items()
    ]
    whole = {"reliable": result.reliable, "warnings": result.warnings, "seed": result.seed}
    return {"assays": each} | whole


def _fields(fit: "Fit", asked: Asked, is_alone: bool) -> dict[str, Any]:
    labels, base = list(map(_label, fit.groups)), figures.reference_of(fit, asked, is_alone)

    def record(group: int, figure: Figure) -> dict[str, Any]:
        return {"group": labels[group], "p": figure.p} | dict(zip(ENDS, figure[1:4], strict=True))

    def of_dose(group: int, dose: Figure) -> dict[str, Any]:
        found = record(group, dose) | {"outside": dose.outside, "text": dose.text}
        found |= {"unreached": dose.unreached} if asked.absolute else {"rate": dose.rate}
        if dose.is_unlike_its_rate:
            found["note"] = f"{dose.rate_text(fit.curves.is_falling)}. {_ABOUT_RATES}"
        return found

    def labelled(records: list[Record]) -> list[Record]:
        return [row | {"group": _label(row["group"])} for row in records]

    ratios = [] if base is None else figures.potencies(fit, asked, base)
    floors, ceilings = fit_groups.plateaus(fit, asked.interval)
    found = {
        "effective_doses": [
            of_dose(group, dose)
            for group, own in enumerate(figures.doses(fit, asked))
            for dose in own
        ],
        "reference": None if base is None else labels[base],
        "potencies": [record(group, each) for group, own in enumerate(ratios) for each in own],
        "slope": labelled(_slopes(fit, asked.interval)),
        "background": labelled(floors),
        "ceiling": labelled(ceilings),
        "scatter": labelled(fit_groups.scatter(fit, asked.interval)),
        "interval": asked.interval,
        "absolute": asked.absolute,
        "one_sided": asked.one_sided,
        "structure": fit.structures,
        "direction": fit.direction,
        "misfit": fit.misfit,
        "models": [
            {"name": _label(row.name)} | found
            for row, found in zip(fit.rows, figures.candidates(fit), strict=True)
        ],
        "priors": fit.priors,
        "log_level": fit.assay.is_log,
        "reliable": fit.reliable,
        "warnings": fit.warnings,
        "seed": fit.seed,
        "columns": fit.data.columns,
    }
    if scales := figures.one_hit_scales(fit, asked):
        found["one_hit_scale"] = [record(group, scale) for group, scale in enumerate(scales)]
    return found


def table_rows(result: "DoseResult", asked: Asked) -> list[dict[str, Any]]:
    """A row for each group, and one for each assay that was not fitted. All have the same keys."""
    rows = []
    for name, fit in result.assays().items():
        assay = {} if name is None else {"assay": name}
        if isinstance(fit, str):
            rows.append(assay | {"doubts": f"not fitted: {fit}"})
        else:
            rows += [assay | row for row in _rows(fit, asked, name is None)]
    columns = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return [
        {key: math.nan if row.get(key) is None else row[key] for key in columns}
        | {"group": row.get("group")}
        for row in rows
    ]


def _rows(fit: "Fit", asked: Asked, is_alone: bool) -> list[dict[str, Any]]:
    assay, base = fit.assay, figures.reference_of(fit, asked, is_alone)
    sizes = np.bincount(assay.group_of_cell[assay.cell_of_row], assay.trials)
    ratios = None if base is None else figures.potencies(fit, asked, base)
    slopes, scatter = _slopes(fit, asked.interval), fit_groups.scatter(fit, asked.interval)
    floors, ceilings = fit_groups.plateaus(fit, asked.interval)
    scales, rows = figures.one_hit_scales(fit, asked), []
    for group, doses in enumerate(figures.doses(fit, asked)):
        row = {"group": fit.groups[group], "n": int(sizes[group])}
        row |= _with_ends("slope", *ends(slopes[group]))
        for dose in doses:
            name = dose_name(dose.p)
            row |= _with_ends(name, *dose[1:4])
            row |= (
                {f"{name}_unreached": dose.unreached}
                if asked.absolute
                else {f"{name}_rate": dose.rate}
            )
        if scales:
            row |= _with_ends("one_in", *scales[group][1:4])
        if ratios and base is not None:
            row["reference"] = fit.groups[base]
            for potency in ratios[group]:
                row |= _with_ends(f"{dose_name(potency.p)}_ratio", *figures.inverse(potency)[1:4])
        row |= _with_ends("background", *ends(floors[group]))
        row |= {"ceiling": ceilings[group]["median"], "scatter": scatter[group]["median"]}
        shown = ["heterogeneity", *(["batch_sd"] if assay.has_batches else []), "widening"]
        row |= {name: scatter[group][name] for name in shown}
        row["misfit"] = fit.misfits[group] if fit.misfits else fit.misfit
        row["interval"] = asked.ends + (", absolute doses" if asked.absolute else "")
        rows.append(row | {"doubts": "; ".join(_doubts(fit, group, doses, asked))})
    return rows


def _doubts(fit: "Fit", group: int, doses: list[Figure], asked: Asked) -> list[str]:
    found = list(fit.doubts[group] if fit.doubts else fit.warnings)
    if fit.curves.is_falling and not asked.absolute:
        found.append("the curve falls, so p and the rates count failures")
    if asked.reference is not None and not figures.has_group(fit, asked.reference):
        found.append(f"no ratios, since there is no group {str(asked.reference)!r}")
    for dose in doses:
        notes = [dose.text] if dose.median is None else dose.notes(fit.curves.is_falling)
        if notes:
            found.append(f"{dose_name(dose.p)} {', '.join(notes)}")
    return [*found, _ABOUT_RATES] if any(dose.is_unlike_its_rate for dose in doses) else found


def _slopes(fit: "Fit", interval: float) -> list[Record]:
    pairs = zip(fit_groups.slopes(fit, interval), fit.verdicts, strict=True)
    return [row | dict.fromkeys(ENDS, math.nan) if verdict else row for row, verdict in pairs]


def _with_ends(name: str, *values: float | None) -> dict[str, Any]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))


def _label(value: Any) -> Any:
    return (
        value if value is None or isinstance(value, str | int | float | np.number) else str(value)
    )
