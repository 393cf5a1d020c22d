"""An upper bound on the weight of every path, which tells how much a band can miss.

A path's log weight is concave in its states, so it lies below its tangent at any other path. The
tangent makes the steps independent: step i rises with odds[i], and a path weighs at most its
chance times the *envelope's* total. Bernstein's inequality then bounds the paths that stray
(docs/reference/method.md). Any tangent will do: a poor one costs time, and never accuracy.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    exponent,
    floor,
    greatest,
    least,
    load,
    mantissa,
    maximum,
    minimum,
    splat,
    square_root,
    store,
    where_less,
)
from permsdask.kernels.recurrence import FUSED
from permsdask.kernels.scaled_band import STRIDE
from permsdask.support.arrays import Floats

_MOST_NEWTON_STEPS = 40
# Newton stops when the mean path misses its end by this many sds, beyond what its sampling blurs.
_SETTLED = 0.4
# Odds and their common factor are cut off here, both ways. That can only raise the bound, unless
# the path steps against such odds. Its chance is then under the least, and there is no bound.
_LARGEST_ODDS, _LARGEST_FACTOR, _LEAST_CHANCE = 1e200, 1e40, 1e-150


@helper
def path_near(centre: Floats, c: Floats, b: Floats, steps: int, ones: Lanes, path: Floats) -> None:
    """Whole states, at every step, of a path whose weight is above zero if w is.

    The bound needs that, wherever `centre` lies: it is a multiple of this path's weight.
    """
    one, k = splat(1), ones
    store(path, WIDTH * steps, k)
    for i in range(steps - 1, -1, -1):
        before, after = load(centre, WIDTH * (i // STRIDE)), load(centre, WIDTH * (i // STRIDE + 1))
        wanted = floor(before + (after - before) * splat(i % STRIDE / STRIDE))
        allowed = maximum(minimum(wanted, splat(i)), load(c, WIDTH * i))
        k = minimum(maximum(allowed, k - one), k)
        store(path, WIDTH * i, k)
    forced = splat(0)
    for i in range(1, steps + 1):
        forced = maximum(forced, splat(i) - load(b, WIDTH * (i - 1)))
        store(path, WIDTH * i, maximum(load(path, WIDTH * i), forced))


@helper
def _slope(path: Floats, c: Floats, b: Floats, i: int) -> tuple[Lanes, Lanes]:
    """What the thresholds between values i - 1 and i gain if k is one higher, as a fraction."""
    at, earlier = WIDTH * i, WIDTH * (i - 1)
    k = load(path, at) + splat(1)
    above = k - splat(i)
    return (
        (k - load(c, earlier)) * (above + load(b, at)),
        (k - load(c, at)) * (above + load(b, earlier)),
    )


@helper
def tangent_at(
    path: Floats, c: Floats, b: Floats, steps: int, n: Lanes, ones: Lanes, odds: Floats
) -> None:
    """The odds, up to a common factor. They fall with i, so they are worked out from step `ones`
    outwards: only those far from even are then cut off."""
    one, zero = splat(1), splat(0)
    for at in range(0, WIDTH * steps, WIDTH):
        store(odds, at, one)
    product = one
    for i in range(min(int(greatest(ones)), steps - 1), 0, -1):
        more, less = _slope(path, c, b, i)
        is_before = where_less(splat(i), minimum(n, ones + one), one, zero)
        product = product * where_less(zero, is_before, more / less, one)
        product = minimum(product, splat(_LARGEST_ODDS))
        store(odds, WIDTH * (i - 1), product)
    product = one
    for i in range(int(least(ones)), steps):
        more, less = _slope(path, c, b, max(i, 1))
        product = product * where_less(ones, splat(i), less / more, one)
        product = maximum(product, splat(1 / _LARGEST_ODDS))
        store(odds, WIDTH * i, where_less(splat(i), n, product * load(odds, WIDTH * i), zero))


@helper
def common_factor(odds: Floats, steps: int, ones: Lanes) -> Lanes:
    """One that brings the mean path near its end, by Newton's method on a step of each pass."""
    one, zero, factor = splat(1), splat(0), splat(1)
    for _ in range(_MOST_NEWTON_STEPS):
        stays = variance = zero
        for i in range(FUSED // 2, steps, FUSED):
            q = one / (one + factor * load(odds, WIDTH * i))
            stays, variance = stays + q, variance + q * (one - q)
        short, variance = ones - splat(steps) + splat(FUSED) * stays, splat(FUSED) * variance + one
        allowed = splat(FUSED / 2) + splat(_SETTLED) * square_root(variance)
        excess = maximum(short, zero - short) - allowed
        if not greatest(excess) > 0:
            break
        change = where_less(zero, short, one + short / variance, variance / (variance - short))
        factor = factor * where_less(zero, excess, change, one)
    return minimum(maximum(factor, splat(1 / _LARGEST_FACTOR)), splat(_LARGEST_FACTOR))


@helper
def log_total(
    path: Floats, c: Floats, b: Floats, steps: int, odds: Floats, factor: Lanes,
    means: Floats, variances: Floats,
) -> Lanes:  # fmt: skip
    """An upper bound on log2 of the path's weight over its chance, or infinity.

    Also sets the mean and variance of k at every STRIDE-th step.
    """
    one, zero = splat(1), splat(0)
    total, bits, mean, variance = one, zero, zero, zero
    for start in range(0, steps, STRIDE):
        weight = chance = one
        for i in range(start, min(start + STRIDE, steps)):
            at = WIDTH * i
            k, following = load(path, at), load(path, at + WIDTH)
            own_odds = factor * load(odds, at)
            q = one / (one + own_odds)
            p = own_odds * q
            rise, stay = following - load(c, at), k + load(b, at) - splat(i)
            weight = weight * where_less(k, following, rise, stay)
            chance = chance * where_less(k, following, p, q)
            mean, variance = mean + p, variance + p * q
        total = total * weight / mantissa(chance)
        bits = bits + exponent(total) - exponent(chance)
        total = mantissa(total)
        bits = where_less(splat(_LEAST_CHANCE), chance, bits, splat(math.inf))
        store(means, WIDTH * (start // STRIDE + 1), mean)
        store(variances, WIDTH * (start // STRIDE + 1), variance)
    return bits + minimum(one, (total - one) * splat(1 / math.log(2)))
