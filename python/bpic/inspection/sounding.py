"""Measuring one of our bursts from its known parts alone, with each user at its own timing and carrier offset.

A pilot symbol has more pilots than a channel within the prefix has degrees of freedom. What lies outside those is
noise, interference or distortion. The gap before the burst has the first two without the third.
"""

from typing import NamedTuple

import numpy as np

from ..ofdm import BurstFormat
from ..ofdm.burst.grid import Grid
from .alignment import Alignment
from .motion import Motion, frequencies_of, motion_of, time_shifts
from .spectra import coherence, decibels, edge_bins, guard_band, lower_median

_WEAKEST_MODE = 2e-3  # of the strongest; what the weaker ones leak is 35 dB down
_DRAWN_CARRIERS = 32  # at which H is given
_SURE = 6.0  # standard deviations by which a block's pilots must stand out of the noise
_MISSING = 0.25  # of the clearest block's pilots
_LEAST_ECHO = 0.04  # of the signal; the taper's own side lobes make up to half of that
_EDGE_FILTER = 3.0  # by which a radio is taken to lower the noise at the band's edges, at most
STEADY_SURGE = 1.5  #: the data symbols of one user on one antenna vary by up to 1.3 by themselves
_BEYOND_PILOTS_DB = 6.0  # a change of gain moves both alike, to within the pilots' error
_PHASE_REACH = 0.3  # subcarriers that the alignment may have left; twice that between two antennas


class Powers(NamedTuple):
    """On a subcarrier."""

    channel: np.ndarray  #: H [subcarriers, N, K]
    signal: np.ndarray  #: [K, N]
    doubt: np.ndarray  #: [K, N]: the standard deviation of `signal`
    residual: np.ndarray  #: [N]: noise, interference and distortion
    floor: np.ndarray  #: [N]: what is there without the signal too. One burst gives only a rough figure.
    coherence: float  #: of the residual between antennas: 0 for noise, and towards 1 for a signal from one place

    @property
    def pilot_sinr(self) -> float:
        """All users' signal over the residual, on all antennas together."""
        return float(self.signal.sum() / max(self.residual.sum(), 1e-30))

    @property
    def floor_share(self) -> float:
        """Of the residual."""
        is_live = self.residual > 0
        return float((self.floor[is_live] / self.residual[is_live]).mean()) if is_live.any() else 0.0


class EdgeSurge(NamedTuple):
    """Of the power at the band's edges, which our symbols leave empty."""

    rise: float  #: in the data symbols where it is loud, over those where it is quiet
    level: float  #: on a subcarrier in the loud ones, over that on a used subcarrier


class Sounding(NamedTuple):
    powers: Powers
    motion: Motion | None  #: None if blocks are missing
    shifts: np.ndarray  #: [block]: samples by which each comes later than it should
    user_frequency: np.ndarray  #: [K], in cycles a sample
    antenna_frequency: np.ndarray  #: [N]
    echo_share: float  #: of the signal, that comes outside the prefix
    surge: float  #: the power of the loud data symbols over that of the quiet ones
    edge_surge: EdgeSurge

    @property
    def surges_beyond_pilots(self) -> bool:
        """Whether the pilots' level moves too, but far less than that of the data symbols."""
        if self.motion is None:
            return False
        return bool(decibels(self.surge) > self.motion.antenna_gain_db.max() + _BEYOND_PILOTS_DB)


def block_times(burst: BurstFormat, grid: Grid) -> np.ndarray:
    """Of the pilot blocks, in samples from the first."""
    return (grid.block_starts - grid.block_starts[0]) * burst.symbol_length


