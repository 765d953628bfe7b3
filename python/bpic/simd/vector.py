"""Sixteen-lane vector types for Numba, with the arithmetic of scalars.

The code is plain LLVM IR, which LLVM lowers to AVX-512, AVX2 or NEON. Scalars mix freely with vectors.
Multiplies and adds may fuse, but nothing is reordered and NaN keeps its meaning.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Vec: TypeAlias = Any  # in annotations: one value in each lane

I32 = ir.IntType(32)
#: what an intrinsic's definition returns: its signature, and the function that emits its code
Typed: TypeAlias = tuple[Signature, Callable[..., ir.Value]]
Emit: TypeAlias = Callable[..., ir.Value]  # from a builder and the operands
Intrinsic: TypeAlias = Callable[..., Vec]


class Vector(types.Type):
    """The Numba type of `LANES` values of one scalar type."""

    def __init__(self, scalar: types.Type, element: ir.Type) -> None:
        self.scalar = scalar
        self.llvm = ir.VectorType(element, LANES)
        super().__init__(f"{scalar}x{LANES}")


FLOATS = Vector(types.float32, ir.FloatType())
INTS = Vector(types.int32, I32)
MASK = Vector(types.boolean, ir.IntType(1))


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def constant(values: Iterable[int]) -> ir.Constant:
    """An LLVM constant with one integer in each lane."""
    return ir.Constant(INTS.llvm, [int(value) for value in values])


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Emit a call to one of LLVM's portable intrinsics."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def widen(context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type, target: Vector) -> ir.Value:
    """Emit `value` as a vector of type `target`, repeating a scalar in every lane."""
    if isinstance(kind, Vector):
        return value
    first = builder.insert_element(target.llvm(None), context.cast(builder, value, kind, target.scalar), I32(0))
    return builder.shuffle_vector(first, first, constant([0] * LANES))


def _common(*kinds: types.Type) -> Any:
    """The one vector type among vectors and numbers; else None."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    usable = all(isinstance(kind, Vector | types.Number) for kind in kinds)
    return vectors.pop() if len(vectors) == 1 and usable else None


def _binary(
    operators: tuple[object, ...], on_floats: Emit | None, on_integers: Emit | None, result: Vector | None = None
) -> None:
    def typer(a: types.Type, b: types.Type) -> Vector | None:
        kind = _common(a, b)
        if kind is None or (on_floats if kind == FLOATS else on_integers) is None:
            return None
        return result or kind

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        kind = _common(*signature.args)
        a, b = (widen(context, builder, value, given, kind) for value, given in zip(values, signature.args))
        emit = on_floats if kind == FLOATS else on_integers
        assert emit is not None  # the typer has seen to it
        return emit(builder, a, b)

    for key in operators:
        type_callable(key)(lambda context: typer)
        for pattern in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(key, *pattern)(lower)


def _fusing(name: str) -> Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(key: object, sign: str) -> None:
    _binary(
        (key,),
        lambda builder, a, b: builder.fcmp_ordered(sign, a, b),
        lambda builder, a, b: builder.icmp_signed(sign, a, b),
        MASK,
    )


_binary((operator.add, operator.iadd), _fusing("fadd"), ir.IRBuilder.add)
_binary((operator.sub, operator.isub), _fusing("fsub"), ir.IRBuilder.sub)
_binary((operator.mul, operator.imul), _fusing("fmul"), ir.IRBuilder.mul)
_binary((operator.truediv,), ir.IRBuilder.fdiv, None)
_binary((operator.and_, operator.iand), None, ir.IRBuilder.and_)
_binary((operator.or_, operator.ior), None, ir.IRBuilder.or_)
_binary((operator.xor, operator.ixor), None, ir.IRBuilder.xor)
_binary((operator.lshift,), None, ir.IRBuilder.shl)
_binary((operator.rshift,), None, ir.IRBuilder.lshr)  # shifts zeros in
_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")
_comparison(operator.eq, "==")


def _unary(key: object, kind: Vector, emit: Emit) -> None:
    type_callable(key)(lambda context: lambda a: kind if a == kind else None)
    lower_builtin(key, kind)(lambda context, builder, signature, values: emit(builder, values[0]))


_unary(operator.neg, FLOATS, ir.IRBuilder.fneg)
_unary(operator.invert, MASK, lambda builder, a: builder.xor(a, MASK.llvm([1] * LANES)))
_unary(abs, FLOATS, lambda builder, a: call(builder, "llvm.fabs.v16f32", FLOATS.llvm, a))


