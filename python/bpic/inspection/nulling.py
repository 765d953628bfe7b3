"""Taking the strongest signals out of some samples, to see what lies under them."""

import numpy as np

from .spectra import periodograms

_BINS = 256  # so that a tone costs about two subcarriers of the default burst


def without_strongest(samples: np.ndarray, count: int = 1) -> np.ndarray:
    """At each frequency, so many directions of the samples [T, N] are lowered to the level of the usual others.

    That mixes the antennas, and leaves each user's timing and carrier as they are. `count` must be less than N, unless
    both are 1.
    """
    from scipy.signal import istft, stft

    samples = samples - samples.mean(axis=0)
    spectra = periodograms(samples, _BINS).transpose(1, 2, 0)
    powers, directions = np.linalg.eigh(spectra @ spectra.conj().swapaxes(1, 2))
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
