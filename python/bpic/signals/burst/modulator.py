"""From slots to bursts of samples."""

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from .format import BurstFormat, check_burst
from .grid import Grid

_DATA_PEAK = 4.0  # of I or Q, over the RMS value; Gaussian samples top it once in 60 million
_HEADROOM = 0.8  # of full scale, which leaves room for the overshoot of the radio's interpolation filters


class Modulator:
    """Builds bursts whose samples have an RMS value of `amplitude` for each user.

    None takes the highest amplitude that is safe for a DAC whose I and Q reach from -1 to 1.

    Attributes:
        amplitude: the one in use.
        is_safe: whether it was chosen for a DAC, so that the rare higher peaks are clipped.
    """

    def __init__(self, burst: BurstFormat, amplitude: float | None = 1.0) -> None:
        self.burst = check_burst(burst)
        grid = Grid(burst)
        self._header_rows, self._bins = grid.header_rows, grid.bins
        spectrum = np.zeros((burst.symbols, burst.fft_size, burst.link.users), np.complex64)
        spectrum[:, grid.bins] = grid.symbols()
        is_known, data_count = ~np.isnan(spectrum), burst.slots * burst.link.users
        self._known = spectrum[is_known]
        self._sources = np.empty(spectrum.shape, int)  # where each element lies among the data, and then those
        self._sources[is_known] = data_count + np.arange(len(self._known))
        symbols, bins = grid.data_symbols[: burst.slots], grid.bins[grid.data_places[: burst.slots]]
        self._sources[symbols, bins] = np.arange(data_count).reshape(burst.slots, -1)
        self.is_safe = amplitude is None
        unit = burst.fft_size / burst.subcarriers**0.5  # the gain after the IFFT that gives an RMS value of 1
        if amplitude is None:
            pilots = np.fft.ifft(spectrum[np.unique(grid.pilot_symbols)], axis=1)
            amplitude = _HEADROOM / max(unit * np.abs(pilots).max(), _DATA_PEAK)
        self.amplitude = checks.number("amplitude", amplitude, 0)
        self._scale = self.amplitude * unit

    def modulate(self, x: ArrayLike, header: np.ndarray | None = None) -> np.ndarray:
        """Symbols [B·slots, K] to samples [B·length, K]. Version 2 also needs its `header`, [symbols, subcarriers]."""
        from scipy.fft import ifft

        burst, users = self.burst, self.burst.link.users
        x = checks.array("x", x, np.complex64, "slots", users)
        if len(x) % burst.slots:
            raise ValueError(f"x must hold whole bursts of {burst.slots} slots, got {len(x)}")
        count = len(x) // burst.slots
        known = np.broadcast_to(self._known, (count, len(self._known)))
        values = np.concatenate([x.reshape(count, burst.slots * users), known], axis=1)
        spectrum = values.take(self._sources, axis=1)
        if header is not None:
            spectrum[:, self._header_rows[:, None], self._bins, 0] *= header
        wave = ifft(spectrum, axis=2, overwrite_x=True)
        wave *= self._scale
        samples = np.zeros((count, burst.length, users), np.complex64)
        symbols = samples[:, : -burst.gap].reshape(count, burst.symbols, burst.symbol_length, users)
        symbols[:, :, : burst.prefix], symbols[:, :, burst.prefix :] = wave[:, :, -burst.prefix :], wave
        if self.is_safe:
            np.clip(samples.view(np.float32), -_HEADROOM, _HEADROOM, out=samples.view(np.float32))
        return samples.reshape(-1, users)
