"""The best-first search that `sequential` and `scs` share.

A *visit* is one path arriving at one leaf of the tree. Each leaf allows `list_size` visits; then all shorter paths
are dropped. That bounds time and memory. A visit writes only the LLRs that it computes, and points to its
ancestors' for the rest, so paths share memory and nothing is ever copied back or freed.

A *candidate* is a visit together with a choice of the leaf's bits, given as flips of the hard decisions. Candidates
of one visit are made one by one in order of cost, each when the one before it leaves the heap.
"""

import math
from typing import NamedTuple

import numpy as np

from ....simd import (
    LANES,
    Vec,
    as_bits,
    bits_float,
    count_ones,
    float_bits,
    inline,
    ints,
    kernel,
    lane_index,
    lane_min,
    lane_sum,
    load,
    mask_bits,
    maximum,
    per_thread,
    routine,
    scratch,
    shift_1,
    shift_2,
    shift_4,
    shift_8,
    store,
    typed_once,
    where,
)
from ..block import CodeBlock
from ..words import merge, passes, signs
from .batch import Batch, Buffers, Chances, is_settled
from .bias import GRID, bias_table, grid_point
from .heap import EMPTY, pop, push
from .tree import (
    CHECK,
    EXACT_F_COST,
    EXACT_G_COST,
    F_COST,
    FREE,
    FROZEN,
    G_COST,
    KIND,
    LEVEL,
    NUMBER,
    REPETITION,
    SINGLE_PARITY,
    START,
    TOP,
    f,
    g,
)

LEAF, HARD, WEAKEST = 13, 14, 15  # columns of a visit; column n < 13 points to its LLRs of level n
VISIT, FLIPS, LAST, METRIC = range(4)  # columns of a candidate; LAST is the rank key of its strongest flip
_NONE = 2**31 - 1
Cost = np.float32


class Workspace(NamedTuple):
    llr: np.ndarray
    visits: np.ndarray
    words: np.ndarray  # each visit's partial sums
    candidates: np.ndarray
    heap: np.ndarray
    arrivals: np.ndarray  # visits of each leaf so far


class Code(NamedTuple):
    table: np.ndarray  # the tree's leaves
    parity_masks: np.ndarray
    crc_masks: np.ndarray
    crc_value: int


class SearchSettings(NamedTuple):
    list_size: int
    exact: bool  # probabilities in place of min-sum scores
    bias: np.ndarray  # [point of GRID, leaf]
    grid: np.ndarray
    working: int  # the point of GRID at which the code begins to work


@per_thread
def workspace(size: int, words: int, leaves: int, list_size: int) -> Workspace:
    visits = leaves * list_size + 1
    llrs = size + list_size * (size * size.bit_length() + 2 * leaves * LANES)
    return Workspace(
        scratch(llrs),
        scratch(visits, LANES, dtype=np.int32),
        scratch(visits, words, dtype=np.int32),
        scratch(4 * visits, 4, dtype=np.int32),
        np.zeros(4 * visits + 2, np.int64),
        np.zeros(leaves, np.int64),
    )


@inline
def _upper(value: Vec, half: int) -> Vec:
    """The second half of a node that fits in one vector."""
    if half == 8:
        return shift_8(value, value)
    if half == 4:
        return shift_4(value, value)
    return shift_2(value, value) if half == 2 else shift_1(value, value)


@inline
def _descend(w: Workspace, visit: int, start: int, top: int, level: int, free: int, exact: bool) -> tuple[Vec, int]:
    """Compute the LLRs down to a leaf, from `free` on. Returns the leaf's LLRs and the new `free`."""
    llr, source = w.llr, 0
    half = 1 << top
    value = load(llr, 0)
    if start:
        parent, left = w.visits[visit, top + 1], start - half
        if half >= LANES:
            for at in range(0, half, LANES):
                sign = signs(w.words[visit, np.uint64((left + at) >> 4)])
                value = g(load(llr, parent + at), load(llr, parent + half + at), sign)
                store(value, llr, free + at)
        else:
            value = load(llr, parent)
            value = g(value, _upper(value, half), signs(w.words[visit, np.uint64(left >> 4)] >> (left & 15)))
            store(value, llr, free)
        w.visits[visit, top] = source = free
        free += max(half, LANES)
    while top > level:
        top, half = top - 1, half >> 1
        if half >= LANES:
            for at in range(0, half, LANES):
                value = f(load(llr, source + at), load(llr, source + half + at), exact)
                store(value, llr, free + at)
        else:
            value = f(value, _upper(value, half), exact)
            store(value, llr, free)
        w.visits[visit, top] = source = free
        free += max(half, LANES)
    return value, free


