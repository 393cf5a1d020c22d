"""The curves of a user's own model, as a table that can be averaged with the candidates'."""

import math

import numpy as np

from permsdask.lab.assay import Assay
from permsdask.results.posterior import Posterior
from permsdask.results.posterior_curves import Curves
from permsdask.results.tabulated_curve import CurveTable
from permsdask.support.arrays import Floats, Ints

_DRAWS = 1000
# Positions are in spans of the tested levels, from their middle.
_AMONG_LEVELS = np.linspace(-0.55, 0.55, 221)
_OUTWARD_STEP = 1.03
# A table reaches no farther than its curves move, since a user's formula may overflow there.
_REACHES = 8, 64, 512, 4096, 32768
_AT_REST = 1e-9


def tabulated(posterior: Posterior, assay: Assay) -> tuple[CurveTable, bool]:
    """Along the assay's positions, and whether the curve falls. A ValueError says why the model
    has no such curve."""
    curve, data = posterior.curve, posterior.data
    if curve is None:
        raise ValueError("it gives no curve")
    if getattr(curve, "runs_user_code", False) and len(assay.groups) > 1:
        raise ValueError("it gives no curve for each group")
    if data.t is None or not (
        curve.has_group_curves or np.array_equal(curve.points(None, data).ravel(), data.t)
    ):
        raise ValueError("it gives no curve along the table's levels")
    try:
        with np.errstate(all="ignore"):
            draws = posterior.unwarned().curves().resampled(_DRAWS)
            grid, values = _from_floor_to_ceiling(draws, assay)
    except ValueError as error:
        raise ValueError(f"it gives no curve ({str(error).rstrip('.')})") from None
    is_falling = bool(values[..., 0].mean() > values[..., -1].mean())
    if len(values) > 1 and not _groups_differ(values, assay):
        values = values.mean(axis=0, keepdims=True)
    rising = np.random.default_rng(0).permutation(1 - values if is_falling else values, 1)
    paths = rising.reshape(-1, len(grid)).T
    tail = draws.parts[0].curve.farthest_tail()
    table = CurveTable(grid, paths.mean(axis=1), paths, True, groups=len(values), tail=tail)
    return table, is_falling


def _from_floor_to_ceiling(draws: Curves, assay: Assay) -> tuple[Floats, Floats]:
    """The positions, and the rates there as groups x draws x positions."""
    for reach in _REACHES:
        grid = _grid(reach, assay)
        rates = _rates(draws, grid, assay)
        last_steps = rates[..., [0, -1]] - rates[..., [1, -2]]
        if np.abs(last_steps).mean() < _AT_REST:
            break
    return grid, rates


def _grid(reach: float, assay: Assay) -> Floats:
    edge = _AMONG_LEVELS[-1]
    steps = math.ceil(math.log(reach / edge, _OUTWARD_STEP))
    outwards = edge * _OUTWARD_STEP ** np.arange(1, steps + 1)
    grid = np.concatenate((-outwards[::-1], _AMONG_LEVELS, outwards))
    tested = assay.cell_positions[np.isfinite(assay.cell_positions)]
    return np.union1d(grid, tested) if len(tested) <= len(grid) else grid


def _rates(draws: Curves, grid: Floats, assay: Assay) -> Floats:
    curve, data = draws.parts[0].curve, draws.parts[0].data
    levels = assay.levels_at(grid).clip(-1e300, 1e300)
    if assay.is_log:
        levels[0] = 0.0
    if data.log_level:
        levels = np.log(levels.clip(1e-300))
    if curve.has_group_curves and len(assay.groups) > 1:
        strata = data.stratum_of_row[assay.rows][_first_rows(assay)]
        return np.stack([draws.of_group(each).probability(levels) for each in strata])
    return np.asarray(draws.probability(curve.points(levels, data))[None].clip(0, 1))


def _first_rows(assay: Assay) -> Ints:
    """Of each group, among the rows that have trials."""
    return np.unique(assay.group_of_cell[assay.cell_of_row], return_index=True)[1]


def _groups_differ(values: Floats, assay: Assay) -> bool:
    """By more than simulated curves do by chance, each of which has 20 values a trial or more."""
    fewest = 20 * np.bincount(assay.group_of_cell[assay.cell_of_row], assay.trials).min()
    return bool(values.var(axis=0, ddof=1).mean(axis=0).max() > 1.5 * 0.25 / fewest)
