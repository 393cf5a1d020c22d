"""What a fit says of each group's curve, as a record for each group.

`Fit` makes DataFrames of these. Text and JSON take them as they are, since importing pandas would
be a sixth of a small fit at the command.
"""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from permsdask.data import validate
from permsdask.lab.fit import logged_levels
from permsdask.results.posterior_curves import Curves
from permsdask.support.arrays import Floats

if TYPE_CHECKING:
    from permsdask.lab.fit.result import Fit

ENDS = ("median", "lower", "upper")
# A ratio needs doses above zero, and not both infinite. So few draws may lack one.
_MOST_UNDEFINED = 0.01

Record = dict[str, Any]
"""The `group`, then the `ENDS` of a quantity, and then anything else."""


def ends(record: Record) -> tuple[float, float, float]:
    return record["median"], record["lower"], record["upper"]


def slopes(fit: "Fit", interval: float) -> list[Record]:
    unit = (math.log(10) if fit.assay.is_log else 1) / fit.assay.span
    draws = (unit / own.spreads().clip(1e-300) for own in _each(fit))
    return _records(fit, fit.curves, draws, interval)


def plateaus(fit: "Fit", interval: float) -> tuple[list[Record], list[Record]]:
    """The backgrounds, and the ceilings."""
    floors, ceilings = zip(*(own.plateaus() for own in _each(fit)), strict=True)
    return _records(fit, fit.curves, floors, interval), _records(
        fit, fit.curves, ceilings, interval
    )


def scatter(fit: "Fit", interval: float) -> list[Record]:
    assay, draws = fit.assay, np.array([own.scatter() for own in _each(fit)])
    group_of_row = assay.group_of_cell[assay.cell_of_row]
    lots = np.bincount(group_of_row[np.unique(assay.lot_of_row, return_index=True)[1]])
    sizes = np.bincount(group_of_row, assay.trials) / lots
    records = _records(fit, fit.curves, draws[:, 0], interval)
    for group, record in enumerate(records):
        record["probability"] = float(draws[0].any(axis=0).mean())
        record["heterogeneity"] = float(1 + (sizes[group] - 1) * record["median"])
        record["batch_sd"] = float(np.median(draws[group, 1]))
        record["widening"] = fit.widenings[group] if fit.widenings else 1.0
    return records


@np.errstate(over="ignore", invalid="ignore")
def potencies(
    fit: "Fit", base: int, p: float, interval: float, absolute: bool, one_sided: bool
) -> list[Record]:
    # One shared curve has a ratio of exactly 1, which would pinch the interval onto it.
    curves, assay, groups = fit.differing or fit.curves, fit.assay, range(len(fit.groups))
    if levels := logged_levels.why_no_potency(assay, fit.data):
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
    return _records(fit, curves, ratios, interval, one_sided)


def _each(fit: "Fit") -> Iterable[Curves]:
    return map(fit.curves.of_group, range(len(fit.groups)))


def _records(
    fit: "Fit", curves: Curves, draws: Iterable[Floats], interval: float, one_sided: bool = False
) -> list[Record]:
    return [
        {"group": name} | dict(zip(ENDS, curves.quantiles(own, interval, one_sided), strict=True))
        for name, own in zip(fit.groups, draws, strict=True)
    ]
