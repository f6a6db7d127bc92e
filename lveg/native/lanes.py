"""Lanes are eight floats side by side, which numba kernels handle as one value.

The chart's inner loops are a few dozen elements long and of ragged length, and the compiler's own vectorizer leaves
such loops scalar. These functions emit LLVM vector instructions, which become AVX2, SSE or NEON as the machine has
them. Lanes take `+ - * /` with each other and with numbers.

Nothing here checks bounds. A load or store always moves all eight lanes, so each array needs `LANES` spare elements at
its end.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8
EXP_LIMIT = 80.0  # `exp` clips its argument to this, either way

# Inside a kernel these are `LanesType` and a C pointer; the names serve annotations.
Lanes = Any
Pointer = Any

_SHORT = ir.IntType(16)
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, LANES)


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _instruction(result: Callable[..., Any]) -> Callable[[Any], Any]:
    """Return a decorator that turns `emit(context, builder, types, *values)` into a function for kernels.

    `result` gives the function's result type from the type of its first argument.
    """

    def define(emit: Any) -> Any:
        def typed(*given: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                value = emit(context, builder, signature.args, *values)
                return context.get_dummy_value() if value is None else value

            return result(given[0])(*given), generate

        by_arity = [lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c)]
        function = by_arity[emit.__code__.co_argcount - 4]
        function.__name__ = emit.__name__
        function.__doc__ = emit.__doc__
        return intrinsic(function)

    return define


_gives_lanes = _instruction(lambda first: LanesType(first.dtype))
_gives_number = _instruction(lambda first: first.dtype)
_gives_pointer = _instruction(lambda first: types.CPointer(first.dtype))
_gives_nothing = _instruction(lambda first: types.none)


def _broadcast(builder: Any, number: Any) -> Any:
    empty = ir.Constant(ir.VectorType(number.type, LANES), ir.Undefined)
    in_first_lane = builder.insert_element(empty, number, _INDEX(0))
    return builder.shuffle_vector(in_first_lane, empty, _INDICES([0] * LANES))


def _widen(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    return value if isinstance(kind, LanesType) else _broadcast(builder, context.cast(builder, value, kind, dtype))


def _constant(like: Any, number: float) -> Any:
    return ir.Constant(like.type, [number] * LANES)


def _data(context: Any, builder: Any, kind: Any, memory: Any) -> Any:
    return context.make_array(kind)(context, builder, memory).data if isinstance(kind, types.Array) else memory


def _address(context: Any, builder: Any, kinds: Any, memory: Any, index: Any) -> Any:
    offset = context.cast(builder, index, kinds[1], types.intp)
    place = builder.gep(_data(context, builder, kinds[0], memory), [offset])
    return builder.bitcast(place, context.get_value_type(LanesType(kinds[0].dtype)).as_pointer())


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    suffix = "f32" if isinstance(vector.element, ir.FloatType) else "f64"
    signature = ir.FunctionType(vector, [vector] * len(values))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v8{suffix}")
    return builder.call(function, values)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduce(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (4, 2, 1):
        partners = builder.shuffle_vector(value, value, _INDICES([i ^ step for i in range(LANES)]))
        value = combine(value, partners)
    return builder.extract_element(value, _INDEX(0))


@_gives_pointer
def pointer(context: Any, builder: Any, kinds: Any, array: Any) -> Any:
    """Return a pointer to the array's first element, which is indexed with no test for negative positions.

    The pointer does not keep the array alive.
    """
    return _data(context, builder, kinds[0], array)


@_gives_pointer
def registers(context: Any, builder: Any, kinds: Any, like: Any, count: Any) -> Any:
    """Allocate one `Lanes` for each element of the tuple `count`. The compiler keeps them in registers."""
    return cgutils.alloca_once(builder, context.get_value_type(kinds[0].dtype), size=len(kinds[1]) * LANES)


@_gives_lanes
def load(context: Any, builder: Any, kinds: Any, memory: Any, index: Any) -> Any:
    return builder.load(_address(context, builder, kinds, memory, index), align=4)


@_gives_nothing
def store(context: Any, builder: Any, kinds: Any, memory: Any, index: Any, value: Any) -> None:
    value = _widen(context, builder, value, kinds[2], kinds[0].dtype)
    builder.store(value, _address(context, builder, kinds, memory, index), align=4)


@_gives_nothing
def add_to(context: Any, builder: Any, kinds: Any, memory: Any, index: Any, value: Any) -> None:
    place = _address(context, builder, kinds, memory, index)
    summed = builder.fadd(builder.load(place, align=4), value, flags=["contract"])
    builder.store(summed, place, align=4)


@_gives_lanes
def spread(context: Any, builder: Any, kinds: Any, like: Any, number: Any) -> Any:
    """Return lanes that all hold `number`, in the precision of `like`."""
    return _widen(context, builder, number, kinds[1], kinds[0].dtype)


@_gives_lanes
def first(context: Any, builder: Any, kinds: Any, value: Any, count: Any) -> Any:
    """Zero all but the first `count` lanes, whatever they held."""
    limit = _broadcast(builder, context.cast(builder, count, kinds[1], types.int32))
    is_kept = builder.icmp_signed("<", _INDICES(list(range(LANES))), limit)
    return builder.select(is_kept, value, _constant(value, 0))


@_gives_lanes
def flush(context: Any, builder: Any, kinds: Any, value: Any, least: Any) -> Any:
    """Zero the lanes below `least`."""
    least = _widen(context, builder, least, kinds[1], kinds[0].dtype)
    return builder.select(builder.fcmp_ordered(">=", value, least), value, _constant(value, 0))


@_gives_lanes
def where_within(context: Any, builder: Any, kinds: Any, value: Any, other: Any, limit: Any) -> Any:
    """Zero the lanes in which `other` is further than `limit` from 0, whatever they held."""
    limit = _widen(context, builder, limit, kinds[2], kinds[0].dtype)
    is_within = builder.fcmp_ordered("<=", _call(builder, "fabs", other), limit)
    return builder.select(is_within, value, _constant(value, 0))


@_instruction(lambda first: types.intp)
def count_from(context: Any, builder: Any, kinds: Any, value: Any, least: Any) -> Any:
    """Count the lanes that reach `least`."""
    reached = builder.fcmp_ordered(">=", value, _widen(context, builder, least, kinds[1], kinds[0].dtype))
    bits = builder.bitcast(reached, ir.IntType(LANES))
    return builder.ctpop(builder.zext(bits, context.get_value_type(types.intp)))


@_instruction(lambda first: types.intp)
def first_from(context: Any, builder: Any, kinds: Any, value: Any, least: Any) -> Any:
    """Return the number of the first lane that reaches `least`, or `LANES` if none does."""
    reached = builder.fcmp_ordered(">=", value, _widen(context, builder, least, kinds[1], kinds[0].dtype))
    bits = builder.bitcast(reached, ir.IntType(LANES))
    return builder.zext(builder.cttz(bits, cgutils.false_bit), context.get_value_type(types.intp))


@_gives_nothing
def prefetch(context: Any, builder: Any, kinds: Any, memory: Any, index: Any) -> None:
    """Ask for the cache line of this element, which will be read soon. The index may be out of bounds."""
    place = builder.bitcast(_address(context, builder, kinds, memory, index), cgutils.voidptr_t)
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [place, _INDEX(0), _INDEX(3), _INDEX(1)])


@_gives_lanes
def maximum(context: Any, builder: Any, kinds: Any, value: Any, other: Any) -> Any:
    return _larger(builder, value, _widen(context, builder, other, kinds[1], kinds[0].dtype))


@_gives_number
def total(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return _reduce(builder, value, builder.fadd)


@_gives_number
def largest(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return _reduce(builder, value, lambda a, b: _larger(builder, a, b))


@_gives_lanes
def sqrt(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return _call(builder, "sqrt", value)


def _exp_from(builder: Any, power: Any) -> Any:
    """Emit exp(x) for |x| < 87, as 2^n exp(r), where n = round(x / log 2) and a polynomial gives exp(r) to 2e-7."""
    if isinstance(power.type.element, ir.DoubleType):
        return _call(builder, "exp", power)
    rounder = _constant(power, 1.5 * 2**23)  # adding it leaves n in the lowest bits
    shifted = _call(builder, "fmuladd", power, _constant(power, 1 / math.log(2)), rounder)
    rest = _call(builder, "fmuladd", builder.fsub(shifted, rounder), _constant(power, -math.log(2)), power)
    value = _constant(power, 0.008290315)
    for coefficient in (0.041897930, 0.166676357, 0.499991506, 0.999999702, 1.0):
        value = _call(builder, "fmuladd", value, rest, _constant(power, coefficient))
    exponent = builder.shl(builder.bitcast(shifted, _INDICES), _INDICES([23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(value, _INDICES), exponent), power.type)


@_gives_lanes
def exp(context: Any, builder: Any, kinds: Any, power: Any) -> Any:
    """Return the exponential of the lanes. They are clipped to `EXP_LIMIT` first, so past it the derivative is 0."""
    top = _constant(power, EXP_LIMIT)
    power = _larger(builder, power, _constant(power, -EXP_LIMIT))
    power = builder.select(builder.fcmp_ordered("<", power, top), power, top)
    return _exp_from(builder, power)


@_gives_lanes
def decay(context: Any, builder: Any, kinds: Any, power: Any, floor: Any) -> Any:
    """Return exp(max(power, floor)), for lanes that are known not to be positive."""
    return _exp_from(builder, _larger(builder, power, _widen(context, builder, floor, kinds[1], kinds[0].dtype)))


@_gives_nothing
def store_rounded(context: Any, builder: Any, kinds: Any, memory: Any, index: Any, value: Any) -> None:
    """Round the lanes to 16-bit integers, and store them as four pairs, each in one element of 32 bits."""
    whole = builder.fptosi(_call(builder, "rint", value), _INDICES)
    short = builder.trunc(whole, ir.VectorType(_SHORT, LANES))
    place = builder.bitcast(_address(context, builder, kinds, memory, index), short.type.as_pointer())
    builder.store(short, place, align=4)


@_gives_nothing
def store_bytes(context: Any, builder: Any, kinds: Any, memory: Any, index: Any, value: Any) -> None:
    """Round the lanes to 8-bit integers, and store them as two groups of four, each in one element of 32 bits."""
    whole = builder.fptosi(_call(builder, "rint", value), _INDICES)
    narrow = builder.trunc(whole, ir.VectorType(ir.IntType(8), LANES))
    place = builder.bitcast(_address(context, builder, kinds, memory, index), narrow.type.as_pointer())
    builder.store(narrow, place, align=4)


@_gives_lanes
def alternate_pairs(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    """Put the sum of lanes 0, 1, 4 and 5 into each of those, and likewise for the other four."""
    for step in (1, 4):
        value = builder.fadd(value, builder.shuffle_vector(value, value, _INDICES([i ^ step for i in range(LANES)])))
    return value


@_instruction(lambda first: LanesType(types.float32))
def to_floats(context: Any, builder: Any, kinds: Any, value: Any) -> Any:
    return builder.sitofp(value, ir.VectorType(ir.FloatType(), LANES))


def _define_operator(operation: Any, instruction: str) -> None:
    class Template(AbstractTemplate):
        def generic(self, given: Any, keywords: Any) -> Any:
            lanes = next((kind for kind in given if isinstance(kind, LanesType)), None)
            if lanes is not None and all(kind == lanes or isinstance(kind, types.Number) for kind in given):
                return lanes(*given)
            return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = signature.return_type.dtype
        left = _widen(context, builder, values[0], signature.args[0], dtype)
        right = _widen(context, builder, values[1], signature.args[1], dtype)
        return getattr(builder, instruction)(left, right, flags=["contract"])

    infer_global(operation)(Template)
    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *kinds)(emit)


for _name, _emitted in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _name), _emitted)
    _define_operator(getattr(operator, f"i{_name}"), _emitted)
