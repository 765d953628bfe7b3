"""Each user's delay profile and carrier offset, straight from pilots that keep the users apart.

Combs, cover codes and pilots in turn all do. A user's matched filter then shows its own paths around delay 0, and the
other users only at the aliases, a sixth of a symbol away or more.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...ofdm.layout import Layout

_RUN = 3  # symbols whose pilots are added up, as a cover code in time needs
_LEAST_ALIAS = 0.15  # FFT lengths; NR's DM-RS of type 2 has 1/6
_ALIAS_LEVEL = 0.1  # of the main lobe's height
_RUNS, _ANTENNAS = 4, 8  # the most that are looked at
_FALSE_PATH = 1e-4  # the chance that noise passes for a path at one delay
_FAINTEST = 1e-4  # of the strongest path; the taper's side lobes lie near this
_COHERENT = 0.6  # the correlation of two runs' channels, from which the turn between them counts as a carrier offset


class Profile(NamedTuple):
    """Of one user."""

    delays: np.ndarray  #: within the range that is free of aliases, in FFT lengths, rising
    power: np.ndarray  #: at each, on one antenna and subcarrier; their sum is the user's
    earliest: float  #: of the paths that stand out
    latest: float
    noise: float  #: the level that the other delays show
    slope: float  #: of its phase, in radians an FFT length
    time: float  #: the centre of its pilots


class _UserTables(NamedTuple):
    runs: list[np.ndarray]  # the symbols of each
    times: np.ndarray  # the centre of each
    taper: np.ndarray  # [F]


class ProfileMeter:
    """The tables for one pattern of pilots, whatever their values.

    Attributes:
        reach: delays within ± this are free of aliases. It is 0 if the pilots do not keep the users apart.
    """

    def __init__(self, layout: Layout) -> None:
        from scipy.fft import next_fast_len

        carriers = layout.carriers[: layout.subcarriers].astype(int)
        self._size = next_fast_len(2 * (int(np.ptp(carriers)) + 1))
        self._bins = carriers % self._size
        pilots = layout.pilots[..., : layout.subcarriers]
        runs = _runs(layout.pilot_rows)
        self._users = [_user_tables(pilots[:, user], runs, carriers, layout.times) for user in range(layout.users)]
        alias = min(self._nearest_alias(pilots, user) for user in range(layout.users)) if len(carriers) > 1 else 0.0
        self.reach = alias / 2 if alias >= _LEAST_ALIAS else 0.0
        steps = int(self.reach * self._size)
        self._within = np.arange(-steps, steps + 1)

    def _to_delays(self, spectra: np.ndarray) -> np.ndarray:
        from scipy.fft import ifft

        padded = np.zeros((*spectra.shape[:-1], self._size), np.complex64)
        padded[..., self._bins] = spectra
        return ifft(padded, norm="forward", overwrite_x=True)

    def _nearest_alias(self, pilots: np.ndarray, user: int) -> float:
        """The least delay at which the user's matched filter answers to another's path, or again to its own."""
        tables, nearest = self._users[user], 1.0
        distance = np.abs(np.fft.fftfreq(self._size, 1.0))
        for run in tables.runs:
            overlap = (pilots[run, user, None].conj() * pilots[run]).sum(axis=0) * tables.taper
            answers = np.abs(self._to_delays(overlap))
            is_peak = (answers >= np.roll(answers, 1, axis=1)) & (answers >= np.roll(answers, -1, axis=1))
            is_alias = is_peak & (answers > _ALIAS_LEVEL * answers[user, 0])
            is_alias[user, 0] = False
            nearest = min(nearest, float(distance[is_alias.any(axis=0)].min(initial=1.0)))
        return nearest

    def measure(self, layout: Layout, y: np.ndarray, user: int) -> Profile:
        """From the grid y [T, N, width], whose antennas are about equally loud."""
        from scipy.special import gammaincinv

        tables, antennas = self._users[user], slice(0, None, -(-y.shape[1] // _ANTENNAS))
        matched, noise_gain = [], 0.0
        for run in tables.runs:
            weights = layout.pilots[run, user, : layout.subcarriers].conj() * tables.taper
            weights /= np.abs(weights * layout.pilots[run, user, : layout.subcarriers]).sum()  # a path keeps its gain
            matched.append((y[run, antennas, : layout.subcarriers] * weights[:, None]).sum(axis=0))
            noise_gain += float(np.vdot(weights, weights).real) / len(tables.runs)
        taps = self._to_delays(np.array(matched))
        parts, looks = taps.view(np.float32), taps.shape[0] * taps.shape[1]
        squares = np.einsum("rnd,rnd->d", parts, parts).astype(float)
        power = (squares[::2] + squares[1::2]) / looks
        quartile, rare = gammaincinv(looks, (0.25, 1 - _FALSE_PATH)) / looks
        floor = min(np.partition(power, len(power) // 4)[len(power) // 4] / quartile, power.mean()) + 1e-30
        power, delays = power[self._within], self._within / self._size
        is_path = power > max(rare * floor, _FAINTEST * power.max())
        paths = delays[is_path] if is_path.any() else delays
        spread = self._size * np.sum(tables.taper**2) / np.sum(tables.taper) ** 2  # the delays that one path covers
        own_power = np.maximum(power - floor, 0.1 * floor) / spread
        slope = _phase_slope(taps[..., self._within[is_path]], tables.times, floor)
        return Profile(delays, own_power, paths[0], paths[-1], floor / noise_gain, slope, float(tables.times.mean()))


def _runs(rows: np.ndarray) -> list[np.ndarray]:
    runs = []
    while len(rows):
        runs.append(rows[: np.searchsorted(rows, rows[0] + _RUN)])
        rows = rows[len(runs[-1]) :]
    return runs


def _user_tables(pilots: np.ndarray, runs: list[np.ndarray], carriers: np.ndarray, times: np.ndarray) -> _UserTables:
    """The first runs of a user's `pilots` [T, F] and its last, and a Hann taper over their band."""
    energy = (np.abs(pilots) ** 2).sum(axis=1)
    own = [run[energy[run] > 0] for run in runs if energy[run].any()]
    own = own[: _RUNS - 1] + own[_RUNS - 1 :][-1:]
    band = carriers[pilots.any(axis=0)]
    place = (carriers - band.min() + 1) / (np.ptp(band) + 2)
    taper = np.sin(np.pi * place.clip(0, 1)) ** 2
    return _UserTables(own, np.array([np.average(times[run], weights=energy[run]) for run in own]), taper.astype("f4"))


def _phase_slope(taps: np.ndarray, times: np.ndarray, noise: float) -> float:
    """From the paths [run, antenna, delay] of neighbouring runs first, and then of those further apart.

    Fading turns each path its own way, and reverses them all where J0 is negative. So only runs that agree count.
    """
    flat, slope = taps.reshape(len(taps), -1).astype(complex), 0.0
    products = flat @ flat.conj().T
    energy = np.maximum(products.diagonal().real - noise * flat.shape[1], 1e-30)
    pairs = sorted(itertools.combinations(range(len(taps)), 2), key=lambda pair: times[pair[1]] - times[pair[0]])
    for early, late in pairs:
        product, lag = products[late, early], times[late] - times[early]
        if abs(product) <= _COHERENT * np.sqrt(energy[early] * energy[late]):
            break
        slope += float(np.angle(product * np.exp(-1j * slope * lag))) / lag
    return slope
