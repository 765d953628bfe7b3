"""Placing our burst's FFT windows. The preamble is ruled by the strongest user; the pilots give each an equal say."""

import numpy as np

from ...simd import kernel
from ...simd.products import product
from .format import BurstFormat
from .grid import Grid
from .sync import best_window, path_window


@kernel
def _best_start(
    first_block: np.ndarray,
    comb: int,
    to_delays: np.ndarray,
    window: np.ndarray,
    pilots: np.ndarray,
    taps: np.ndarray,
    profile: np.ndarray,
) -> int:
    """`pilots` [N, 2·pilots], `taps` [N, 2·delays], and `profile`, which starts at zero, are scratch memory."""
    antennas, count = len(pilots), to_delays.shape[1]
    for k in range(len(to_delays)):
        symbol = first_block[k // comb]
        for n in range(antennas):
            for p in range(count):
                at = np.uint64(2 * (k % comb + p * comb))
                pilots[n, np.uint64(2 * p)] = symbol[n, at]
                pilots[n, np.uint64(2 * p + 1)] = symbol[n, at + np.uint64(1)]
        product(pilots, to_delays[k], taps)
        for n in range(antennas):
            energy = np.float64(1e-300)
            for value in taps[n]:
                energy += np.float64(value) ** 2
            for delay in range(len(profile)):
                re, im = np.float64(taps[n, 2 * delay]), np.float64(taps[n, 2 * delay + 1])
                profile[delay] += (re**2 + im**2) / energy
    return best_window(profile, window)


class Timing:
    """Finds the windows that catch the most of all users' delay profiles."""

    def __init__(self, burst: BurstFormat, grid: Grid) -> None:
        self._window, self._half, self._comb = path_window(burst), burst.prefix // 2, burst.comb
        delays = np.arange(-self._half, self._half + burst.prefix + 1)
        phases = grid.carriers[grid.pilot_places][..., None] * delays / burst.fft_size
        inverse_pilots = grid.pilots[0].conj()[..., None]
        self._to_delays = (
            (np.exp(2j * np.pi * phases) * inverse_pilots).astype(np.complex64, order="C").view(np.float32)
        )

    def correction(self, first_block: np.ndarray) -> int:
        """Samples by which the windows should move, from the spectra of the first pilot block, [symbol, N, width]."""
        antennas = first_block.shape[1]
        _, count, width = self._to_delays.shape
        pilots = np.empty((antennas, 2 * count), np.float32)
        taps = np.empty((antennas, width), np.float32)
        profile = np.zeros(width // 2)
        spectra = first_block.view(np.float32)
        return _best_start(spectra, self._comb, self._to_delays, self._window, pilots, taps, profile) - self._half
