"""From the ranks c and b of eight draws to log w: the choice of band."""

import math

from permsdask.kernels import mean_field
from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    counting_from,
    greatest,
    least,
    load,
    maximum,
    minimum,
    padded,
    rounded,
    splat,
    store,
    where_less,
)
from permsdask.kernels.recurrence import (
    BAND_ROWS,
    BOTTOM,
    FUSED,
    LOW,
    RESULT,
    STRIDE,
    TOP,
    B,
    C,
    reachable,
    sweep,
)
from permsdask.support.arrays import Floats

# Half-widths of the first two bands, in sds of k. Each later band is twice the one before.
_INNER_SDS, _OUTER_SDS = 6.75, 7.5
# Further states, for where k's tails are Poisson. The likely path is coarser at large n, so the
# inner margin grows as the fourth root of n. The outer one is wider by a fixed number.
_LEAST_MARGIN, _MARGIN_GROWTH, _RIM_MARGIN = 5.0, 0.7, 3.0
# A band is accepted when it adds less than this fraction of w to the one before.
_RIM = 1e-9
# Further rows of `band`. Those from _MEAN_FIELD on are that module's.
LOG_W, _EARLIER, _CENTRE, _SPREAD, _MEAN_FIELD = range(BAND_ROWS, BAND_ROWS + 5)


def work_for(n: int) -> tuple[Floats, Floats]:
    """`work` and `band`. Callers fill the rows C and B of the first."""
    band = aligned_zeros(_MEAN_FIELD + mean_field.WORK_ROWS, WIDTH * (n // STRIDE + FUSED))
    return aligned_zeros(LOW + 1, WIDTH * padded(n)), band


@helper
def _prepare(n: Lanes, ones: Lanes, work: Floats) -> int:
    """Fill up the last pass with steps that multiply the last state by one, and set LOW."""
    c, b, steps = work[C], work[B], (int(greatest(n)) + FUSED - 1) // FUSED * FUSED
    for i in range(int(least(n)), steps):
        at, step = WIDTH * i, splat(i)
        store(c, at, where_less(step, n, load(c, at), ones))
        store(b, at, where_less(step, n, load(b, at), step - ones + splat(1)))
    reachable(c, b, steps, ones, work[LOW])
    return steps


@helper
def _limit(steps: int, ones: Lanes, sds: Lanes, margin: Lanes, low: Floats, band: Floats) -> Lanes:
    """Set the band to the reachable states within a distance of the likely path.

    The result is negative in the lanes where that leaves no path.
    """
    bottom = top = room = splat(0)
    for p in range((steps + STRIDE - 1) // STRIDE + 1):
        at, i = WIDTH * p, min(p * STRIDE, steps)
        lowest, highest = load(low, WIDTH * (i // FUSED)), minimum(splat(i), ones)
        middle = minimum(maximum(load(band[_CENTRE], at), lowest), highest)
        reach = sds * load(band[_SPREAD], at) + margin
        highest = minimum(highest, top + splat(STRIDE))
        top = maximum(top, rounded(minimum(middle + reach, highest)))
        bottom = maximum(bottom, rounded(maximum(middle - reach, lowest)))
        room, bottom = minimum(room, top - bottom), minimum(bottom, top)
        store(band[BOTTOM], at, bottom)
        store(band[TOP], at, top)
    return room


@helper
def count_full(n: Lanes, ones: Lanes, is_plain: bool, work: Floats, band: Floats) -> None:
    """Set LOG_W from every reachable state. NaN if the range is not assured."""
    steps, log_w = _prepare(n, ones, work), band[LOG_W]
    room = _limit(steps, ones, splat(0), splat(steps), work[LOW], band)
    if greatest(room) >= 0:
        sweep(steps, ones, is_plain, work, band)
    store(log_w, 0, room)
    for lane in range(WIDTH):
        w, scale = band[RESULT, lane], band[RESULT, WIDTH + lane]
        log_w[lane] = -math.inf if log_w[lane] < 0 else math.log(w) + scale * math.log(2.0)


@helper
def count_narrow(n: Lanes, ones: Lanes, draws: int, work: Floats, band: Floats) -> None:
    """As `count_full`, for the first lanes, whose w > 0, from ever wider bands.

    The paths' weight falls away on both sides of a single peak, so if the rim between two bands
    holds next to nothing, what lies beyond holds less. If the draws fit in the lower half of the
    lanes, the upper half must repeat them, and one sweep counts the first two bands.
    """
    steps = _prepare(n, ones, work)
    result, earlier, log_w = band[RESULT], band[_EARLIER], band[LOG_W]
    path = band[_CENTRE], band[_SPREAD], band[_MEAN_FIELD:]
    mean_field.likely_path(work[C], work[B], n, ones, *path)
    store(earlier, 0, splat(math.nan))
    store(log_w, 0, splat(math.nan))
    twin = WIDTH // 2 if draws <= WIDTH // 2 else 0
    lanes, outer_from = counting_from(0), splat(WIDTH - twin)
    sds = where_less(lanes, outer_from, splat(_INNER_SDS), splat(_OUTER_SDS))
    outer_margin = max(_LEAST_MARGIN, _MARGIN_GROWTH * steps**0.25) + _RIM_MARGIN
    margin = splat(outer_margin) - where_less(lanes, outer_from, splat(_RIM_MARGIN), splat(0))
    widening, missing = 2.0 if twin else 1.0, draws
    while missing and least(margin) < 4 * (steps + outer_margin):  # The last two bands are full.
        room = _limit(steps, ones, sds, margin, work[LOW], band)
        sweep(steps, ones, False, work, band)
        store(result, 0, where_less(room, splat(0), splat(math.nan), load(result, 0)))
        inner = result if twin else earlier
        for lane in range(draws):
            w, scale = result[twin + lane], result[WIDTH + twin + lane]
            share = inner[lane] * 2.0 ** (inner[WIDTH + lane] - scale) / w
            if math.isnan(log_w[lane]) and abs(share - 1) < _RIM:
                log_w[lane], missing = math.log(w) + scale * math.log(2.0), missing - 1
            earlier[lane], earlier[WIDTH + lane] = w, scale
        sds, margin = splat(widening * _OUTER_SDS), splat(widening * outer_margin)
        widening, twin = 2 * widening, 0
