"""Doubts about a model rather than its Monte Carlo error, which leave `reliable` alone."""

import math
import re
from typing import Any

import numpy as np
from scipy import special

from permsdask.checks.misfit import deviance, deviance_p_value, equally_weighted
from permsdask.data.draws import Draws
from permsdask.data.responses import Responses
from permsdask.results.curve_formula import Curve
from permsdask.results.evidence import Evidence
from permsdask.support.arrays import Array, Floats

_MISFIT_P, _FEW_DRAWS, _MANY_DRAWS = 0.001, 200, 4000
_MOST_ROWS, _BINS, _TRIALS_A_ROW = 256, 10, 5
_FALLING_Z, _FLAT_Z = -3.3, 1.0
# With a vaguer rise than this across the levels, a table cannot show that there is none.
_VAGUEST_RISE = 0.22
_FEWEST_LEVELS, _FEWEST_TRIALS = 3, 20
_WIDE_RANGE, _DEVIANCE_SAVED, _LEAST_DILUTION, _CROWDED = 100, 7.0, 1.4, 0.04

_USE_LOGS = (
    "The levels span a factor of {:,.0f}, and a curve in their log fits them much better. "
    "Use read_table(..., log_level=True), or fit."
)
_CONTROLS = (
    "{:,} of the {:,} controls at level 0 responded. This model has no background rate, so its "
    "effective doses count such responses as the dose's. Use fit, which allows for them; leaving "
    "the controls out would bias the doses."
)
_ONE_LEVEL = (
    "The table has one level only, which says nothing of the curve's slope: effective doses "
    "come from the prior. The log ML stands. Test more levels."
)
_GUESSING = (
    "The responses start from about a half, as guesses between two alternatives do. If that is "
    "what they are, the ED50 is only where the curve leaves chance, and is no threshold. "
    "Use fit(..., chance=0.5)."
)


def doubts_about_model(evidence: Evidence) -> tuple[str, ...]:
    """For a built-in model. They take milliseconds, and are the same for the same result."""
    curve, data = evidence.posterior.curve, evidence.data
    if curve is None or (data.t is None and curve.only_rises):
        return ()
    rows = np.flatnonzero(data.trials)
    points = curve.points(None, data)[rows]
    x = points.ravel() if points.size == len(points) else None
    levels = x if curve.gives_doses and _follows_the_level(x, data, rows) else None
    if levels is not None and (doubt := _about_trend(levels, rows, data, curve.only_rises)):
        return (doubt,)
    if levels is not None and _starts_from_a_half(levels, rows, data):
        return (_GUESSING,)

    doubts = []
    # One known curve on single trials is a null hypothesis, or the paper's toy: nothing is fitted.
    is_fitted = data.is_grouped or bool(evidence.posterior.names)
    if evidence.reliable and curve.is_checkable and is_fitted:
        doubts += _about_fit(evidence, curve, points, rows, x)
    if levels is not None and _has_controls(levels, data):
        responded, controls = (
            int(c[rows][levels == 0].sum()) for c in (data.successes, data.trials)
        )
        is_dose = _is_named(data, "level", "dos|conc") or _are_dilutions(levels)
        if responded and controls >= _TRIALS_A_ROW and (doubts or is_dose):
            doubts.append(_CONTROLS.format(responded, controls))
    return tuple(doubts)


def _follows_the_level(x: Floats | None, data: Responses, rows: Array) -> bool:
    """Any other covariate may well have no effect, and nobody asks for its effective dose."""
    if x is None or data.t is None:
        return False
    ordered = x[np.lexsort((x, data.t[rows]))]
    return bool((ordered[1:] >= ordered[:-1]).all())


def _has_controls(x: Floats, data: Responses) -> bool:
    return not data.log_level and x.min() == 0 and len(np.unique(x)) > _FEWEST_LEVELS


def _is_named(data: Responses, role: str, pattern: str) -> bool:
    return bool(re.search(pattern, (data.columns or {}).get(role, ""), re.IGNORECASE))


def _are_dilutions(x: Floats) -> bool:
    dosed = np.unique(x[x > 0])
    return bool((dosed[1:] / dosed[:-1]).min() >= _LEAST_DILUTION)


def _starts_from_a_half(x: Floats, rows: Array, data: Responses) -> bool:
    """No level is clearly below a half, the lowest stay near it, and the highest are well above."""
    rank = np.unique(x, return_inverse=True)[1]
    if rank.max() >= _BINS and data.n < _TRIALS_A_ROW * 4 * rank.max():
        rank = rank * _BINS // (rank.max() + 1)
    s, m = (np.bincount(rank, counts[rows]) for counts in (data.successes, data.trials))
    if (
        len(m) <= _FEWEST_LEVELS
        or m[:2].sum() < _FEWEST_TRIALS
        or s[-2:].sum() < 0.7 * m[-2:].sum()
    ):
        return False
    z = (2 * s - m).cumsum() / np.sqrt(m.cumsum())  # Of the lowest levels together, against a half.
    if any(_is_named(data, role, "correct|right") for role in ("successes", "response")):
        return bool(z.min() > -2.5 and s[0] < 0.75 * m[0])
    p = s / m
    is_flat = p[1] - p[0] < (p[-1] - p[1]) / 4 and s[:2].sum() < 0.65 * m[:2].sum()
    return bool(z.min() > -1.3 and is_flat and p[-1] >= 0.85)


