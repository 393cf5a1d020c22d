"""Eight doubles as one value, so that a kernel says what runs in parallel.

Each operation has a NumPy body, which defines it and runs when the JIT is off, and an LLVM twin.
LLVM splits the vectors on processors whose registers are narrower. Compiled loads and stores
check no bounds, so callers pad their arrays.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from permsdask.kernels.compiling import Function
from permsdask.support.arrays import Floats, Ints

WIDTH = 8
Lanes = Floats

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, WIDTH)
# Adding this to a small whole number puts that number in the low bits of the double.
COUNT_ZERO = _MAGIC = 2.0**52
_MAGIC_BITS = 0x4330000000000000
# The constants of the SplitMix64 generator.
GOLDEN, MIXERS = 0x9E3779B97F4A7C15, ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType("Lanes")


def _lowered(result: Any, emit: Callable[..., Any], *kinds: Any) -> Callable[[Function], Function]:
    """Compile calls of the decorated function to `emit(builder, *arguments)`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = []
        for kind, value in zip(signature.args, arguments, strict=True):
            if isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value).data
            values.append(value)
        emitted = emit(builder, *values)
        return context.get_dummy_value() if result is types.none else emitted

    def typer(*given: Any) -> Any:
        matches = len(given) == len(kinds) and all(map(isinstance, given, kinds))
        return result if matches else None

    # Numba reads the typer's signature, which may not be variadic.
    typers = {
        1: lambda a: typer(a),
        2: lambda a, b: typer(a, b),
        3: lambda a, b, c: typer(a, b, c),
        4: lambda a, b, c, d: typer(a, b, c, d),
    }

    def register(function: Function) -> Function:
        type_callable(function)(lambda context: typers[len(kinds)])
        lower_builtin(function, *kinds)(lower)
        return function

    return register


def _vector_at(builder: Any, data: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(data, [start]), _DOUBLES.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, _INDICES(list(order)))


