"""The log likelihood of curves whose counts scatter more than binomial ones, group by group.

Each row's count is beta-binomial about the curve. Each batch shifts the curve by a normal amount,
which is integrated out by adaptive Gauss-Hermite quadrature (Liu and Pierce), so that batches add
only the sd of their shifts to the parameters.
"""

import math
from typing import NamedTuple

import numpy as np

from permsdask.kernels.compiling import IN_2D, INT, INTS_IN, OUT_2D, helper, kernel
from permsdask.lab.kernels.dose_response import LINK_NAMES, TINY, both_tails, log_far_tail
from permsdask.support.arrays import Floats, Ints

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
# The search for a shift's mode ends with a step below this many of its sds.
_MOST_STEPS, _SETTLED = 12, 0.05
# So many factors are multiplied out. From the least first one and step, they cannot underflow.
_MOST_FACTORS, _LEAST_FIRST, _LEAST_STEP = 32, 1e-40, 1e-8
_BEFORE_STIRLING = 12


class Lots(NamedTuple):
    """Distinct rows, in order of group, batch and level."""

    rows: Floats
    """For each: x, the responses, the others, and how many such rows there are."""
    batch_starts: Ints
    """Each batch's first row, and then their number."""
    group_starts: Ints
    """Each group's first batch, and then their number."""


def scattered_log_likelihoods(link: str, curves: tuple[Floats, ...], lots: Lots) -> Floats:
    """As `dose_response.group_log_likelihoods`, with two more entries in `curves`: the correlation
    within a row, and the sd of the batches' shifts of the offset. Either may be 0."""
    groups = len(lots.group_starts) - 1
    shape = np.broadcast_shapes((groups,), *(values.shape for values in curves))
    flat, sums = np.empty((*shape, len(curves))), np.empty(shape)
    for place, values in enumerate(curves):
        flat[..., place] = values
    _sum_batches(
        LINK_NAMES.index(link), flat.reshape(-1, len(curves)), *lots, sums.reshape(-1, groups)
    )
    return sums


@helper
def _log_rising(first: float, step: float, count: int) -> float:
    """The log of first (first + step) (first + 2 step) ..., with `count` factors."""
    if not step:
        return count * math.log(first)
    direct = count if count <= _MOST_FACTORS else _BEFORE_STIRLING
    product = first
    for j in range(1, direct):
        product *= first + j * step
    if direct == count:
        return math.log(product)
    # A difference of log gammas would lose all its digits as the step tends to 0.
    a, k = first / step + direct, count - direct
    series = (1 / (a + k) - 1 / a) / 12 - ((a + k) ** -3 - a**-3) / 360
    rest = k * math.log(first + count * step) + (a - 0.5) * math.log1p(k / a) - k + series
    return math.log(product) + rest


@helper
def _log_outcomes(link: int, z: float, rate: float, step: float, count: int) -> float:
    """One outcome's part in a row's beta-binomial likelihood, however far in a tail its rate is."""
    if not count:
        return 0.0
    if rate > _LEAST_FIRST:
        return _log_rising(rate, step, count)
    log_rate = math.log(rate) if rate > TINY else log_far_tail(link, z)
    if not step or count == 1:
        return count * log_rate
    return log_rate + _log_rising(step, step, count - 1)


@helper
def _log_batch(link: int, curve: Floats, shift: float, step: float, rows: Floats) -> float:
    """Without the beta-binomial's denominators, which no shift changes."""
    low, missed = curve[2], curve[3]
    total, x, z, p, q = 0.0, math.nan, 0.0, 0.0, 0.0
    for row in range(len(rows)):
        if rows[row, 0] != x:
            x = rows[row, 0]
            z = curve[0] + shift + curve[1] * x
            below, above = both_tails(link, z)
            p = low + (1 - low) * (1 - missed) * below
            q = (1 - low) * (missed + (1 - missed) * above)
        log = _log_outcomes(link, z, p, step, int(rows[row, 1]))
        total += rows[row, 3] * (log + _log_outcomes(link, z, q, step, int(rows[row, 2])))
    return total


@helper
def _score(link: int, curve: Floats, shift: float, rows: Floats) -> tuple[float, float]:
    """The quasi-likelihood's score for a batch's shift, and its Fisher information."""
    low, missed, rho = curve[2], curve[3], curve[4]
    score = information = 0.0
    for row in range(len(rows)):
        z = min(max(curve[0] + shift + curve[1] * rows[row, 0], -25.0), 6.0 if link == 2 else 25.0)
        below, above = both_tails(link, z)
        if link == 0:
            density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        else:
            density = above * (below if link == 1 else math.exp(z))
        p = low + (1 - low) * (1 - missed) * below
        q = (1 - low) * (missed + (1 - missed) * above)
        rise, trials = (1 - low) * (1 - missed) * density, rows[row, 1] + rows[row, 2]
        weight = rows[row, 3] * rise / (p * q * (1 + (trials - 1) * rho))
        score += weight * (rows[row, 1] * q - rows[row, 2] * p)
        information += weight * trials * rise
    return score, information


@helper
def _log_shifted_batch(link: int, curve: Floats, step: float, rows: Floats) -> float:
    """The same, averaged over the shift. That is measured here in its prior's sds."""
    sd, centre, width = curve[5], 0.0, 1.0
    reach, last = 1.5 / sd, 0.0
    for _ in range(_MOST_STEPS):
        score, information = _score(link, curve, sd * centre, rows)
        precision = 1 + sd * sd * information
        move, width = (sd * score - centre) / precision, precision**-0.5
        if move * last < 0:  # In a tail the information is far too low, and steps overshoot.
            reach = abs(last) / 2
        last = min(max(move, -reach), reach)
        centre += last
        if abs(last) < _SETTLED * width:
            break
    peak, total = -math.inf, 0.0
    for node in range(len(_NODES)):
        at = centre + width * _NODES[node]
        log = _log_batch(link, curve, sd * at, step, rows) - at * at / 2 + _LOG_WEIGHTS[node]
        if log > peak:
            peak, total = log, 1 + total * math.exp(peak - log)
        elif log > -math.inf:
            total += math.exp(log - peak)
    return peak + math.log(total * width)


@kernel(INT, IN_2D, IN_2D, INTS_IN, INTS_IN, OUT_2D)
def _sum_batches(
    link: int, curves: Floats, rows: Floats, batch_starts: Ints, group_starts: Ints, sums: Floats
) -> None:
    groups = len(group_starts) - 1
    for draw in range(len(sums)):
        for group in range(groups):
            curve = curves[draw * groups + group]
            step = max(curve[4] / (1 - curve[4]), _LEAST_STEP) if curve[4] else 0.0
            total, trials, log_denominator = 0.0, 0, 0.0
            for batch in range(group_starts[group], group_starts[group + 1]):
                own = rows[batch_starts[batch] : batch_starts[batch + 1]]
                if curve[5]:
                    total += _log_shifted_batch(link, curve, step, own)
                else:
                    total += _log_batch(link, curve, 0.0, step, own)
                for row in range(len(own) if step else 0):
                    if own[row, 1] + own[row, 2] != trials:
                        trials = int(own[row, 1] + own[row, 2])
                        log_denominator = _log_rising(1.0, step, trials)
                    total -= own[row, 3] * log_denominator
            sums[draw, group] = total
