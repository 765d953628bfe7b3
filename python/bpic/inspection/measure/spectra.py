"""What the spectrum of any samples shows."""

import numpy as np
from numpy.typing import ArrayLike

_SPECTRUM_BINS = 256
_BAND = 13  # subcarriers over which a channel within the prefix stays much the same
_MOST_ANTENNAS = 16
_DEVIATION_OVER_MEDIAN = 1.48  # half of all Gaussian errors lie within 1/1.48 standard deviations
_SURGE = 2.0  # times its median, which the noise of a dozen bins seldom reaches
_SNAPSHOTS = 8  # for each antenna, with which the white floor is about 1 dB too low at most
_MOST_FINER = 16  # bins to a subcarrier


def decibels(power: ArrayLike) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-30))


def robust_deviation(errors: np.ndarray) -> float:
    """The standard deviation of errors around zero, from their median size, which a few peaks do not move."""
    return _DEVIATION_OVER_MEDIAN * float(np.median(np.abs(errors)))


def lower_median(values: np.ndarray) -> float:
    """Of an even number, the lower of the middle two. So half of them may be too high without moving it."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def periodograms(samples: np.ndarray, size: int) -> np.ndarray:
    """[segment, bin, N], through a Hann window, and scaled so that white noise keeps its power."""
    from scipy.fft import fft

    window = np.hanning(size + 2)[1:-1]
    segments = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    return fft(segments[:: max(segments.size >> 21, 1)] * (window / np.linalg.norm(window))[:, None], axis=1)


def spectrum(samples: np.ndarray, bins: int = _SPECTRUM_BINS) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies as a share of the sample rate, and the antennas' mean power there in dB against its mean."""
    from scipy.fft import fft

    size = min(bins, len(samples))
    segments = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    segments = segments[:: max(segments.size >> 21, 1)] - samples[:: max(len(samples) >> 14, 1)].mean(axis=0)
    power = np.mean(np.abs(fft(segments * np.hanning(size + 2)[1:-1, None], axis=1)) ** 2, axis=(0, 2))
    return np.fft.fftshift(np.fft.fftfreq(size, 1.0)), np.fft.fftshift(decibels(power) - decibels(power.mean()))


def tone(spectrum_db: np.ndarray) -> tuple[float, float]:
    """The frequency of the line that stands out the most, and by how many dB."""
    from scipy.ndimage import median_filter

    height_db = spectrum_db - median_filter(spectrum_db, 15, mode="wrap")
    return float(np.fft.fftshift(np.fft.fftfreq(len(spectrum_db), 1.0))[height_db.argmax()]), float(height_db.max())


def is_tone_narrow(samples: np.ndarray) -> bool:
    """Whether the highest line grows in bins that are a quarter as wide. A pure tone does by 6 dB, and 3 count."""
    where, height_db = tone(spectrum(samples)[1])
    finer_where, finer_height_db = tone(spectrum(samples, 4 * _SPECTRUM_BINS)[1])
    return abs(finer_where - where) < 1 / _SPECTRUM_BINS and finer_height_db > height_db + 3


def band_centre(samples: np.ndarray, width: float) -> float:
    """Of a signal that fills this share of the band, by where the rest lies. Both are shares of the sample rate."""
    from scipy.ndimage import uniform_filter1d

    frequencies, power_db = spectrum(samples)
    quiet_db = uniform_filter1d(power_db, max(round((1 - width) * len(power_db)), 1), mode="wrap")
    return float(frequencies[quiet_db.argmin()] % 1 - 0.5)


def edge_bins(fft_size: int, carriers: np.ndarray) -> np.ndarray:
    """The half of the unused subcarriers that lies furthest from the used ones; none if there are too few."""
    from scipy.ndimage import distance_transform_edt

    is_unused = ~np.isin(np.arange(fft_size), carriers % fft_size)
    distance = distance_transform_edt(np.tile(is_unused, 3))[fft_size : 2 * fft_size]
    if distance.max() < 2:
        return np.empty(0, int)
    return np.flatnonzero(distance > distance.max() / 2)


def guard_band(samples: np.ndarray, fft_size: int, carriers: np.ndarray) -> np.ndarray:
    """[N]: the power at the band's edges; 0 if the used subcarriers leave none."""
    edges = edge_bins(fft_size, carriers)
    if not len(edges) or len(samples) < fft_size:
        return np.zeros(samples.shape[1])
    power = (np.abs(periodograms(samples, fft_size)) ** 2).mean(axis=0)
    return np.median(power[edges], axis=0)


def signal_at_edges_db(samples: np.ndarray, fft_size: int, carriers: np.ndarray) -> float:
    """The power at the band's edges that is not noise, against the mean: it comes and goes, or antennas share it."""
    edges = edge_bins(fft_size, carriers)
    if not len(edges):
        return -np.inf
    spectra = periodograms(samples - samples.mean(axis=0), fft_size)[..., samples.any(axis=0)]
    at_edges = spectra[:, edges] / np.sqrt((np.abs(spectra) ** 2).mean(axis=(0, 1)))
    in_time = (np.abs(at_edges) ** 2).mean(axis=(1, 2))
    unsteady = np.maximum(in_time - _SURGE * np.median(in_time), 0).mean()
    covariance = np.einsum("tfm,tfn->mn", at_edges, at_edges.conj()) / (len(at_edges) * len(edges))
    between_antennas = np.abs(covariance[np.triu_indices(len(covariance), 1)])
    return float(decibels(max(unsteady, between_antennas.mean() if len(between_antennas) else 0)))


def coherence(values: np.ndarray) -> float:
    """The squared correlation between two antennas' `values` [N, ...], less what chance gives.

    It is a mean over the pairs, and over runs of neighbouring values, which should be close in frequency.
    """
    values = values[values.any(axis=1)][:_MOST_ANTENNAS]
    antennas, run = len(values), min(_BAND, values.shape[1])
    if antennas < 2 or run < 2:
        return 0.0
    bands = values[:, : values.shape[1] // run * run].reshape(antennas, -1, run).swapaxes(0, 1)
    bands = bands / (np.linalg.norm(bands, axis=2, keepdims=True) + 1e-30)
    squared = (np.abs(bands @ bands.conj().swapaxes(1, 2)) ** 2).mean(axis=0)
    return float((squared[~np.eye(antennas, dtype=bool)].mean() - 1 / run) / (1 - 1 / run))


def white_floor(samples: np.ndarray, fft_size: int, carriers: np.ndarray) -> float | None:
    """The noise of the usual antenna, apart from signals that reach several of them; None if that cannot be told.

    It is the eigenvalue just below the middle one, of their covariance at the band's edges. A radio's filter can
    only make it too low.
    """
    samples = samples[:, samples.any(axis=0)][:, :_MOST_ANTENNAS]
    antennas, edges = samples.shape[1], edge_bins(fft_size, carriers)
    # In a narrow bin, a source has one direction whatever its echoes.
    finer = min(len(samples) // (_SNAPSHOTS * max(antennas, 4) * fft_size), _MOST_FINER)
    if antennas < 2 or not len(edges) or finer < 1:
        return None
    spectra = periodograms(samples, finer * fft_size)[:, finer * edges].transpose(1, 2, 0)
    eigenvalues = np.linalg.eigvalsh(spectra @ spectra.conj().swapaxes(1, 2)) / spectra.shape[2]
    floor = float(np.median(eigenvalues[:, antennas // 2 - 1]))
    return floor if floor > 0 else None