@inline
def _next_weakest(value: Vec, level: int, after: int) -> int:
    """The least rank key above `after`. A key is a bit's |LLR| with its lane in the low four bits."""
    keys = (as_bits(value) & 0x7FFFFFF0) | lane_index()
    return lane_min(where((keys > after) & (lane_index() < (1 << level)), keys, ints(_NONE)))


@inline
def _one_more_flip(flips: int, key: int, weakest: int) -> tuple[int, float]:
    """Flips and added cost when bit `key` is flipped too. A parity node's weakest bit keeps the parity even."""
    cost = bits_float(key)
    if weakest >= 0:
        cost += -bits_float(weakest) if flips >> (weakest & 15) & 1 else bits_float(weakest)
        flips ^= 1 << (weakest & 15)
    return flips ^ (1 << (key & 15)), cost


class _HeapCounts(NamedTuple):
    candidates: int  # made so far
    size: int  # those on the heap
    operations: int


@inline
def _offer(
    w: Workspace, counts: _HeapCounts, visit: int, flips: int, last: int, metric: float, bias: float
) -> _HeapCounts:
    """Put a candidate on the heap. Of equals, the newest wins."""
    number = counts.candidates
    w.candidates[number, VISIT], w.candidates[number, FLIPS] = visit, flips
    w.candidates[number, LAST], w.candidates[number, METRIC] = last, float_bits(metric)
    key = (np.int64(float_bits(metric + bias)) << 32) | (_NONE - number)
    return _HeapCounts(number + 1, counts.size + 1, counts.operations + 2 + push(w.heap, counts.size, key))


@inline
def _choose(value: Vec, kind: int, level: int, hard: int, forced: int) -> tuple[int, Cost, int, int, Cost, int]:
    """A leaf's best flips and cost; the runner-up's flips, key and extra cost; a parity node's weakest bit.

    -1 stands for no runner-up, and for no weakest bit.
    """
    everything = (1 << (1 << level)) - 1
    zero = np.float32(0)
    if kind == FREE or kind == SINGLE_PARITY:  # noqa: SIM109
        flips, cost, weakest, key = 0, zero, -1, _next_weakest(value, level, -1)
        if kind == SINGLE_PARITY:
            odd = count_ones(hard) & 1  # used as a factor, since a branch on it would be mispredicted half the time
            flips, cost = odd << (key & 15), bits_float(key * odd)
            weakest, key = key, _next_weakest(value, level, key)
        other, extra = _one_more_flip(flips, key, weakest)
        return flips, cost, other, key, extra, weakest
    value = where(lane_index() < (1 << level), value, 0.0)
    cost_of_zeros = lane_sum(maximum(-value, 0.0))
    if kind == FROZEN:
        return hard, cost_of_zeros, -1, _NONE, zero, -1
    cost_of_ones = lane_sum(maximum(value, 0.0))
    takes_ones = cost_of_ones < cost_of_zeros if kind == REPETITION else forced == 1
    flips = hard ^ everything if takes_ones else hard
    cost = cost_of_ones if takes_ones else cost_of_zeros
    other = flips ^ everything if kind == REPETITION else -1
    return flips, cost, other, _NONE, abs(cost_of_ones - cost_of_zeros), -1


