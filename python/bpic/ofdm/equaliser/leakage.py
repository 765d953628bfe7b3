"""What a user's own carrier offset leaks between subcarriers.

The offset turns the user's samples within the FFT window. That is applied to its symbols, at its mean delay, before
they meet H; it is exact for one path, and leaves about -13 dB at a third of a subcarrier with half a prefix of spread.
"""

import itertools
import math

import numpy as np

from .decisions import SymbolEstimates
from .estimate import Estimate


def leaked_share(offset: np.ndarray) -> np.ndarray:
    """The power that an offset in subcarriers leaks, over what it leaves in place."""
    return np.sinc(np.minimum(np.abs(offset), 0.9)) ** -2 - 1


class Leakage:
    @classmethod
    def of(cls, estimate: Estimate, tolerated: float) -> "Leakage | None":
        """None where no user leaks more than the `tolerated` share."""
        if estimate.layout.fft_size is None or estimate.layout.subcarriers == 1:
            return None
        powers = estimate.power.tolist()
        least = 0.01 * max(powers)  # a user who is 20 dB down harms nobody, and its offset may be noise
        widest = max(
            (abs(offset) for offset, power in zip(estimate.offset.tolist(), powers) if power > least), default=0
        )
        return cls(estimate) if (math.pi * widest) ** 2 / 3 > tolerated else None

    def __init__(self, estimate: Estimate) -> None:
        layout, h = estimate.layout, estimate.h[:, 0]
        self._size = size = layout.fft_size or 1
        bins = layout.carriers[: layout.subcarriers].astype(int) % size
        edges = [0, *(np.flatnonzero(np.diff(bins) != 1) + 1).tolist(), len(bins)]
        #: runs of neighbouring subcarriers: where they lie in the grid, and in the FFT
        self._runs = [(slice(a, b), slice(bins[a], bins[a] + b - a)) for a, b in itertools.pairwise(edges)]
        steps = [np.vdot(own[:-1], own[1:]) for own in h.reshape(len(h), -1)]
        delay = np.round(-np.angle(steps) * size / (2 * np.pi))
        offset = np.clip(estimate.offset, -0.9, 0.9)[:, None]
        times = (np.arange(size) + delay[:, None]) % size - (size - 1) / 2
        self._window = (np.exp(2j * np.pi * offset * times / size) / np.sinc(offset)).astype(np.complex64)
        self.share = leaked_share(offset).astype(np.float32)  #: [K, 1]

    def _through(self, x: np.ndarray, window: np.ndarray) -> None:
        from scipy.fft import fft, ifft

        spectrum = np.zeros((*x.shape[:2], self._size), np.complex64)
        for places, bins in self._runs:
            spectrum[..., bins] = x[..., places]
        samples = ifft(spectrum, overwrite_x=True)
        samples *= window
        spectrum = fft(samples, overwrite_x=True)
        for places, bins in self._runs:
            x[..., places] = spectrum[..., bins]

    def add(self, x: np.ndarray, rows: np.ndarray) -> None:
        """Give some `rows` of the symbols [T, K, width] their leakage."""
        if len(rows) == len(x):
            self._through(x, self._window)
        else:
            self._through(part := x[rows], self._window)
            x[rows] = part

    def undo(self, symbols: SymbolEstimates) -> None:
        """The reverse, for users who have been separated linearly."""
        mean, variance = symbols
        # The leakage also spreads the noise of a faded subcarrier, so a faded one is shrunk first.
        mean *= np.minimum(2 / (1 + variance), 1)
        self._through(mean, 1 / self._window)
        variance /= 1 + self.share
