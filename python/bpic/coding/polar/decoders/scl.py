"""CRC-aided successive cancellation list decoding (Tal and Vardy), bit by bit with min-sum LLRs.

Paths are columns. Each level of LLRs is written for all paths at once, so a fork copies no LLRs: it only notes
which column holds each level for the new path.
"""

import math
from typing import NamedTuple

import numpy as np

from ....simd import (
    LANES,
    count_ones,
    floats,
    inline,
    ints,
    kernel,
    load,
    padded,
    per_thread,
    routine,
    scratch,
    store,
    where,
)
from ..block import CodeBlock
from ..words import merge, passes, signs
from .batch import Batch
from .tree import CHECK, FREE, KIND, NUMBER, TOP, f, leaves

_NO_VOTES = np.empty((0, 0), np.float32)


class Workspace(NamedTuple):
    llr: np.ndarray  # [position, path]; the node of 2^level bits starts at 2^level
    columns: np.ndarray  # [path, level]
    words: np.ndarray  # [path, word]
    metric: np.ndarray  # [path]
    rival: np.ndarray  # [path]: the metric of the other choice of the current bit
    bits: np.ndarray  # [path]


@per_thread
def _workspace(size: int, words: int, list_size: int) -> Workspace:
    return Workspace(
        scratch(2 * size, padded(list_size)),
        scratch(list_size, LANES, dtype=np.int32),
        scratch(list_size, words, dtype=np.int32),
        scratch(list_size),
        scratch(list_size),
        np.zeros(list_size, np.int64),
    )


@inline
def _descend(w: Workspace, paths: int, bit: int, top: int) -> None:
    half = 1 << top
    for path in range(paths):
        column = w.columns[path, top + 1]
        if bit:  # the way to the first bit has no right turn
            for i in range(half):
                at = bit - half + i
                sign = np.float32(1 - 2 * (w.words[path, at >> 4] >> (at & 15) & 1))
                w.llr[half + i, path] = w.llr[3 * half + i, column] + sign * w.llr[2 * half + i, column]
        for level in range(top + 1):
            w.columns[path, level] = path
    while half > 1:
        half >>= 1
        for i in range(half):
            for at in range(0, paths, LANES):
                store(f(load(w.llr, 2 * half + i, at), load(w.llr, 3 * half + i, at), False), w.llr, half + i, at)


@routine
def _fork(w: Workspace, paths: int) -> tuple[int, int]:
    """Keep the best choices: the best rival replaces the worst path for as long as it is better."""
    rivals, comparisons = paths, 0
    while True:
        best = worst = 0
        for path in range(1, rivals):
            best = path if w.rival[path] < w.rival[best] else best
        for path in range(1, paths):
            worst = path if w.metric[path] > w.metric[worst] else worst
        comparisons += rivals + paths
        if paths < len(w.metric) and w.rival[best] < np.inf:
            worst, paths = paths, paths + 1
        elif not w.rival[best] < w.metric[worst]:
            return paths, comparisons
        store(load(w.columns, best), w.columns, worst)
        for at in range(0, w.words.shape[1], LANES):
            store(load(w.words, best, at), w.words, worst, at)
        w.metric[worst], w.bits[worst] = w.rival[best], 1 - w.bits[best]
        w.rival[best] = w.rival[worst] = np.inf


@routine
def _vote(w: Workspace, paths: int, votes: np.ndarray) -> None:
    """The share of the final list that has a 1 in each place. Weights are flattened, as a failed list is too sure."""
    least, total = w.metric[0], 0.0
    for path in range(paths):
        least = min(least, w.metric[path])
    for path in range(paths):
        w.rival[path] = math.exp((least - w.metric[path]) / 2)
        total += w.rival[path]
    for path in range(paths):
        weight = np.float32(w.rival[path] / total)
        for at in range(0, len(votes), LANES):
            store(load(votes, at) + where(signs(w.words[path, at >> 4]) < 0, floats(weight), 0.0), votes, at)


@kernel
def _decode(
    mother: np.ndarray,
    table: np.ndarray,
    parity_masks: np.ndarray,
    crc_masks: np.ndarray,
    crc_value: int,
    w: Workspace,
    words: np.ndarray,
    steps: np.ndarray,
    operations: np.ndarray,
    votes: np.ndarray,
) -> None:
    size = mother.shape[1]
    for frame in range(len(steps)):
        for i in range(size):
            w.llr[size + i, 0] = mother[frame, i]
        store(ints(0), w.columns, 0)
        for at in range(0, words.shape[1], LANES):
            store(ints(0), w.words, 0, at)
        paths, w.metric[0] = 1, 0
        for bit in range(size):
            kind, top = table[bit, KIND], table[bit, TOP]
            _descend(w, paths, bit, top)
            steps[frame] += paths
            operations[frame] += paths * ((2 if bit else 1) << top)
            for path in range(paths):
                value = w.llr[1, path]
                choice = 1 if kind == FREE and value < 0 else 0
                if kind == CHECK:
                    for at in range(size >> 4):
                        choice ^= count_ones(np.int64(w.words[path, at] & parity_masks[table[bit, NUMBER], at])) & 1
                w.bits[path], w.rival[path] = choice, w.metric[path] + abs(value)
                w.metric[path] += max(value if choice else -value, np.float32(0))
            if kind == FREE:
                paths, comparisons = _fork(w, paths)
                operations[frame] += comparisons
            for path in range(paths):
                w.words[path, bit >> 4] |= w.bits[path] << (bit & 15)
                merge(w.words, path, bit, 0)
        if len(votes):
            _vote(w, paths, votes[frame])
        best, valid = 0, passes(w.words, 0, crc_masks, crc_value)
        for path in range(1, paths):
            good = passes(w.words, path, crc_masks, crc_value)
            if good > valid or (good == valid and w.metric[path] < w.metric[best]):
                best, valid = path, good
        for at in range(0, words.shape[1], LANES):
            store(load(w.words, best, at), words, frame, at)


class Scl:
    """The `scl` decoder."""

    def __init__(self, block: CodeBlock, list_size: int) -> None:
        self._block, self._list_size, self._table = block, list_size, leaves(block, 0)

    def __call__(self, batch: Batch, votes: np.ndarray = _NO_VOTES) -> None:
        block, w = self._block, batch.buffers
        _decode(
            w.mother,
            self._table,
            block.parity_masks,
            block.crc_masks,
            block.crc_value,
            _workspace(block.size, w.words.shape[1], self._list_size),
            w.words,
            batch.steps,
            batch.operations,
            votes,
        )

    def list_llrs(self, batch: Batch) -> np.ndarray:
        """The LLR of each sent bit according to the final list alone, [frames, E], within ±3."""
        votes = np.zeros((len(batch.steps), self._block.size), np.float32)
        self(batch, votes)
        return np.log((1.05 - votes) / (0.05 + votes))[:, self._block.sent]
