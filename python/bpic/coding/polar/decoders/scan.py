"""Soft cancellation (Fayyaz and Barry, 2014): the code's extrinsic LLRs, one frame in each vector lane."""

import numpy as np

from ....simd import LANES, floats, kernel, load, per_thread, scratch, store, transpose
from ..block import CodeBlock
from .batch import Batch
from .recovery import KNOWN
from .tree import f

PASSES = 3


@kernel
def _scan(
    mother: np.ndarray, frames: int, frozen: np.ndarray, down: np.ndarray, up: np.ndarray, out: np.ndarray
) -> None:
    """`down[level]` holds what the channel says of each node, and `up[level]` what the frozen bits say."""
    depth, size = len(down) - 1, mother.shape[1]
    for first in range(0, frames, LANES):
        for at in range(0, size, LANES):
            transpose(mother[first : first + LANES], at, down[depth], at)
        for i in range(size):
            store(floats(KNOWN if frozen[i] else 0.0), up, 0, i)
            for level in range(1, depth):
                store(floats(0.0), up, level, i)
        for step in range(PASSES * size):
            bit = step % size
            for level in range(depth - 1, 0, -1):
                half = 1 << level
                if bit & (half - 1):
                    continue
                for i in range(bit & ~half, (bit & ~half) + half):
                    a, b = load(down, level + 1, i), load(down, level + 1, i + half)
                    if bit & half:
                        store(b + f(a, load(up, level, i), True), down, level, i + half)
                    else:
                        store(f(a, b + load(up, level, i + half), True), down, level, i)
            level = 0
            while bit >> level & 1:
                half = 1 << level
                for i in range(bit + 1 - 2 * half, bit + 1 - half):
                    left, right = load(up, level, i), load(up, level, i + half)
                    store(f(left, right + load(down, level + 1, i + half), True), up, level + 1, i)
                    store(right + f(left, load(down, level + 1, i), True), up, level + 1, i + half)
                level += 1
        for lane in range(min(LANES, frames - first)):
            for i in range(size):
                out[first + lane, i] = up[depth, i, lane]


@per_thread
def _workspace(size: int) -> tuple[np.ndarray, np.ndarray]:
    return scratch(size.bit_length(), size, LANES), scratch(size.bit_length(), size, LANES)


def posterior(block: CodeBlock, batch: Batch) -> np.ndarray:
    """The LLR of each sent bit given the whole frame, [frames, E]. CRC and parity-check bits count as free."""
    mother, frames = batch.buffers.mother, len(batch.steps)
    extrinsic = np.empty((frames, block.size), np.float32)
    _scan(mother, frames, block.frozen, *_workspace(block.size), extrinsic)
    return (extrinsic + mother[:frames])[:, block.sent]
