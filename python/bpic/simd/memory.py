"""Moving vectors to and from C-ordered float32 and int32 arrays.

With an index for every axis, a vector starts at that element. With one index fewer, it is the whole last axis,
which must then be `LANES` long. Under ``NUMBA_BOUNDSCHECK=1`` every access is checked.
"""

import ctypes
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from .compiler import BOUNDS_CHECKED
from .vector import FLOATS, I32, INTS, LANES, ZIP_HIGH, ZIP_LOW, Typed, call, constant, widen
from .workspace import vector_bits

_KINDS = {types.float32: FLOATS, types.int32: INTS}
_I64 = ir.IntType(64)
_CACHE_LINE = 64  # bytes
_WORTH_ALIGNING = 4096  # elements; for fewer, finding the cache line takes longer than it saves


def _on_cache_line(allocate: Callable[..., np.ndarray], shape: Sequence[int], dtype: type[np.generic]) -> np.ndarray:
    raw = allocate(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))  # a third of the time of `raw.ctypes.data`
    return np.ndarray(shape, dtype, raw, -address % _CACHE_LINE)


def scratch(*shape: int, dtype: type[np.generic] = np.float32) -> np.ndarray:
    """A zeroed array that starts on a cache line."""
    return _on_cache_line(np.zeros, shape, dtype)


def aligned(*shape: int, dtype: type[np.generic] = np.float32) -> np.ndarray:
    """The same without the zeros. In NumPy's own arrays, every vector straddles two cache lines."""
    if math.prod(shape) < _WORTH_ALIGNING:
        return np.empty(shape, dtype)
    return _on_cache_line(np.empty, shape, dtype)


def padded(count: int) -> int:
    """`count` rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def _indices(context: BaseContext, builder: ir.IRBuilder, kinds: types.BaseTuple, values: ir.Value) -> list[ir.Value]:
    unpacked = cgutils.unpack_tuple(builder, values, len(kinds))
    return [context.cast(builder, value, kind, types.int64) for value, kind in zip(unpacked, kinds)]


def _address(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Array,
    array: ir.Value,
    index: list[ir.Value],
    count: ir.Value | None = None,
) -> ir.Value:
    if kind.layout != "C" or kind.ndim - len(index) not in (0, 1):
        raise TypeError(f"cannot address a vector in {kind} with {len(index)} indices")
    data = context.make_array(kind)(context, builder, array)
    shape = cgutils.unpack_tuple(builder, data.shape)
    whole_row = len(index) < kind.ndim
    if whole_row:
        index = [*index, _I64(0)]
    if BOUNDS_CHECKED:
        spans = [_I64(1)] * (kind.ndim - 1) + [_I64(LANES) if count is None else count]
        bad = builder.icmp_signed("!=", shape[-1], _I64(LANES)) if whole_row else cgutils.false_bit
        for start, span, size in zip(index, spans, shape):
            outside = builder.or_(
                builder.icmp_signed("<", start, _I64(0)), builder.icmp_signed(">", builder.add(start, span), size)
            )
            bad = builder.or_(bad, builder.and_(outside, builder.icmp_signed(">", spans[-1], _I64(0))))
        with builder.if_then(bad, likely=False):
            context.call_conv.return_user_exc(builder, IndexError, ("vector access is out of bounds",))
    if whole_row:
        shape[-1] = _I64(LANES)
    offset = index[0]
    for position, size in zip(index[1:], shape[1:]):
        offset = builder.add(builder.mul(offset, size), position)
    return builder.bitcast(builder.gep(data.data, [offset]), _KINDS[kind.dtype].llvm.as_pointer())


def _pack(index: Sequence[types.Type]) -> types.BaseTuple:
    return types.StarArgTuple.from_types([types.unliteral(kind) for kind in index])


@intrinsic
def load(typing: TypingContext, array: types.Type, *index: types.Type) -> Typed:
    """The vector at `index`."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        position = _indices(context, builder, signature.args[1], values[1])
        return builder.load(_address(context, builder, array, values[0], position), align=4)

    return _KINDS[array.dtype](array, _pack(index)), lower


@intrinsic
def store(typing: TypingContext, value: types.Type, array: types.Type, *index: types.Type) -> Typed:
    """Write a vector at `index`."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        position = _indices(context, builder, signature.args[2], values[2])
        builder.store(values[0], _address(context, builder, array, values[1], position), align=4)

    return types.void(_KINDS[array.dtype], array, _pack(index)), lower


def _first(context: BaseContext, builder: ir.IRBuilder, count: ir.Value) -> tuple[ir.Value, ir.Value]:
    """`count` limited to one vector, and the mask of that many lanes."""
    count = builder.select(builder.icmp_signed("<", count, _I64(LANES)), count, _I64(LANES))
    return count, builder.icmp_signed("<", constant(range(LANES)), widen(context, builder, count, types.int64, INTS))


@intrinsic
def load_first(typing: TypingContext, count: types.Type, array: types.Type, *index: types.Type) -> Typed:
    """Like `load` for floats, but reads at most `count` elements and leaves the other lanes zero."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        used, mask = _first(context, builder, values[0])
        position = _indices(context, builder, signature.args[2], values[2])
        address = _address(context, builder, array, values[1], position, used)
        return call(builder, "llvm.masked.load.v16f32.p0v16f32", FLOATS.llvm, address, I32(4), mask, FLOATS.llvm(None))

    return FLOATS(types.int64, array, _pack(index)), lower


