"""Whether the curves could have given the table, and whether its replicates agree.

The measure is the posterior predictive p-value of the binomial deviance (Gelman, Meng and Stern).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from permsdask.checks import trend
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted, Series
from permsdask.support.arrays import Array, Floats, Ints
from permsdask.support.remedies import call
from permsdask.support.wording import number, of_group

# The loosest limit at which the benchmarks' sound tables are doubted under 2% of the time.
_MISFIT_P, _GROUP_MISFIT_P = 0.01, 0.004
_SCATTER_P, _SCATTER_P_GIVEN_MISFIT, _SHAPE_P_GIVEN_SCATTER = 0.003, 0.05, 0.001
# A few draws show that most tables are sound. The rest are judged by many.
SCREENING_DRAWS, _PLAINLY_SOUND_P, _DRAWS = 200, 0.05, 4000
MOST_LEVELS, _MOST_ROWS, _TRIALS_A_ROW, _BINS = 2000, 1000, 4, 10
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


def deviance(probability: Floats, successes: Array, trials: Array) -> Floats:
    """The binomial deviance of each curve. The last axis runs over the rows of the table."""
    expected = trials * probability.clip(1e-300, 1 - 1e-16)
    terms = special.rel_entr(successes, expected)
    return np.asarray(2 * (terms + special.rel_entr(trials - successes, trials - expected)).sum(-1))


def deviance_p_value(probability: Floats, successes: Array, trials: Array) -> float:
    """The posterior predictive p-value, given equally weighted draws x rows of P(y = 1).

    It is the share of draws whose own simulated table fits them no better than the real one
    does. Its resolution is one over their number, and it is the same on every call. Rows need
    several trials each for it to have any power, so pool single trials first.
    """
    simulated = np.random.default_rng(0).binomial(trials, probability.clip(0, 1))
    seen = deviance(probability, successes, trials)
    return float(np.mean(deviance(probability, simulated, trials) >= seen - 1e-9))


def overall_p_value(fitted: Fitted) -> float:
    return _p_value(*(_table(series, _DRAWS) for series in fitted.series))


def misfit(fitted: Fitted) -> Iterator[Doubt]:
    """Scatter between replicates also spoils a fit, so the shape is then judged by their totals."""
    if any(series.curves is None for series in fitted.series):
        return
    if fitted.gives_doses and trend.reason(fitted.series[0], fitted) == "falling":
        return
    tables, is_bad = [_table(series, SCREENING_DRAWS) for series in fitted.series], False
    if min(_p_value(*tables), *map(_p_value, tables)) < _PLAINLY_SOUND_P:
        tables = [_table(series, _DRAWS) for series in fitted.series]
        is_bad = _p_value(*tables) < _MISFIT_P
        # Many sound groups would hide a bad one.
        is_bad |= min(map(_p_value, tables)) < _GROUP_MISFIT_P / len(tables)
    within, freedom, between, lots = np.sum([_scatter(table) for table in tables], axis=0)
    limit = _SCATTER_P_GIVEN_MISFIT if is_bad else _SCATTER_P
    if freedom and special.chdtrc(freedom, within) < limit:
        factor = within / freedom
        yield Doubt(
            "scatter",
            "Replicates, at the same or nearly the same level, scatter more than binomial counts "
            f"do (heterogeneity factor {factor:.1f} on {freedom:.0f} degrees of freedom). The "
            f"intervals are too narrow, by about {math.sqrt(factor):.1f} times. Look for a "
            "difference between batches.",
            "replicates scatter, so intervals are too narrow",
        )
        left = max(lots - 2 * len(tables), 1)
        is_bad &= special.chdtrc(left, between / factor) < _SHAPE_P_GIVEN_SCATTER
    if is_bad:
        yield _bad_fit(fitted, tables)


def _p_value(*tables: _Table) -> float:
    whole = _Table(*(np.concatenate(arrays, axis=-1) for arrays in zip(*tables, strict=True)))
    return deviance_p_value(whole.probability, whole.successes, whole.trials)


def _table(series: Series, draws: int) -> _Table:
    assert series.curves
    data, cells = series.data, slice(None, None, 1 + (len(series.levels) - 1) // MOST_LEVELS)
    levels, positions = series.levels[cells], series.positions[cells]  # An even spread will do.
    curves = series.curves.resampled(draws)
    p = np.hstack([*map(curves.probability, np.array_split(levels, 1 + len(levels) // 128))])
    has_order = levels.ndim == 1
    if not has_order:  # Rows of several covariates have no order, and no neighbours.
        levels, positions = np.full(len(levels), np.nan), np.full(len(levels), np.nan)
    order = np.argsort(series.cell_of_row, kind="stable")
    cell, rows = series.cell_of_row[order], series.rows[order]
    if data.trials[rows].mean() >= _TRIALS_A_ROW and len(rows) <= _MOST_ROWS:
        counts = data.successes[rows], data.trials[rows]
        return _Table(levels[cell], positions[cell], *counts, p[:, cell])
    successes, trials = (series.pooled(c)[cells].astype(int) for c in (data.successes, data.trials))
    if not has_order or (trials.mean() >= _TRIALS_A_ROW and len(trials) <= _MOST_ROWS):
        return _Table(levels, positions, successes, trials, p)
    bins = (np.cumsum(trials) - trials) * _BINS // trials.sum()
    starts = np.flatnonzero(np.diff(np.where(np.isinf(positions), -1, bins), prepend=-2))
    total = np.add.reduceat(trials, starts)
    levels, positions, p = (
        np.add.reduceat(values * trials, starts, axis=-1) / total
        for values in (levels, positions, p)
    )
    return _Table(levels, positions, np.add.reduceat(successes, starts), total, p)


def _scatter(table: _Table) -> tuple[float, int, float, int]:
    """Pearson's statistic within lots of replicates, with its degrees of freedom; and the deviance
    of the lots' totals, with their number."""
    dosed = table.positions[np.isfinite(table.positions)]
    reach = _NEAR * np.ptp(dosed) if len(dosed) else 0.0
    starts = [0]
    for row, position in enumerate(table.positions[1:], 1):
        if not position <= table.positions[starts[-1]] + reach:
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


def _bad_fit(fitted: Fitted, tables: list[_Table]) -> Doubt:
    means = [table.probability.mean(axis=0) for table in tables]
    terms = [
        deviance(mean[:, None], table.successes[:, None], table.trials[:, None])
        for mean, table in zip(means, tables, strict=True)
    ]
    group, p = int(np.argmax([some.max() for some in terms])), _p_value(*tables)
    table, row = tables[group], terms[group].argmax()
    measure = "in one group" if p >= _MISFIT_P else p_value_text(p)
    place = "one row" if np.isnan(table.levels[row]) else f"level {number(table.levels[row])}"
    text = (
        f"The curve fits badly (misfit {measure}), so predictions and doses may be biased, and "
        "their intervals too narrow. The worst place is "
        f"{place}{of_group(fitted.series[group].name)}: "
        f"{table.successes[row]:,} of {table.trials[row]:,}, where "
        f"{means[group][row] * table.trials[row]:,.1f} are expected. Look at the plot, for a wrong "
        "row, scatter, or a response that turns back."
    )
    if fitted.chance is not None:
        text += " The curve must start from chance at the lowest levels."
    if not fitted.has_floor:
        text += f" The log ML stands. Try another curve or a wider prior, or {call('fit')}."
    return Doubt("misfit", text, "the curve fits badly")


def p_value_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