def _about_trend(x: Floats, rows: Array, data: Responses, only_rises: bool) -> str | None:
    """By Cochran and Armitage's test on the levels' ranks, within strata."""
    distinct, rank = np.unique(x, return_inverse=True)
    s, m, stratum = data.successes[rows], data.trials[rows], data.stratum_of_row[rows]
    if len(distinct) < 2:  # Made in code, such data are there for their evidence alone.
        return _ONE_LEVEL if data.columns else None
    is_large = len(distinct) >= _FEWEST_LEVELS and data.n >= _FEWEST_TRIALS
    if s.sum() in (0, data.n):
        who, side = ("Every", "below the lowest") if s.any() else ("No", "above the highest")
        return (
            f"{who} trial responded. The data say only that the ED50, if there is one, lies "
            f"{side} level; any figure for it comes from the prior. Test a wider range of levels."
        ) * is_large or None

    def mean(values: Array) -> Floats:
        sizes = np.maximum(np.bincount(stratum, m), 1)
        return np.asarray((np.bincount(stratum, values) / sizes)[stratum])

    score, p = (rank - mean(m * rank)) / (len(distinct) - 1), mean(s)
    if not (variance := float(m * p * (1 - p) @ score**2)) > 1e-12:
        return None
    z = float(s @ score) / math.sqrt(variance)
    if only_rises and z < _FALLING_Z:
        return (
            "The responses fall as the level rises, but this model's curve can only rise, so its "
            "effective doses are wrong. Count the other outcome as the response, or use a "
            "regression or fit, which allow either direction."
        )
    is_telling = is_large and 0.5 / math.sqrt(m @ score**2) <= _VAGUEST_RISE
    if is_telling and (z if only_rises else abs(z)) < _FLAT_Z:
        return (
            f"The responses show no {'rise' if only_rises else 'trend'} with the level, so an "
            "effective dose means little. Check the columns, or test a wider range of levels."
        )
    return None


def _about_fit(
    evidence: Evidence, curve: Curve, points: Floats, rows: Array, x: Floats | None
) -> list[str]:
    data, (params, w) = evidence.data, evidence.posterior.sample
    distinct, point_of_row = np.unique(points, axis=0, return_inverse=True)
    point_of_row, step = point_of_row.ravel(), 1 + (len(distinct) - 1) // _MOST_ROWS
    kept = point_of_row % step == 0  # Of very many points, an even spread will do.
    rows, point_of_row, distinct = rows[kept], point_of_row[kept] // step, distinct[::step]
    s, m = data.successes[rows], data.trials[rows]

    pool = np.arange(len(rows))
    if m.mean() < _TRIALS_A_ROW or len(rows) > _MOST_ROWS:
        is_sparse = x is not None and m.sum() < _TRIALS_A_ROW * len(distinct)
        pool = (
            point_of_row * min(_BINS, len(distinct)) // len(distinct) if is_sparse else point_of_row
        )
    successes, trials = (np.bincount(pool, counts).astype(int) for counts in (s, m))
    shares = np.zeros((len(distinct), len(trials)))
    np.add.at(shares, (point_of_row, pool), m / trials[pool])

    def curves(size: int) -> Floats:
        index = equally_weighted(w, size)
        p = curve.probability({k: v[index] for k, v in params.items()}, distinct, data)
        return np.broadcast_to(p, (size, len(distinct)))

    doubts, few = [], curves(_FEW_DRAWS)
    if (
        deviance_p_value(few @ shares, successes, trials) <= 4 / _FEW_DRAWS
        and deviance_p_value(curves(_MANY_DRAWS) @ shares, successes, trials) < _MISFIT_P
    ):
        doubts.append(
            "The model fits the data badly: tables simulated from its posterior fit it better "
            f"than this one (p < {_MISFIT_P:g}). The log ML stands, but predictions and effective "
            "doses may mislead. Try another curve or a wider prior, or fit."
        )
    if x is not None and not data.log_level and x.min() >= 0 and np.isfinite(x).all():
        levels = distinct.ravel()[point_of_row]
        dosed, ours = levels > 0, few.mean(axis=0)[point_of_row]
        if dosed.any() and (span := levels.max() / levels[dosed].min()) >= _WIDE_RANGE:
            theirs = _logistic_fit(np.log(levels[dosed]), s[dosed], m[dosed])
            worse, better = (deviance(p, s[dosed], m[dosed]) for p in (ours[dosed], theirs))
            if curve.only_rises and _crowds(curve, levels[dosed]):
                # A flexible curve still meets the points, so judge the scale by a plain one.
                plain = _logistic_fit(levels[dosed], s[dosed], m[dosed])
                worse = np.maximum(worse, deviance(plain, s[dosed], m[dosed]))
            if worse - better > _DEVIANCE_SAVED:
                doubts.append(_USE_LOGS.format(span))
    return doubts


def _crowds(model: Any, levels: Floats) -> bool:
    """Whether the prior can hardly tell the lower half of the levels apart."""
    draws = model(np.random.default_rng(0), _MANY_DRAWS, 1)
    values = draws.x if isinstance(draws, Draws) else draws
    return bool(((values > levels.min()) & (values <= np.median(levels))).mean() < _CROWDED)


def _logistic_fit(x: Floats, s: Floats, m: Floats) -> Floats:
    """The fitted probabilities, by Newton's method with a ridge that keeps them inside (0, 1)."""
    design, coef = np.column_stack((np.ones(len(x)), (x - x.mean()) / x.std())), np.zeros(2)
    for _ in range(12):
        p = special.expit(design @ coef)
        information = design.T * (m * p * (1 - p)) @ design + 0.1 * np.eye(2)
        coef += np.linalg.solve(information, design.T @ (s - m * p) - 0.1 * coef)
    return np.asarray(special.expit(design @ coef))
