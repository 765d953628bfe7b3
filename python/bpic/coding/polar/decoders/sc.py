"""Successive cancellation, one frame in each vector lane."""

from typing import NamedTuple

import numpy as np

from ....simd import (
    LANES,
    SIGN,
    as_bits,
    floats,
    inline,
    ints,
    kernel,
    load,
    maximum,
    minimum,
    routine,
    store,
    transpose,
    typed_once,
)
from ..block import CodeBlock
from ..words import parity
from .batch import Batch, Buffers
from .tree import CHECK, EXACT_F_COST, EXACT_G_COST, F_COST, FREE, G_COST, KIND, LEVEL, NUMBER, START, TOP, f, g, leaves


@inline
def _merge(x: np.ndarray, start: int, level: int) -> None:
    """`words.merge` for sixteen frames."""
    while start >> level & 1:
        half = 1 << level
        start -= half
        if half < 16:
            word = load(x, start >> 4)
            store(word ^ ((word >> half) & (((1 << half) - 1) << (start & 15))), x, start >> 4)
        else:
            for at in range(start >> 4, (start + half) >> 4):
                store(load(x, at) ^ load(x, at + (half >> 4)), x, at)
        level += 1


@routine
def _walk(table: np.ndarray, parity_masks: np.ndarray, exact: bool, llr: np.ndarray, x: np.ndarray) -> None:
    """Decode from `llr[N:2N]` into `x`. The node of 2^level bits lives at `llr[2^level:]`; `llr[0]` gets the regret."""
    metric, rival = floats(0.0), floats(3e38)
    for leaf in range(len(table) - 1):
        start, level = table[leaf, START], table[leaf, LEVEL]
        half = 1 << table[leaf, TOP]
        if leaf:
            for i in range(half):
                bit = start - half + i
                sign = (load(x, bit >> 4) << (31 - (bit & 15))) & SIGN
                store(g(load(llr, 2 * half + i), load(llr, 3 * half + i), sign), llr, half + i)
        while half > 1 << level:
            half >>= 1
            for i in range(half):
                store(f(load(llr, 2 * half + i), load(llr, 3 * half + i), exact), llr, half + i)
        if table[leaf, KIND] == FREE:
            for i in range(half):
                value, bit = load(llr, half + i), start + i
                rival = minimum(metric + abs(value), rival)
                store(load(x, bit >> 4) | (as_bits(value) >> 31) << (bit & 15), x, bit >> 4)
        elif table[leaf, KIND] == CHECK:
            total = ints(0)
            for at in range(len(x)):
                total ^= load(x, at) & parity_masks[table[leaf, NUMBER], at]
            total = parity(total)
            metric += maximum(-g(load(llr, 1), floats(0.0), total << 31), 0.0)
            store(load(x, start >> 4) | total << (start & 15), x, start >> 4)
        else:
            for i in range(half):
                metric += maximum(-load(llr, half + i), 0.0)
        _merge(x, start, level)
    store(metric - rival, llr, 0)


class Tables(NamedTuple):
    leaves: np.ndarray
    parity_masks: np.ndarray
    exact: bool
    operations: int  #: for one frame


def tables(block: CodeBlock, exact: bool) -> Tables:
    table = leaves(block, block.size.bit_length())
    turns, levels = table[:-1, TOP], table[:-1, LEVEL]
    f_count, g_count = int(np.sum((1 << turns) - (1 << levels))), int(np.sum(1 << turns[1:]))
    f_cost, g_cost = (EXACT_F_COST, EXACT_G_COST) if exact else (F_COST, G_COST)
    return Tables(table, block.parity_masks, exact, f_count * f_cost + g_count * g_cost + block.size)


@kernel
def decode(t: Tables, w: Buffers, words: np.ndarray, steps: np.ndarray, operations: np.ndarray) -> None:
    """Besides the `words`, it gives each frame's regret."""
    size, llr, x = w.mother.shape[1], w.nodes, w.sums
    for frame in range(len(steps)):
        steps[frame] += size
        operations[frame] += t.operations
    for first in range(0, len(steps), LANES):
        for at in range(0, size, LANES):
            transpose(w.mother[first : first + LANES], at, llr, size + at)
        for at in range(len(x)):
            store(ints(0), x, at)
        _walk(t.leaves, t.parity_masks, t.exact, llr, x)
        for at in range(0, len(x), LANES):
            transpose(x[at : at + LANES], 0, x[at : at + LANES], 0)
            for lane in range(LANES):
                store(load(x, at + lane), words, first + lane, at)
        store(load(llr, 0), w.regret, first)


class Sc:
    """The `sc` decoder when `exact`, and else in min-sum form."""

    def __init__(self, block: CodeBlock, exact: bool) -> None:
        self._tables = typed_once(tables(block, exact))

    def __call__(self, batch: Batch) -> None:
        decode(self._tables, batch.buffers, batch.buffers.words, batch.steps, batch.operations)

    def find_rivals(self, batch: Batch) -> None:
        """Without counting that as work."""
        uncounted = np.zeros_like(batch.steps)
        decode(self._tables, batch.buffers, batch.buffers.rivals, uncounted, uncounted)
