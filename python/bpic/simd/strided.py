"""Loading complex numbers that lie evenly apart, such as one antenna's in a grid."""

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from .compiler import BOUNDS_CHECKED
from .vector import FLOATS, I32, LANES, Typed

_I64 = ir.IntType(64)
_PAIRS = ir.VectorType(ir.DoubleType(), LANES // 2)


@intrinsic
def load_apart(typing: TypingContext, array: types.Type, first: types.Type, step: types.Type) -> Typed:
    """A vector of complex64 from a C-ordered `array`. The places count from its first element, whatever its shape."""

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> ir.Value:
        data = context.make_array(array)(context, builder, values[0])
        places = [builder.add(values[1], builder.mul(values[2], _I64(lane))) for lane in range(_PAIRS.count)]
        if BOUNDS_CHECKED:
            is_past = builder.icmp_signed(">=", places[-1], data.nitems)
            with builder.if_then(builder.or_(builder.icmp_signed("<", places[0], _I64(0)), is_past), likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("vector access is out of bounds",))
        pairs, vector = builder.bitcast(data.data, _PAIRS.element.as_pointer()), _PAIRS(None)
        for lane, place in enumerate(places):
            vector = builder.insert_element(vector, builder.load(builder.gep(pairs, [place]), align=4), I32(lane))
        return builder.bitcast(vector, FLOATS.llvm)

    if array.dtype != types.complex64 or array.layout != "C":
        raise TypeError(f"cannot address complex numbers in {array}")
    return FLOATS(array, types.int64, types.int64), lower
