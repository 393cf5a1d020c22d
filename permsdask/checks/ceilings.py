"""Whether a group's response levels off well short of 1."""

from collections.abc import Iterator

from permsdask.checks import trend
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted
from permsdask.support.remedies import option

_LOW = 0.8


def low(fitted: Fitted) -> Iterator[Doubt]:
    ceilings = {
        series.name: series.plateaus[1]
        for series in fitted.series
        if series.plateaus[1] < _LOW and not trend.verdict(series, fitted)
    }
    if ceilings:
        ends = dict.fromkeys(f"{end(ceilings.values()):.2f}" for end in (min, max))
        yield Doubt(
            "low ceiling",
            f"The response seems to level off near {' to '.join(ends)}{fitted.where([*ceilings])}. "
            "Effective doses are shares of the way to that ceiling, so the ED50 is not where half "
            f"respond. For that level, give {option('absolute', True)}.",
        ).about(ceilings)
