"""Whether the curves could have given the table, and whether its replicates agree.

The measure is the posterior predictive p-value of the binomial deviance (Gelman, Meng and Stern).
Scatter spoils that fit as a wrong shape does, so where there are replicates the shape must also
fail against them, as in an F test for lack of fit. Each group is judged alone, and all together.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from permsdask.checks import trend
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted, Series
from permsdask.support.arrays import Array, Floats, Ints
from permsdask.support.remedies import call, option
from permsdask.support.wording import number, of_group

# The loosest limit at which the benchmarks' sound tables are doubted under 2% of the time.
_MISFIT_P, _GROUP_MISFIT_P = 0.01, 0.004
_SCATTER_P, _SOME_SCATTER_P = 0.003, 0.05
# A shift with an sd of tau adds at most this times tau squared to the correlation within a row.
_CORRELATION_OF_SHIFT = 2 / math.pi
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


class _Spread(NamedTuple):
    """Of one group's lots of replicates, or summed over groups."""

    within: float
    """Pearson's statistic within the lots."""
    freedom: int
    between: float
    """The deviance of their totals."""
    left: int
    """Its degrees of freedom."""
    unshifted: float
    """That deviance, less what the model's shifts between batches account for."""
    unexplained: Floats
    """For each draw, `within`, less what its scatter accounts for."""

    def p_of_scatter(self) -> float:
        """That of more scatter than the model allows for."""
        return float(special.chdtrc(self.freedom, self.unexplained).mean()) if self.freedom else 1.0

    def p_of_shape(self) -> float:
        """0 if nothing but the binomial deviance can tell."""
        found = [special.chdtrc(self.left, self.unshifted) if self.unshifted < self.between else 0]
        factor = self.within / max(self.freedom, 1)
        if self.freedom and special.chdtrc(self.freedom, self.within) < _SOME_SCATTER_P:
            found.append(special.fdtrc(self.left, self.freedom, self.between / self.left / factor))
        elif factor > 1:
            found.append(special.chdtrc(self.left, self.between / factor))
        return float(max(found))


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


def _summed(spreads: Iterable[_Spread]) -> _Spread:
    return _Spread._make(map(sum, zip(*spreads, strict=True)))


def p_values(fitted: Fitted) -> tuple[float, tuple[float, ...]]:
    """The whole table's as binomial counts, and that of each group's shape."""
    tables = [_table(series, _DRAWS) for series in fitted.series]
    pairs = zip(tables, map(_spread, tables, fitted.series), strict=True)
    return _p_value(*tables), tuple(max(_p_value(table), own.p_of_shape()) for table, own in pairs)


def misfit(fitted: Fitted) -> Iterator[Doubt]:
    if any(series.curves is None for series in fitted.series):
        return
    if fitted.gives_doses and trend.reason(fitted.series[0], fitted) == "falling":
        return
    tables = [_table(series, SCREENING_DRAWS) for series in fitted.series]
    if min(_p_value(*tables), *map(_p_value, tables)) < _PLAINLY_SOUND_P:
        tables = [_table(series, _DRAWS) for series in fitted.series]
    spreads = list(map(_spread, tables, fitted.series))
    whole, whole_p = _summed(spreads), _p_value(*tables)
    binomial = np.array([_p_value(table) for table in tables])
    group_limit = _GROUP_MISFIT_P / len(tables)

    scatter = np.array([spread.p_of_scatter() for spread in spreads])
    scatters = scatter < np.where(binomial < group_limit, _SOME_SCATTER_P, _SCATTER_P / len(tables))
    if whole.p_of_scatter() < (_SOME_SCATTER_P if whole_p < _MISFIT_P else _SCATTER_P):
        scatters = (scatter < _SOME_SCATTER_P) | (scatter.min() >= _SOME_SCATTER_P) & (scatter < 1)
    if scatters.any():
        some = np.flatnonzero(scatters).tolist()
        yield _too_much_scatter(fitted, {group: spreads[group] for group in some})

    shape = np.maximum(binomial, [spread.p_of_shape() for spread in spreads])
    if (shape < group_limit).any() or max(whole_p, whole.p_of_shape()) < _MISFIT_P:
        bad = np.flatnonzero((shape < max(group_limit, _MISFIT_P)) | (shape == shape.min()))
        yield _bad_fit(
            fitted, {group: tables[group] for group in bad.tolist()}, min(whole_p, shape.min())
        )


