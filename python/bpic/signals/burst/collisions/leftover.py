"""Telling the noise from whatever else is left once the bursts that have passed are subtracted."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..decoder import Leftover
from ..format import BurstFormat
from ..grid import carriers_of
from .signs import has_prefixes

_BANDS = 8  # in each, a radio fills about one direction
_MOST_ANTENNAS = 16
_PLAIN = 1.6  # the power over the noise, from which something else is there
# Of the power that has been subtracted. So much may be its radios' own distortion; and so much stays even of good ones.
_OWN_SHARE, _LEAST_SHARE = 0.03, 1e-3


class Probe(NamedTuple):
    noise: np.ndarray  #: [N]
    leftover: Leftover | None  #: None if nothing else is there
    may_be_station: bool  #: something has prefixes, though it may be too faint to tell from the others' distortion


def _quiet_share(spectra: np.ndarray) -> float:
    """The power in the quieter half of each band's directions, over that in all. `spectra` are [bins, N]."""
    bands = spectra[: len(spectra) // _BANDS * _BANDS].reshape(_BANDS, -1, spectra.shape[1])
    values = np.linalg.eigvalsh(bands.conj().swapaxes(1, 2) @ bands)
    return float(values[:, : max(values.shape[1] // 2, 1)].mean() / (values.mean() + 1e-30))


@functools.lru_cache(maxsize=16)
def _of_white_noise(bins: int, antennas: int) -> float:
    noise = np.random.RandomState(0).normal(size=(8, bins, 2 * antennas)).view(complex)
    return float(np.mean([_quiet_share(each) for each in noise]))


def probe(samples: np.ndarray, subtracted: float, burst: BurstFormat) -> Probe:
    """Of samples [T, N], from which bursts of so much power on an antenna have gone."""
    from scipy.fft import fft, fftshift

    power = samples.var(axis=0, dtype=complex).real + 1e-30
    heard = np.flatnonzero(power > 1e-6 * power.max())[:_MOST_ANTENNAS]
    inside = round(len(samples) * (0.5 + carriers_of(burst)[0] / burst.fft_size))
    spectra = fftshift(fft(samples[:, heard], axis=0), axes=0)[inside:-inside] / np.sqrt(power[heard])
    over_noise = _of_white_noise(*spectra.shape) / max(_quiet_share(spectra), 1e-6)
    is_station = has_prefixes(np.ascontiguousarray(samples), burst)
    if (over_noise < _PLAIN and not is_station) or power.mean() < _OWN_SHARE * subtracted:
        return Probe(power, None, is_station and power.mean() > _LEAST_SHARE * subtracted)
    over_noise = max(over_noise, 1)
    return Probe(power / over_noise, Leftover(10 * math.log10(over_noise), is_station), is_station)
