"""Whether a group levels off below the others, though every candidate gives them one ceiling."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from permsdask.analysis.fitting.curves import Curves
from permsdask.support.arrays import Floats
from permsdask.support.wording import Doubt, listed

# Both are one-sided. The second is shared out among the groups.
_LOWER_TOP_P, _OWN_CEILING_P = 0.01, 0.005
_LEAST_GAP, _TRIALS_AT_TOP, _LEAST_DOSES = 0.1, 20, 4
_LINKS: tuple[Callable[[Floats], Floats], ...] = (
    special.ndtr,
    lambda z: special.expit(1.8 * z),
    lambda z: -np.expm1(-np.exp(np.minimum(1.3 * z - 0.37, 30))),
)


def judge(
    curves: Curves, responses: Floats, trials: Floats, known: list[bool], has_chance: bool
) -> list[Doubt]:
    """A low top rate may be only a shallow or a late curve. So the group must also be fitted
    clearly better by a lower ceiling than by any link, place and slope under the shared one."""
    assay = curves.assay
    cells = [assay.cells_of(group) for group in range(len(assay.groups))]
    if len(cells) == 1:
        return []
    tops = [_top(responses[some], trials[some]) for some in cells]
    # The rate that each group surely reaches.
    reached = [special.betaincinv(s, m - s + 1, 0.05) if s else 0.0 for s, m in tops]
    best = int(np.argmax(reached))
    # Low groups drag the shared ceiling down.
    shared = max(float(np.median(curves.ceilings())), reached[best])
    limit = special.ndtri(_OWN_CEILING_P / len(cells)) ** 2
    low = {}
    for group, some in enumerate(cells):
        is_telling = known[group] and len(assay.doses_of(group)) >= _LEAST_DOSES
        if not is_telling or not _is_lower(tops[group], tops[best]):
            continue
        floor = float(np.median(curves.floors()[:, group]))
        floors = (floor, floor) if has_chance else (0.0, max(floor, 0.5))
        counts = assay.cell_positions[some], responses[some], trials[some]
        tied, _ = _best_curve(*counts, floors, (shared, shared))
        free, ceiling = _best_curve(*counts, floors, (0.0, shared))
        if 2 * (free - tied) > limit and ceiling < shared - _LEAST_GAP:
            low[assay.groups[group]] = ceiling
    if not low:
        return []
    near = f" near {min(low.values()):.2f}" * (len(low) == 1)
    text = (
        f"The response seems to level off{near} in {listed(list(low))}, lower than in "
        f"{listed([assay.groups[best]])}, but all groups share one ceiling. That biases the doses, "
        "the potencies and the ceiling. Fit each such group alone, choosing its rows with --where "
        "or read_table's where."
    )
    return [Doubt("unlike ceilings are fitted as one", text)]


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

    def cost(point: Floats, link: Callable[[Floats], Floats]) -> float:
        middle, log_scale, floor, ceiling = point
        p = floor + (ceiling - floor) * link((x - middle) / math.exp(log_scale))
        p = 1e-6 + (1 - 2e-6) * p
        return -float((responses @ np.log(p) + (trials - responses) @ np.log1p(-p)) / trials.sum())

    s, m = _top(responses, trials)
    start = [0.5, -1.5, np.clip(0.02, *floors), np.clip(s / m, *ceilings)]
    bounds = [(-3, 4), (-5, 2), floors, ceilings]
    found = [
        optimize.minimize(cost, start, (link,), "SLSQP", bounds=bounds, tol=1e-10)
        for link in _LINKS
    ]
    best = min(found, key=lambda result: result.fun)
    return -float(best.fun * trials.sum()), float(best.x[3])
