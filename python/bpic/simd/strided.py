"""Loading complex numbers that lie apart, such as one antenna's in a grid.

The array is C-ordered complex64, and places count from its first element, whatever its shape.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from .compiler import BOUNDS_CHECKED, inline
from .vector import FLOATS, I32, LANES, Typed, Vec

_PAIRS = ir.VectorType(ir.DoubleType(), LANES // 2)
_PLACES = types.UniTuple(types.int64, _PAIRS.count)


@intrinsic
def load_each(typing: TypingContext, array: types.Type, places: types.Type, offset: types.Type) -> Typed:
    """A vector of the numbers that lie `offset` after each of a tuple of eight `places`."""

    def lower(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]) -> ir.Value:
        data = context.make_array(array)(context, builder, values[0])
        pairs, vector = builder.bitcast(data.data, _PAIRS.element.as_pointer()), _PAIRS(None)
        for lane, first in enumerate(cgutils.unpack_tuple(builder, values[1])):
            place = builder.add(first, values[2])
            if BOUNDS_CHECKED:
                with builder.if_then(builder.icmp_unsigned(">=", place, data.nitems), likely=False):
                    context.call_conv.return_user_exc(builder, IndexError, ("vector access is out of bounds",))
            vector = builder.insert_element(vector, builder.load(builder.gep(pairs, [place]), align=4), I32(lane))
        return builder.bitcast(vector, FLOATS.llvm)

    if array.dtype != types.complex64 or array.layout != "C":
        raise TypeError(f"cannot address complex numbers in {array}")
    return FLOATS(array, _PLACES, types.int64), lower


@inline
def load_apart(array: np.ndarray, first: int, step: int) -> Vec:
    """A vector of numbers that are `step` apart. With a step of 0, it repeats one."""
    return load_each(array, (0, step, 2 * step, 3 * step, 4 * step, 5 * step, 6 * step, 7 * step), first)
