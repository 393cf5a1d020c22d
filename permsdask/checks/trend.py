"""Whether the data determine each group's effective doses, or leave them to the prior."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted, Series
from permsdask.support.remedies import call, flags
from permsdask.support.wording import dose_name

Verdict = Literal["above", "below", "unknown"] | None
"""Where the ED50 lies against the tested levels, if its figure would be the prior's."""

MOSTLY = 0.5
"""A dose that is outside the tested levels with this probability is called an extrapolation."""

_TREND_Z, _CONTRARY_Z = 1.96, -3.0
_BRACKETED, _PLAINLY_BEYOND = 0.2, 0.9
_FEWEST_LEVELS, _FEWEST_TRIALS = 3, 20
_FEWEST_MIXED = 5
# With a vaguer rise than this across the levels, a table cannot show that there is none.
_VAGUEST_RISE = 0.22

_NOT_FROM_DATA = "Any figure for a dose or a potency comes from the prior, not the data."
_REASONS = {
    "no response": "No trial responded{where}, so the ED50, if there is one, lies above the "
    f"highest level. {_NOT_FROM_DATA} Test higher levels.",
    "only responses": "Every dosed trial responded{where}, so the ED50 lies below the lowest "
    f"level, or above the highest if survivors were counted. {_NOT_FROM_DATA} Test a wider range.",
    "only controls": "There are only controls{where}. They inform the background, and no dose.",
    "one level": "There is only one level{where}, which cannot show a curve. "
    f"{_NOT_FROM_DATA} Test more levels.",
    "no trend": "The responses show no clear trend with the level{where}, so an effective dose "
    "means little. Check the columns, or test a wider range of levels.",
    "contrary": "The responses run the opposite way{where}, but all groups are given one "
    "direction, so those doses are wrong. Fit such groups apart.",
    "falling": "The responses fall as the level rises, but this model's curve can only rise, so "
    "its effective doses are wrong. Count the other outcome as the response, or use a regression "
    "or {fit}, which allow either direction.",
}


def reason(series: Series, fitted: Fitted) -> str | None:
    """The code of what leaves its doses undetermined, if anything does."""
    responses, doses = series.responses, len(series.doses)
    if doses < (1 if fitted.has_known_slope else 2):
        return "one level" if doses else "only controls"
    if not responses.any():
        return "no response"
    if (responses == series.trials)[-doses:].all():
        return "only responses"
    if series.trend < _CONTRARY_Z:
        return "contrary" if fitted.can_fall else "falling"
    if fitted.has_known_slope or not series.trend < _TREND_Z:
        return None
    return None if series.has_step else "no trend"


def verdict(series: Series, fitted: Fitted) -> Verdict:
    why = reason(series, fitted)
    if why != "no trend":
        known: dict[str | None, Verdict] = {"no response": "above", "only responses": "below"}
        return known.get(why, "unknown") if why else None
    # A short up-and-down run may show no trend by the test, and yet bracket its ED50.
    below, above = series.sides(0.5)
    if max(below, above) > _PLAINLY_BEYOND:
        return "above" if above > below else "below"
    return None if below + above < _BRACKETED else "unknown"


def undetermined(fitted: Fitted) -> Iterator[Doubt]:
    names = defaultdict(list)
    for series in fitted.series:
        why = reason(series, fitted)
        if why and (why == "falling" or _is_meant_for_doses(series, fitted)):
            names[why].append(series.name)
    for why, some in names.items():
        where = fitted.where(some)
        label = f"no clear trend{where}" if why == "no trend" else ""
        yield Doubt(why, _REASONS[why].format(where=where, fit=call("fit")), label).about(some)


def no_overlap(fitted: Fitted) -> Iterator[Doubt]:
    """Many trials of both outcomes at one level place the curve well enough without an overlap."""
    names = []
    for series in fitted.series:
        is_mixed = (series.responses > 0) & (series.responses < series.trials)
        is_unplaced = not series.overlaps and series.trials[is_mixed].sum() < _FEWEST_MIXED
        if is_unplaced and not fitted.has_known_slope and not verdict(series, fitted):
            names.append(series.name)
    if names:
        where = fitted.where(names)
        yield Doubt(
            "no overlap",
            f"The outcomes do not overlap{where}: no response lies below a non-response, so the "
            "data allow a curve of any steepness. The slope, and any dose far from the ED50, are "
            "mostly the prior's. Test more near the level where the outcome changes.",
            f"no overlap{where}",
        ).about(names)


def extrapolated(fitted: Fitted) -> Iterator[Doubt]:
    beyond = [
        series.name
        for series in fitted.series
        if _is_meant_for_doses(series, fitted)
        and not verdict(series, fitted)
        and sum(series.sides(0.5)) >= MOSTLY
    ]
    if beyond:
        yield extrapolation(0.5, beyond)


def extrapolation(p: float, names: list[Any]) -> Doubt:
    return Doubt(
        "extrapolation",
        f"The {dose_name(p)}{Fitted.where(names)} probably lies outside the tested levels, so it "
        "is an extrapolation that rests on the curve's shape and the prior. Test a wider range.",
    ).about(names)


def never_reached(p: float, names: list[Any]) -> Doubt:
    return Doubt(
        "never reached",
        f"A rate of {100 * p:.10g}% is probably never reached{Fitted.where(names)}: it lies beyond "
        "the curve's background or its ceiling. Ask for another rate or, if you know that there is "
        f"no background and no lapse, say so with {flags(chance=0, lapse=False)}.",
    ).about(names)


def unsure_direction(fitted: Fitted) -> Iterator[Doubt]:
    if fitted.other_direction >= 0.1 and not any(reason(s, fitted) for s in fitted.series):
        text = "The data leave it open whether the curve rises or falls. The likelier is reported."
        yield Doubt("unsure direction", text, "the direction is unsure")


def _is_meant_for_doses(series: Series, fitted: Fitted) -> bool:
    """Data that are made in code for their evidence alone may be too few to show any curve."""
    if fitted.wants_doses:
        return True
    cells, trials = len(series.trials), series.trials
    if cells < _FEWEST_LEVELS or trials.sum() < _FEWEST_TRIALS:
        return False
    if reason(series, fitted) != "no trend":
        return True
    rank = np.linspace(0, 1, cells)
    return 0.5 / math.sqrt(trials @ (rank - np.average(rank, weights=trials)) ** 2) <= _VAGUEST_RISE
