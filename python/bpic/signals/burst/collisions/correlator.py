"""Correlating a block of samples with a known signal, at every delay and on a grid of carrier offsets.

Each of sixteen sub-bands is first whitened by its own covariance, which takes the other radios down to the level of
the one that is sought.
"""

from typing import NamedTuple

import numpy as np

from ....ofdm.demodulate import demodulate
from ....ofdm.fft import COLUMNS, Plan, butterflies, plan, scaled
from ....simd import LANES, floats, kernel, lane_sum, load, per_thread, routine, scratch, store, typed_once
from ....simd.products import pairs
from .covariances import factorise, solve_lower, split, sum_outer_products

# Of the mean power. Directions with less hold mostly noise, which whitening would raise to the level of the radios.
_LOADING = 0.02


class _Tables(NamedTuple):
    fft: Plan
    references: np.ndarray  # [group, place, LANES]: the conjugate spectra at eight carrier offsets
    rows: np.ndarray  # [place]: where each goes in the FFT's input, so that the FFT acts as its inverse


class _Scratch(NamedTuple):
    vectors: np.ndarray  # [bins of a sub-band, N, 2, LANES]
    covariance: np.ndarray
    rows: np.ndarray  # [size, LANES]


@per_thread
def _workspace(size: int, antennas: int) -> _Scratch:
    return _Scratch(
        scratch(size // LANES, antennas, 2, LANES), scratch(antennas, antennas, 2, LANES), scratch(size, LANES)
    )


@routine
def _whiten(spectrum: np.ndarray, w: _Scratch) -> float:
    """Fill `w.vectors`, and return their energy: about the number of directions that hold more than the loading."""
    antennas, width = spectrum.shape
    for n in range(antennas):  # an antenna's gain must not count
        energy = floats(1e-36)
        for at in range(0, width, LANES):
            energy += load(spectrum, n, at) * load(spectrum, n, at)
        scale = np.float32(lane_sum(energy) ** -0.5)
        for at in range(0, width, LANES):
            store(load(spectrum, n, at) * scale, spectrum, n, at)
    for index in range(len(w.vectors)):
        split(spectrum, index * LANES, w.vectors[index])
    sum_outer_products(w.vectors, w.covariance, 0)
    factorise(w.covariance, _LOADING)
    energy = floats(0.0)
    for index in range(len(w.vectors)):
        solve_lower(w.covariance, w.vectors[index])
        for n in range(antennas):
            re, im = load(w.vectors, index, n, 0), load(w.vectors, index, n, 1)
            energy += re * re + im * im
    return lane_sum(energy) / LANES


@kernel
def _correlate(spectrum: np.ndarray, t: _Tables, w: _Scratch, power: np.ndarray) -> float:
    directions = _whiten(spectrum, w)
    for group in range(len(t.references)):
        for n in range(len(spectrum)):
            for index in range(len(w.vectors)):
                for band in range(LANES):
                    place = index * LANES + band
                    value = complex(w.vectors[index, n, 0, band], w.vectors[index, n, 1, band])
                    store(scaled(load(t.references, group, place), value), w.rows, t.rows[np.uint64(place)])
            butterflies(w.rows, t.fft.twiddle)
            for delay in range(len(power)):
                z = load(w.rows, delay)
                so_far = load(power, delay, group * LANES) if n else floats(0.0)
                store(so_far + z * z, power, delay, group * LANES)
    return directions


class Correlator:
    """Blocks have `size` samples, and `offsets` are in radians a sample, a multiple of eight of them.

    Attributes:
        delays: at which the whole `signal` lies inside a block.
    """

    def __init__(self, signal: np.ndarray, size: int, offsets: np.ndarray) -> None:
        self.size, self.offsets, self.delays = size, offsets, size - len(signal) + 1
        # In this order, each sub-band's bins come to lie in one lane.
        self._bins = np.arange(size, dtype=np.uint32).reshape(LANES, -1).T.ravel()
        shifted = np.fft.fft(signal * np.exp(1j * np.outer(offsets, np.arange(len(signal)))), size)
        shifted *= np.sqrt(size / LANES) / np.linalg.norm(shifted, axis=1, keepdims=True)
        references = scratch(len(offsets) // COLUMNS, size, COLUMNS, dtype=np.complex64)
        references[:] = shifted[:, self._bins].conj().reshape(-1, COLUMNS, size).swapaxes(1, 2)
        rows = plan(size).order[(size - self._bins) % size]
        self._tables = typed_once(_Tables(plan(size), pairs(references), rows))

    def transform(self, samples: np.ndarray, starts: np.ndarray, carrier_offset: float = 0.0) -> np.ndarray:
        """The spectra of the blocks at `starts` in samples [T, N], less a carrier offset in its own bins."""
        return pairs(demodulate(samples, starts, carrier_offset, self.size, self._bins))

    def correlate(self, spectrum: np.ndarray, power: np.ndarray) -> float:
        """Fill `power` [delays, 2·offsets] with the squares of the real and imaginary parts, summed over the antennas.

        Returns the number of directions in the block. Without the signal, that is also the mean of such a pair's sum.
        """
        return _correlate(spectrum, self._tables, _workspace(self.size, len(spectrum)), power)
