"""What a user's own carrier offset leaks between subcarriers.

The offset turns the user's samples within the FFT window. That is applied to its symbols, at its mean delay, before
they meet H; it is exact for one path, and leaves about -13 dB at a third of a subcarrier with half a prefix of spread.
"""

import numpy as np

from ...qam import Qam
from .estimate import Estimate

_TOLERATED = 0.02  # of leakage, times the constellation's order; at 16-QAM that is -29 dB


def leaked_share(offset: np.ndarray) -> np.ndarray:
    """The power that an offset in subcarriers leaks, over what it leaves in place."""
    return np.sinc(np.minimum(np.abs(offset), 0.9)) ** -2 - 1


class Leakage:
    @classmethod
    def of(cls, estimate: Estimate, qam: Qam) -> "Leakage | None":
        """None where there is too little to matter."""
        possible = estimate.layout.fft_size is not None and estimate.layout.subcarriers > 1
        share = leaked_share(estimate.offset) * (estimate.snr > 0.01 * estimate.snr.max())
        return cls(estimate) if possible and share.max() * qam.order > _TOLERATED else None

    def __init__(self, estimate: Estimate) -> None:
        layout, h = estimate.layout, estimate.h[:, 0]
        self._size = size = layout.fft_size or 1
        self._bins = layout.carriers[: layout.subcarriers].astype(int) % size
        delay = np.round(-np.angle((h[..., 1:] * h[..., :-1].conj()).sum(axis=(1, 2))) * size / (2 * np.pi))
        offset = np.clip(estimate.offset, -0.9, 0.9)[:, None]
        times = (np.arange(size) + delay[:, None]) % size - (size - 1) / 2
        self._window = (np.exp(2j * np.pi * offset * times / size) / np.sinc(offset)).astype(np.complex64)
        self.share = leaked_share(offset).astype(np.float32)  #: [K, 1]

    def _through(self, x: np.ndarray, window: np.ndarray) -> np.ndarray:
        from scipy.fft import fft, ifft

        spectrum, out = np.zeros((*x.shape[:2], self._size), np.complex64), np.zeros_like(x)
        spectrum[..., self._bins] = x[..., : len(self._bins)]
        out[..., : len(self._bins)] = fft(ifft(spectrum, overwrite_x=True) * window, overwrite_x=True)[..., self._bins]
        return out

    def add(self, x: np.ndarray) -> np.ndarray:
        """Symbols [T, K, width] with their leakage."""
        return self._through(x, self._window)

    def undo(self, z: np.ndarray) -> np.ndarray:
        """The reverse, for users who have been separated linearly."""
        return self._through(z, 1 / self._window)
