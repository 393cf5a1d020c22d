"""The count over every reachable state, with one power of two for all the states of a draw."""

import math

from permsdask.kernels.compiling import helper, section
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    exponent,
    greatest,
    least,
    load,
    maximum,
    power_of_two,
    splat,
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
    advance,
    fill_last_pass,
    kept_within,
    reachable,
    start_pass,
    take_logs,
)
from permsdask.support.arrays import Floats

# A state that is this far below the largest is dropped, and holds at most 2**n times that share
# of w (docs/reference/method.md). That sets the largest n.
_NEGLIGIBLE, LARGEST_N = 2.0**-960, 880
# Each step multiplies the largest state by at most 2 n. It starts so many bits below 1, and may
# grow to so many above. Up to the last n, that leaves room for every step.
_START_BITS, _HEADROOM, LARGEST_UNSCALED_N = 1000, 1020, 224


@helper
def _rescale(f: Floats, first: int, stop: int, low: Lanes, ones: Lanes) -> Lanes:
    """Divide the states by a power of two that brings the largest near 1, and give its bits."""
    zero = largest = splat(0)
    for k in range(first, stop):
        state = kept_within(load(f, WIDTH * k), splat(k), low, ones)
        store(f, WIDTH * k, state)
        largest = maximum(largest, state)
    bits = exponent(maximum(largest, splat(_NEGLIGIBLE)))
    factor, smallest = power_of_two(zero - bits), largest * splat(_NEGLIGIBLE)
    for at in range(WIDTH * first, WIDTH * stop, WIDTH):
        store(f, at, where_less(load(f, at), smallest, zero, load(f, at)) * factor)
    return bits


@section
def count_full(n: Lanes, ones: Lanes, is_scaled: bool, work: Floats) -> None:
    """Set LOG_W from the rows C and B. NaN means that w left the range."""
    c, b, f, low, spare = work[C], work[B], work[STATES], work[LOW], work[SPARE]
    steps, top = fill_last_pass(c, b, n, ones), int(greatest(ones))
    reachable(c, b, steps, ones, low)
    zero, scale = splat(0), splat(_START_BITS)
    excess = maximum(load(low, 0), load(low, WIDTH * (steps // FUSED)) - ones)  # Then w is zero.
    store(work[LOG_W], 0, splat(-math.inf))
    if least(excess) > 0:
        return

    for at in range(0, WIDTH * (top + 3), WIDTH):
        store(f, at, zero)
    store(f, 0, splat(2.0**-_START_BITS))
    growth, bits = FUSED * (greatest(exponent(splat(steps))) + 2), 0.0 - _START_BITS
    for i in range(0, steps, FUSED):
        lowest = load(low, WIDTH * (i // FUSED))
        first, stop = int(least(lowest)) & -2, i + FUSED if i + FUSED <= top else (top + 2) & -2
        bits += growth
        if is_scaled and bits > _HEADROOM:
            scale, bits = scale + _rescale(f, first, stop, lowest, ones), growth
        start_pass(c, b, i, zero, spare)
        flows = advance(f, first, stop, spare, (zero, zero, zero, zero))
        store(f, WIDTH * stop, flows[-1])  # Only the last step can reach it, unless it is over top.

    store(spare, 0, ones)
    for lane in range(WIDTH):
        spare[lane] = f[WIDTH * int(spare[lane]) + lane]
    take_logs(load(spare, 0), scale, work[LOG_W])
    store(work[LOG_W], 0, where_less(zero, excess, splat(-math.inf), load(work[LOG_W], 0)))
