"""Taking the strongest signals out of some samples, to see what lies under them."""

import numpy as np

from .spectra import periodograms

_BINS = 256  # so that a tone costs about two subcarriers of the default burst
_SKIRTS = 0.02  # of the sample rate, to either side of a tone. Steps of gain or of time spread it so far.
_WEAKEST_FIT = 1e-2  # of the largest singular value; below it lie the empty band edges of a known signal
_SMOOTHED_BINS, _STANDS_OUT = 32, 2.0  # chance seldom lifts the mean of so many bins by this factor


def without_tone(samples: np.ndarray, frequency: float) -> np.ndarray:
    """The samples [T, N] through a notch near `frequency`, in cycles a sample, that is no wider than the tone.

    All antennas get the same filter, so their levels, timing and phases stay as they are.
    """
    from scipy.fft import fft, ifft, next_fast_len
    from scipy.ndimage import uniform_filter1d

    spectra = fft(samples - samples.mean(axis=0), next_fast_len(len(samples)), axis=0)
    distance = np.abs((np.fft.fftfreq(len(spectra), 1.0) - frequency + 0.5) % 1 - 0.5)
    power = uniform_filter1d((np.abs(spectra) ** 2).sum(axis=1, dtype=float), _SMOOTHED_BINS, mode="wrap")
    around = np.median(power[(distance > _SKIRTS) & (distance < 2 * _SKIRTS)])
    is_tone = (distance < _SKIRTS) & (power > _STANDS_OUT * around)
    spectra[is_tone] *= (around / power[is_tone])[:, None]
    return np.ascontiguousarray(ifft(spectra, axis=0)[: len(samples)], np.complex64)


def without_known(samples: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The samples [T, N] less their best fit by the `known` signal, at every delay at which it lies within them.

    The fit leaves out both ends, which the signals before and after it reach too.
    """
    from scipy.linalg import convolution_matrix

    delays = len(samples) - len(known) + 1
    delayed, inner = convolution_matrix(known, delays), slice(delays - 1, len(known))
    taps = np.linalg.lstsq(delayed[inner], samples[inner], rcond=_WEAKEST_FIT)[0]
    return samples - delayed @ taps


def without_strongest(samples: np.ndarray, count: int = 1) -> np.ndarray:
    """At each frequency, so many directions of the samples [T, N] are lowered to the level of the usual others.

    That mixes the antennas, and leaves each user's timing and carrier as they are. `count` must be less than N, unless
    both are 1.
    """
    from scipy.signal import istft, stft

    samples = samples - samples.mean(axis=0)
    spectra = periodograms(samples, _BINS).transpose(1, 2, 0)
    powers, directions = np.linalg.eigh(spectra @ spectra.conj().swapaxes(1, 2))
    powers = np.maximum(powers, 0)  # where antennas are copies or silent, rounding leaves some below zero
    strongest, directions = powers[:, -count:], directions[:, :, -count:].astype(np.complex64)
    if samples.shape[1] > 1:
        next_strongest = powers[:, [-count - 1]]
        ceiling = np.maximum(next_strongest, np.median(next_strongest))
    else:
        ceiling = np.median(strongest)
    removed = 1 - np.sqrt(np.minimum(ceiling / np.maximum(strongest, 1e-30), 1)).astype(np.float32)

    _, _, cells = stft(samples, nperseg=_BINS, return_onesided=False, axis=0)  # [bin, N, time]
    cells -= (removed[:, None] * directions) @ (directions.conj().swapaxes(1, 2) @ cells)
    _, cleaned = istft(cells, nperseg=_BINS, input_onesided=False, freq_axis=0, time_axis=2)
    return np.ascontiguousarray(cleaned.T[: len(samples)], np.complex64)
