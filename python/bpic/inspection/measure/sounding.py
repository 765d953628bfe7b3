"""Measuring one of our bursts from its known parts alone, with each user at its own timing and carrier offset.

The pilots show noise, interference and distortion. The gap before the burst has the first two without the third.
"""

from typing import NamedTuple

import numpy as np

from ...ofdm.demodulate import demodulate
from ...signals.burst.format import BurstFormat
from ...signals.burst.grid import Grid
from .alignment import Alignment
from .motion import Motion, frequencies_of, motion_of
from .pilot_modes import PilotBlocks, PilotModes
from .powers import Powers
from .spectra import coherence, decibels, edge_bins, guard_band, lower_median

_LEAST_ECHO = 0.04  # of the signal; the taper's own side lobes make up to half of that
_EDGE_FILTER = 3.0  # by which a radio is taken to lower the noise at the band's edges, at most
STEADY_SURGE = 1.5  #: the data symbols of one user on one antenna vary by up to 1.3 by themselves
_BEYOND_PILOTS_DB = 6.0  # a change of gain moves both alike, to within the pilots' error
_PHASE_REACH = 0.3  # subcarriers that the alignment may have left; twice that between two antennas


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


class Sounder:
    """The tables for one format."""

    def __init__(self, burst: BurstFormat) -> None:
        self._burst, self._grid = burst, Grid(burst)
        self._modes, self._times = PilotModes(burst, self._grid), block_times(burst, self._grid)
        self._edges = edge_bins(burst.fft_size, self._grid.carriers)

    def sound(self, alignment: Alignment) -> Sounding | None:
        """None if no pilots show."""
        shown = alignment.user_delay[~np.isnan(alignment.user_delay)]
        usual_delay = lower_median(shown) if len(shown) else 0.0
        delays = np.nan_to_num(alignment.user_delay, nan=usual_delay)
        blocks = self._modes.split(self._at_pilots(alignment, delays))
        if not alignment.is_found and not blocks.stands_out(0):
            return None
        motion = motion_of(blocks.modes, blocks.signal, blocks.doubt, self._times)
        empty, echo_share = self._preamble(alignment, usual_delay, blocks.weights)
        is_gap_quiet = np.ptp(delays) < self._burst.prefix and not alignment.others and not echo_share
        floor = self._floor(alignment, delays.min(), is_gap_quiet)
        surge, edge_surge = self._surges(alignment, usual_delay, blocks.weights)
        reach = _PHASE_REACH / self._burst.fft_size
        user_turns = frequencies_of(motion.user_phases, self._times, reach)
        antenna_turns = frequencies_of(motion.antenna_phases, self._times, 2 * reach)
        return Sounding(
            powers=self._powers(blocks, motion, floor, coherence(empty)),
            motion=motion if blocks.has_pilots().all() else None,
            shifts=blocks.shifts,
            user_frequency=alignment.frequency + alignment.user_frequency + user_turns,
            antenna_frequency=alignment.antenna_frequency + antenna_turns,
            echo_share=echo_share,
            surge=surge,
            edge_surge=edge_surge,
        )

    def _spectra(self, alignment: Alignment, delay: float, frequency: float, symbols: np.ndarray) -> np.ndarray:
        """[symbol, N, subcarriers]."""
        return self._all_bins(alignment, delay, frequency, symbols)[:, :, self._grid.bins]

    def _all_bins(self, alignment: Alignment, delay: float, frequency: float, symbols: np.ndarray) -> np.ndarray:
        """[symbol, N, bin], through windows that have the paths' centre in the middle of the prefix."""
        burst, size = self._burst, self._burst.fft_size
        starts = round(alignment.start + delay) + symbols * burst.symbol_length + burst.prefix // 2
        samples, bins = np.ascontiguousarray(alignment.samples, np.complex64), np.arange(size, dtype=np.uint32)
        return demodulate(samples, starts, frequency * size, size, bins, removes_dc=False).astype(complex) / size**0.5

    def _at_pilots(self, alignment: Alignment, delays: np.ndarray) -> np.ndarray:
        """The channel and its noise, [block, K, N, pilot]."""
        grid, users = self._grid, []
        for user, (delay, frequency) in enumerate(zip(delays, alignment.user_frequency)):
            spectra = self._spectra(alignment, delay, frequency, grid.pilot_symbols[:, user])
            users.append(spectra[:, :, grid.pilot_places[user]] / grid.pilots[:, user, None])
        return np.stack(users, axis=1)

    def _powers(self, blocks: PilotBlocks, motion: Motion, floor: np.ndarray, coherence: float) -> Powers:
        """Over the blocks that have pilots."""
        is_there, to_subcarrier = blocks.has_pilots(), blocks.level / self._grid.pilot_places.shape[1]
        signal = blocks.signal[is_there].mean(axis=0) * to_subcarrier
        return Powers(
            channel=self._modes.channel(blocks, motion, signal),
            signal=signal,
            doubt=np.linalg.norm(blocks.doubt[is_there], axis=0) / is_there.sum() * to_subcarrier,
            residual=np.median(blocks.noise[is_there].mean(axis=1), axis=0) * blocks.level * self._grid.boost,
            floor=floor,
            coherence=coherence,
        )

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
