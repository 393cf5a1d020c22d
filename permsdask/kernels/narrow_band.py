"""The count for large n, from a band that is proved to hold all but a given share of w."""

import math

from permsdask.kernels import envelope, mean_field
from permsdask.kernels.compiling import helper, section
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    exponent,
    greatest,
    load,
    maximum,
    minimum,
    rounded,
    splat,
    square_root,
    store,
    where_less,
)
from permsdask.kernels.recurrence import (
    FUSED,
    LOG_W,
    LOW,
    SPARE,
    STATES,
    B,
    C,
    fill_last_pass,
    reachable,
)
from permsdask.kernels.scaled_band import BAND_ROWS, BOTTOM, STRIDE, TOP, sweep
from permsdask.support.arrays import Floats

# The envelope's weight on the paths that end in the right state is seldom over e**this times w.
_USUAL_SLACK = 3.5
# A band of this depth holds every state.
_FULL_DEPTH = 1e9
# Further rows of `band`. Those from _MEAN_FIELD on are that module's.
_MEANS, _VARIANCES, _CENTRE, _MEAN_FIELD = range(BAND_ROWS, BAND_ROWS + 4)


def band_for(n: int) -> Floats:
    return aligned_zeros(_MEAN_FIELD + mean_field.WORK_ROWS, WIDTH * (n // STRIDE + FUSED))


@helper
def _limit(steps: int, ones: Lanes, depth: Lanes, low: Floats, band: Floats) -> Lanes:
    """Set the band, so that the envelope's chance of lying past an edge is under e**-depth.

    The result is negative in the lanes where that leaves no path.
    """
    strides = (steps + STRIDE - 1) // STRIDE
    short = ones - load(band[_MEANS], WIDTH * strides)
    whole = load(band[_VARIANCES], WIDTH * strides)
    bottom = top = room = splat(0)
    for p in range(strides + 1):
        at, i = WIDTH * p, min(p * STRIDE, steps)
        # Both ends are pinned, as in a bridge: the steps before and after share a departure.
        before = load(band[_VARIANCES], at)
        share = before / (whole + splat(1e-100))
        rest = splat(1) - share
        variance = rest * rest * before + share * share * (whole - before)
        skew = depth * maximum(share, rest) * splat(1 / 3)
        reach = skew + square_root(skew * skew + splat(2) * depth * variance)
        lowest, highest = load(low, WIDTH * (i // FUSED)), minimum(splat(i), ones)
        middle = minimum(maximum(load(band[_MEANS], at) + share * short, lowest), highest)
        highest = minimum(highest, top + splat(STRIDE))
        top = maximum(top, rounded(minimum(middle + reach, highest)))
        bottom = maximum(bottom, rounded(maximum(middle - reach, lowest)))
        room, bottom = minimum(room, top - bottom), minimum(bottom, top)
        store(band[BOTTOM], at, bottom)
        store(band[TOP], at, top)
    return room


@section
def count_narrow(n: Lanes, ones: Lanes, lost_share: float, work: Floats, band: Floats) -> None:
    """Set LOG_W from the rows C and B, in lanes whose w is above zero. NaN if it left the range.

    The first band is as deep as most draws need. Its count is at most w, and so tells how deep a
    second one must be, if any.
    """
    c, b, log_w = work[C], work[B], work[LOG_W]
    path, odds = work[STATES], work[SPARE]  # Both rows are free until the sweep.
    steps = fill_last_pass(c, b, n, ones)
    strides = (steps + STRIDE - 1) // STRIDE
    reachable(c, b, steps, ones, work[LOW])
    mean_field.likely_path(c, b, n, ones, band[_CENTRE], band[_MEAN_FIELD:])
    envelope.path_near(band[_CENTRE], c, b, steps, ones, path)
    envelope.tangent_at(path, c, b, steps, n, ones, odds)
    factor = envelope.common_factor(odds, steps, ones)
    bits = envelope.log_total(path, c, b, steps, odds, factor, band[_MEANS], band[_VARIANCES])

    log_2, nan, full = splat(math.log(2)), splat(math.nan), splat(_FULL_DEPTH)
    allowance = splat(math.log(2 * strides / lost_share) if lost_share else math.inf)
    # Over the chance of that end, which is about one in the root of this.
    spread = splat(1) + splat(math.tau) * load(band[_VARIANCES], WIDTH * strides)
    depth = allowance + splat(_USUAL_SLACK) + (exponent(spread) + splat(1)) * log_2 * splat(0.5)
    found, is_found = nan, splat(0)
    for _ in range(2):
        depth = minimum(depth, full)
        room = _limit(steps, ones, depth, work[LOW], band)
        sweep(steps, ones, work, band)
        counted = where_less(room, splat(0), nan, load(log_w, 0))
        found = where_less(splat(0), is_found, found, counted)
        needed = minimum(allowance + bits * log_2 - found, full)
        is_found = where_less(depth, needed, splat(0), splat(1))
        if not greatest(needed - depth) > 0:
            break
        depth = maximum(depth, needed)
    store(log_w, 0, found)
