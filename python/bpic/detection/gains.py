"""A wrong gain or phase of a user's whole channel, as after a drift or a change of scale since H was estimated.

Zero forcing only scales that user's symbols by it, but cancellation would leave it in all the others'.
"""

import numpy as np

from ..qam import Qam
from .problem import Detection

_FEWEST_SLOTS = 32
_FEWEST_CLEAR = 16  # slots' worth of weight. A gain fits a few good slots among many poor ones by chance.
_PASSES = 4  # of the decision-directed fit
# Of the mean squared distance from the constellation. Symbols that lie anywhere have a sixth of its spacing squared,
# and a gain must leave well under that. It must also remove a good part of what there was.
_CLEAR, _USEFUL = 0.6, 0.8


def distances(qam: Qam, z: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Each user's mean squared distance from the constellation, for symbols [S, K]."""
    return np.average(np.abs(z - qam.nearest(z)) ** 2, axis=0, weights=weight)


def _fit_to_decisions(qam: Qam, z: np.ndarray, weight: np.ndarray, gain: np.ndarray) -> np.ndarray:
    for _ in range(_PASSES):
        x = qam.nearest(z / gain)
        gain = (weight * z * x.conj()).sum(axis=0) / (weight * np.abs(x) ** 2).sum(axis=0) + 1e-12
    return gain


def wrong_gains(qam: Qam, linear: Detection) -> np.ndarray | None:
    """[K]: what each user's H must be multiplied by, from a linear detector's output. None if all are right."""
    z, weight = linear.mean, 1 / linear.variance.astype(float).clip(1e-12)
    if len(z) < _FEWEST_SLOTS:
        return None
    size = np.sqrt(np.average(np.abs(z) ** 2, axis=0, weights=weight) + 1e-12)
    # The fourth power of any square QAM has a negative mean. That gives the phase, if only roughly for a dense one.
    turn = np.angle(-np.average(z.astype(complex) ** 4, axis=0, weights=weight)) / 4
    gains = [_fit_to_decisions(qam, z, weight, size * np.exp(1j * phase)) for phase in (0, turn)]
    left = [distances(qam, z / gain, weight) for gain in gains]
    gain, before, after = np.where(left[0] <= left[1], *gains), distances(qam, z, weight), np.minimum(*left)
    is_wrong = (after < _CLEAR / (qam.order - 1)) & (after * np.maximum(np.abs(gain), 1) ** 2 < _USEFUL * before)
    is_wrong &= weight.sum(axis=0) ** 2 >= _FEWEST_CLEAR * (weight**2).sum(axis=0)
    return np.where(is_wrong, gain, 1).astype(np.complex64) if is_wrong.any() else None
