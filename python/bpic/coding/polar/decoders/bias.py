"""The sequential decoder's bias function, -log Ω(i) = -Σ log(1 - P_j) over the frozen bits j still to come.

P_j comes from the Gaussian approximation of density evolution, tabulated over a grid of channel qualities.

By default, and unlike in the paper, each term is capped at the penalty that the right path expects at that bit. A
nearly useless bit channel has P_j = ½ but an LLR near 0, so it costs a min-sum path nothing. Charging log 2 for it
makes the search greedy, which multiplies the FER of long and low-rate codes several times over.
"""

import functools
import math

import numpy as np

from ....simd import inline
from ..block import CodeBlock

MEANS = np.geomspace(0.02, 40, 48)  # mean LLR of a sent bit; it is 2 / variance for 4-QAM
MEAN, ABSOLUTE, SHAPE = range(3)
_erfc = np.vectorize(math.erfc, otypes=[float])


def _error_and_penalty(mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(LLR < 0) and E[max(-LLR, 0)] of a Gaussian LLR with variance 2·mean."""
    error = _erfc(np.sqrt(mean) / 2) / 2
    return error, np.maximum(np.sqrt(mean / np.pi) * np.exp(-mean / 4) - mean * error, 0)


_absolute = MEANS + 2 * _error_and_penalty(MEANS)[1]
#: for each grid point: the mean, E|LLR|, and (E|LLR|)² / E[LLR²], which does not depend on the LLRs' scale
GRID = np.stack([MEANS, _absolute, _absolute**2 / (MEANS**2 + 2 * MEANS)], axis=1)

# Density evolution's function φ of a mean LLR, as a table of its usual two-piece approximation.
_PHI_MEANS = np.concatenate([[0], np.geomspace(1e-6, 1e6, 600)])
_MINUS_LOG_PHI = np.where(
    _PHI_MEANS < 0.868, 0.485 * _PHI_MEANS - 0.0564 * _PHI_MEANS**2, 0.4527 * _PHI_MEANS**0.86 - 0.0218
)


def channel_means(block: CodeBlock) -> np.ndarray:
    """Mean LLR, [grid point, bit channel]."""
    mean = np.outer(MEANS, np.bincount(block.sent, minlength=block.size))
    mean[:, block.shortened] = _PHI_MEANS[-1]
    half = block.size // 2
    while half:
        pairs = mean.reshape(len(MEANS), -1, 2, half)
        a, b = (np.exp(-np.minimum(np.interp(pairs[:, :, side], _PHI_MEANS, _MINUS_LOG_PHI), 600)) for side in (0, 1))
        pairs[:, :, 1] += pairs[:, :, 0]
        pairs[:, :, 0] = np.interp(-np.log(a + b - a * b), _MINUS_LOG_PHI, _PHI_MEANS)
        half //= 2
    return mean


@functools.lru_cache(maxsize=16)  # a packet receiver has several decoders of one code
def _errors_and_penalties(block: CodeBlock) -> tuple[np.ndarray, np.ndarray]:
    return _error_and_penalty(channel_means(block))


def bias_table(block: CodeBlock, starts: np.ndarray, capped: bool) -> tuple[np.ndarray, int]:
    """The bias of a path that has reached each of `starts`, and the lowest grid point at which the code works."""
    errors, penalty = _errors_and_penalties(block)
    cost = np.pad(np.minimum(-np.log1p(-errors), penalty if capped else np.inf) * block.frozen, ((0, 0), (0, 1)))
    remaining = np.cumsum(cost[:, ::-1], axis=1)[:, ::-1]
    working = int(np.sum(errors[:, ~block.frozen].sum(axis=1) > 1))
    return np.ascontiguousarray(remaining[:, starts], np.float32), min(working, len(MEANS) - 1)


@inline
def grid_point(grid: np.ndarray, working: int, absolute: float, square: float, variance: float) -> tuple[int, float]:
    """The row of the bias table for a frame, and the factor that puts it on the scale of the frame's LLRs.

    Without a predicted `variance`, the shape of the LLRs' distribution gives the quality. That estimate is noisy, and
    too low a one makes the search greedy, so it is held to where the code can work at all.
    """
    if variance > 0:
        column, value, point = MEAN, 2 / variance, 0
    else:
        column, value, point = SHAPE, absolute * absolute / square, working
    while point + 1 < len(grid) and grid[point, column] + grid[point + 1, column] < 2 * value:
        point += 1
    return point, absolute / grid[point, ABSOLUTE]
