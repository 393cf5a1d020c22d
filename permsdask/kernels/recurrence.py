"""The recurrence, for eight draws at once: one in each lane (docs/reference/method.md).

    f[i+1](k) = f[i](k-1) * (k - c[i])  +  f[i](k) * (k + b[i] - i)

The factors need no clipping at zero. A state with k < c[i] may hold rubbish, but its only way
back to a state that counts leads through a factor that is exactly zero.

Entry i of a lane is at WIDTH * i + lane in every row. No bit of a lane depends on the others.
"""

import math

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned_zeros,
    exponent,
    greatest,
    least,
    load,
    mantissa,
    maximum,
    minimum,
    multiply_add,
    padded,
    splat,
    store,
    where_less,
)
from permsdask.support.arrays import Floats

# Steps to a pass over the states.
FUSED = 4
# The rows of `work`. Callers fill the first two, and find the result in the third. WAITING is
# for the ranks of draws that have not yet filled the lanes, and DRAWS for their numbers.
C, B, LOG_W, STATES, LOW, SPARE, WAITING, DRAWS, WORK_ROWS = range(9)

Flows = tuple[Lanes, Lanes, Lanes, Lanes]


def work_for(n: int) -> Floats:
    return aligned_zeros(WORK_ROWS, WIDTH * padded(n))


@helper
def fill_last_pass(c: Floats, b: Floats, n: Lanes, ones: Lanes) -> int:
    """Add steps that multiply a lane's last state by one, and say how many all then have."""
    steps = (int(greatest(n)) + FUSED - 1) // FUSED * FUSED
    for i in range(int(least(n)), steps):
        at, step = WIDTH * i, splat(i)
        store(c, at, where_less(step, n, load(c, at), ones))
        store(b, at, where_less(step, n, load(b, at), step - ones + splat(1)))
    return steps


@helper
def reachable(c: Floats, b: Floats, steps: int, ones: Lanes, low: Floats) -> None:
    """The least k, at every FUSED-th step, on a path from the start to the end."""
    needed = ones
    for i in range(steps - FUSED, -1, -FUSED):  # k rises by at most one a step: needs reach back.
        store(low, WIDTH * (i // FUSED + 1), needed)
        nearby = load(c, WIDTH * i)
        for j in range(1, FUSED):
            nearby = maximum(nearby, load(c, WIDTH * (i + j)) - splat(j))
        needed = maximum(needed - splat(FUSED), nearby)
    store(low, 0, needed)
    forced = splat(0)
    for i in range(0, steps, FUSED):  # Values that no y = 0 trial can take have gone to y = 1.
        spare = load(b, WIDTH * i)
        for j in range(1, FUSED):
            spare = minimum(spare, load(b, WIDTH * (i + j)) - splat(j))
        forced, at = maximum(forced, splat(i + 1) - spare), WIDTH * (i // FUSED + 1)
        store(low, at, maximum(forced, load(low, at)))


@helper
def start_pass(c: Floats, b: Floats, i: int, shift: Lanes, terms: Floats) -> None:
    """For each step from i, what its two factors add to the number of an entry.

    Entry j holds the state j + shift.
    """
    one = splat(1)
    to_stay, to_rise = shift - splat(i), shift + one
    for at in range(0, WIDTH * FUSED, WIDTH):
        store(terms, 2 * at, to_stay + load(b, WIDTH * i + at))
        store(terms, 2 * at + WIDTH, to_rise - load(c, WIDTH * i + at))
        to_stay = to_stay - one


@helper
def _step(
    lower: Lanes, upper: Lanes, inflow: Lanes, stay: Lanes, rise: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Two neighbouring states after a step, and what they send up. The factors are the lower's."""
    return (
        multiply_add(lower, stay, inflow),
        multiply_add(upper, stay + splat(1), lower * rise),
        multiply_add(upper, rise, upper),
    )


@helper
def advance(f: Floats, first: int, stop: int, terms: Floats, inflows: Flows) -> Flows:
    """Take these entries through a pass, and give what the last sends up at each step.

    They go in pairs, so an odd number takes the next one along. `first` must be even, since some
    processors round the two differently. The terms are loaded anew for each pair: held in
    registers, they spill the rest.
    """
    up0, up1, up2, up3 = inflows
    number = float(first)
    for entry in range(WIDTH * first, WIDTH * stop, 2 * WIDTH):
        x, y, j = load(f, entry), load(f, entry + WIDTH), splat(number)
        x, y, up0 = _step(x, y, up0, j + load(terms, 0), j + load(terms, WIDTH))
        x, y, up1 = _step(x, y, up1, j + load(terms, 2 * WIDTH), j + load(terms, 3 * WIDTH))
        x, y, up2 = _step(x, y, up2, j + load(terms, 4 * WIDTH), j + load(terms, 5 * WIDTH))
        x, y, up3 = _step(x, y, up3, j + load(terms, 6 * WIDTH), j + load(terms, 7 * WIDTH))
        store(f, entry, x)
        store(f, entry + WIDTH, y)
        number += 2
    return up0, up1, up2, up3


@helper
def kept_within(state: Lanes, k: Lanes, bottom: Lanes, top: Lanes) -> Lanes:
    """Zero outside. A plain choice would become a masked store, which is slow."""
    zero = splat(0)
    most = where_less(k, bottom, zero, where_less(top, k, zero, splat(math.inf)))
    return maximum(minimum(state, most), zero)


@helper
def take_logs(w: Lanes, scale: Lanes, log_w: Floats) -> None:
    """Of w * 2**scale, or NaN unless w is positive and finite."""
    is_finite = where_less(w, splat(math.inf), w, splat(0))
    store(log_w, 0, where_less(splat(0), is_finite, mantissa(w), splat(math.nan)))
    store(log_w, WIDTH, scale + exponent(w))
    for lane in range(WIDTH):
        log_w[lane] = math.log(log_w[lane]) + log_w[WIDTH + lane] * math.log(2.0)
