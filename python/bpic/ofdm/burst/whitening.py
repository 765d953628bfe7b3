"""Whitening raw samples by their own covariance, so that a burst can be found under an interferer."""

import math

import numpy as np

from ...detection.covariance import is_white
from ...simd import kernel
from ...simd.products import outer_sum

_ROWS_AN_ANTENNA, _FEWEST_ROWS = 16, 256  # samples from which the covariance is taken
_LOADING = 1e-4  # of an antenna's own power, added to the covariance's diagonal


@kernel
def _pick(window: np.ndarray, step: int, loudness: np.ndarray, out: np.ndarray) -> None:
    """Every `step`-th sample without its DC, as [antenna, sample], and scaled to unit energy on each antenna.

    An interferer that comes and goes must be taken out as deeply as when it is on, so loud samples count more.
    `loudness` is scratch memory of zeros. The last row of `out` gets each antenna's scale.
    """
    antennas, count, total = window.shape[1], len(loudness), 1e-30
    for n in range(antennas):
        mean = 0j
        for at in range(count):
            mean += window[at * step, n]
        mean *= 1 / count
        for at in range(count):
            value = window[at * step, n] - mean
            power = value.real * value.real + value.imag * value.imag
            out[n, at], loudness[at], total = value, loudness[at] + power, total + power
    for at in range(count):
        loudness[at] = min(loudness[at] * count / total, 1.0) ** 2
    for n in range(antennas):
        energy = 0.0
        for at in range(count):
            energy += (out[n, at].real * loudness[at]) ** 2 + (out[n, at].imag * loudness[at]) ** 2
        out[antennas, n] = scale = 1 / math.sqrt(energy) if energy > 1e-30 else 0.0
        for at in range(count):
            out[n, at] *= loudness[at] * scale


def whitener(window: np.ndarray) -> np.ndarray | None:
    """[N, N] for samples [T, N]; None if they are white already.

    It is triangular, so an interferer stays in the first few channels, and the others are free of it.
    """
    antennas = window.shape[1]
    step = max(len(window) // max(_ROWS_AN_ANTENNA * antennas, _FEWEST_ROWS), 1) | 1
    count = -(-len(window) // step)
    picked = np.zeros((antennas + 1, max(count, antennas)), np.complex64)
    _pick(window, step, np.zeros(count), picked)
    correlation = outer_sum(picked[None, :antennas])
    correlation.flat[:: antennas + 1] = 1 + _LOADING * math.sqrt(antennas)
    if is_white(correlation, count / 2):
        return None
    return (np.linalg.inv(np.linalg.cholesky(correlation)) * picked[antennas, :antennas].real).astype(np.complex64)