@routine
def _search(
    w: Workspace, code: Code, settings: SearchSettings, bias: np.ndarray, scale: float, size: int
) -> tuple[int, int, int]:
    """Decode `w.llr[:size]`. Returns the visit that holds the codeword, the steps and the operations."""
    table, parity_masks, crc_masks, crc_value = code
    list_size, exact = settings.list_size, settings.exact
    end = len(table) - 1
    f_cost, g_cost = (EXACT_F_COST, EXACT_G_COST) if exact else (F_COST, G_COST)
    for leaf in range(end + 1):
        w.arrivals[leaf] = 0
    store(ints(0), w.visits, 0)
    for at in range(0, w.words.shape[1], LANES):
        store(ints(0), w.words, 0, at)
    w.heap[1] = EMPTY
    counts = _HeapCounts(0, 0, 0)
    visit = newest = leaf = shortest = steps = updates = 0
    free, first_complete, flips, metric = size, -1, 0, np.float32(0)
    while True:
        w.arrivals[leaf] += 1
        if w.arrivals[leaf] == list_size:
            shortest = leaf + 1
        carry_on = False  # with this path, which needs no turn on the heap while it is the best
        if leaf == end:
            if passes(w.words, visit, crc_masks, crc_value):
                return visit, steps, counts.operations + updates
            if first_complete < 0:
                first_complete = visit
        else:
            start, level, kind, top = table[leaf, START], table[leaf, LEVEL], table[leaf, KIND], table[leaf, TOP]
            value, free = _descend(w, visit, start, top, level, free, exact)
            steps += 1 << level
            updates += ((1 << top) - (1 << level)) * f_cost + (g_cost << top if start else 0) + (1 << level)
            hard, forced = mask_bits(value < 0.0) & ((1 << (1 << level)) - 1), 0
            if kind == CHECK:
                for at in range(size >> 4):
                    forced ^= count_ones(np.int64(w.words[visit, at] & parity_masks[table[leaf, NUMBER], at])) & 1
            flips, cost, other, key, extra, weakest = _choose(value, kind, level, hard, forced)
            metric += cost
            if exact:
                metric += np.float32(math.log1p(math.exp(-lane_sum(where(lane_index() < 1, abs(value), 0.0)))))
            w.visits[visit, LEAF], w.visits[visit, HARD], w.visits[visit, WEAKEST] = leaf, hard, weakest
            ahead = bias[leaf + 1] * scale
            if other >= 0:
                counts = _offer(w, counts, visit, other, key, metric + extra, ahead)
            carry_on = float_bits(metric + ahead) <= w.heap[1] >> 32
            if not carry_on:
                counts = _offer(w, counts, visit, flips, _NONE, metric, ahead)
        while not carry_on:
            if counts.size == 0 or shortest > end:
                return first_complete, steps, counts.operations + updates
            number = _NONE - (w.heap[1] & _NONE)
            counts = _HeapCounts(counts.candidates, counts.size - 1, counts.operations + pop(w.heap, counts.size))
            visit = w.candidates[number, VISIT]
            leaf = w.visits[visit, LEAF]
            carry_on = leaf + 1 >= shortest
            flips, last = w.candidates[number, FLIPS], w.candidates[number, LAST]
            metric = bits_float(w.candidates[number, METRIC])
            if carry_on and last != _NONE:
                level, ahead = table[leaf, LEVEL], bias[leaf + 1] * scale
                key = _next_weakest(load(w.llr, w.visits[visit, level]), level, last)
                if key != _NONE:
                    other, extra = _one_more_flip(flips, key, w.visits[visit, WEAKEST])
                    counts = _offer(w, counts, visit, other, key, metric + extra, ahead)
                    other, extra = flips ^ (1 << (last & 15)) ^ (1 << (key & 15)), bits_float(key) - bits_float(last)
                    counts = _offer(w, counts, visit, other, key, metric + extra, ahead)
        newest += 1
        store(load(w.visits, visit), w.visits, newest)
        for at in range(0, w.words.shape[1], LANES):
            store(load(w.words, visit, at), w.words, newest, at)
        start = table[leaf, START]
        w.words[newest, start >> 4] |= (w.visits[visit, HARD] ^ flips) << (start & 15)
        merge(w.words, newest, start, table[leaf, LEVEL])
        visit, leaf = newest, leaf + 1


@kernel
def search_frames(
    frames: Buffers,
    steps: np.ndarray,
    operations: np.ndarray,
    variances: np.ndarray,
    chances: Chances,
    tolerated: float,
    code: Code,
    settings: SearchSettings,
    w: Workspace,
) -> None:
    """Search each frame that no first pass has settled."""
    size, words = frames.mother.shape[1], frames.words
    for frame in range(len(steps)):
        absolute, squared = frames.moments[frame, 0], frames.moments[frame, 1]
        if is_settled(frames, frame, tolerated, code.crc_masks, code.crc_value):
            continue
        if len(chances.packet) and chances.left[chances.packet[frame]] <= 0:
            continue
        variance = variances[frame] if len(variances) else 0
        point, scale = grid_point(settings.grid, settings.working, absolute, squared, variance)
        for at in range(0, size, LANES):
            store(load(frames.mother, frame, at), w.llr, at)
        visit, extended, counted = _search(w, code, settings, settings.bias[point], np.float32(scale), size)
        for at in range(0, words.shape[1], LANES):
            store(load(w.words, visit, at), words, frame, at)
        steps[frame] += extended
        operations[frame] += counted
        if len(chances.packet) and not passes(words, frame, code.crc_masks, code.crc_value):
            chances.left[chances.packet[frame]] -= 1


class Stack:
    """A search over the leaves in `table`, with or without the bias function."""

    def __init__(self, block: CodeBlock, list_size: int, table: np.ndarray, bias: str, exact: bool) -> None:
        values, working = bias_table(block, table[:, START], bias == "capped")
        self._code = typed_once(Code(table, block.parity_masks, block.crc_masks, block.crc_value))
        self._settings = typed_once(
            SearchSettings(list_size, exact, np.zeros_like(values) if bias == "none" else values, GRID, working)
        )

    def __call__(self, batch: Batch, tolerated: float = -1.0) -> None:
        (steps, operations, variance, chances, frames), code, settings = batch, self._code, self._settings
        memory = workspace(frames.mother.shape[1], frames.words.shape[1], len(code.table), settings.list_size)
        search_frames(frames, steps, operations, variance, chances, tolerated, code, settings, memory)
