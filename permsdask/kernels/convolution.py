"""log w from the cell counts alone, by one convolution a cell (docs/reference/method.md).

Level j has s successes and r failures, a[j] values are at most it, and h = a[j] - a[j-1] of them
lie in its cell. If k of the a[j] go to y = 1,

    f[j](k) = G[j](k) * sum over m of C(h, m) f[j-1](k - m)
    G[j](k) = (u + s)! / u! * (v + r)! / v!,   u = k - ones_to[j+1],   v = k - a[j] + zeros_to[j]

and w = f[last](n1). Tilting turns C(h, m) into a binomial distribution and G into a factor of at
most 1, and w into a known multiple of a probability P. No step then adds to a row's sum, so
whatever is cut from the tails changes P by no more than its own size.
"""

import math

import numpy as np

from permsdask.kernels import tilting
from permsdask.kernels.cells import fits
from permsdask.kernels.compiling import IN_1D, IN_2D, INT, OUT_1D, OUT_2D, helper, kernel
from permsdask.kernels.lanes import WIDTH, load, multiply_add, splat, splat_at, store
from permsdask.support.arrays import Floats

# In place of log w, for a draw that is left to the recurrence.
LEFT = math.inf
# The most that the cut tails may hold, as a share of w.
_TOLERANCE = 1e-10
# P is seldom further than this factor below its normal approximation.
_MARGIN = 4.0
# Below this, the tails that count would underflow.
_LEAST_P = 1e-250
# If the cuts leave nothing of P, try again for one this much smaller.
_RETREAT = 1e-40
# States that a convolution sums at once, and the room that rows have at both ends.
_RUN, _ROOM = 4 * WIDTH, 6 * WIDTH


def log_factorials(n: int) -> Floats:
    """log i! up to n, as a coarse part that adds without rounding and a small remainder.

    In one double each, their roundings would add up to over 1e-9 at large n.
    """
    logs = np.log(np.maximum(np.arange(n + 1), 1))
    coarse = np.round(logs * 2**20) / 2**20
    return np.cumsum(np.column_stack((coarse, logs - coarse)), axis=0)


def work_for(levels: int, n: int) -> tuple[Floats, Floats, Floats]:
    merged, tilts = np.empty((3, levels + 1)), np.empty((tilting.WORK_ROWS, levels + 1))
    return merged, tilts, np.empty((3, n + 1 + 2 * _ROOM))


@helper
def _merge(at_most: Floats, ones_to: Floats, zeros_to: Floats, merged: Floats) -> int:
    """Drop the levels without trials, join those with no value between, and count what is left."""
    levels = 0
    merged[1, 0] = merged[2, 0] = 0.0
    for j in range(len(at_most)):
        if ones_to[j + 1] + zeros_to[j + 1] > ones_to[j] + zeros_to[j]:
            levels += levels == 0 or at_most[j] > merged[0, levels - 1]
            merged[0, levels - 1] = at_most[j]
            merged[1, levels], merged[2, levels] = ones_to[j + 1], zeros_to[j + 1]
    return levels


@helper
def _binomial(h: int, odds: float, cut: float, terms: Floats) -> tuple[int, int, int, float]:
    """Set terms[m] to C(h, m) odds**m over its largest value, outwards until that is under `cut`.

    Returns the least m, the mode, the greatest m, and the terms' sum.
    """
    mode = min(int((h + 1) * odds / (1 + odds)), h)
    terms[mode] = mass = 1.0
    high, term, m = mode, 1.0, float(mode)
    while high < h and term > cut:
        term *= odds * (h - m) / (m + 1)
        high, m, mass = high + 1, m + 1, mass + term
        terms[np.uint64(high)] = term
    low, term, m = mode, 1.0, float(mode)
    while low > 0 and term > cut:
        term *= m / (odds * (h + 1 - m))
        low, m, mass = low - 1, m - 1, mass + term
        terms[np.uint64(low)] = term
    return low, mode, high, mass


