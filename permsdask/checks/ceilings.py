"""Whether the response levels off short of 1, or in one group below the others."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from permsdask.checks import trend
from permsdask.checks.doubts import Doubt
from permsdask.checks.fitted import Fitted
from permsdask.data.links import LINKS, Link
from permsdask.support.arrays import Floats
from permsdask.support.remedies import named, subcommand
from permsdask.support.wording import listed

_LOW = 0.8
# Both are one-sided. The second is shared out among the groups.
_LOWER_TOP_P, _OWN_CEILING_P = 0.01, 0.005
_LEAST_GAP, _TRIALS_AT_TOP, _LEAST_DOSES = 0.1, 20, 4


def low(fitted: Fitted) -> Iterator[Doubt]:
    known = [series.plateaus[1] for series in fitted.series if not trend.verdict(series, fitted)]
    if known and (ceiling := np.median(known)) < _LOW:
        yield Doubt(
            "low ceiling",
            f"The response seems to level off near {ceiling:.2f}. Effective doses are shares of "
            "the way to that ceiling, so the ED50 is not where half respond.",
        )


def unlike(fitted: Fitted) -> Iterator[Doubt]:
    """A low top rate may be only a shallow or a late curve. So the group must also be fitted
    clearly better by a lower ceiling than by any link, place and slope under the shared one."""
    if len(fitted.series) == 1:
        return
    tops = [_top(series.responses, series.trials) for series in fitted.series]
    # The rate that each group surely reaches.
    reached = [special.betaincinv(s, m - s + 1, 0.05) if s else 0.0 for s, m in tops]
    best = int(np.argmax(reached))
    # Low groups drag the shared ceiling down.
    shared = max(float(np.median([s.plateaus[1] for s in fitted.series])), reached[best])
    limit, lower = special.ndtri(_OWN_CEILING_P / len(tops)) ** 2, {}
    for series, top in zip(fitted.series, tops, strict=True):
        is_telling = len(series.doses) >= _LEAST_DOSES and not trend.verdict(series, fitted)
        if not is_telling or not _is_lower(top, tops[best]):
            continue
        floor = series.plateaus[0]
        floors = (0.0, max(floor, 0.5)) if fitted.chance is None else (floor, floor)
        counts = series.positions, series.responses, series.trials
        tied, _ = _best_curve(*counts, floors, (shared, shared))
        free, ceiling = _best_curve(*counts, floors, (0.0, shared))
        if 2 * (free - tied) > limit and ceiling < shared - _LEAST_GAP:
            lower[series.name] = ceiling
    if lower:
        near = f" near {min(lower.values()):.2f}" if len(lower) == 1 else ""
        where = named("where") if subcommand() else "read_table's where"
        yield Doubt(
            "unlike ceilings",
            f"The response seems to level off{near} in {listed(list(lower))}, lower than in "
            f"{listed([fitted.series[best].name])}, but all groups share one ceiling. That biases "
            "the doses, the potencies and the ceiling. Fit each such group alone, choosing its "
            f"rows with {where}.",
            "unlike ceilings are fitted as one",
        )


def _top(responses: Floats, trials: Floats) -> tuple[float, float]:
    """The responses and trials at the highest level, or at enough of the highest to give a rate."""
    count = int(np.searchsorted(np.cumsum(trials[::-1]), _TRIALS_AT_TOP)) + 1
    return float(responses[-count:].sum()), float(trials[-count:].sum())


def _is_lower(one: tuple[float, float], other: tuple[float, float]) -> bool:
    p = (one[0] + other[0]) / (one[1] + other[1])
    error = math.sqrt(p * (1 - p) * (1 / one[1] + 1 / other[1]))
    return bool(one[0] / one[1] - other[0] / other[1] < special.ndtri(_LOWER_TOP_P) * error)


def _best_curve(
    positions: Floats,
    responses: Floats,
    trials: Floats,
    floors: tuple[float, float],
    ceilings: tuple[float, float],
) -> tuple[float, float]:
    """The greatest log likelihood within these bounds, and its ceiling."""
    from scipy import optimize

    dosed = positions[np.isfinite(positions)]
    x = (positions - dosed[0]) / np.ptp(dosed)

    def cost(point: Floats, link: Link) -> float:
        middle, log_scale, floor, ceiling = point
        p = floor + (ceiling - floor) * link.standard_cdf((x - middle) / math.exp(log_scale))
        p = 1e-6 + (1 - 2e-6) * p
        return -float((responses @ np.log(p) + (trials - responses) @ np.log1p(-p)) / trials.sum())

    s, m = _top(responses, trials)
    start = [0.5, -1.5, np.clip(0.02, *floors), np.clip(s / m, *ceilings)]
    bounds = [(-3, 4), (-5, 2), floors, ceilings]
    found = [
        optimize.minimize(cost, start, (link,), "SLSQP", bounds=bounds, tol=1e-10)
        for link in LINKS.values()
    ]
    best = min(found, key=lambda result: result.fun)
    return -float(best.fun * trials.sum()), float(best.x[3])