def _too_much_scatter(fitted: Fitted, spreads: dict[int, _Spread]) -> Doubt:
    names = [fitted.series[group].name for group in spreads]
    whole = _summed(spreads.values())
    remedy = f"Look for a difference between batches, and name them with {option('batch')}."
    if not fitted.can_scatter:
        remedy = f"Use {call('fit')}, which allows for scatter."
        if fitted.has_floor:
            remedy = f"Leave {option('scatter', False)} out."
    return Doubt(
        "scatter",
        f"Replicates{fitted.where(names)}, at the same or nearly the same level, scatter more than "
        f"{'the fit allows for' if fitted.can_scatter else 'binomial counts do'} (heterogeneity "
        f"factor {whole.within / whole.freedom:.1f} on {whole.freedom} degrees of freedom). The "
        "intervals are too narrow, by about "
        f"{math.sqrt(np.median(whole.unexplained) / whole.freedom):.1f} times. {remedy}",
        f"replicates scatter{fitted.where(names)}, so intervals are too narrow",
    ).about(names)


def _p_value(*tables: _Table) -> float:
    whole = _Table(*(np.concatenate(arrays, axis=-1) for arrays in zip(*tables, strict=True)))
    return deviance_p_value(whole.probability, whole.successes, whole.trials)


def _table(series: Series, draws: int) -> _Table:
    assert series.curves
    data, cells = series.data, slice(None, None, 1 + (len(series.levels) - 1) // MOST_LEVELS)
    levels, positions = series.levels[cells], series.positions[cells]  # An even spread will do.
    curves = (series.binomial or series.curves).resampled(draws)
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


def _spread(table: _Table, series: Series) -> _Spread:
    assert series.curves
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
    rho, tau = series.curves.resampled(SCREENING_DRAWS).scatter()
    shifts, others = _CORRELATION_OF_SHIFT * tau**2, table.trials.mean() - 1
    between, freedom = float(deviance(expected, s, m)), int((size - 1)[is_telling].sum())
    unshifted = between / (1 + others * shifts.mean())
    unexplained = within / (1 + others * (rho + shifts))
    return _Spread(within, freedom, between, max(len(m) - 2, 1), unshifted, unexplained)


def _bad_fit(fitted: Fitted, tables: dict[int, _Table], p: float) -> Doubt:
    means = {group: table.probability.mean(axis=0) for group, table in tables.items()}
    terms = {
        group: deviance(means[group][:, None], table.successes[:, None], table.trials[:, None])
        for group, table in tables.items()
    }
    group, names = max(terms, key=lambda g: terms[g].max()), [fitted.series[g].name for g in tables]
    series, table, row = fitted.series[group], tables[group], terms[group].argmax()
    place = "one row" if np.isnan(table.levels[row]) else f"level {number(table.levels[row])}"
    text = (
        f"The curve fits badly{fitted.where(names)} (misfit {p_value_text(p)}), so predictions and "
        f"doses may be biased{'' if fitted.can_scatter else ', and their intervals too narrow'}. "
        f"The worst place is {place}{of_group(series.name)}: "
        f"{table.successes[row]:,} of {table.trials[row]:,}, where "
        f"{means[group][row] * table.trials[row]:,.1f} are expected. Look at the plot, for a wrong "
        "row, scatter, or a response that turns back."
    )
    if series.widening >= 1.1:
        text += (
            f" Taken as scatter, it has widened the ED50's interval {series.widening:.1f} times, "
            "which does not mend a wrong shape."
        )
    if fitted.chance:
        text += " The curve must start from chance at the lowest levels."
    if not fitted.has_floor:
        text += f" The log ML stands. Try another curve or a wider prior, or {call('fit')}."
    return Doubt("misfit", text, f"the curve fits badly{fitted.where(names)}").about(names)


def p_value_text(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
