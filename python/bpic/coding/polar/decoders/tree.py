"""The decoding tree: its leaves in order, and the two LLR updates on the way down."""

import functools

import numpy as np

from ....simd import Vec, as_bits, decay, from_bits, inline, log, minimum, times_sign
from ..block import CodeBlock

FROZEN, FREE, REPETITION, SINGLE_PARITY, CHECK = range(5)  # kinds of leaf; CHECK is one parity-check bit
START, LEVEL, KIND, TOP, NUMBER = range(5)  # columns of the table of leaves


@functools.lru_cache(maxsize=64)  # a packet receiver has several decoders of one code
def leaves(block: CodeBlock, largest: int, kinds: tuple[int, ...] = (FROZEN, FREE)) -> np.ndarray:
    """Cut the tree into the biggest nodes of the given kinds, of up to 2^`largest` bits.

    `TOP` is the level at which the way to a leaf turns right, off the way to the leaf before it. `NUMBER` counts
    the parity-check bits. A last row marks the end.
    """
    depth = block.size.bit_length() - 1
    checks = block.parity.tolist()
    table = []

    def visit(start: int, level: int) -> None:
        frozen = block.frozen[start : start + (1 << level)]
        count = int(frozen.sum())
        fits = {
            FROZEN: count == len(frozen),
            FREE: count == 0,
            REPETITION: count == len(frozen) - 1 and not frozen[-1],
            SINGLE_PARITY: count == 1 and frozen[0],
        }
        kind = next((kind for kind in kinds if fits[kind]), None)
        if any(start <= channel < start + len(frozen) for channel in checks):
            kind = None if level else CHECK
        if kind is None or level > largest:
            visit(start, level - 1)
            visit(start + (1 << (level - 1)), level - 1)
        else:
            top = (start & -start).bit_length() - 1 if start else depth
            table.append((start, level, kind, top, checks.index(start) if kind == CHECK else 0))

    visit(0, depth)
    return np.array([*table, (block.size, 0, FROZEN, 0, 0)], np.int64)


@inline
def f(a: Vec, b: Vec, exact: bool) -> Vec:
    """The LLR of the sum of two bits: exact, or in min-sum form."""
    first, second = abs(a), abs(b)
    size = minimum(first, second)
    if exact:
        size = abs(size + log((1.0 + decay(first + second)) / (1.0 + decay(abs(first - second)))))
    return times_sign(size, from_bits(as_bits(a) ^ as_bits(b)))


@inline
def g(a: Vec, b: Vec, sign: Vec) -> Vec:
    """The LLR of the second bit once the sum is known; `sign` holds the sum in its sign bit."""
    return b + from_bits(as_bits(a) ^ sign)


# Operations counted for one update. The exact ones are those of the probability domain, as in the paper.
F_COST, EXACT_F_COST, G_COST, EXACT_G_COST = 1, 6, 1, 2
