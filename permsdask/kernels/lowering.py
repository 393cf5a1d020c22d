"""The LLVM twins of the operations in lanes.py, and the type by which Numba knows a vector."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from permsdask.kernels.compiling import Function

WIDTH = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, WIDTH)
# Adding this to a small whole number puts that number in the low bits of the double.
MAGIC = 2.0**52
_MAGIC_BITS = 0x4330000000000000
# The constants of the SplitMix64 generator.
GOLDEN, MIXERS = 0x9E3779B97F4A7C15, ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


class LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


register_model(LanesType)(_LanesModel)
LANES = LanesType("Lanes")


def lowered(result: Any, emit: Callable[..., Any], *kinds: Any) -> Callable[[Function], Function]:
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


def emit_splat(builder: Any, value: Any) -> Any:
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


def emit_call(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
        callee = _declared(builder, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(callee, operands)

    return emit


def emit_prefetch(builder: Any, data: Any, start: Any) -> None:
    address = builder.bitcast(builder.gep(data, [start]), ir.PointerType(ir.IntType(8)))
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    callee = _declared(builder, kind, "llvm.prefetch.p0")
    builder.call(callee, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # Read, keep near, data.


def emit_where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def emit_count_less(builder: Any, a: Any, b: Any, counts: Any) -> Any:
    minus_ones = builder.sext(builder.fcmp_ordered("<", a, b), _BITS)
    return builder.bitcast(builder.sub(builder.bitcast(counts, _BITS), minus_ones), _DOUBLES)


def emit_minimum(builder: Any, a: Any, b: Any) -> Any:
    return emit_where_less(builder, a, b, a, b)


def emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    return emit_where_less(builder, b, a, a, b)


def emit_lanes_at_most(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(WIDTH))
    return builder.ctpop(builder.zext(mask, ir.IntType(64)))


def emit_rounded(builder: Any, lanes: Any) -> Any:
    return builder.fsub(builder.fadd(lanes, _DOUBLES(MAGIC)), _DOUBLES(MAGIC))


def emit_fold(combine: Callable[[Any, Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def emit(builder: Any, lanes: Any) -> Any:
        for distance in (4, 2, 1):
            partner = _shuffle(builder, lanes, lanes, (i ^ distance for i in range(WIDTH)))
            lanes = combine(builder, lanes, partner)
        return builder.extract_element(lanes, _INDEX(0))

    return emit


def emit_load_before(builder: Any, data: Any, start: Any, stop: Any, fill: Any) -> Any:
    room = builder.insert_element(_BITS(ir.Undefined), builder.sub(stop, start), _INDEX(0))
    room = _shuffle(builder, room, room, [0] * WIDTH)
    mask, address = (
        builder.icmp_signed("<", _BITS(list(range(WIDTH))), room),
        _vector_at(builder, data, start),
    )
    kind = ir.FunctionType(_DOUBLES, [address.type, _INDEX, mask.type, _DOUBLES])
    callee = _declared(builder, kind, f"llvm.masked.load.v{WIDTH}f64.p0")
    return builder.call(callee, [address, _INDEX(8), mask, fill])


def emit_store_whole(builder: Any, data: Any, start: Any, lanes: Any) -> None:
    shifted = builder.bitcast(builder.fadd(lanes, _DOUBLES(MAGIC)), _BITS)
    bits = builder.bitcast(builder.xor(shifted, _BITS(_MAGIC_BITS)), _DOUBLES)
    builder.store(bits, _vector_at(builder, data, start), 8)


def emit_add_up(builder: Any, data: Any, start: Any, earlier: Any) -> Any:
    whole = data.type.pointee
    vector = ir.VectorType(whole, WIDTH)
    address = builder.bitcast(builder.gep(data, [start]), vector.as_pointer())
    totals = builder.load(address, align=1)
    for distance in (1, 2, 4):
        order = (i - distance if i >= distance else WIDTH for i in range(WIDTH))
        totals = builder.add(totals, _shuffle(builder, totals, vector(0), order))
    single = builder.insert_element(vector(ir.Undefined), builder.trunc(earlier, whole), _INDEX(0))
    builder.store(builder.add(totals, _shuffle(builder, single, single, [0] * WIDTH)), address, 1)
    last = builder.extract_element(totals, _INDEX(WIDTH - 1))
    return builder.add(earlier, builder.zext(last, earlier.type))


def emit_exponent(builder: Any, lanes: Any) -> Any:
    biased = builder.lshr(builder.bitcast(lanes, _BITS), _BITS(52))
    shifted = builder.bitcast(builder.or_(biased, _BITS(_MAGIC_BITS)), _DOUBLES)
    return builder.fsub(shifted, _DOUBLES(MAGIC + 1023))


def emit_mantissa(builder: Any, lanes: Any) -> Any:
    fraction = builder.and_(builder.bitcast(lanes, _BITS), _BITS((1 << 52) - 1))
    return builder.bitcast(builder.or_(fraction, _BITS(1023 << 52)), _DOUBLES)


def emit_power_of_two(builder: Any, lanes: Any) -> Any:
    biased = builder.bitcast(builder.fadd(lanes, _DOUBLES(MAGIC + 1023)), _BITS)
    return builder.bitcast(builder.shl(biased, _BITS(52)), _DOUBLES)


def emit_hashed_uniform(builder: Any, key: Any, counter: Any) -> Any:
    z = builder.bitcast(builder.fadd(counter, _DOUBLES(MAGIC)), _BITS)
    z = builder.add(builder.bitcast(key, _BITS), builder.mul(z, _BITS(GOLDEN)))
    for shift, factor in MIXERS:
        z = builder.mul(builder.xor(z, builder.lshr(z, _BITS(shift))), _BITS(factor))
    fraction = builder.or_(builder.lshr(z, _BITS(12)), _BITS(1023 << 52))
    return builder.fsub(builder.bitcast(fraction, _DOUBLES), _DOUBLES(1 - 2.0**-53))


def emit_load(builder: Any, data: Any, start: Any) -> Any:
    return builder.load(_vector_at(builder, data, start), align=8)


def emit_store(builder: Any, data: Any, start: Any, lanes: Any) -> None:
    builder.store(lanes, _vector_at(builder, data, start), 8)


def emit_splat_at(builder: Any, data: Any, index: Any) -> Any:
    return emit_splat(builder, builder.load(builder.gep(data, [index])))


def emit_counting_from(builder: Any, start: Any) -> Any:
    return builder.fadd(emit_splat(builder, start), _DOUBLES(list(range(WIDTH))))