def _modes(carriers: np.ndarray, burst: BurstFormat) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of the correlation on these carriers, the strongest first."""
    values, vectors = np.linalg.eigh(_correlation(carriers, carriers, burst))
    return values[::-1], vectors[:, ::-1]


def _correlation(rows: np.ndarray, columns: np.ndarray, burst: BurstFormat) -> np.ndarray:
    """Between carriers, of a channel whose paths lie anywhere within a sample of the prefix."""
    lags = (rows[:, None] - columns) / burst.fft_size
    return np.sinc(lags * (burst.prefix + 2)) * np.exp(-1j * np.pi * lags * burst.prefix)


class Sounder:
    """The tables for one format."""

    def __init__(self, burst: BurstFormat) -> None:
        self._burst, self._grid = burst, Grid(burst)
        grid, comb = self._grid, burst.comb
        self._times, self._edges = block_times(burst, grid), edge_bins(burst.fft_size, grid.carriers)
        self._carriers = grid.carriers[grid.pilot_places]
        drawn = grid.carriers[np.linspace(comb, burst.subcarriers - 1 - comb, _DRAWN_CARRIERS).astype(int)]
        combs = [(own, *_modes(own, burst)) for own in self._carriers[:comb]]
        values = combs[0][1]
        self._kept = min(int((values > _WEAKEST_MODE * values[0]).sum()), 3 * len(values) // 4)
        analysis, synthesis = [], []
        for own, values, vectors in combs:
            analysis.append(vectors.conj())
            wiener = _correlation(drawn, own, burst) @ vectors / (np.abs(values) + 0.01 * values[0])
            synthesis.append(wiener[:, : self._kept].T)
        of_users = np.arange(burst.link.users) % comb
        self._analysis, self._synthesis = np.array(analysis)[of_users], np.array(synthesis)[of_users]

    def _spectra(self, alignment: Alignment, delay: float, frequency: float, symbols: np.ndarray) -> np.ndarray:
        """[symbol, N, subcarriers]."""
        return self._all_bins(alignment, delay, frequency, symbols)[:, :, self._grid.bins]

    def _all_bins(self, alignment: Alignment, delay: float, frequency: float, symbols: np.ndarray) -> np.ndarray:
        """[symbol, N, bin], through windows that have the paths' centre in the middle of the prefix."""
        burst = self._burst
        starts = round(alignment.start + delay) + symbols * burst.symbol_length + burst.prefix // 2
        times = starts[:, None] + np.arange(burst.fft_size)
        windows = alignment.samples[times] * np.exp(-2j * np.pi * frequency * times)[:, :, None]
        return np.fft.fft(windows, axis=1, norm="ortho").swapaxes(1, 2)

    def _at_pilots(self, alignment: Alignment, delays: np.ndarray) -> np.ndarray:
        """The channel and its noise, [block, K, N, pilot]."""
        grid, users = self._grid, []
        for user, (delay, frequency) in enumerate(zip(delays, alignment.user_frequency)):
            spectra = self._spectra(alignment, delay, frequency, grid.pilot_symbols[:, user])
            users.append(spectra[:, :, grid.pilot_places[user]] / grid.pilots[:, user, None])
        return np.stack(users, axis=1)

    def sound(self, alignment: Alignment) -> Sounding | None:
        """None if no pilots show."""
        burst, kept, shown = self._burst, self._kept, alignment.user_delay[~np.isnan(alignment.user_delay)]
        centre = lower_median(shown) if len(shown) else 0.0
        delays = np.nan_to_num(alignment.user_delay, nan=centre)
        raw = self._at_pilots(alignment, delays)
        level = (np.abs(raw) ** 2).mean(axis=(0, 1, 3))
        weights = np.where(level > 0, level, np.inf)[:, None] ** -0.5  # so that no loud antenna rules
        cycles = self._carriers / burst.fft_size
        shifts = time_shifts(raw * weights, cycles, burst.fft_size // burst.comb // 2)
        modes = (raw * weights * np.exp(2j * np.pi * shifts[:, None, None, None] * cycles[:, None])) @ self._analysis

        pilots, noise = raw.shape[3], (np.abs(modes[..., kept:]) ** 2).mean(axis=3)
        modes = modes[..., :kept]
        power = (np.abs(modes) ** 2).sum(axis=3) - kept * noise
        doubt = noise * np.sqrt(kept * pilots / (pilots - kept))
        block_power, block_doubt = power.sum(axis=(1, 2)), np.sqrt((doubt**2).sum(axis=(1, 2)))
        if not alignment.is_found and block_power[0] <= _SURE * block_doubt[0]:
            return None
        is_there = _has_pilots(block_power, block_doubt, noise.sum(axis=(1, 2)))
        motion = motion_of(modes, power, doubt, self._times)

        signal = power[is_there].mean(axis=0) * level / pilots
        residual = np.median(noise[is_there].mean(axis=1), axis=0) * level * self._grid.boost
        empty, echo_share = self._preamble(alignment, centre, weights)
        is_gap_quiet = np.ptp(delays) < burst.prefix and not alignment.others and not echo_share
        powers = Powers(
            channel=self._channel(modes, motion, is_there, signal),
            signal=signal,
            doubt=np.sqrt((doubt[is_there] ** 2).sum(axis=0)) / is_there.sum() * level / pilots,
            residual=residual,
            floor=self._floor(alignment, delays.min(), is_gap_quiet),
            coherence=coherence(empty),
        )
        reach = _PHASE_REACH / burst.fft_size
        return Sounding(
            powers,
            motion if is_there.all() else None,
            shifts,
            alignment.frequency + alignment.user_frequency + frequencies_of(motion.user_phases, self._times, reach),
            alignment.antenna_frequency + frequencies_of(motion.antenna_phases, self._times, 2 * reach),
            echo_share,
            *self._surges(alignment, centre, weights),
        )

    def _channel(self, modes: np.ndarray, motion: Motion, is_there: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The mean of the blocks, at the power that has been measured without the noise."""
        turns = np.exp(-1j * (motion.user_phases[:, :, None] + motion.antenna_phases[:, None, :]))
        h = (modes * turns[..., None])[is_there].mean(axis=0) @ self._synthesis
        h *= np.sqrt(np.maximum(signal, 0) / ((np.abs(h) ** 2).mean(axis=2) + 1e-30))[..., None]
        return h.transpose(2, 1, 0)

    def _preamble(self, alignment: Alignment, delay: float, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """The first symbol's empty subcarriers [N, ...], and the share of the second that lies beyond the prefix."""
        burst, grid = self._burst, self._grid
        short, long = self._spectra(alignment, delay, 0.0, np.arange(2)) * weights
        empty = short[:, grid.short == 0]
        taper = np.cos(0.5 * np.pi * grid.carriers / (grid.carriers[-1] + 1))
        spectrum = np.zeros((len(long), burst.fft_size), complex)
        spectrum[:, grid.bins] = long * grid.long.conj() * taper / np.linalg.norm(taper)
        profile = (np.abs(np.fft.ifft(spectrum, norm="forward")) ** 2).mean(axis=0)
        noise, beyond = (np.abs(empty) ** 2).mean(), profile[burst.prefix + 4 : -3]
        if beyond.mean() < 1.6 * noise:  # which is three standard deviations on one antenna
            beyond = beyond[beyond > (1 + 6 / np.sqrt(len(long))) * noise]
        share = float((beyond - noise).sum() / max((profile - noise).sum(), 1e-30))
        return empty, share if share > _LEAST_ECHO else 0.0

    def _floor(self, alignment: Alignment, earliest: float, is_gap_quiet: bool) -> np.ndarray:
        """By the gap. If bursts may reach into that, also by the band's edges, where a filter may have lowered it."""
        burst, first = self._burst, round(alignment.start + earliest)
        quiet = alignment.samples[first - burst.prefix - 2 : first - burst.prefix // 2]
        in_gap = (np.abs(quiet) ** 2).mean(axis=0)
        at_edges = guard_band(alignment.samples[first : first + burst.length], burst.fft_size, self._grid.carriers)
        if not at_edges.any() or not in_gap.any():
            return np.maximum(at_edges, in_gap)
        if not is_gap_quiet:
            return at_edges if at_edges.sum() < in_gap.sum() else in_gap
        # One antenna cannot tell another's signal from noise but by its spectrum.
        return np.minimum(in_gap, _EDGE_FILTER * at_edges) if np.count_nonzero(in_gap) == 1 else in_gap

    def _surges(self, alignment: Alignment, delay: float, weights: np.ndarray) -> tuple[float, EdgeSurge]:
        """On the used subcarriers, and at the band's edges."""
        spectra = self._all_bins(alignment, delay, 0.0, np.unique(self._grid.data_symbols)) * weights
        power = (np.abs(spectra) ** 2).mean(axis=1)  # [symbol, bin]
        used = power[:, self._grid.bins].mean(axis=1)
        quiet, loud = _quiet_and_loud(used)
        if not len(self._edges):
            return loud / quiet, EdgeSurge(rise=1.0, level=0.0)
        quiet_edges, loud_edges = _quiet_and_loud(power[:, self._edges].mean(axis=1))
        return loud / quiet, EdgeSurge(loud_edges / quiet_edges, loud_edges / max(float(np.median(used)), 1e-30))


def _quiet_and_loud(powers: np.ndarray) -> tuple[float, float]:
    """Of a burst's symbols. A surge must last for more than one or two of them."""
    quiet, loud = np.quantile(powers, [0.2, 0.93])
    return max(float(quiet), 1e-30), float(loud)


def _has_pilots(signal: np.ndarray, doubt: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For each block. Where samples have been lost, data, a pause or zeros have taken the pilots' place.

    An interferer leaves the pilots as they are, and a lower gain lowers the noise with them.
    """
    best = (signal - 3 * doubt).argmax()
    if signal[best] <= _SURE * doubt[best]:
        return np.ones(len(signal), bool)
    left, noise_rise = (signal + 2 * doubt) / signal[best], noise / max(noise[best], 1e-30)
    has_data = (left < _MISSING) & (noise_rise > 2)
    has_pause = (signal < 3 * doubt) & (left < _MISSING) & (noise_rise > 0.5)
    return ~(has_data | has_pause | (left < 1e-4))