def _store_in_parts(builder: ir.IRBuilder, value: ir.Value, count: ir.Value, address: ir.Value) -> None:
    """AVX2's masked store takes dozens of cycles on AMD's cores, so this writes runs of 16, 8, 4, 2 and 1 lanes."""
    with builder.if_else(builder.icmp_signed(">=", count, _I64(LANES)), likely=True) as (whole, partial):
        with whole:
            builder.store(value, address, align=4)
        with partial, builder.if_then(builder.icmp_signed(">", count, _I64(0))):
            place = builder.bitcast(address, ir.FloatType().as_pointer())
            for run in (8, 4, 2, 1):
                wanted = builder.icmp_signed("!=", builder.and_(count, _I64(run)), _I64(0))
                low, high = (
                    builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(I32, run), list(lanes)))
                    for lanes in (range(run), range(run, 2 * run))
                )
                with builder.if_then(wanted):
                    builder.store(low, builder.bitcast(place, low.type.as_pointer()), align=4)
                value = builder.select(wanted, high, low)
                place = builder.gep(place, [builder.and_(count, _I64(run))])


@intrinsic
def store_first(
    typing: TypingContext, value: types.Type, count: types.Type, array: types.Type, *index: types.Type
) -> Typed:
    """Like `store` for floats, but writes at most `count` elements."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        used, mask = _first(context, builder, values[1])
        position = _indices(context, builder, signature.args[3], values[3])
        address = _address(context, builder, array, values[2], position, used)
        if vector_bits() == 512:
            call(builder, "llvm.masked.store.v16f32.p0v16f32", ir.VoidType(), values[0], address, I32(4), mask)
        else:
            _store_in_parts(builder, values[0], used, address)

    return types.void(FLOATS, types.int64, array, _pack(index)), lower


def _transpose_by_zips(builder: ir.IRBuilder, sources: list[ir.Value], targets: list[ir.Value]) -> None:
    """For AVX-512, where any shuffle of two whole vectors is one instruction."""
    rows = [builder.load(address, align=4) for address in sources]
    for _ in range(4):
        rows = [
            builder.shuffle_vector(rows[j], rows[j + LANES // 2], constant(pattern))
            for j in range(LANES // 2)
            for pattern in (ZIP_LOW, ZIP_HIGH)
        ]
    for vector, address in zip(rows, targets):
        builder.store(vector, address, align=4)


def _transpose_by_quarters(builder: ir.IRBuilder, sources: list[ir.Value], targets: list[ir.Value]) -> None:
    """For narrower registers, where only shuffles within four lanes are cheap. The loads do the other moves."""
    four, eight = (ir.VectorType(ir.FloatType(), count) for count in (4, 8))

    def shuffle(a: ir.Value, b: ir.Value, pattern: Iterable[int]) -> ir.Value:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(I32, 8), list(pattern)))

    def part(address: ir.Value, kind: ir.Type, index: int) -> ir.Value:
        return builder.gep(builder.bitcast(address, kind.as_pointer()), [_I64(index)])

    def square(half: int, quarter: int) -> list[tuple[ir.Value, ir.Value]]:
        """Four columns of eight rows, each with the place that it goes to."""
        rows = [builder.load(part(sources[8 * half + j], four, quarter), align=4) for j in range(8)]
        a, b, c, d = (shuffle(rows[j], rows[j + 4], range(8)) for j in range(4))
        mixed = [
            (shuffle(a, b, p), shuffle(c, d, p)) for p in ((0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15))
        ]
        columns = [
            shuffle(*two, p) for two in mixed for p in ((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
        ]
        return [(column, part(targets[4 * quarter + i], eight, half)) for i, column in enumerate(columns)]

    # A square and its mirror image are both read before either is written, so the source may be the target.
    for group in (((0, 0), (0, 1)), ((1, 2), (1, 3)), ((0, 2), (0, 3), (1, 0), (1, 1))):
        for column, address in [pair for place in group for pair in square(*place)]:
            builder.store(column, address, align=4)


@intrinsic
def transpose(
    typing: TypingContext, source: types.Type, column: types.Type, target: types.Type, row: types.Type
) -> Typed:
    """``target[row + i, j] = source[j, column + i]`` for a square of `LANES`."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        sources = [_address(context, builder, source, values[0], [_I64(j), values[1]]) for j in range(LANES)]
        targets = [
            _address(context, builder, target, values[2], [builder.add(values[3], _I64(i))]) for i in range(LANES)
        ]
        if vector_bits() == 512:
            _transpose_by_zips(builder, sources, targets)
        else:
            _transpose_by_quarters(builder, sources, targets)

    return types.void(source, types.int64, target, types.int64), lower


@intrinsic
def prefetch(typing: TypingContext, array: types.Type, offset: types.Type) -> Typed:
    """Hint that the element `offset` places after the array's first is needed soon. ir.Value offset is safe."""

    def lower(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0i8", ir.VoidType(), address, I32(0), I32(2), I32(1))

    return types.void(array, types.int64), lower