def _emit_splat(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.IntType):
        value = builder.sitofp(value, ir.DoubleType())
    single = builder.insert_element(_DOUBLES(ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, single, single, [0] * WIDTH)


def _declared(builder: Any, kind: Any, name: str) -> Any:
    """LLVM's intrinsic function of that name, which a module may declare only once."""
    try:
        return builder.module.get_global(name)
    except KeyError:
        return ir.Function(builder.module, kind, name)


def _emit_call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
        callee = _declared(builder, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(callee, operands)

    return emit


def _emit_prefetch(builder: Any, data: Any, start: Any) -> None:
    address = builder.bitcast(builder.gep(data, [start]), ir.PointerType(ir.IntType(8)))
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    callee = _declared(builder, kind, "llvm.prefetch.p0")
    builder.call(callee, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # Read, keep near, data.


def _emit_where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _emit_count_less(builder: Any, a: Any, b: Any, counts: Any) -> Any:
    minus_ones = builder.sext(builder.fcmp_ordered("<", a, b), _BITS)
    return builder.bitcast(builder.sub(builder.bitcast(counts, _BITS), minus_ones), _DOUBLES)


def _emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    return _emit_where_less(builder, a, b, a, b)


def _emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    return _emit_where_less(builder, b, a, a, b)


def _emit_lanes_at_most(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(WIDTH))
    return builder.ctpop(builder.zext(mask, ir.IntType(64)))


def _emit_rounded(builder: Any, lanes: Any) -> Any:
    return builder.fsub(builder.fadd(lanes, _DOUBLES(_MAGIC)), _DOUBLES(_MAGIC))


def _emit_fold(combine: Callable[[Any, Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def emit(builder: Any, lanes: Any) -> Any:
        for distance in (4, 2, 1):
            partner = _shuffle(builder, lanes, lanes, (i ^ distance for i in range(WIDTH)))
            lanes = combine(builder, lanes, partner)
        return builder.extract_element(lanes, _INDEX(0))

    return emit


def _emit_load_before(builder: Any, data: Any, start: Any, stop: Any, fill: Any) -> Any:
    room = builder.insert_element(_BITS(ir.Undefined), builder.sub(stop, start), _INDEX(0))
    room = _shuffle(builder, room, room, [0] * WIDTH)
    mask, address = (
        builder.icmp_signed("<", _BITS(list(range(WIDTH))), room),
        _vector_at(builder, data, start),
    )
    kind = ir.FunctionType(_DOUBLES, [address.type, _INDEX, mask.type, _DOUBLES])
    callee = _declared(builder, kind, f"llvm.masked.load.v{WIDTH}f64.p0")
    return builder.call(callee, [address, _INDEX(8), mask, fill])


def _emit_store_whole(builder: Any, data: Any, start: Any, lanes: Any) -> None:
    shifted = builder.bitcast(builder.fadd(lanes, _DOUBLES(_MAGIC)), _BITS)
    bits = builder.bitcast(builder.xor(shifted, _BITS(_MAGIC_BITS)), _DOUBLES)
    builder.store(bits, _vector_at(builder, data, start), 8)


def _emit_exponent(builder: Any, lanes: Any) -> Any:
    biased = builder.lshr(builder.bitcast(lanes, _BITS), _BITS(52))
    shifted = builder.bitcast(builder.or_(biased, _BITS(_MAGIC_BITS)), _DOUBLES)
    return builder.fsub(shifted, _DOUBLES(_MAGIC + 1023))


def _emit_mantissa(builder: Any, lanes: Any) -> Any:
    fraction = builder.and_(builder.bitcast(lanes, _BITS), _BITS((1 << 52) - 1))
    return builder.bitcast(builder.or_(fraction, _BITS(1023 << 52)), _DOUBLES)


def _emit_power_of_two(builder: Any, lanes: Any) -> Any:
    biased = builder.bitcast(builder.fadd(lanes, _DOUBLES(_MAGIC + 1023)), _BITS)
    return builder.bitcast(builder.shl(biased, _BITS(52)), _DOUBLES)


def _emit_hashed_uniform(builder: Any, key: Any, counter: Any) -> Any:
    z = builder.bitcast(builder.fadd(counter, _DOUBLES(_MAGIC)), _BITS)
    z = builder.add(builder.bitcast(key, _BITS), builder.mul(z, _BITS(GOLDEN)))
    for shift, factor in MIXERS:
        z = builder.mul(builder.xor(z, builder.lshr(z, _BITS(shift))), _BITS(factor))
    fraction = builder.or_(builder.lshr(z, _BITS(12)), _BITS(1023 << 52))
    return builder.fsub(builder.bitcast(fraction, _DOUBLES), _DOUBLES(1 - 2.0**-53))


_L, _ARRAY, _INT = _LanesType, types.Array, types.Integer

_lowered(_LANES, ir.IRBuilder.fadd, _L, _L)(operator.add)
_lowered(_LANES, ir.IRBuilder.fsub, _L, _L)(operator.sub)
_lowered(_LANES, ir.IRBuilder.fmul, _L, _L)(operator.mul)
_lowered(_LANES, ir.IRBuilder.fdiv, _L, _L)(operator.truediv)


@_lowered(_LANES, lambda b, data, i: b.load(_vector_at(b, data, i), align=8), _ARRAY, _INT)
def load(array: Floats, start: int) -> Lanes:
    return array[start + np.arange(WIDTH)]


@_lowered(types.none, lambda b, data, i, v: b.store(v, _vector_at(b, data, i), 8), _ARRAY, _INT, _L)
def store(array: Floats, start: int, lanes: Lanes) -> None:
    array[start + np.arange(WIDTH)] = lanes


@_lowered(_LANES, _emit_load_before, _ARRAY, _INT, _INT, _L)
def load_before(array: Floats, start: int, stop: int, fill: Lanes) -> Lanes:
    """For an array that is not padded. Lanes from `stop` on are not read, and take `fill`."""
    some = array[start : min(start + WIDTH, stop)]
    return np.append(some, fill[len(some) :])


@_lowered(types.none, _emit_store_whole, _ARRAY, _INT, _L)
def store_whole(array: Ints, start: int, lanes: Lanes) -> None:
    """The nearest whole numbers, for values from 0 to 2**51."""
    array[start + np.arange(WIDTH)] = np.rint(lanes)


@_lowered(types.none, _emit_prefetch, _ARRAY, _INT)
def prefetch(array: Floats, start: int) -> None:
    """Hint that this entry is wanted soon. It may lie past the end."""


@_lowered(_LANES, _emit_splat, types.Number)
def splat(value: float) -> Lanes:
    return np.full(WIDTH, float(value))


@_lowered(_LANES, lambda b, data, i: _emit_splat(b, b.load(b.gep(data, [i]))), _ARRAY, _INT)
def splat_at(array: Floats, index: int) -> Lanes:
    return splat(array[index])


@_lowered(_LANES, lambda b, i: b.fadd(_emit_splat(b, i), _DOUBLES(list(range(WIDTH)))), _INT)
def counting_from(start: int) -> Lanes:
    return start + np.arange(WIDTH, dtype=np.float64)


@_lowered(_LANES, _emit_call("fmuladd"), _L, _L, _L)
def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return a * b + c


@_lowered(_LANES, _emit_where_less, _L, _L, _L, _L)
def where_less(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a < b, then, otherwise)


@_lowered(_LANES, _emit_count_less, _L, _L, _L)
def count_less(a: Lanes, b: Lanes, counts: Lanes) -> Lanes:
    """Add one where a < b. Counts start from COUNT_ZERO, so that this is an integer addition."""
    return counts + (a < b)


@_lowered(_LANES, _emit_minimum, _L, _L)
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


@_lowered(_LANES, _emit_maximum, _L, _L)
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.where(b < a, a, b)


@_lowered(types.int64, _emit_lanes_at_most, _L, _L)
def lanes_at_most(a: Lanes, b: Lanes) -> int:
    """In how many lanes a <= b."""
    return int((a <= b).sum())


@_lowered(types.float64, _emit_fold(_emit_maximum), _L)
def greatest(lanes: Lanes) -> float:
    return float(lanes.max())


@_lowered(types.float64, _emit_fold(_emit_minimum), _L)
def least(lanes: Lanes) -> float:
    return float(lanes.min())


@_lowered(types.float64, _emit_fold(ir.IRBuilder.fadd), _L)
def total(lanes: Lanes) -> float:
    return float(lanes.sum())


@_lowered(_LANES, _emit_exponent, _L)
def exponent(lanes: Lanes) -> Lanes:
    """floor(log2(value)), for positive normal values."""
    return np.frexp(lanes)[1] - 1.0


@_lowered(_LANES, _emit_mantissa, _L)
def mantissa(lanes: Lanes) -> Lanes:
    """value / 2**exponent(value), for positive normal values."""
    return np.frexp(lanes)[0] * 2.0


@_lowered(_LANES, _emit_power_of_two, _L)
def power_of_two(lanes: Lanes) -> Lanes:
    """2**value, for whole values from -1022 to 1023."""
    return np.exp2(lanes)


@_lowered(_LANES, _emit_call("sqrt"), _L)
def square_root(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@_lowered(_LANES, _emit_call("floor"), _L)
def floor(lanes: Lanes) -> Lanes:
    return np.floor(lanes)


@_lowered(_LANES, _emit_rounded, _L)
def rounded(lanes: Lanes) -> Lanes:
    """The nearest whole number, for values from 0 to 2**51."""
    return np.rint(lanes)


@_lowered(_LANES, _emit_hashed_uniform, _L, _L)
def hashed_uniform(key: Lanes, counter: Lanes) -> Lanes:
    """Number `counter` of the SplitMix64 stream that starts at the bits of `key`, in (0, 1)."""
    z = key.view(np.uint64) + (counter + _MAGIC).view(np.uint64) * np.uint64(GOLDEN)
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
