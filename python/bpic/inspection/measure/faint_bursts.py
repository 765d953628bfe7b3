"""Our bursts far under the noise, where neither the receiver nor their prefixes show them.

The power of a matched filter is summed over the known symbols, the paths and the antennas. That is the most sensitive
search here, and fit only for samples that look like plain noise, since any other signal makes peaks in it too.
"""

from typing import NamedTuple

import numpy as np

from ...signals.burst.modulator import Modulator
from .burst_probe import BurstProbe
from .excerpts import spread_out
from .matched_filter import Piece
from .spectra import robust_deviation

_MOST_SAMPLES, _MOST_ANTENNAS, _MOST_USERS = 1 << 16, 8, 2
_CARRIERS = np.arange(-3, 3.1, 0.5)  # offsets in subcarriers; two oscillators of ±10 ppm at 2.4 GHz lie within these
_SURE = 7.0  # robust standard deviations, which noise hardly ever tops more than once on one carrier
_FEWEST_BURSTS = 3


class FaintBursts(NamedTuple):
    bursts: int
    share: float  #: of the received power, that their preambles explain


def _matched_power(spectra: np.ndarray, piece: Piece, frequency: float) -> np.ndarray:
    """For each start of the burst, as a mean over the antennas' `spectra`. Noise of unit power gives 1."""
    from scipy.fft import fft, ifft

    known = np.zeros(spectra.shape[1], np.complex64)
    times = np.arange(len(piece.samples))
    known[piece.start + times] = piece.samples / np.linalg.norm(piece.samples) * np.exp(2j * np.pi * frequency * times)
    return (np.abs(ifft(spectra * fft(known).conj(), overwrite_x=True)) ** 2).mean(axis=0)


def faint_bursts(probe: BurstProbe, samples: np.ndarray) -> FaintBursts | None:
    """In the first of the samples [T, N], at the carrier at which most show."""
    from scipy.fft import fft
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    burst, size, paths = probe.burst, probe.burst.symbol_length, max(probe.prefix // 2, 2)
    if len(samples) < _FEWEST_BURSTS * probe.length:
        return None
    length = 2 ** int(np.log2(min(len(samples), max(_MOST_SAMPLES, 8 * probe.length))))
    rows = samples[:length, spread_out(np.arange(samples.shape[1]), _MOST_ANTENNAS)].T
    rows = rows - rows.mean(axis=1, keepdims=True)
    spectra = fft(rows / np.maximum(rows.std(axis=1, keepdims=True), 1e-30))
    known = Modulator(burst).modulate(np.zeros((burst.slots, burst.link.users)))
    short, long = (Piece(start, known[start : start + size, 0]) for start in (0, size))  # which all users send
    pilots = [piece for own in probe.pilots(0).pieces[:_MOST_USERS] for piece in own]

    best = FaintBursts(0, 0.0)
    for frequency in _CARRIERS / probe.fft_size:
        by_short, by_long, *by_pilots = (_matched_power(spectra, piece, frequency) for piece in (short, long, *pilots))
        # Each is weighted by its share of the power.
        summed = uniform_filter1d(by_short + by_long + np.sum(by_pilots, axis=0) / burst.link.users, paths)
        summed -= np.median(summed)
        starts, _ = find_peaks(summed, _SURE * robust_deviation(summed), distance=probe.length // 2)
        if len(starts):
            excess = uniform_filter1d(by_long, paths)[starts].mean() - by_long.mean()
            best = max(best, FaintBursts(len(starts), float(excess * paths * probe.band_share / size)))
    return best if best.bursts >= _FEWEST_BURSTS else None
