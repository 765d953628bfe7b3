"""From a preamble to its burst's timing, grid and first estimate."""

from typing import NamedTuple

import numpy as np

from ...ofdm.demodulate import demodulate
from ...ofdm.equaliser.estimate import Estimate
from ...simd.products import multiply
from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .pilots import PilotEstimator
from .sync import Preamble
from .timing import Timing

CLEAR_SHARE = 0.7  #: of the power, that a preamble explains at an SNR of 4: 4/5, less an allowance for its fading


class AcquiredBurst(NamedTuple):
    """A burst that has been found, with its grid and its first estimate."""

    estimate: Estimate
    start: int  #: the index of its first sample in the stream, to within half a prefix
    carrier_offset: float  #: that was removed before the FFT, in subcarriers
    snr: np.ndarray  #: [K], on a subcarrier, as the pilots give it
    preamble_share: float  #: of the received power, that the preamble explains
    prewhitener: np.ndarray | None  #: [N, N]: what the grid was whitened with before the first estimate


class BurstAcquisition:
    """The tables for one format."""

    def __init__(self, burst: BurstFormat, grid: Grid, pilots: PilotEstimator, path_window: np.ndarray) -> None:
        self._burst, self._pilots, self._timing = burst, pilots, Timing(burst, grid, path_window)
        self._bins = grid.bins.astype(np.uint32)
        self._fft_starts = np.arange(PREAMBLE, burst.symbols) * burst.symbol_length + 2 * burst.prefix

    def samples_for(self, preamble: Preamble) -> range:
        """The burst without its gap, and a prefix on either side."""
        burst = self._burst
        return range(preamble.start - burst.prefix, preamble.start + burst.length - burst.gap + burst.prefix)

    def acquire(self, window: np.ndarray, preamble: Preamble, prewhitener: np.ndarray | None) -> AcquiredBurst | None:
        """From the samples that `samples_for` names. None if the pilot blocks disagree."""
        burst, offset = self._burst, preamble.carrier_offset

        def grid_of(samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
            """Whitening comes after the FFT, where a vector holds subcarriers and so is full even with few antennas."""
            grid = demodulate(samples, starts, offset, burst.fft_size, self._bins)
            return grid if prewhitener is None else multiply(prewhitener, grid)

        block_starts = self._fft_starts[: burst.block_symbols]
        move = self._timing.correction(grid_of(window[: block_starts[-1] + burst.fft_size], block_starts))
        first = self._pilots.estimate_if_whole(grid_of(window, self._fft_starts + move), preamble.share)
        if first is None:
            return None
        start = max(preamble.start + move + burst.prefix // 2, 0)
        return AcquiredBurst(first.estimate, start, offset, first.snr, preamble.share, prewhitener)
