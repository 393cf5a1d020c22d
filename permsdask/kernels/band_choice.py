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
from permsdask.kernels.recurrence import FUSED, STRIDE, reachable, sweep
from permsdask.support.arrays import Floats

# Half-widths of the first two bands, in sds of k, and in states for where k's tails are Poisson.
_INNER_SDS, _OUTER_SDS, _INNER_MARGIN, _OUTER_MARGIN = 6.75, 7.5, 5.0, 8.0
# A band is accepted when it adds less than this fraction of w to the one before.
_RIM = 1e-9
_HALF = WIDTH // 2


def work_for(n: int) -> tuple[Floats, Floats]:
    """Rows with an entry a step, of which the first two are c and b, and with one a stride."""
    by_stride = aligned_zeros(8 + mean_field.WORK_ROWS, WIDTH * (n // STRIDE + 6))
    return aligned_zeros(4, WIDTH * padded(n)), by_stride


@helper
def _pad(c: Floats, b: Floats, n: Lanes, ones: Lanes) -> int:
    """Add steps that multiply the last state by one, up to a whole number of passes."""
    steps = (int(greatest(n)) + FUSED - 1) // FUSED * FUSED
    for i in range(int(least(n)), steps):
        at, step = WIDTH * i, splat(i)
        store(c, at, where_less(step, n, load(c, at), ones))
        store(b, at, where_less(step, n, load(b, at), step - ones + splat(1)))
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
        middle = minimum(maximum(load(band[6], at), lowest), highest)
        reach = sds * load(band[7], at) + margin
        highest = minimum(highest, top + splat(STRIDE))
        top = maximum(top, rounded(minimum(middle + reach, highest)))
        bottom = maximum(bottom, rounded(maximum(middle - reach, lowest)))
        room, bottom = minimum(room, top - bottom), minimum(bottom, top)
        store(band[0], at, bottom)
        store(band[1], at, top)
    return room


@helper
def count_full(n: Lanes, ones: Lanes, is_plain: bool, work: Floats, band: Floats) -> None:
    """Leave log w in band[0], from every reachable state. NaN if the range is not assured."""
    steps = _pad(work[0], work[1], n, ones)
    reachable(work[0], work[1], steps, ones, work[3])
    room = _limit(steps, ones, splat(0), splat(steps), work[3], band)
    if greatest(room) >= 0:
        sweep(steps, ones, is_plain, work, band)
    store(band[0], 0, room)
    for lane in range(WIDTH):
        w, scale = band[2, lane], band[2, WIDTH + lane]
        band[0, lane] = -math.inf if band[0, lane] < 0 else math.log(w) + scale * math.log(2.0)


@helper
def count_narrow(n: Lanes, ones: Lanes, draws: int, work: Floats, band: Floats) -> None:
    """As `count_full`, for draws with w > 0, from ever wider bands about the likely path.

    The paths' weight falls away on both sides of a single peak, so if the rim between two bands
    holds next to nothing, what lies beyond holds less. If there are few draws, the upper half of
    the lanes must repeat the lower, and one sweep counts the first two bands.
    """
    is_doubled = draws <= _HALF
    steps = _pad(work[0], work[1], n, ones)
    reachable(work[0], work[1], steps, ones, work[3])
    mean_field.likely_path(work[0], work[1], n, ones, band[6], band[7], band[8:])
    result, earlier, log_w = band[2], band[2][2 * WIDTH :], band[8]
    store(earlier, 0, splat(math.nan))
    store(log_w, 0, splat(math.nan))
    outer_from = splat(_HALF if is_doubled else WIDTH)
    sds = where_less(counting_from(0), outer_from, splat(_INNER_SDS), splat(_OUTER_SDS))
    margin = where_less(counting_from(0), outer_from, splat(_INNER_MARGIN), splat(_OUTER_MARGIN))
    widening, missing = 2.0 if is_doubled else 1.0, WIDTH
    while missing and least(margin) < 4 * (steps + _OUTER_MARGIN):
        room = _limit(steps, ones, sds, margin, work[3], band)
        sweep(steps, ones, False, work, band)
        store(result, 0, where_less(room, splat(0), splat(math.nan), load(result, 0)))
        if is_doubled and least(margin) == _INNER_MARGIN:
            for at in range(2 * WIDTH):
                lower = at - at % WIDTH + at % _HALF
                earlier[at] = result[lower]
            for at in range(2 * WIDTH):
                result[at] = result[at - at % WIDTH + at % _HALF + _HALF]
        missing = 0
        for lane in range(WIDTH):
            w, scale = result[lane], result[WIDTH + lane]
            share = earlier[lane] * 2.0 ** (earlier[WIDTH + lane] - scale) / w
            if math.isnan(log_w[lane]) and abs(share - 1) < _RIM:
                log_w[lane] = math.log(w) + scale * math.log(2.0)
            earlier[lane], earlier[WIDTH + lane] = w, scale
            missing += math.isnan(log_w[lane])
        sds, margin = splat(widening * _OUTER_SDS), splat(widening * _OUTER_MARGIN)
        widening *= 2
    store(band[0], 0, load(log_w, 0))
