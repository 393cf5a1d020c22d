"""Quantile pyramids on [0, 1] that are never built whole.

Node 1 splits [0, 1] at the median, and node j has the children 2j and 2j + 1. A node's Beta
variable is a function of the draw's key and the node's number. So only visited nodes cost
anything, and the key alone lets the same pyramid be read again later, at other points.
"""

import math

import numpy as np

from permsdask.kernels.compiling import IN_1D, INT, OUT_2D, helper, kernel
from permsdask.kernels.elementary import exp2, log, sin_pi
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    counting_from,
    floor,
    hashed_uniform,
    load,
    maximum,
    minimum,
    multiply_add,
    padded,
    splat,
    splat_at,
    square_root,
    store,
    where_less,
)
from permsdask.support.arrays import Floats

_LOG_2 = math.log(2)


def quantiles(keys: Floats, shapes: Floats, u: Floats) -> Floats:
    """Row s of the result is the quantile function of pyramid keys[s] at row s of u.

    Splits at depth m are Beta(shapes[m], shapes[m]); keys are uniform on [1, 2).
    """
    n = u.shape[1]
    whole = min(len(shapes), max(round(math.log2(n)), 0))
    values = np.array(u, dtype=np.float64, order="C")
    _quantiles(keys, _rates(shapes), whole, aligned_zeros(5, padded(max(n, 2**whole))), values)
    return values


def cdf(keys: Floats, shapes: Floats, levels: Floats) -> Floats:
    """The distribution function of each pyramid at each level, or at its own row of levels."""
    count = levels.shape[-1]
    values = np.zeros((len(keys), -(-count // WIDTH) * WIDTH))
    values[:, :count] = levels.clip(0, 1)
    _cdf(keys, _rates(shapes), values)
    return np.where(levels >= 1, 1.0, np.where(levels <= 0, 0.0, values[:, :count]))


def _rates(shapes: Floats) -> Floats:
    return np.asarray(-1 / (shapes * _LOG_2))


@helper
def _log2_radius(key: Lanes, node: Lanes, rate: Lanes) -> Lanes:
    return minimum(rate * log(hashed_uniform(key, node + node)), splat(900))


@helper
def _cosine(key: Lanes, node: Lanes) -> Lanes:
    return sin_pi(hashed_uniform(key, node + node + splat(1)) - splat(0.5))


@helper
def _beta(log2_radius: Lanes, cosine: Lanes) -> Lanes:
    """Beta(a, a) with no rejection, from Bailey's polar formula for Student's t on 2a degrees.

    With g = U**(-1/a) - 1 and C the cosine of a uniform angle, it is
    (1 + C sqrt(g / (1 + g C**2))) / 2.
    """
    g = maximum(exp2(log2_radius) - splat(1), splat(0))
    swing = cosine * square_root(g / multiply_add(g, cosine * cosine, splat(1)))
    return minimum(maximum(multiply_add(swing, splat(0.5), splat(0.5)), splat(0)), splat(1))


@helper
def _splits(key: Lanes, rate: Lanes, count: int, nodes: Floats, cosines: Floats) -> None:
    """Replace node numbers by their Beta variables. Short loops overlap better than one long."""
    for i in range(0, count, WIDTH):
        store(cosines, i, _cosine(key, load(nodes, i)))
    for i in range(0, count, WIDTH):
        store(nodes, i, _log2_radius(key, load(nodes, i), rate))
    for i in range(0, count, WIDTH):
        store(nodes, i, _beta(load(nodes, i), load(cosines, i)))


@kernel(IN_1D, IN_1D, INT, OUT_2D, OUT_2D)
def _quantiles(keys: Floats, rates: Floats, whole: int, work: Floats, values: Floats) -> None:
    """The first `whole` levels have fewer nodes than a draw has values, so those are all built."""
    splits, cosines, lows, highs, u = work[0], work[1], work[2], work[3], work[4]
    n, cells = values.shape[1], 1 << whole
    for row in range(len(values)):
        key, edges, out = splat_at(keys, row), u, values[row]
        edges[0], edges[cells] = 0.0, 1.0
        for depth in range(whole):
            nodes, span = 1 << depth, cells >> depth
            for i in range(0, nodes, WIDTH):
                store(splits, i, counting_from(nodes + i))
            _splits(key, splat_at(rates, depth), nodes, splits, cosines)
            for j in range(nodes):
                left, right = edges[j * span], edges[(j + 1) * span]
                edges[j * span + span // 2] = left + (right - left) * splits[j]
        for i in range(n):
            cell = int(out[i] * cells)
            lows[i], highs[i] = edges[cell], edges[cell + 1]
        for i in range(n):
            u[i] = out[i]

        for depth in range(whole, len(rates)):
            width = splat(1 << depth)
            for i in range(0, n, WIDTH):
                store(splits, i, width + floor(load(u, i) * width))
            _splits(key, splat_at(rates, depth), n, splits, cosines)
            for i in range(0, n, WIDTH):
                low, high, place = load(lows, i), load(highs, i), load(u, i) * width
                middle, within = low + (high - low) * load(splits, i), place - floor(place)
                store(lows, i, where_less(within, splat(0.5), low, middle))
                store(highs, i, where_less(within, splat(0.5), middle, high))

        for i in range(0, n, WIDTH):
            low, place = load(lows, i), load(u, i) * splat(1 << len(rates))
            store(lows, i, low + (load(highs, i) - low) * (place - floor(place)))
        for i in range(n):
            out[i] = lows[i]


@kernel(IN_1D, IN_1D, OUT_2D)
def _cdf(keys: Floats, rates: Floats, values: Floats) -> None:
    for row in range(len(values)):
        key = splat_at(keys, row)
        for i in range(0, values.shape[1], WIDTH):
            level, low, high, node = load(values[row], i), splat(0), splat(1), splat(1)
            for depth in range(len(rates)):
                split = _beta(_log2_radius(key, node, splat_at(rates, depth)), _cosine(key, node))
                middle = low + (high - low) * split
                node = node + node + where_less(level, middle, splat(0), splat(1))
                low = where_less(level, middle, low, middle)
                high = where_less(level, middle, middle, high)
            within = where_less(low, high, (level - low) / (high - low), splat(1))
            leaves = splat(1 << len(rates))
            store(values[row], i, (node - leaves + within) / leaves)
