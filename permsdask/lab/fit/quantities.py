"""Posterior medians and intervals of what a fit says of each group, as a record for each group.

`Fit` makes DataFrames of these, and `figures.py` the figures that are reported. They are plain
dicts, since importing pandas would be a sixth of a small fit at the command.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from permsdask.data import validate
from permsdask.lab.fit.assay_fit import AssayFit, refuse_far_tail
from permsdask.lab.fit.logged_levels import why_no_potency
from permsdask.results.posterior_curves import Curves
from permsdask.support.arrays import Floats
from permsdask.support.wording import with_interval

# A ratio needs doses above zero, and not both infinite. So few draws may lack one.
_MOST_UNDEFINED = 0.01

Record = dict[str, Any]
"""The `group`, the `median`, `lower` and `upper` of a quantity, and then anything else."""
Writer = Callable[[float, float, float], tuple[str, str]]
"""From those three numbers to the text of the median and the text of the interval."""


class CurveQuantity(NamedTuple):
    """A number that each posterior draw of a group's curve has."""

    name: str
    """Its key in the JSON, and the heading of its column in the text and in the sheet."""
    draws: Callable[[AssayFit, int], Floats]
    """Its value in each draw, for the group of this number."""
    written: Writer = with_interval
    needs_doses: bool = False
    """Whether it is withheld for a group whose doses the data do not determine."""


def as_rate(median: float, lower: float, upper: float) -> tuple[str, str]:
    return f"{median:.3f}", f"{lower:.3f} to {upper:.3f}"


def _slopes(fit: AssayFit, group: int) -> Floats:
    unit = (math.log(10) if fit.assay.is_log else 1) / fit.assay.span
    return np.asarray(unit / fit.curves.of_group(group).spreads().clip(1e-300))


def _floors(fit: AssayFit, group: int) -> Floats:
    return np.asarray(fit.curves.of_group(group).plateaus()[0])


def _ceilings(fit: AssayFit, group: int) -> Floats:
    return np.asarray(fit.curves.of_group(group).plateaus()[1])


SLOPE = CurveQuantity(name="slope", draws=_slopes, needs_doses=True)
BACKGROUND = CurveQuantity(name="background", draws=_floors, written=as_rate)
CEILING = CurveQuantity(name="ceiling", draws=_ceilings, written=as_rate)

OF_A_CURVE = [SLOPE, BACKGROUND, CEILING]
"""Whatever is listed here is reported in the text, the JSON, the sheet and the report."""


def of_curves(fit: AssayFit, quantity: CurveQuantity, interval: float) -> list[Record]:
    draws = (quantity.draws(fit, group) for group in range(len(fit.groups)))
    return _records(fit, fit.curves, draws, interval)


def scatter(fit: AssayFit, interval: float) -> list[Record]:
    """The correlation between the trials of a row, and the other columns of `Fit.scatter`."""
    assay = fit.assay
    draws = np.array([fit.curves.of_group(group).scatter() for group in range(len(fit.groups))])
    correlations = draws[:, 0]
    batch_sds = draws[:, 1]
    probability = float(draws[0].any(axis=0).mean())

    group_of_row = assay.group_of_cell[assay.cell_of_row]
    first_row_of_lot = np.unique(assay.lot_of_row, return_index=True)[1]
    lots = np.bincount(group_of_row[first_row_of_lot])
    mean_sizes = np.bincount(group_of_row, assay.trials) / lots

    records = _records(fit, fit.curves, correlations, interval)
    for group, record in enumerate(records):
        record["probability"] = probability
        record["heterogeneity"] = float(1 + (mean_sizes[group] - 1) * record["median"])
        record["batch_sd"] = float(np.median(batch_sds[group]))
        record["widening"] = fit.widenings[group] if fit.widenings else 1.0
    return records


@np.errstate(over="ignore", invalid="ignore")
def potencies(
    fit: AssayFit, base: int, p: float, interval: float, absolute: bool, one_sided: bool
) -> list[Record]:
    """The effective dose of the group numbered `base`, over each group's."""
    assay = fit.assay
    if levels := why_no_potency(assay, fit.data):
        raise ValueError(f"A potency is a ratio of doses, which means nothing for {levels}")
    p = validate.as_number(p, "p", above=0, below=1)
    # One shared curve has a ratio of exactly 1, which would pinch the interval onto it.
    curves = fit.differing or fit.curves
    refuse_far_tail(curves, p, interval)
    groups = range(len(fit.groups))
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


def candidates(fit: AssayFit) -> list[dict[str, Any]]:
    """The figures of each row of `Fit.models`."""
    best = max(fit.rows, key=lambda row: row.log_ml)
    return [
        {
            "log_ml": row.log_ml,
            "se": row.se,
            "log_bf": row.log_ml - best.log_ml,
            "log_bf_se": 0.0 if row is best else float(np.hypot(row.se, best.se)),
            "probability": row.probability,
            "reliable": row.reliable,
        }
        for row in fit.rows
    ]


def _records(
    fit: AssayFit, curves: Curves, draws: Iterable[Floats], interval: float, one_sided: bool = False
) -> list[Record]:
    records = []
    for name, values in zip(fit.groups, draws, strict=True):
        median, lower, upper = curves.quantiles(values, interval, one_sided)
        records.append({"group": name, "median": median, "lower": lower, "upper": upper})
    return records
