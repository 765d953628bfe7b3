"""The FFT size, prefix and carriers of an OFDM signal, measured without its description."""

from typing import NamedTuple

import numpy as np

from .spectra import periodograms, robust_deviation

_MOST_SAMPLES, _MOST_ANTENNAS = 1 << 18, 4
_SURE = 8.0  # robust standard deviations of a peak
SHORTEST, _LONGEST = 12, 8192  # FFT sizes that are looked for
_RIVALS = 6  # lags with a high correlation; repeated pilots give some too


class Numerology(NamedTuple):
    fft_size: int
    prefix: float
    correlation: float  #: of the samples with those one FFT size later


def _autocorrelation(values: np.ndarray, lags: int) -> np.ndarray:
    from scipy.fft import fft, ifft, next_fast_len

    power = (np.abs(fft(values, next_fast_len(len(values) + lags), axis=0)) ** 2).sum(axis=1)
    return ifft(power)[:lags]


def _heights(values: np.ndarray, reach: int) -> np.ndarray:
    """Of each over those nearby, in robust standard deviations."""
    from scipy.ndimage import median_filter

    rest = values - median_filter(values, 2 * reach + 1)
    return rest / (robust_deviation(rest) + 1e-30)


def measure(samples: np.ndarray, longest: int = _LONGEST) -> Numerology | None:
    """A prefix repeats its symbol's end, so the samples correlate at the FFT size, and do so once in each symbol."""
    samples = samples[:_MOST_SAMPLES, :_MOST_ANTENNAS]
    samples = (samples - samples.mean(axis=0)) / np.maximum(samples.std(axis=0), 1e-18)
    correlation = np.abs(_autocorrelation(samples, min(longest + 2, len(samples) // 4)))
    if len(correlation) < 4 * SHORTEST:
        return None
    heights = _heights(correlation, 8)
    is_peak = (heights[1:-1] > _SURE) & (correlation[1:-1] > np.maximum(correlation[:-2], correlation[2:]))
    lags = [lag for lag in (1 + np.flatnonzero(is_peak)).tolist() if lag >= SHORTEST]
    for size in sorted(lags, key=lambda lag: -correlation[lag])[:_RIVALS]:
        share = float(correlation[size] / correlation[0])
        if (prefix := _prefix(samples, size)) is not None and share < 1.5 * prefix / (size + prefix):
            return Numerology(size, prefix, share)
    return None


def _prefix(samples: np.ndarray, size: int) -> float | None:
    """By the symbol's period, over which the products at that lag repeat; over several periods, for a finer figure."""
    products = (samples[size:] * samples[:-size].conj()).sum(axis=1, keepdims=True)
    repeats = _autocorrelation(products - products.mean(), 6 * size + 4).real
    periods = np.arange(size + max(size // 64, 2), 1.5 * size + 0.1, 0.25)
    score = np.interp(np.outer([1, 2, 3, 4], periods), np.arange(len(repeats)), repeats).sum(axis=0)
    best = int(np.argmax(score))
    spread = robust_deviation(np.diff(repeats[size:])) * np.sqrt(4)
    return float(periods[best] - size) if score[best] - np.median(score) > _SURE * spread else None


def occupied_carriers(samples: np.ndarray, size: int) -> np.ndarray | None:
    """The signed carriers that have power, if the others have clearly less."""
    samples = samples[:_MOST_SAMPLES, :16]
    power = np.fft.fftshift((np.abs(periodograms(samples - samples.mean(axis=0), size)) ** 2).mean(axis=(0, 2)))
    low, high = np.quantile(power, [0.02, 0.8])
    return np.flatnonzero(power > low + (high - low) / 5) - size // 2 if high > 4 * low else None