def _function(result: types.Type | Callable[[Vector], types.Type], emit: Emit) -> Intrinsic:
    """An intrinsic of one vector. `result` is its type, or a function of the argument's type."""

    def define(typing: TypingContext, a: types.Type) -> Typed:
        kind = result if isinstance(result, types.Type) else result(a)
        return kind(a), lambda context, builder, signature, values: emit(builder, values[0])

    return intrinsic(define)


def _smaller(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    less = builder.fcmp_ordered("<", a, b) if a.type == FLOATS.llvm else builder.icmp_signed("<", a, b)
    return builder.select(less, a, b)


def _fold(combine: Emit) -> Intrinsic:
    def emit(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
        for distance in (8, 4, 2, 1):
            a = combine(builder, a, builder.shuffle_vector(a, a, constant(i ^ distance for i in range(LANES))))
        return builder.extract_element(a, I32(0))

    return _function(lambda a: a.scalar, emit)


sqrt = _function(FLOATS, lambda builder, a: call(builder, "llvm.sqrt.v16f32", FLOATS.llvm, a))
as_bits = _function(INTS, lambda builder, a: builder.bitcast(a, INTS.llvm))
from_bits = _function(FLOATS, lambda builder, a: builder.bitcast(a, FLOATS.llvm))
to_floats = _function(FLOATS, lambda builder, a: builder.sitofp(a, FLOATS.llvm))
mask_bits = _function(
    types.int64, lambda builder, a: builder.zext(builder.bitcast(a, ir.IntType(LANES)), ir.IntType(64))
)
lane_sum = _fold(ir.IRBuilder.fadd)
lane_min = _fold(_smaller)
count_ones = _function(types.int64, lambda builder, a: builder.ctpop(a))  # of an int64


def _reinterpret(source: types.Type, target: types.Type, llvm: ir.Type) -> Intrinsic:
    def define(typing: TypingContext, a: types.Type) -> Typed:
        return target(source), lambda context, builder, signature, values: builder.bitcast(values[0], llvm)

    return intrinsic(define)


float_bits = _reinterpret(types.float32, types.int32, I32)  # of scalars
bits_float = _reinterpret(types.int32, types.float32, ir.FloatType())


def _broadcast(target: Vector) -> Intrinsic:
    def define(typing: TypingContext, a: types.Type) -> Typed:
        return target(a), lambda context, builder, signature, values: widen(context, builder, values[0], a, target)

    return intrinsic(define)


floats = _broadcast(FLOATS)
ints = _broadcast(INTS)


@intrinsic
def lane_index(typing: TypingContext) -> Typed:
    """0, 1, ..., 15."""
    return INTS(), lambda context, builder, signature, values: constant(range(LANES))


@intrinsic
def where(typing: TypingContext, mask: types.Type, a: types.Type, b: types.Type) -> Typed:
    """`a` in the lanes where `mask` holds and `b` in the others. One of the two may be a scalar."""
    kind = _common(a, b)

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        first, second = widen(context, builder, values[1], a, kind), widen(context, builder, values[2], b, kind)
        return builder.select(values[0], first, second)

    return kind(mask, a, b), lower


def _shuffle(pattern: Sequence[int]) -> Intrinsic:
    def define(typing: TypingContext, a: types.Type, b: types.Type) -> Typed:
        return a(a, b), lambda context, builder, signature, values: builder.shuffle_vector(*values, constant(pattern))

    return intrinsic(define)


ZIP_LOW = [i // 2 + i % 2 * LANES for i in range(LANES)]
ZIP_HIGH = [i + LANES // 2 for i in ZIP_LOW]
evens = _shuffle(range(0, 2 * LANES, 2))  # of two vectors laid end to end
odds = _shuffle(range(1, 2 * LANES, 2))
zip_low = _shuffle(ZIP_LOW)  # a0 b0 a1 b1 ...
zip_high = _shuffle(ZIP_HIGH)  # a8 b8 a9 b9 ...
swap_pairs = _function(FLOATS, lambda builder, a: builder.shuffle_vector(a, a, constant(i ^ 1 for i in range(LANES))))
reals = _function(FLOATS, lambda builder, a: builder.shuffle_vector(a, a, constant(i & ~1 for i in range(LANES))))
imaginaries = _function(FLOATS, lambda builder, a: builder.shuffle_vector(a, a, constant(i | 1 for i in range(LANES))))
shift_8, shift_4, shift_2, shift_1 = (_shuffle(range(n, n + LANES)) for n in (8, 4, 2, 1))  # lane i takes i + n
