"""Eight doubles as one value, so that a kernel says what runs in parallel.

Each operation has a NumPy body, which defines it and runs when the JIT is off, and an LLVM twin
in lowering.py. LLVM splits the vectors on processors whose registers are narrower. Compiled loads
and stores check no bounds, so callers pad their arrays.
"""

import math
import operator

import numpy as np
from llvmlite import ir
from numba import types

from permsdask.kernels import lowering
from permsdask.kernels.lowering import GOLDEN, LANES, MAGIC, MIXERS, lowered
from permsdask.support.arrays import Floats, Ints

WIDTH = lowering.WIDTH
Lanes = Floats
COUNT_ZERO = MAGIC

_L, _ARRAY, _INT = lowering.LanesType, types.Array, types.Integer

lowered(LANES, ir.IRBuilder.fadd, _L, _L)(operator.add)
lowered(LANES, ir.IRBuilder.fsub, _L, _L)(operator.sub)
lowered(LANES, ir.IRBuilder.fmul, _L, _L)(operator.mul)
lowered(LANES, ir.IRBuilder.fdiv, _L, _L)(operator.truediv)


@lowered(LANES, lowering.emit_load, _ARRAY, _INT)
def load(array: Floats, start: int) -> Lanes:
    return array[start + np.arange(WIDTH)]


@lowered(types.none, lowering.emit_store, _ARRAY, _INT, _L)
def store(array: Floats, start: int, lanes: Lanes) -> None:
    array[start + np.arange(WIDTH)] = lanes


@lowered(LANES, lowering.emit_load_before, _ARRAY, _INT, _INT, _L)
def load_before(array: Floats, start: int, stop: int, fill: Lanes) -> Lanes:
    """For an array that is not padded. Lanes from `stop` on are not read, and take `fill`."""
    some = array[start : min(start + WIDTH, stop)]
    return np.append(some, fill[len(some) :])


@lowered(types.none, lowering.emit_store_whole, _ARRAY, _INT, _L)
def store_whole(array: Ints, start: int, lanes: Lanes) -> None:
    """The nearest whole numbers, for values from 0 to 2**51."""
    array[start + np.arange(WIDTH)] = np.rint(lanes)


@lowered(types.int64, lowering.emit_add_up, _ARRAY, _INT, _INT)
def add_up(counts: Ints, start: int, earlier: int) -> int:
    """Turn these entries into their running totals on top of `earlier`, and give the last."""
    some = start + np.arange(WIDTH)
    counts[some] = earlier + counts[some].cumsum()
    return int(counts[some[-1]])


@lowered(types.none, lowering.emit_prefetch, _ARRAY, _INT)
def prefetch(array: Floats, start: int) -> None:
    """Hint that this entry is wanted soon. It may lie past the end."""


@lowered(LANES, lowering.emit_splat, types.Number)
def splat(value: float) -> Lanes:
    return np.full(WIDTH, float(value))


@lowered(LANES, lowering.emit_splat_at, _ARRAY, _INT)
def splat_at(array: Floats, index: int) -> Lanes:
    return splat(array[index])


@lowered(LANES, lowering.emit_counting_from, _INT)
def counting_from(start: int) -> Lanes:
    return start + np.arange(WIDTH, dtype=np.float64)


@lowered(LANES, lowering.emit_call("fmuladd"), _L, _L, _L)
def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return a * b + c


@lowered(LANES, lowering.emit_where_less, _L, _L, _L, _L)
def where_less(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a < b, then, otherwise)


@lowered(LANES, lowering.emit_count_less, _L, _L, _L)
def count_less(a: Lanes, b: Lanes, counts: Lanes) -> Lanes:
    """Add one where a < b. Counts start from COUNT_ZERO, so that this is an integer addition."""
    return counts + (a < b)


@lowered(LANES, lowering.emit_minimum, _L, _L)
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


@lowered(LANES, lowering.emit_maximum, _L, _L)
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(b < a, a, b)


@lowered(types.int64, lowering.emit_lanes_at_most, _L, _L)
def lanes_at_most(a: Lanes, b: Lanes) -> int:
    """In how many lanes a <= b."""
    return int((a <= b).sum())


@lowered(types.float64, lowering.emit_fold(lowering.emit_maximum), _L)
def greatest(lanes: Lanes) -> float:
    return float(lanes.max())


@lowered(types.float64, lowering.emit_fold(lowering.emit_minimum), _L)
def least(lanes: Lanes) -> float:
    return float(lanes.min())


@lowered(types.float64, lowering.emit_fold(ir.IRBuilder.fadd), _L)
def total(lanes: Lanes) -> float:
    return float(lanes.sum())


@lowered(LANES, lowering.emit_exponent, _L)
def exponent(lanes: Lanes) -> Lanes:
    """floor(log2(value)), for positive normal values."""
    return np.frexp(lanes)[1] - 1.0


@lowered(LANES, lowering.emit_mantissa, _L)
def mantissa(lanes: Lanes) -> Lanes:
    """value / 2**exponent(value), for positive normal values."""
    return np.frexp(lanes)[0] * 2.0


@lowered(LANES, lowering.emit_power_of_two, _L)
def power_of_two(lanes: Lanes) -> Lanes:
    """2**value, for whole values from -1022 to 1023."""
    return np.exp2(lanes)


@lowered(LANES, lowering.emit_call("sqrt"), _L)
def square_root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@lowered(LANES, lowering.emit_call("floor"), _L)
def floor(lanes: Lanes) -> Lanes:
    return np.floor(lanes)


@lowered(LANES, lowering.emit_rounded, _L)
def rounded(lanes: Lanes) -> Lanes:
    """The nearest whole number, for values from 0 to 2**51."""
    return np.rint(lanes)


@lowered(LANES, lowering.emit_hashed_uniform, _L, _L)
def hashed_uniform(key: Lanes, counter: Lanes) -> Lanes:
    """Number `counter` of the SplitMix64 stream that starts at the bits of `key`, in (0, 1)."""
    z = key.view(np.uint64) + (counter + MAGIC).view(np.uint64) * np.uint64(GOLDEN)
    for shift, factor in MIXERS:
        z ^= z >> np.uint64(shift)
        z *= np.uint64(factor)
    return (z >> np.uint64(12) | np.uint64(1023 << 52)).view(np.float64) - (1 - 2.0**-53)


def aligned_zeros(*shape: int) -> Floats:
    """A work array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH)
    start = -(spare.ctypes.data // 8) % WIDTH
    return spare[start : start + size].reshape(shape)


def padded(length: int) -> int:
    """A row length with room for the kernels' overshoot past `length` entries."""
    return (length // WIDTH + 4) * WIDTH