@helper
def _convolve(
    f: Floats, f_span: tuple[int, int], terms: Floats, m_span: tuple[int, int],
    out: Floats, out_span: tuple[int, int],
) -> None:  # fmt: skip
    """out(k) = sum over m of terms[m] f(k - m). Spans include both ends.

    Loads are what costs, so terms m and m + WIDTH are taken together and share theirs.
    """
    for i in range(0, _ROOM, WIDTH):
        store(f, f_span[0] + i, splat(0))
        store(f, _ROOM + f_span[1] + 1 + i, splat(0))
        store(terms, m_span[1] + 1 + i, splat(0))
    for k in range(out_span[0], out_span[1] + 1, _RUN):
        sum0 = sum1 = sum2 = sum3 = splat(0)
        least_m, most_m = max(m_span[0], k - f_span[1]), min(m_span[1], k + _RUN - 1 - f_span[0])
        for first in range(least_m, most_m + 1, 2 * WIDTH):
            for m in range(first, first + WIDTH):
                near, far, at = splat_at(terms, m), splat_at(terms, m + WIDTH), _ROOM + k - m
                f0, f1, f2 = load(f, at), load(f, at + WIDTH), load(f, at + 2 * WIDTH)
                sum0 = multiply_add(near, f0, multiply_add(far, load(f, at - WIDTH), sum0))
                sum1 = multiply_add(near, f1, multiply_add(far, f0, sum1))
                sum2 = multiply_add(near, f2, multiply_add(far, f1, sum2))
                sum3 = multiply_add(near, load(f, at + 3 * WIDTH), multiply_add(far, f2, sum3))
        store(out, _ROOM + k, sum0)
        store(out, _ROOM + k + WIDTH, sum1)
        store(out, _ROOM + k + 2 * WIDTH, sum2)
        store(out, _ROOM + k + 3 * WIDTH, sum3)


@helper
def _weigh(
    row: Floats, span: tuple[int, int], peak: int, level: tuple[float, float, float, float],
    tilt: float, scale: float, cut: float,
) -> tuple[int, int, float]:  # fmt: skip
    """Multiply the row by scale * G(k) / tilt**k over its value at the peak, outwards from there.

    Stops under `cut` times the entry at the peak, and returns the span kept and its sum.
    """
    u_peak, s, v_peak, r = level
    row[_ROOM + peak] = mass = row[_ROOM + peak] * scale
    least = cut * mass
    high, factor, entry, u, v = peak, scale, row[_ROOM + peak], u_peak, v_peak
    while high < span[1] and entry >= least:
        high, u, v = high + 1, u + 1, v + 1
        factor *= (u + s) * (v + r) / (tilt * u * v)
        row[np.uint64(_ROOM + high)] = entry = row[np.uint64(_ROOM + high)] * factor
        mass += entry
    low, factor, entry, u, v = peak, scale, row[_ROOM + peak], u_peak, v_peak
    while low > span[0] and entry >= least:
        factor *= tilt * u * v / ((u + s) * (v + r))
        low, u, v = low - 1, u - 1, v - 1
        row[np.uint64(_ROOM + low)] = entry = row[np.uint64(_ROOM + low)] * factor
        mass += entry
    return low, high, mass


@helper
def _log_falling(factorials: Floats, rest: float, taken: float) -> complex:
    """log of (rest + taken)! / rest!. The imaginary part carries the remainder."""
    top, bottom = np.uint64(rest + taken), np.uint64(rest)
    return complex(
        factorials[top, 0] - factorials[bottom, 0], factorials[top, 1] - factorials[bottom, 1]
    )


