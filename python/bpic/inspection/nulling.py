"""Taking the strongest interferer out of some samples, to see what else is wrong with the bursts under it."""

import numpy as np

from .spectra import periodograms

_BINS = 256  # so that a tone costs about two subcarriers of the default burst


def without_interferer(samples: np.ndarray) -> np.ndarray:
    """At each frequency, the strongest direction of the samples [T, N] is lowered to the level of the usual others.

    That mixes the antennas, and leaves each user's timing and carrier as they are.
    """
    from scipy.signal import istft, stft

    samples = samples - samples.mean(axis=0)
    spectra = periodograms(samples, _BINS).transpose(1, 2, 0)
    powers, directions = np.linalg.eigh(spectra @ spectra.conj().swapaxes(1, 2))
    strongest, direction = powers[:, -1], directions[:, :, -1].astype(np.complex64)
    if samples.shape[1] > 1:
        ceiling = np.maximum(powers[:, -2], np.median(powers[:, -2]))
    else:
        ceiling = np.median(strongest)
    removed = 1 - np.sqrt(np.minimum(ceiling / np.maximum(strongest, 1e-30), 1)).astype(np.float32)

    _, _, cells = stft(samples, nperseg=_BINS, return_onesided=False, axis=0)  # [bin, N, time]
    cells -= removed[:, None, None] * direction[:, :, None] * (direction.conj()[:, None, :] @ cells)
    _, cleaned = istft(cells, nperseg=_BINS, input_onesided=False, freq_axis=0, time_axis=2)
    return np.ascontiguousarray(cleaned.T[: len(samples)], np.complex64)
