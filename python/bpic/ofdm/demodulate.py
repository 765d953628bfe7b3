"""From samples to a grid."""

import math
from typing import NamedTuple

import numpy as np

from ..simd import padded, scratch
from .fft import transform

_SMALLEST_KERNEL = 16  # FFT size
_NO_FACTORS = np.empty((0, 0), np.float32)


class ReceivedGrid(NamedTuple):
    """One burst, as a search has cut it out of the samples."""

    y: np.ndarray  #: [symbols, N, width], as `demodulate` gives it
    start: int  #: the index of its first sample in the stream
    carrier_offset: float  #: that was removed before the FFT, in subcarriers


def demodulate(
    samples: np.ndarray,
    starts: np.ndarray,
    carrier_offset: float,
    fft_size: int,
    bins: np.ndarray,
    removes_dc: bool = True,
    factors: np.ndarray = _NO_FACTORS,
) -> np.ndarray:
    """The spectra [window, N, width], with zeros after the last bin up to a whole vector.

    Args:
        samples: [T, N], C-ordered complex64.
        starts: of the FFT windows, rising.
        carrier_offset: in subcarriers. It is removed first, with a phase of 0 at the first of the samples.
        bins: those that are wanted, as uint32.
        removes_dc: each antenna's mean is removed too.
        factors: [window, 2·width], complex numbers as pairs of floats, by which the spectra are multiplied.
    """
    phase_step = 2 * math.pi * carrier_offset / fft_size
    if fft_size >= _SMALLEST_KERNEL and fft_size.bit_count() == 1:
        return transform(samples, starts, phase_step, fft_size, bins, removes_dc, factors)
    from scipy.fft import fft

    times = starts[:, None] + np.arange(fft_size)
    windows = samples[times]
    if removes_dc:
        windows -= samples.mean(axis=0)
    windows *= np.exp(-1j * phase_step * times).astype(np.complex64)[..., None]
    y = scratch(len(starts), samples.shape[1], padded(len(bins)), dtype=np.complex64)
    y[..., : len(bins)] = fft(windows, axis=1, overwrite_x=True)[:, bins].swapaxes(1, 2)
    if len(factors):
        y *= factors.view(np.complex64)[:, None]
    return y
