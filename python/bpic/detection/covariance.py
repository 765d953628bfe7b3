"""Noise covariances: estimated from few samples, and turned into white noise."""

import math
from typing import NamedTuple

import numpy as np

from ..simd.products import multiply
from .problem import Problem

# John's statistic U is the variance of the eigenvalues over their squared mean. Ignoring that colour costs about
# 4.3·U dB, so this much is worth 0.1 dB and no more.
_HARMLESS_COLOUR = 0.025
_SIGNIFICANT = 5.0  # standard deviations of U in white noise, where it has mean N/S and deviation √2/S
_EDGE_MARGIN = 1.1  # by which an eigenvalue must pass the largest that white noise gives (Marchenko and Pastur)
DEEPEST = 1e-7  # the least eigenvalue, over the largest, that float32 samples can show


class Colour(NamedTuple):
    """A covariance by its eigenvalues, in falling order, and its eigenvectors."""

    values: np.ndarray
    vectors: np.ndarray

    @property
    def matrix(self) -> np.ndarray:
        return (self.vectors * self.values) @ self.vectors.conj().T

    @property
    def whitener(self) -> np.ndarray:
        """W such that W·noise is white, with variance 1."""
        return ((self.vectors * self.values**-0.5) @ self.vectors.conj().T).astype(np.complex64)


def colour_of(covariance: np.ndarray, samples: float) -> float:
    """John's statistic of a sample covariance, less what white noise gives; 0 if chance could have made it."""
    size, trace = len(covariance), sum(covariance.diagonal().real.tolist())  # quicker than `trace`
    if not trace > 0:
        return 0.0
    excess = size * np.vdot(covariance, covariance).real / trace**2 - 1 - size / samples
    return 0.0 if excess < _SIGNIFICANT * math.sqrt(2) / samples else float(excess)


def is_white(covariance: np.ndarray, samples: float, harmless: float = _HARMLESS_COLOUR) -> bool:
    """Whether a sample covariance shows no colour that is both real and worth removing."""
    return colour_of(covariance, samples) < harmless


def shrink(covariance: np.ndarray, samples: float) -> Colour:
    """Keep the eigenvalues of a sample covariance that stand out, and make the rest one white floor.

    A blend with the identity would not do: on real captures it buries a floor that lies 35 dB down.
    """
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values[::-1], DEEPEST * values[-1])
    falling = values.tolist()
    for kept, largest in enumerate(falling):
        rest = falling[kept:]
        floor = sum(rest) / len(rest)
        free = max(samples - kept, 1)  # each direction that is kept has used up one sample
        if largest <= floor * _EDGE_MARGIN * (1 + math.sqrt(len(rest) / free)) ** 2 or free <= samples / 2:
            break
    values[kept:] = floor
    return Colour(values * (samples / free), vectors[:, ::-1])


def whiten(problem: Problem, whitener: np.ndarray) -> Problem:
    """The problem after `whitener`, one [N, N] or one for each H. Its noise level stays as it is."""
    y, h = problem.y, multiply(whitener, problem.h)
    y = multiply(y, whitener.T) if whitener.ndim == 2 else multiply(whitener[problem.owner], y[..., None])[..., 0]
    return problem._replace(y=y, h=h)
