"""Finding bursts: where they start, and their carrier offset."""

import cmath
from typing import NamedTuple

import numpy as np

from ..simd import LANES, scratch
from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .kernels import delay_profile, demodulate, multiply, periodicity, survey

REACH = 4  # hops on either side that a peak must top
LEAD = 16  # hops before a peak that locating its burst may look at
TRAIL = 24  # and hops after it


class Preamble(NamedTuple):
    start: int  # the burst's first sample, if every path's delay lay in the middle of the prefix
    turn: float  # carrier offset in radians a sample
    share: float  # of the received power that the known symbol explains


class Synchroniser:
    """Works on windows of samples [T, N] that the front end cuts on a fixed grid, so chunking changes nothing."""

    def __init__(self, burst: BurstFormat, grid: Grid) -> None:
        self.burst, self._grid = burst, grid
        size, antennas = burst.fft_size, burst.link.antennas
        self.hop = size // 8
        self._threshold = 3.4 / np.sqrt(6 * self.hop * antennas)  # noise tops this at one hop in 100 000
        self._deviation = np.sqrt(burst.prefix + 1) / burst.subcarriers  # of `share` in one antenna's noise
        self._reference = np.zeros((size, 1), np.complex64)
        self._reference[grid.bins, 0] = grid.long.conj() * (-1.0) ** grid.carriers
        self._order = np.arange(size).reshape([2] * (size.bit_length() - 1)).T.ravel()
        halves = [np.exp(-1j * np.pi * np.arange(half) / half) for half in 1 << np.arange(size.bit_length() - 1)]
        self._twiddle = np.concatenate([[0], *halves]).astype(np.complex64)
        self._work = scratch(size, LANES)
        # Weights for a delay profile: flat over the prefix, and a little higher in its middle.
        self._window = 1 - 0.2 * np.linspace(-1, 1, burst.prefix + 1) ** 2
        delays = np.arange(-(burst.prefix // 2), burst.prefix // 2 + burst.prefix + 1)
        phases = grid.carriers[grid.pilot_places][:, None, :] * delays[:, None] / size
        self._to_delays = (np.exp(2j * np.pi * phases) * grid.pilots[0].conj()[:, None, :]).astype(np.complex64)

    def peaks(self, samples: np.ndarray) -> list[tuple[int, complex]]:
        """The hops at which the short symbol's periodicity peaks, from `REACH` hops into `samples` on."""
        metric = np.empty(len(samples) // self.hop - 7, np.complex128)
        periodicity(samples.view(np.float32), self.hop, np.empty((len(metric) + 7, 4, LANES), np.float32), metric)
        size = np.abs(metric)
        high = (size[REACH:-REACH] > self._threshold).nonzero()[0].tolist()
        return [
            (hop, complex(metric[hop + REACH])) for hop in high if size[hop : hop + 2 * REACH + 1].argmax() == REACH
        ]

    def spectra(self, samples: np.ndarray, starts: np.ndarray, mean: np.ndarray, turn: float) -> np.ndarray:
        """The FFTs of the windows at `starts`, [window, bin, N]."""
        out = np.empty((len(starts), self.burst.fft_size, samples.shape[1]), np.complex64)
        demodulate(
            samples.view(np.float32),
            starts,
            mean.view(np.float32),
            turn,
            self._order,
            self._twiddle,
            self._work,
            out.view(np.float32),
        )
        return out

    def confirm(self, samples: np.ndarray, peak: int, metric: complex) -> Preamble | None:
        """Look for the long symbol after the peak at sample `peak`. A tone is periodic too, but fails here."""
        burst, size = self.burst, self.burst.fft_size
        turn = cmath.phase(metric) / (2 * self.hop)
        mean = np.empty(samples.shape[1], np.complex64)
        survey(samples[peak : peak + 2 * size].view(np.float32), size, 0, mean.view(np.float32))
        guess = peak + burst.symbol_length
        for _ in range(2):  # the second look has the whole symbol in its window
            # A second FFT of the conjugate stands in for the inverse, and the reference puts delay 0 in the middle.
            matched = (self.spectra(samples, np.array([guess]), mean, turn)[0] * self._reference).conj()
            taps = self.spectra(matched, np.zeros(1, int), mean * 0, 0.0)
            profile = delay_profile(taps[0].T.copy()[:, :, None]) / burst.link.antennas - 1 / size
            first = int(np.correlate(profile, self._window).argmax())
            move = min(max(first - size // 2, -size // 2), size // 2)
            guess = min(max(guess + move, peak), len(samples) - size)
            if abs(move) <= self.hop:
                break
        share = float(profile[first : first + burst.prefix + 1].sum())
        if share < max(5 * self._deviation / np.sqrt(burst.link.antennas), 0.4 * abs(metric)):
            return None
        return Preamble(guess - burst.symbol_length - burst.prefix, turn, share)

    def is_certain(self, preamble: Preamble) -> bool:
        """Whether the data of another burst, which is alike on all antennas, could not have passed for it."""
        return preamble.share > 7 * self._deviation

    def demodulate(self, samples: np.ndarray, start: int, turn: float) -> tuple[np.ndarray, int, float]:
        """Refine the start and the carrier offset. Returns the spectra of the symbols after the preamble, and both."""
        burst, grid = self.burst, self._grid
        mean = np.empty(samples.shape[1], np.complex64)
        middle = start + burst.prefix // 2
        span = samples[middle : middle + burst.symbols * burst.symbol_length]
        prefixes = survey(span.view(np.float32), burst.symbol_length, burst.prefix, mean.view(np.float32))
        turn += cmath.phase(prefixes * cmath.exp(-1j * turn * burst.fft_size)) / burst.fft_size
        starts = np.arange(PREAMBLE, burst.symbols) * burst.symbol_length + burst.prefix
        # The preamble is ruled by the strongest user. The first pilots give every user an equal say in the timing.
        first = self.spectra(samples, start + starts[: burst.block_symbols], mean, turn)
        pilots = first[grid.pilot_symbols[0, :, None] - PREAMBLE, grid.bins[grid.pilot_places]]
        profile = delay_profile(multiply(self._to_delays, pilots))
        start += int(np.correlate(profile, self._window).argmax()) - burst.prefix // 2
        return self.spectra(samples, start + starts, mean, turn), start, turn
