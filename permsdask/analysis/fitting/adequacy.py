"""Whether the curves could have given the table, and whether its replicates agree."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from permsdask.analysis.fitting.curves import Curves
from permsdask.checks.misfit import deviance, deviance_p_value
from permsdask.data.assay import Assay
from permsdask.data.responses import Responses
from permsdask.support.arrays import Array, Floats, Ints
from permsdask.support.wording import Doubt, number, of_group

# A posterior predictive p-value is cautious: far fewer than 2% of sound tables fall below 0.02.
_MISFIT_P, _GROUP_MISFIT_P = 0.02, 0.004
_SCATTER_P, _SCATTER_P_GIVEN_MISFIT, _SHAPE_P_GIVEN_SCATTER = 0.003, 0.05, 0.001
_DRAWS, _MOST_ROWS, _TRIALS_A_ROW, _BINS = 4000, 1000, 4, 10
# Levels within this share of a group's range are replicates, as measured concentrations are.
_NEAR = 0.04


class _Table(NamedTuple):
    """One group's rows in order of level, pooled where they are too small to judge."""

    levels: Floats
    positions: Floats
    successes: Ints
    trials: Ints
    probability: Floats
    """Draws x rows."""


def judge(curves: Curves, data: Responses, has_chance: bool) -> tuple[float, list[Doubt]]:
    """The posterior predictive p-value of the deviance, and what is to be said of it."""
    assay = curves.assay
    tables = [_table(curves, data, group) for group in range(len(assay.groups))]
    whole = _Table(*(np.concatenate(arrays, axis=-1) for arrays in zip(*tables, strict=True)))
    misfit = _p_value(whole)
    is_bad = misfit < _MISFIT_P
    if not is_bad and len(tables) > 1:  # Many sound groups would hide a bad one.
        is_bad = min(map(_p_value, tables)) < _GROUP_MISFIT_P / len(tables)

    doubts = []
    within, freedom, between, lots = np.sum([_scatter(table) for table in tables], axis=0)
    limit = _SCATTER_P_GIVEN_MISFIT if is_bad else _SCATTER_P
    if freedom and special.chdtrc(freedom, within) < limit:
        factor = within / freedom
        text = (
            "Replicates, at the same or nearly the same level, scatter more than binomial counts "
            f"do (heterogeneity factor {factor:.1f} on {freedom:.0f} degrees of freedom). The "
            f"intervals are too narrow, by about {math.sqrt(factor):.1f} times. Look for a "
            "difference between batches."
        )
        doubts.append(Doubt("replicates scatter, so intervals are too narrow", text))
        left = max(lots - 2 * len(tables), 1)
        is_bad &= special.chdtrc(left, between / factor) < _SHAPE_P_GIVEN_SCATTER
    if is_bad:
        doubts.append(_bad_fit(assay, tables, misfit, has_chance))
    return misfit, doubts


def _p_value(table: _Table) -> float:
    return deviance_p_value(table.probability, table.successes, table.trials)


def _table(curves: Curves, data: Responses, group: int) -> _Table:
    assay = curves.assay
    cells, first = assay.cells_of(group), assay.starts[group]
    levels, positions = assay.cell_levels[cells], assay.cell_positions[cells]
    p = np.hstack([_thinned(curves.probability(group, some)) for some in _lots(positions)])
    order = np.argsort(assay.cell_of_row, kind="stable")
    mine = order[(assay.cell_of_row[order] >= first) & (assay.cell_of_row[order] < cells.stop)]
    cell, rows = assay.cell_of_row[mine] - first, assay.rows[mine]
    if data.trials[rows].mean() >= _TRIALS_A_ROW and len(assay.rows) <= _MOST_ROWS:
        counts = data.successes[rows], data.trials[rows]
        return _Table(levels[cell], positions[cell], *counts, p[:, cell])
    successes, trials = (assay.pooled(c)[cells].astype(int) for c in (data.successes, data.trials))
    if trials.mean() >= _TRIALS_A_ROW and len(assay.cell_levels) <= _MOST_ROWS:
        return _Table(levels, positions, successes, trials, p)
    bins = (np.cumsum(trials) - trials) * _BINS // trials.sum()
    starts = np.flatnonzero(np.diff(np.where(np.isinf(positions), -1, bins), prepend=-2))
    total = np.add.reduceat(trials, starts)
    levels, positions, p = (
        np.add.reduceat(values * trials, starts, axis=-1) / total
        for values in (levels, positions, p)
    )
    return _Table(levels, positions, np.add.reduceat(successes, starts), total, p)


def _lots(positions: Floats) -> list[Floats]:
    return np.array_split(positions, 1 + len(positions) // 128)


def _thinned(draws: Floats) -> Floats:
    return draws[:: max(len(draws) // _DRAWS, 1)]


def _scatter(table: _Table) -> tuple[float, int, float, int]:
    """Pearson's statistic within lots of replicates, with its degrees of freedom; and the deviance
    of the lots' totals, with their number."""
    dosed = table.positions[np.isfinite(table.positions)]
    reach = _NEAR * np.ptp(dosed) if len(dosed) else 0.0
    starts = [0]
    for row, position in enumerate(table.positions):
        if position > table.positions[starts[-1]] + reach:
            starts.append(row)
    lot = np.searchsorted(starts, np.arange(len(table.trials)), "right") - 1

    def total(values: Array) -> Floats:
        return np.bincount(lot, values).astype(float)

    fitted, m = table.probability.mean(axis=0), total(table.trials)
    s, expected = total(table.successes), total(fitted * table.trials) / m
    # The curve serves only for the small differences within a lot, so its own faults do not count.
    seen, size = (s / m)[lot], np.bincount(lot)
    p = (seen + fitted - expected[lot]).clip(seen / 2, (1 + seen) / 2)
    is_telling = np.minimum(s, m - s) >= size
    rows = is_telling[lot]
    p, trials = p[rows], table.trials[rows]
    within = ((table.successes[rows] - trials * p) ** 2 / (trials * p * (1 - p))).sum()
    return within, int((size - 1)[is_telling].sum()), float(deviance(expected, s, m)), len(m)


def _bad_fit(assay: Assay, tables: list[_Table], misfit: float, has_chance: bool) -> Doubt:
    means = [table.probability.mean(axis=0) for table in tables]
    terms = [
        deviance(mean[:, None], table.successes[:, None], table.trials[:, None])
        for mean, table in zip(means, tables, strict=True)
    ]
    group = int(np.argmax([some.max() for some in terms]))
    table, row = tables[group], terms[group].argmax()
    p_value = "p < 0.001" if misfit < 0.001 else f"p = {misfit:.2g}"
    text = (
        f"The curve fits badly (misfit {p_value if misfit < _MISFIT_P else 'in one group'}), so "
        "the doses may be biased and their intervals too narrow. The worst place is level "
        f"{number(table.levels[row])}{of_group(assay.groups[group])}: {table.successes[row]:,} "
        f"of {table.trials[row]:,}, where {means[group][row] * table.trials[row]:,.1f} are "
        "expected. Look at the plot, for a wrong row, scatter, or a response that turns back."
    )
    text += " The curve must start from chance at the lowest levels." * has_chance
    return Doubt("the curve fits badly", text)
