"""The floor and the ceiling of a curve: responses that do not come from the dose, such as guesses
and deaths among controls, and subjects that no dose reaches."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import special

from permsdask.checks import trend
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted, Series
from permsdask.data.responses import Responses
from permsdask.support.remedies import call, option
from permsdask.support.wording import listed

# A floor is large from the first if controls bear it out, and from the second if none does.
_HIGH, _HIGH_UNSUPPORTED = 0.3, 0.15
_UNLIKE_CONTROLS_P = 0.002
_FEWEST_LEVELS, _FEWEST_TRIALS, _FEWEST_CONTROLS = 4, 20, 5
_BINS, _LEAST_DILUTION = 10, 1.4
_LOW_CEILING = 0.8
# As in "log10 dose", "ln(conc)", "logdose" and "ldose".
_NAMED_AS_LOG = r"(?<![a-z])(log|ln)(?![a-z])|^(log|ln|l)(dos|conc|level)"


def unexplained(fitted: Fitted) -> Iterator[Doubt]:
    """A model without a floor takes a background for the dose's work; one with it may invent it."""
    known = [series for series in fitted.series if not trend.reason(series, fitted)]
    if fitted.chance is not None or not known:
        return
    highest = max(known, key=lambda series: series.plateaus[0])
    floor = highest.plateaus[0]
    is_unsupported = not any(_has_control(series, fitted) for series in fitted.series)
    names = [
        s.name for s in known if s.plateaus[0] >= (_HIGH_UNSUPPORTED if is_unsupported else _HIGH)
    ]
    shares = "Effective doses are shares of the way up from there."
    if all(map(_starts_from_a_half, known)):
        yield Doubt(
            "guessing",
            "The responses start from about a half, as guesses between two alternatives do. If "
            "that is what they are, an ED50 that ignores it is no threshold. "
            f"Use {call('fit', chance=0.5)}.",
            chance=0.5,
        )
    elif names and is_unsupported:
        yield Doubt(
            "unsupported background",
            f"The background rate is put at {floor:.2f}, though no control supports that. {shares} "
            "Give any controls or blanks the level 0. If nothing responds without a dose, give "
            f"{option('chance', 0)}, or in a forced choice the rate of guessing, as "
            f"{option('chance', 0.5)} for two alternatives.",
            "no control supports the background",
        )
    elif names:
        yield Doubt(
            "high background",
            f"The background rate is high{fitted.where(names)}, {floor:.2f}. {shares} If this is a "
            f"forced choice, give the rate of guessing, as {option('chance', 0.5)} for two "
            "alternatives.",
        ).about(names)
    elif not fitted.has_floor and _controls_responded(highest, fitted):
        yield Doubt(
            "control deaths",
            f"{highest.responses[0]:,.0f} of the {highest.trials[0]:,.0f} controls at level 0 "
            "responded. This model has no background rate, so its effective doses count such "
            f"responses as the dose's. Use {call('fit')}, which allows for them; leaving the "
            "controls out would bias the doses.",
        )


def unlike_controls(fitted: Fitted) -> Iterator[Doubt]:
    """Groups share one floor unless every one of them has a control."""
    having = [series for series in fitted.series if _has_control(series, fitted)]
    if fitted.chance is not None or not 2 <= len(having) < len(fitted.series):
        return
    s, m = np.array([(series.responses[0], series.trials[0]) for series in having]).T
    if min(s.sum(), (m - s).sum()) < len(having):
        return
    p = s.sum() / m.sum()
    statistic = ((s - m * p) ** 2 / (m * p * (1 - p))).sum()
    if special.chdtrc(len(having) - 1, statistic) < _UNLIKE_CONTROLS_P:
        lacking = [series.name for series in fitted.series if series not in having]
        yield Doubt(
            "unlike controls",
            "The groups' controls differ, but all share one background, since there is no control "
            f"in {listed(lacking)}. That biases the potencies. Fit the groups that have controls "
            "apart.",
            "unlike controls share one background",
        )


def _has_control(series: Series, fitted: Fitted) -> bool:
    """Among signed levels, and among logs, 0 is no control."""
    if fitted.is_log:
        return bool(series.levels[0] == 0)
    are_logs = fitted.data.log_level or _is_named(fitted.data, "level", _NAMED_AS_LOG)
    return not are_logs and series.levels[0] == 0 == min(s.levels[0] for s in fitted.series)


def _controls_responded(series: Series, fitted: Fitted) -> bool:
    """A level of 0 is taken for a control if the levels are named or spaced as doses are."""
    if not (_has_control(series, fitted) and len(series.levels) >= _FEWEST_LEVELS):
        return False
    are_dilutions = (series.levels[2:] / series.levels[1:-1]).min() >= _LEAST_DILUTION
    is_dose = are_dilutions or _is_named(fitted.data, "level", "dos|conc")
    return bool(is_dose and series.responses[0] and series.trials[0] >= _FEWEST_CONTROLS)


def _is_named(data: Responses, role: str, pattern: str) -> bool:
    return bool(re.search(pattern, (data.columns or {}).get(role, ""), re.IGNORECASE))


def _starts_from_a_half(series: Series) -> bool:
    """No level is clearly below a half, the lowest stay near it, and the highest are well above."""
    s, m = series.responses, series.trials
    if len(m) > _BINS and m.mean() < _FEWEST_TRIALS:
        bins = np.arange(len(m)) * _BINS // len(m)
        s, m = (np.bincount(bins, counts).astype(float) for counts in (s, m))
    is_too_small = len(m) < _FEWEST_LEVELS or m[:2].sum() < _FEWEST_TRIALS
    if series.is_falling or is_too_small or s[-2:].sum() < 0.7 * m[-2:].sum():
        return False
    z = (2 * s - m).cumsum() / np.sqrt(m.cumsum())  # Of the lowest levels together, against a half.
    if any(_is_named(series.data, role, "correct|right") for role in ("successes", "response")):
        return bool(z.min() > -2.5 and s[0] < 0.75 * m[0])
    p = s / m
    is_flat = p[1] - p[0] < (p[-1] - p[1]) / 4 and s[:2].sum() < 0.65 * m[:2].sum()
    return bool(z.min() > -1.3 and is_flat and p[-1] >= 0.85)


def low_ceiling(fitted: Fitted) -> Iterator[Doubt]:
    ceilings = {
        series.name: series.plateaus[1]
        for series in fitted.series
        if series.plateaus[1] < _LOW_CEILING and not trend.verdict(series, fitted)
    }
    if ceilings:
        ends = dict.fromkeys(f"{end(ceilings.values()):.2f}" for end in (min, max))
        yield Doubt(
            "low ceiling",
            f"The response seems to level off near {' to '.join(ends)}{fitted.where([*ceilings])}. "
            "Effective doses are shares of the way to that ceiling, so the ED50 is not where half "
            f"respond. For that level, give {option('absolute', True)}.",
        ).about(ceilings)
