"""A quick outline of a sequence's changes, which needs no model and no draws.

Each segment follows one of a grid of monotone curves, and every placement is summed. It only raises
doubts about a search for one change, and none of its figures is an estimate.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from permsdask.changepoints import chain
from permsdask.changepoints.sequence import Sequence
from permsdask.checks.doubts import Doubt
from permsdask.support.arrays import Floats
from permsdask.support.remedies import option, worded

# Floors and ceilings keep a stray response, or a curve that levels off, from passing for a change.
_PLATEAUS = (0.002, 0.998), (0.05, 0.95), (0.25, 0.98), (0.5, 0.98), (0.02, 0.7)
# Locations and scales are in units of the levels' ranks, which run from 0 to 1.
_LOCATIONS = np.linspace(-0.1, 1.1, 19)
_SCALES = 0.02, 0.06, 0.15, 0.35
_RATES = np.sin(np.pi / 2 * (np.arange(48) + 0.5) / 48) ** 2
_SHIFTS = np.outer((-1, 1), 0.5 ** np.arange(7)).ravel()  # In log odds.
_MOST_CHANGES, _MOST_LOTS = 4, 1000
# By Markov's inequality, at most one sequence in so many gives such a Bayes factor by chance.
_PLAIN = 50


class Outline(NamedTuple):
    log_ml: Floats
    """By number of changes."""
    places: Floats
    """Given one change, its probability at each tau."""


def outline_of(sequence: Sequence, has_levels: bool, can_fall: bool) -> Outline:
    levels = sequence.data.t if has_levels else None
    p = _curves(levels, sequence.rows)
    if can_fall:
        p += [1 - each for each in p]
    places = _places(sequence, p)

    # Many trials show the gaps in any grid, and changes between its curves would fill those. So it
    # gets curves that fit no change and the likeliest one, which shifts of the first help to find.
    fitted = partial(_fitted, sequence, levels, can_fall)
    whole = fitted(slice(None))
    shifted = [special.expit(special.logit(whole) + shift) for shift in _SHIFTS]
    tau = sequence.tau[_places(sequence, p + shifted).argmax()]
    p += [whole, fitted(slice(tau)), fitted(slice(tau, None))]

    # A lot that straddled the change would pass for a segment of its own.
    step = math.ceil(sequence.rows / _MOST_LOTS)
    firsts = np.union1d(0, np.arange(tau % step, sequence.rows, step))
    by_lot = [np.add.reduceat(_by_row(sequence, each), firsts) for each in p]
    running = np.pad(np.cumsum(by_lot, axis=1), ((0, 0), (1, 0)))
    states = chain.States(running, np.full(len(running), -math.log(len(running))))
    lots = len(firsts)
    margin = max(sequence.margin // step, 1)
    most = min(lots // margin - 1, _MOST_CHANGES)
    totals = chain.Chain([states] * (most + 1), margin).totals()
    placements = [math.comb(lots - (k + 1) * margin + k, k) for k in range(most + 1)]
    return Outline(totals - np.log(np.array(placements, float)), places)


def _by_row(sequence: Sequence, p: Floats) -> Floats:
    return np.asarray(sequence.ones * np.log(p) + sequence.zeros * np.log1p(-p))


def _places(sequence: Sequence, curves: list[Floats]) -> Floats:
    before = after = np.full(len(sequence.tau), -np.inf)
    for p in curves:
        running = _by_row(sequence, p).cumsum()
        before = np.logaddexp(before, running[sequence.tau - 1])
        after = np.logaddexp(after, running[-1] - running[sequence.tau - 1])
    return np.asarray(special.softmax(before + after))


def _fitted(sequence: Sequence, levels: Floats | None, can_fall: bool, rows: slice) -> Floats:
    """The likeliest monotone curve for these rows, at the level of every row."""
    levels = np.zeros(sequence.rows) if levels is None else levels
    distinct, of_row = np.unique(levels, return_inverse=True)
    ones, trials = (
        np.bincount(of_row[rows], each[rows], len(distinct))
        for each in (sequence.ones, sequence.data.trials)
    )
    tested = np.flatnonzero(trials)
    if not len(tested):
        return np.full(sequence.rows, 0.5)
    curves: list[Floats] = []
    for rises in (True, False) if can_fall else (True,):
        shares = ones[tested] / trials[tested]
        fit = optimize.isotonic_regression(shares, weights=trials[tested], increasing=rises).x
        least = 0.5 / (trials.sum() + 1)
        curves.append(np.interp(of_row, tested, fit).clip(least, 1 - least))
    return max(curves, key=lambda p: _by_row(sequence, p)[rows].sum())


def _curves(levels: Floats | None, rows: int) -> list[Floats]:
    """Each has a probability for each row."""
    curves = [np.broadcast_to(rate, rows) for rate in _RATES]
    if levels is None or levels.min() == levels.max():
        return curves
    ordered = np.sort(levels)
    ranks = (ordered.searchsorted(levels) + ordered.searchsorted(levels, "right")) / (2 * rows)
    for (floor, ceiling), location, scale in itertools.product(_PLATEAUS, _LOCATIONS, _SCALES):
        curves.append(floor + (ceiling - floor) * special.expit((ranks - location) / scale))
    return curves


def further_changes(outline: Outline) -> tuple[str, ...]:
    several = outline.log_ml[2:]
    if not len(several):
        return ()
    log_bf = special.logsumexp(several, b=1 / len(several)) - outline.log_ml[:2].max()
    if log_bf < math.log(_PLAIN):
        return ()
    remedy = worded(python="segment(model, data, most=4)", command=option("most", 4))
    text = (
        "The responses seem to change more than once, and these figures allow for one change only. "
        f"To weigh several, use {remedy}."
    )
    return (Doubt("further changes", text, most=4),)