@helper
def _sweep(
    a: Floats, ones_to: Floats, zeros_to: Floats, factorials: Floats,
    tilts: Floats, least_p: float, rows: Floats,
) -> tuple[float, float]:  # fmt: skip
    """P and log(w / P). The first is within tolerance if it is at least `least_p`, and else low."""
    odds, peaks, f, out, terms = tilts[0], tilts[1], rows[0], rows[1], rows[2]
    last = len(a) - 1
    # A log-concave sequence that is cut at a share of one of its entries loses at most that share
    # of its sum. Each level cuts two sequences at both ends.
    allowance = _TOLERANCE * least_p / (4 * len(a))
    low = high = peak = int(a[0])
    f[_ROOM + peak] = mass = 1.0
    log_scale = _log_falling(factorials, a[0] - ones_to[1], ones_to[1])
    log_scale += _log_falling(factorials, 0.0, zeros_to[1])
    for j in range(1, last + 1):
        h, cut = int(a[j] - a[j - 1]), allowance / mass
        s, r = ones_to[j + 1] - ones_to[j], zeros_to[j + 1] - zeros_to[j]
        least_k, most_k = int(max(ones_to[j + 1], a[j] - zeros_to[j])), int(min(a[j], ones_to[-1]))
        earlier_peak, peak = peak, min(max(int(peaks[j] + 0.5), least_k), most_k)
        u, v = peak - ones_to[j + 1], peak - a[j] + zeros_to[j]

        least_m, mode, most_m, terms_sum = _binomial(h, odds[j], cut, terms)
        span = max(low + least_m, least_k), min(high + most_m, most_k)
        if not span[0] <= peak <= span[1]:
            return 0.0, 0.0
        _convolve(f, (low, high), terms, (least_m, most_m), out, span)
        tilt = odds[j] / odds[min(j + 1, last)]
        low, high, mass = _weigh(out, span, peak, (u, s, v, r), tilt, 1 / terms_sum, cut)
        f, out = out, f
        if not mass > allowance:
            return 0.0, 0.0

        # What the terms and the factor were divided by, and what is left of their tilts.
        log_scale += _log_falling(factorials, float(h - mode), float(mode))
        log_scale -= _log_falling(factorials, 0.0, float(mode))
        log_scale += _log_falling(factorials, u, s) + _log_falling(factorials, v, r)
        log_scale += 1j * (math.log(terms_sum) + (mode - peak + earlier_peak) * math.log(odds[j]))
    return mass, log_scale.real + log_scale.imag


@helper
def _count(
    a: Floats, ones_to: Floats, zeros_to: Floats, factorials: Floats, tilts: Floats, rows: Floats
) -> float:
    """log w of a draw that fits, or NaN if it cannot be assured."""
    least_p = tilting.find_odds(a, ones_to, zeros_to, tilts) / _MARGIN
    while least_p >= _LEAST_P:
        p, log_scale = _sweep(a, ones_to, zeros_to, factorials, tilts, least_p, rows)
        if p >= least_p:
            return log_scale + math.log(p)
        least_p = p / 2 if p > 0 else least_p * _RETREAT
    return math.nan


@kernel(IN_2D, IN_1D, IN_1D, IN_2D, INT, OUT_2D, OUT_2D, OUT_2D, OUT_1D)
def count_cells(
    at_most: Floats,
    ones_to: Floats,
    zeros_to: Floats,
    factorials: Floats,
    most_levels: int,
    merged: Floats,
    tilts: Floats,
    rows: Floats,
    log_w: Floats,
) -> int:
    """Set log_w, and return how many draws have LEFT there instead.

    Those have over `most_levels` levels with values between, or a count that cannot be assured.
    """
    skipped = 0
    for draw in range(len(log_w)):
        if not fits(at_most[draw], ones_to, zeros_to):
            log_w[draw] = math.nan if math.isnan(at_most[draw, 0]) else -math.inf
            continue
        levels, log_w[draw] = _merge(at_most[draw], ones_to, zeros_to, merged), math.nan
        if 0 < levels <= most_levels:
            a, ones, zeros = merged[0][:levels], merged[1][: levels + 1], merged[2][: levels + 1]
            log_w[draw] = _count(a, ones, zeros, factorials, tilts, rows)
        if math.isnan(log_w[draw]):
            log_w[draw] = LEFT
            skipped += 1
    return skipped
