"""What a user's own carrier offset leaks between subcarriers.

The offset turns the user's samples within the FFT window. That is applied to its symbols, at its mean delay, before
they meet H; it is exact for one path, and leaves about -13 dB at a third of a subcarrier with half a prefix of spread.
"""

import cmath
import functools
import itertools
import math

import numpy as np

from ...simd import LANES, floats, kernel, lane_sum, load, times_j
from ...simd.products import fetch, pairs
from ..layout import Layout
from .decisions import SymbolEstimates
from .estimate import Estimate

_WIDEST = 0.9  # subcarriers; at a whole one nothing is left in place


@kernel
def _windows(h: np.ndarray, offsets: np.ndarray, window: np.ndarray, inverse: np.ndarray, share: np.ndarray) -> None:
    """Each user's turn of the samples, scaled to leave a gain of 1; and the power that leaks, over what stays."""
    size = window.shape[1]
    for k in range(len(h)):
        re = im = floats(0.0)
        for n in range(h.shape[2]):
            for at in range(0, h.shape[3], LANES):
                here, above = load(h, k, 0, n, at), fetch(h[k, 0], n, at + 2)
                re, im = re + above * here, im + above * times_j(here)
        delay = round(-math.atan2(lane_sum(im), lane_sum(re)) * size / (2 * math.pi))
        angle = math.pi * min(max(offsets[k], -_WIDEST), _WIDEST)
        kept = math.sin(angle) / angle if angle else 1.0
        share[k, 0] = 1 / kept**2 - 1
        phasor, step = cmath.exp(-1j * angle * (size - 1) / size), cmath.exp(2j * angle / size)
        for time in range(size):
            window[k, (time - delay) % size] = phasor * (1 / kept)
            inverse[k, (time - delay) % size] = phasor.conjugate() * kept
            phasor *= step


@functools.lru_cache(maxsize=4)
def _runs(layout: Layout, size: int) -> list[tuple[slice, slice]]:
    """Of neighbouring subcarriers: where each lies in the grid, and in the FFT."""
    bins = (layout.carriers[: layout.subcarriers].astype(int) % size).tolist()
    edges = [0, *(np.flatnonzero(np.diff(bins) != 1) + 1).tolist(), len(bins)]
    return [(slice(a, b), slice(bins[a], bins[a] + b - a)) for a, b in itertools.pairwise(edges)]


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
        layout = estimate.layout
        self._size = layout.fft_size or 1
        self._runs = _runs(layout, self._size)
        self._window, self._inverse = np.empty((2, layout.users, self._size), np.complex64)
        self.share = np.empty((layout.users, 1), np.float32)  #: of each user's power
        _windows(pairs(estimate.h), estimate.offset, self._window, self._inverse, self.share)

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
        self._through(mean, self._inverse)
        variance /= 1 + self.share
