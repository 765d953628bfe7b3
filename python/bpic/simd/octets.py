"""Vectors of 64 signed bytes, with saturating arithmetic. LLVM lowers one to a register of AVX-512, or two of AVX2."""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

from .compiler import BOUNDS_CHECKED
from .vector import FLOATS, I32, INTS, LANES, Emit, Intrinsic, Typed, call

OCTETS = 64
_I8, _I64 = ir.IntType(8), ir.IntType(64)
_WIDE, _NARROW = ir.VectorType(_I8, OCTETS), ir.VectorType(_I8, LANES)


class _Octets(types.Type):
    def __init__(self) -> None:
        super().__init__(f"int8x{OCTETS}")


_TYPE = _Octets()


@register_model(_Octets)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: _Octets) -> None:
        super().__init__(manager, kind, _WIDE)


def _function(result: types.Type, arguments: Sequence[types.Type], emit: Emit) -> Intrinsic:
    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]) -> ir.Value:
        return emit(builder, *values)

    typed = result(*arguments), lower
    definitions: list[Callable[..., Typed]] = [  # Numba reads the number of arguments from the definition
        lambda typing, a: typed,
        lambda typing, a, b: typed,
        lambda typing, a, b, c: typed,
        lambda typing, a, b, c, d: typed,
    ]
    return intrinsic(definitions[len(arguments) - 1])


def _of_llvm(name: str) -> Intrinsic:
    return _function(_TYPE, [_TYPE] * 2, lambda builder, a, b: call(builder, f"llvm.{name}.v{OCTETS}i8", _WIDE, a, b))


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(_WIDE(None), builder.trunc(value, _I8), I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(I32, OCTETS)(None))


def _first_of(builder: ir.IRBuilder, count: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    count = builder.select(builder.icmp_signed("<", count, _I64(OCTETS)), count, _I64(OCTETS))
    return builder.select(builder.icmp_signed("<", _WIDE(list(range(OCTETS))), _repeated(builder, count)), a, b)


def _is_negative(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    return builder.icmp_signed("<", a, _WIDE(None))


octets = _function(_TYPE, [types.int64], _repeated)  # one value in every lane
plus, minus = _of_llvm("sadd.sat"), _of_llvm("ssub.sat")
smaller, larger = _of_llvm("smin"), _of_llvm("smax")
# These three take magnitudes, from 0 to 255.
weaker, stronger, reduced = _of_llvm("umin"), _of_llvm("umax"), _of_llvm("usub.sat")
magnitude = _function(
    _TYPE, [_TYPE], lambda builder, a: call(builder, f"llvm.abs.v{OCTETS}i8", _WIDE, a, cgutils.false_bit)
)
quarter = _function(_TYPE, [_TYPE], lambda builder, a: builder.lshr(a, _WIDE([2] * OCTETS)))  # of a magnitude
xor = _function(_TYPE, [_TYPE] * 2, ir.IRBuilder.xor)
#: the first argument, negated where the second is negative
with_sign = _function(
    _TYPE, [_TYPE] * 2, lambda builder, a, b: builder.select(_is_negative(builder, b), builder.neg(a), a)
)
#: the third argument where the first two are equal, and else the fourth
if_equal = _function(
    _TYPE, [_TYPE] * 4, lambda builder, a, b, c, d: builder.select(builder.icmp_signed("==", a, b), c, d)
)
#: so many lanes of the second argument, and the others of the third
first_of = _function(_TYPE, [types.int64, _TYPE, _TYPE], _first_of)
#: one bit for each lane, the first lane lowest
sign_bits = _function(types.int64, [_TYPE], lambda builder, a: builder.bitcast(_is_negative(builder, a), _I64))


def _address(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, at: ir.Value, vector: ir.VectorType
) -> ir.Value:
    if kind.layout != "C" or kind.dtype.bitwidth != 8:
        raise TypeError(f"cannot address octets in {kind}")
    data = context.make_array(kind)(context, builder, array)
    if BOUNDS_CHECKED:
        is_past = builder.icmp_signed(">", builder.add(at, _I64(vector.count)), data.nitems)
        with builder.if_then(builder.or_(builder.icmp_signed("<", at, _I64(0)), is_past), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("vector access is out of bounds",))
    return builder.bitcast(builder.gep(data.data, [at]), vector.as_pointer())


def _reader(result: types.Type, vector: ir.VectorType, convert: Emit) -> Intrinsic:
    def define(typing: TypingContext, array: types.Type, at: types.Type) -> Typed:
        def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> ir.Value:
            return convert(
                builder, builder.load(_address(context, builder, array, values[0], values[1], vector), align=1)
            )

        return result(array, types.int64), lower

    return intrinsic(define)


def _writer(kind: types.Type, vector: ir.VectorType, convert: Emit) -> Intrinsic:
    def define(typing: TypingContext, value: types.Type, array: types.Type, at: types.Type) -> Typed:
        def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> ir.Value:
            address = _address(context, builder, array, values[1], values[2], vector)
            builder.store(convert(builder, values[0]), address, align=1)

        return types.void(kind, array, types.int64), lower

    return intrinsic(define)


# `read(array, at)` and `write(value, array, at)`. The place counts from the array's first byte, whatever its shape.
read = _reader(_TYPE, _WIDE, lambda builder, a: a)
write = _writer(_TYPE, _WIDE, lambda builder, a: a)
# The same between sixteen bytes and the vectors of `vector.py`. What is written must be whole numbers that fit.
read_ints = _reader(INTS, _NARROW, lambda builder, a: builder.sext(a, INTS.llvm))
write_floats = _writer(FLOATS, _NARROW, lambda builder, a: builder.trunc(builder.fptosi(a, INTS.llvm), _NARROW))
