"""The odds that centre the cell convolution on the paths that carry w (docs/reference/method.md).

Cell j hands each of its values to y = 1 with odds[j]. Level j's factor, tilted by
odds[j] / odds[j+1], peaks at peak[j]. Newton's method moves the log odds until the mean path runs
through every peak. Any odds give the same w, so poor ones cost time and never accuracy.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.support.arrays import Floats

WORK_ROWS = 6
_MOST_STEPS = 100
# Newton stops when the mean path misses the peaks by this many sds, squared and summed.
_SETTLED = 0.3
# One step changes no log odds by more than this, and closes no more than this share of a tilt.
_LONGEST_STEP, _MOST_CLOSED = 1.5, 0.7
_TINY = 1e-9


@helper
def _start(a: Floats, ones_to: Floats, zeros_to: Floats, odds: Floats) -> None:
    """Let each trial pick evenly among the values it can take, less half of its rivals' share."""
    last, n = len(a) - 1, ones_to[-1] + zeros_to[-1]
    to_one = to_zero = 0.5 / n
    for j in range(last, 0, -1):
        to_one += (ones_to[j + 1] - ones_to[j]) / (a[j] - ones_to[j] / 2 + 0.5)
        odds[j] = to_one
    for j in range(last):
        rivals = zeros_to[-1] - zeros_to[j + 1]
        to_zero += (zeros_to[j + 1] - zeros_to[j]) / (n - a[j] - rivals / 2 + 0.5)
        odds[j + 1] /= to_zero


@helper
def _peak(tilt: float, s: float, u_zero: float, r: float, v_zero: float) -> tuple[float, float]:
    """Solve (1 + s / U)(1 + r / V) = tilt for k, where U = k - u_zero and V = k - v_zero.

    The left side is the ratio of a level's factor at k + 1/2 to that at k - 1/2. Also returns
    the variance of the normal curve that bends as the factor does there.
    """
    if r > 0 and (s == 0 or v_zero > u_zero):  # From here on, U is the nearer to its limit.
        s, u_zero, r, v_zero = r, v_zero, s, u_zero
    gap, excess = (u_zero - v_zero if r > 0 else 0.0), tilt - 1
    linear, constant = excess * gap - s - r, s * (gap + r)
    root = math.sqrt(linear * linear + 4 * excess * constant)
    u = 2 * constant / (root + linear) if linear > 0 else (root - linear) / (2 * excess)
    u_span, v_span = u * (u + s), (u + gap) * (u + gap + r)
    return u_zero + u, u_span * v_span / (s * v_span + r * u_span)


@helper
def find_odds(a: Floats, ones_to: Floats, zeros_to: Floats, work: Floats) -> float:
    """Leave the odds in work[0] and the peaks in work[1]. Every level must have a trial.

    Returns a normal approximation to P, the tilted sum, or NaN if the odds did not settle.
    """
    odds, peak, slack, spread, miss, step = work[0], work[1], work[2], work[3], work[4], work[5]
    last = len(a) - 1
    _start(a, ones_to, zeros_to, odds)
    peak[0], peak[last], slack[last], step[last + 1] = a[0], ones_to[-1], 0.0, 0.0
    for _ in range(_MOST_STEPS):
        # The equations are tridiagonal, and eliminating forwards is a Kalman filter: `spread` is
        # the variance of k on reaching a level, and `slack` that of the level's factor.
        variance = carried = distance = 0.0
        kept = 1.0
        for j in range(1, last + 1):
            if j < last:
                s, r = ones_to[j + 1] - ones_to[j], zeros_to[j + 1] - zeros_to[j]
                u_zero, v_zero = ones_to[j + 1] - 0.5, a[j] - zeros_to[j] - 0.5
                peak[j], slack[j] = _peak(odds[j] / odds[j + 1], s, u_zero, r, v_zero)
            q = 1 / (1 + odds[j])
            mean = (a[j] - a[j - 1]) * odds[j] * q
            spread[j] = variance + mean * q + _TINY
            miss[j] = carried + peak[j] - peak[j - 1] - mean
            inverse = 1 / (spread[j] + slack[j])
            variance, carried = spread[j] * slack[j] * inverse, miss[j] * slack[j] * inverse
            distance += miss[j] * miss[j] * inverse
        if distance < _SETTLED:
            for j in range(1, last + 1):  # The 1 is for k being whole.
                kept /= math.sqrt(1 + math.tau * spread[j] / (1 + math.tau * slack[j]))
            return kept

        excess = 1.0
        for j in range(last, 0, -1):
            step[j] = (miss[j] + slack[j] * step[j + 1]) / (spread[j] + slack[j])
            excess = max(excess, abs(step[j]) / _LONGEST_STEP)
            if j < last:  # Tilts must stay above 1.
                closed = (step[j + 1] - step[j]) * odds[j] / (odds[j] - odds[j + 1])
                excess = max(excess, closed / _MOST_CLOSED)
        for j in range(1, last + 1):
            odds[j] *= math.exp(step[j] / excess)
    return math.nan
