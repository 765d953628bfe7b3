"""Each antenna's delay and carrier against the others', from the correlation between their samples.

All antennas hear the same air, so this needs no pilots, and works whatever else is wrong. It is coarser than the
pilots are: it sees neither a turn of under about 1 kHz, nor a delay that an echo could have made.
"""

from typing import NamedTuple

import numpy as np

from .probe import Probe

_MOST_SAMPLES, _MOST_VALUES, _FEWEST_SAMPLES = 1 << 15, 1 << 20, 1 << 12  # of one antenna, and of all
_PATHS = 8  # samples of delay to either side, over which two antennas' channels are taken to correlate
_LINE_WIDTH = 1 / 16  # of a subcarrier
# The squared correlation, summed over those delays, is about 1/K. A preamble that all users send makes under 0.005.
_LEAST_LIKENESS = 0.02
# Of the peak. With so much at no delay and no offset, the peak is an echo's, or lies within a Doppler spread.
_IN_STEP = 0.2
_REFERENCES = 3  # antennas that are tried, since the first may be the one that hears nothing


class AntennaOffsets(NamedTuple):
    """[N], against the largest group that is in step. NaN stands for an antenna that shows no correlation."""

    delay: np.ndarray  #: in samples
    frequency: np.ndarray  #: in cycles a sample

    @property
    def shown(self) -> int:
        """How many antennas have been measured."""
        return int(np.isfinite(self.delay).sum())

    @property
    def are_in_step(self) -> bool:
        return not (np.nan_to_num(self.delay).any() or np.nan_to_num(self.frequency).any())

    def undone(self, samples: np.ndarray) -> np.ndarray:
        delays, times = np.nan_to_num(self.delay).round().astype(int), np.arange(len(samples))
        shifted = np.stack([np.roll(own, -delay) for own, delay in zip(samples.T, delays)], axis=1)
        return (shifted * np.exp(-2j * np.pi * np.outer(times, np.nan_to_num(self.frequency)))).astype(np.complex64)


def against_most(delays: np.ndarray, tolerance: float) -> np.ndarray:
    """Delays against those of the largest group that is in step, and of equal groups the first."""
    company = (np.abs(delays[:, None] - delays) <= tolerance).sum(axis=1)
    group = delays[np.abs(delays - delays[company.argmax()]) <= tolerance]
    return delays - (np.median(group) if len(group) else 0)


def _peak(likeness: np.ndarray, width: int, reach: int) -> float:
    """Where the sum of so many neighbours is highest, within `reach` of index 0; NaN if that could be chance."""
    from scipy.ndimage import uniform_filter1d

    places = np.arange(-reach - width, reach + width + 1)
    excess = likeness[places] - np.median(likeness)
    summed = uniform_filter1d(excess, width, mode="constant") * width
    best = int(summed.argmax())
    if summed[best] < _LEAST_LIKENESS + width * np.median(likeness):
        return np.nan
    if summed[reach + width] > _IN_STEP * summed[best]:
        return 0.0
    near = slice(max(best - width, 0), best + width + 1)
    return float(np.average(places[near], weights=np.maximum(excess[near], 0) ** 2))


class _Offset(NamedTuple):
    delay: float
    frequency: float


def _against(reference: np.ndarray, own: np.ndarray, probe: Probe) -> _Offset:
    """Of one antenna. Both have unit energy."""
    from scipy.fft import fft, ifft

    by_delay = np.abs(ifft(fft(own) * fft(reference).conj())) ** 2
    delay = _peak(by_delay, 2 * _PATHS + 1, min(probe.length // 2, len(own) // 4))
    if not np.isnan(delay):
        return _Offset(delay, frequency=0.0)
    products = np.array([np.roll(own, lag) for lag in range(-_PATHS, _PATHS + 1)]) * reference.conj()
    spectra = fft(products, overwrite_x=True)
    by_frequency = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    width = int(_LINE_WIDTH * len(own) / probe.fft_size) | 1
    frequency = _peak(by_frequency, width, len(own) // 8) / len(own)
    return _Offset(np.nan if np.isnan(frequency) else 0.0, frequency)


def _unit_rows(samples: np.ndarray) -> np.ndarray:
    rows = samples.T.astype(np.complex64, order="C")
    rows -= rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)


def antenna_offsets(samples: np.ndarray, probe: Probe) -> AntennaOffsets:
    """From the end of the samples [T, N], since an antenna may have slipped on the way."""
    antennas = samples.shape[1]
    count = min(_MOST_SAMPLES, max(_MOST_VALUES // antennas, _FEWEST_SAMPLES), len(samples) // 2)
    best = unknown = AntennaOffsets(np.full(antennas, np.nan), np.full(antennas, np.nan))
    if antennas < 2 or count < _FEWEST_SAMPLES:
        return unknown
    fft_size = 2 ** int(np.log2(count))
    rows = _unit_rows(samples[-fft_size:])
    for reference in rows[:_REFERENCES]:
        measured = AntennaOffsets(*np.transpose([_against(reference, own, probe) for own in rows]))
        if measured.shown > best.shown:
            best = measured
        if best.shown > antennas / 2:
            break
    if best.shown < 2:
        return unknown
    return AntennaOffsets(_beyond(best.delay, _PATHS), _beyond(best.frequency, _LINE_WIDTH / 2 / probe.fft_size))


def _beyond(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Against the largest group, with 0 for its members."""
    values = against_most(values, tolerance)
    return np.where(np.abs(values) <= tolerance, 0.0, values)
