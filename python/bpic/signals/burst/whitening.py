"""Whitening raw samples by their own covariance, so that a burst can be found under an interferer."""

import math
from typing import NamedTuple

import numpy as np

from ...detection.covariance import is_white
from ...simd import LANES, kernel, store
from ...simd.products import outer_sum, power_of, three_rows

_ROWS_AN_ANTENNA, _FEWEST_ROWS = 16, 256  # samples from which the covariance is taken
_LOADING = 1e-4  # of an antenna's own power, added to the covariance's diagonal
_TILE = 48  # samples that are whitened together, three at a time; at 64 antennas they fit the first cache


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
            power = power_of(value)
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


@kernel
def _invert_factor(correlation: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    """L⁻¹·diag(scale), where L is the Cholesky factor of `correlation`, which is overwritten. `out` holds zeros."""
    for row in range(len(out)):
        for column in range(row + 1):
            rest = correlation[row, column]
            for inner in range(column):
                rest -= correlation[row, inner] * np.conj(correlation[column, inner])
            if column < row:
                correlation[row, column] = rest * (1 / correlation[column, column].real)
            else:
                correlation[row, row] = math.sqrt(max(rest.real, _LOADING))
        for column in range(row + 1):
            rest = complex(scale[row].real) if column == row else 0j
            for inner in range(column, row):
                rest -= correlation[row, inner] * out[inner, column]
            out[row, column] = rest * (1 / correlation[row, row].real)


class SampleColour(NamedTuple):
    #: [N, N]; None if the samples are white. It is triangular, so an interferer stays in the first few channels.
    whitener: np.ndarray | None
    independent_antennas: float  #: so many with white samples would average chance out as well as these do


def measure_colour(window: np.ndarray) -> SampleColour:
    """Of samples [T, N]."""
    antennas = window.shape[1]
    step = max(len(window) // max(_ROWS_AN_ANTENNA * antennas, _FEWEST_ROWS), 1) | 1
    count = -(-len(window) // step)
    picked = np.zeros((antennas + 1, max(count, antennas)), np.complex64)
    _pick(window, step, np.zeros(count), picked)
    correlation = outer_sum(picked[None, :antennas])
    correlation.flat[:: antennas + 1] = 1 + _LOADING * math.sqrt(antennas)
    if is_white(correlation, count / 2):
        return SampleColour(None, antennas)
    independent = antennas**2 / np.vdot(correlation, correlation).real
    transposed = np.zeros((antennas, antennas), np.complex64)  # the order in which samples are multiplied by it
    _invert_factor(correlation, picked[antennas], transposed.T)
    return SampleColour(transposed.T, float(independent))


@kernel
def _mix(window: np.ndarray, transposed: np.ndarray, out: np.ndarray) -> None:
    """All are pairs of floats. A sample's last vector spills into the next sample, so the first is written last."""
    width, last = window.shape[1], len(window) - 1
    for tile in range(0, len(window), _TILE):
        for at in range((width - 1) // LANES * LANES, -1, -LANES):
            weights = transposed[: (at + LANES) // 2]  # the rest of the triangle is zero
            for t in range(tile, min(tile + _TILE, len(window)), 3):
                samples = window[t], window[min(t + 1, last)], window[min(t + 2, last)]
                first, second, third = three_rows(samples, weights, at, at + LANES <= width)
                store(first, out, t * width + at)
                store(second, out, (t + 1) * width + at)
                store(third, out, (t + 2) * width + at)


def whiten(window: np.ndarray, matrix: np.ndarray, space: np.ndarray) -> np.ndarray:
    """Samples [T, N] through a whitener. `space` is memory for them and for `LANES` rows more."""
    _mix(window.view(np.float32), matrix.T.view(np.float32), space.view(np.float32).ravel())
    return space[: len(window)]
