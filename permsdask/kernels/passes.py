"""Passes over a whole array, a vector at a time."""

from permsdask.kernels.compiling import helper
from permsdask.kernels.lanes import (
    WIDTH,
    add_up,
    greatest,
    least,
    load,
    load_before,
    maximum,
    minimum,
    splat_at,
)
from permsdask.support.arrays import Floats, Ints


@helper
def ends_of(values: Floats) -> tuple[float, float]:
    """The least and the greatest. With a NaN among them, the answer means nothing."""
    whole = len(values) - len(values) % WIDTH
    low = high = load_before(values, whole, len(values), splat_at(values, 0))
    for i in range(0, whole, WIDTH):
        low, high = minimum(low, load(values, i)), maximum(high, load(values, i))
    return least(low), greatest(high)


@helper
def accumulate(counts: Ints, stop: int) -> None:
    """Turn the counts into their running totals, up to `stop` and the end of that vector."""
    so_far = 0
    for start in range(0, stop, WIDTH):
        so_far = add_up(counts, start, so_far)
