"""Offer a block's draws to the priority sample of `reductions/reservoir.py`."""

import math

import numpy as np

from permsdask.kernels.compiling import FLOAT, IN_1D, INTS_IN, INTS_OUT, OUT_1D, kernel
from permsdask.kernels.lanes import COUNT_ZERO, GOLDEN, MIXERS
from permsdask.support.arrays import Floats, Ints

# The stream is that of `hashed_uniform` with the key 1.
_KEY_BITS, _ZERO_BITS = np.array([1.0, COUNT_ZERO]).view(np.uint64).tolist()
_START_BITS = np.uint64((_KEY_BITS + _ZERO_BITS * GOLDEN) % 2**64)
_STEP = np.uint64(GOLDEN)
_MIXERS = tuple((np.uint64(shift), np.uint64(factor)) for shift, factor in MIXERS)


@kernel(IN_1D, INTS_IN, FLOAT, INTS_OUT, OUT_1D)
def above_floor(log_w: Floats, rows: Ints, floor: float, chosen: Ints, log_priority: Floats) -> int:
    """Fill in the draws whose priority w / u is above the floor, and return how many they are.

    u is a hash of the row number, so that it does not depend on how the rows are chunked.
    """
    count = 0
    for draw in range(len(log_w)):
        z = _START_BITS + np.uint64(rows[draw]) * _STEP
        for shift, factor in _MIXERS:
            z = (z ^ (z >> shift)) * factor
        u = (float(z >> np.uint64(12)) + 0.5) * 2.0**-52
        halvings = 1023 - (np.float64(u).view(np.int64) >> 52)
        if log_w[draw] + 0.7 * halvings < floor:  # Most lose by so much that no log is needed.
            continue
        priority = log_w[draw] - math.log(u)
        if priority > floor:
            chosen[count] = draw
            log_priority[count] = priority
            count += 1
    return count
