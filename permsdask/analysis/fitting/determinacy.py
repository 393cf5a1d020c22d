"""Whether the assay tells each group's doses, and whether they mean what they seem to."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from permsdask.analysis.fitting import ceilings, log_levels
from permsdask.analysis.fitting.curves import Curves
from permsdask.data.assay import Assay
from permsdask.data.responses import Responses
from permsdask.support.arrays import Floats
from permsdask.support.wording import Doubt, dose_name, listed, number

UNKNOWN = "not determined"
MOSTLY = 0.5
"""A dose that is outside the tested levels with this probability is called an extrapolation."""

_TREND_Z, _CONTRARY_Z = 1.96, -3.0
_BRACKETED, _PLAINLY_BEYOND = 0.2, 0.9
_HIGH_BACKGROUND, _LOW_CEILING, _UNLIKE_CONTROLS_P = 0.3, 0.8, 0.002

_NOT_FROM_DATA = "Any figure for a dose or a potency comes from the prior, not the data."
_REASONS = {
    "none": "No trial responded{where}, so the ED50, if there is one, lies above the highest "
    f"level. {_NOT_FROM_DATA} Test higher levels.",
    "all": "Every dosed trial responded{where}, so the ED50 lies below the lowest level, or "
    f"above the highest if survivors were counted. {_NOT_FROM_DATA} Test a wider range.",
    "controls": "There are only controls{where}. They inform the background, and no dose.",
    "one": "There is only one level{where}, which cannot show a curve. "
    f"{_NOT_FROM_DATA} Test more levels.",
    "flat": "The responses show no clear trend with the level{where}, so an effective dose means "
    "little. Check the columns, or test a wider range of levels.",
    "contrary": "The responses run the opposite way{where}, but all groups are given one "
    "direction, so those doses are wrong. Fit such groups apart.",
}


def judge(
    curves: Curves, data: Responses, has_chance: bool, is_direction_sure: bool
) -> tuple[tuple[str | None, ...], list[Doubt]]:
    """What to write instead of each group's doses, if anything; and the doubts."""
    assay = curves.assay
    trials, responses = assay.pooled(data.trials), assay.pooled(data.successes)
    if curves.is_falling:
        responses = trials - responses
    doses, verdicts = curves.doses(0.5), list[str | None]()
    by_reason = defaultdict(list)
    for group, name in enumerate(assay.groups):
        cells, tested = assay.cells_of(group), assay.doses_of(group)
        reason = _reason(responses[cells], trials[cells], len(tested))
        below, above = sides(doses[:, group], tested)
        verdict = None
        if reason:
            by_reason[reason].append(name)
            # A short up-and-down run may show no trend by the test, and yet bracket its ED50.
            verdict = None if reason == "flat" and below + above < _BRACKETED else UNKNOWN
            if reason == "none" or (reason == "flat" and above > _PLAINLY_BEYOND):
                verdict = f"above {number(tested[-1])}"
            elif reason == "all" or (reason == "flat" and below > _PLAINLY_BEYOND):
                verdict = f"below {number(tested[0])}"
        verdicts.append(verdict)

    doubts = [
        Doubt(
            f"no clear trend{_where(assay, some)}" * (why == "flat"),
            _REASONS[why].format(where=_where(assay, some)),
        )
        for why, some in by_reason.items()
    ]
    doubts += [Doubt("", text) for text in extrapolations(curves, verdicts, [0.5])]
    if not (is_direction_sure or by_reason):
        text = "The data leave it open whether the curve rises or falls. The likelier is reported."
        doubts.append(Doubt("the direction is unsure", text))
    known = [verdict is None for verdict in verdicts]
    if not has_chance:
        doubts += _about_floor(curves, known)
        if assay.is_log or not log_levels.logged_column(data):  # A log of 0 is no control.
            doubts += _about_controls(assay, responses, trials)
    doubts += ceilings.judge(curves, responses, trials, known, has_chance)
    if any(known) and (ceiling := np.median(curves.ceilings()[:, known])) < _LOW_CEILING:
        text = (
            f"The response seems to level off near {ceiling:.2f}. Effective doses are shares of "
            "the way to that ceiling, so the ED50 is not where half respond."
        )
        doubts.append(Doubt("", text))
    return tuple(verdicts), doubts


def extrapolations(
    curves: Curves, verdicts: Sequence[str | None], shares: list[float]
) -> list[str]:
    """A warning for each effective dose that is probably beyond some group's levels."""
    assay, texts = curves.assay, []
    for p in shares:
        doses = curves.doses(p)
        beyond = [
            name
            for group, name in enumerate(assay.groups)
            if not verdicts[group] and sum(sides(doses[:, group], assay.doses_of(group))) >= MOSTLY
        ]
        if beyond:
            texts.append(
                f"The {dose_name(p)}{_where(assay, beyond)} probably lies outside the tested "
                "levels, so it is an extrapolation that rests on the curve's shape and the prior. "
                "Test a wider range."
            )
    return texts


def _where(assay: Assay, names: list[Any]) -> str:
    return "" if assay.groups == (None,) else f" in {listed(names)}"


def sides(doses: Floats, tested: Floats) -> tuple[float, float]:
    """The probabilities that a dose is below, and above, the tested ones."""
    if not len(tested):
        return 0.0, 1.0
    return float(np.mean(doses < tested[0])), float(np.mean(doses > tested[-1]))


def _reason(responses: Floats, trials: Floats, doses: int) -> str | None:
    if not doses:
        return "controls"
    if doses == 1:
        return "one"
    if not responses.any():
        return "none"
    if (responses == trials)[-doses:].all():
        return "all"
    z = _trend(responses, trials)
    return "contrary" if z < _CONTRARY_Z else "flat" if z < _TREND_Z else None


def _trend(responses: Floats, trials: Floats) -> float:
    """Cochran and Armitage's z, on the ranks of the levels."""
    score, p = np.arange(len(trials)), responses.sum() / trials.sum()
    centred = score - np.average(score, weights=trials)
    return float(responses @ centred) / math.sqrt(p * (1 - p) * float(trials @ centred**2))


def _about_floor(curves: Curves, known: list[bool]) -> list[Doubt]:
    floor = np.median(curves.floors()[:, known], axis=0).max(initial=0)
    if floor < _HIGH_BACKGROUND:
        return []
    text = (
        f"The background rate is high, {floor:.2f}. Effective doses are shares of the way up from "
        "there. If this is a forced choice, give the rate of guessing, as chance=0.5 for two "
        "alternatives."
    )
    return [Doubt("", text)]


def _about_controls(assay: Assay, responses: Floats, trials: Floats) -> list[Doubt]:
    controls = assay.starts[:-1][assay.has_control]
    s, m = responses[controls], trials[controls]
    if assay.has_control.all() or len(controls) < 2 or min(s.sum(), (m - s).sum()) < len(controls):
        return []
    p = s.sum() / m.sum()
    statistic = ((s - m * p) ** 2 / (m * p * (1 - p))).sum()
    if special.chdtrc(len(controls) - 1, statistic) >= _UNLIKE_CONTROLS_P:
        return []
    lacking = [name for name, has in zip(assay.groups, assay.has_control, strict=True) if not has]
    text = (
        "The groups' controls differ, but all share one background, since there is no control in "
        f"{listed(lacking)}. That biases the potencies. Fit the groups that have controls apart."
    )
    return [Doubt("unlike controls share one background", text)]
