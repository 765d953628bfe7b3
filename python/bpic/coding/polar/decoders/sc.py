"""Successive cancellation, one frame in each vector lane."""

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
    per_thread,
    routine,
    scratch,
    store,
    transpose,
)
from ..block import CodeBlock
from ..words import parity
from .batch import Batch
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


@kernel
def _decode(
    mother: np.ndarray,
    frames: int,
    table: np.ndarray,
    parity_masks: np.ndarray,
    exact: bool,
    llr: np.ndarray,
    x: np.ndarray,
    words: np.ndarray,
    regret: np.ndarray,
    cost: int,
    steps: np.ndarray,
    operations: np.ndarray,
) -> None:
    size = mother.shape[1]
    for frame in range(frames):
        steps[frame] += size
        operations[frame] += cost
    for first in range(0, frames, LANES):
        for at in range(0, size, LANES):
            transpose(mother[first : first + LANES], at, llr, size + at)
        for at in range(len(x)):
            store(ints(0), x, at)
        _walk(table, parity_masks, exact, llr, x)
        for at in range(0, len(x), LANES):
            transpose(x[at : at + LANES], 0, x[at : at + LANES], 0)
            for lane in range(LANES):
                store(load(x, at + lane), words, first + lane, at)
        store(load(llr, 0), regret, first)


@per_thread
def _workspace(size: int, words: int) -> tuple[np.ndarray, np.ndarray]:
    return scratch(2 * size, LANES), scratch(words, LANES, dtype=np.int32)


class Sc:
    """The `sc` decoder when `exact`, and in min-sum form the first pass of `sequential`."""

    def __init__(self, block: CodeBlock, exact: bool) -> None:
        self._block, self._exact = block, exact
        self._table = leaves(block, block.size.bit_length())
        turns, levels = self._table[:-1, TOP], self._table[:-1, LEVEL]
        f_count, g_count = int(np.sum((1 << turns) - (1 << levels))), int(np.sum(1 << turns[1:]))
        f_cost, g_cost = (EXACT_F_COST, EXACT_G_COST) if exact else (F_COST, G_COST)
        self._operations = f_count * f_cost + g_count * g_cost + block.size

    def __call__(self, batch: Batch) -> None:
        """Besides the codeword, gives each frame's regret: its metric less that of the best path not taken."""
        block = self._block
        _decode(
            batch.mother,
            batch.frames,
            self._table,
            block.parity_masks,
            self._exact,
            *_workspace(block.size, batch.words.shape[1]),
            batch.words,
            batch.regret,
            self._operations,
            batch.steps,
            batch.operations,
        )
