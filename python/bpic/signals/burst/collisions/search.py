"""Finding the preambles of overlapping bursts, each with its own carrier offset.

The other radios drown the short symbol's periodicity, on which `burst/sync.py` relies. So the long symbol is sought
with a matched filter, on a coarse grid of offsets. The first three symbols then confirm a find, and give its exact
offset.
"""

import math
from typing import NamedTuple

import numpy as np

from ....ofdm.fft import COLUMNS
from ....simd import (
    LANES,
    floats,
    kernel,
    lane_min,
    lane_sum,
    load,
    maximum,
    pair_sums,
    per_thread,
    routine,
    scratch,
    store,
)
from ..format import PREAMBLE, BurstFormat
from ..modulator import Modulator
from ..sync import MOST_OFFSET
from .correlator import Correlator

# Grids of carrier offsets, in subcarriers. Halfway between two points of the coarse one, 2 dB are lost.
_COARSE_STEP, _FINE_STEP = 0.75, 0.125
_USUAL_OFFSET_HZ = 90e3  # a radio's 20 ppm at 2.4 GHz, and nearly as much for the receiver
_FEWEST_OFFSETS = 16
_BINS_AN_ANTENNA = 2  # in a sub-band, at least, for its covariance
_MOST_ANTENNAS = 16  # that the search listens to
# Standard deviations above the mean of a block without a preamble. About one in 40 blocks tops the first by chance.
_FIND_DEVIATIONS, _CONFIRM_DEVIATIONS = 4.2, 6.5
# The same for a keen search where a header's CRC follows. One block in two then has a false peak.
_FIND_BEFORE_HEADER, _CONFIRM_BEFORE_HEADER = 3.4, 5.0
_BLOCKS_AT_ONCE = 16
_LEVEL_DELAYS = 64  # over which the level of a block's correlation is taken; it changes where a burst begins or ends


class PreamblePeak(NamedTuple):
    start: int  #: the burst's first sample, if the middle of its paths lay in the middle of the prefix
    carrier_offset: float  #: in subcarriers
    strength: float  #: its correlation over the threshold


def _threshold(degrees: float, deviations: float) -> float:
    """Of a sum of so many exponential terms, over its mean, by Wilson and Hilferty's approximation."""
    spread = 1 / (9 * max(degrees, 1.0))
    return (1 - spread + deviations * math.sqrt(spread)) ** 3


@routine
def _between(before: float, top: float, after: float) -> float:
    """The top of a parabola through three values, in steps from the middle one."""
    return min(max(0.5 * (after - before) / max(2 * top - before - after, 1e-30), -0.5), 0.5)


@routine
def _window_means(power: np.ndarray, window: int, highest: np.ndarray, mean: np.ndarray) -> None:
    """Replace each delay's power by the mean from there on, and note the highest and the mean over the offsets."""
    for delay in range(len(highest)):
        top = total = floats(0.0)
        for at in range(0, power.shape[1], LANES):
            value = floats(0.0)
            for later in range(delay, delay + window):
                value += load(power, later, at)
            value = pair_sums(value) * (1 / window)
            store(value, power, delay, at)
            top, total = maximum(top, value), total + value
        highest[delay], mean[delay] = -lane_min(-top), lane_sum(total) / power.shape[1]


@routine
def _best_offset(power: np.ndarray, delay: int) -> float:
    """In steps of the grid."""
    best, count = 0, power.shape[1] // 2
    for index in range(count):
        if power[delay, 2 * index] > power[delay, 2 * best]:
            best = index
    if best == 0 or best == count - 1:
        return float(best)
    return best + _between(power[delay, 2 * best - 2], power[delay, 2 * best], power[delay, 2 * best + 2])


@kernel
def _find_peaks(power: np.ndarray, window: int, threshold: float, work: np.ndarray, peaks: np.ndarray) -> int:
    """Write each peak's delay, offset and strength, and return their number."""
    delays, count = len(power) - window + 1, 0
    highest, mean = work[0, :delays], work[1, :delays]
    _window_means(power, window, highest, mean)
    for delay in range(window, delays - window):
        is_top = highest[delay] > highest[delay - 1] and highest[delay] >= highest[delay + 1]
        for distance in range(2, window + 1 if is_top else 0):
            is_top &= highest[delay] > highest[delay - distance] and highest[delay] >= highest[delay + distance]
        if not is_top:
            continue
        first, level = max(min(delay - _LEVEL_DELAYS // 2, delays - _LEVEL_DELAYS), 0), 1e-20
        for other in range(first, min(first + _LEVEL_DELAYS, delays)):
            level += mean[other] / min(_LEVEL_DELAYS, delays)
        if highest[delay] > threshold * level:
            peaks[count, 0], peaks[count, 1] = delay, _best_offset(power, delay)
            peaks[count, 2], count = highest[delay] / (threshold * level), count + 1
    return count


@kernel
def _centre_of_peak(power: np.ndarray, window: int, threshold: float, work: np.ndarray) -> tuple[int, float, float]:
    """The delay, the offset and the strength of the highest peak. Its delay is the middle of the paths."""
    delays = len(power) - window + 1
    highest = work[0, :delays]
    _window_means(power, window, highest, work[1, :delays])
    best = 0
    for delay in range(delays):
        if highest[delay] > highest[best]:
            best = delay
    first = last = best  # the top is flat where the window holds all paths
    while first > 0 and highest[first - 1] > 0.95 * highest[best]:
        first -= 1
    while last < delays - 1 and highest[last + 1] > 0.95 * highest[best]:
        last += 1
    return (first + last) // 2, _best_offset(power, best), highest[best] / threshold


class _Scratch(NamedTuple):
    coarse_power: np.ndarray
    fine_power: np.ndarray
    work: np.ndarray  # [2, delays]
    peaks: np.ndarray  # [peak, 3]


@per_thread
def _workspace(size: int, coarse_delays: int, offsets: int, fine_delays: int) -> _Scratch:
    powers = scratch(coarse_delays, 2 * offsets), scratch(fine_delays, 2 * COLUMNS)
    return _Scratch(*powers, scratch(2, size), np.empty((size, 3)))


def _offset_grid(burst: BurstFormat, count: int, step: float) -> np.ndarray:
    """In radians a sample."""
    return (np.arange(count) - (count - 1) / 2) * step * 2 * np.pi / burst.fft_size


class PreambleSearch:
    """The tables for one format. One that `is_wide` takes all carrier offsets that a lone radio may have.

    Attributes:
        reach: the samples on either side of a burst's start that finding it may look at.
    """

    def __init__(self, burst: BurstFormat, is_wide: bool = False) -> None:
        self._burst, self._antennas = burst, min(burst.link.antennas, _MOST_ANTENNAS)
        size = max(4 * burst.fft_size, LANES * _BINS_AN_ANTENNA * _MOST_ANTENNAS)
        sent = Modulator(burst).modulate(np.zeros((burst.slots, 1)))[:, 0]
        most = min(math.inf if is_wide else _USUAL_OFFSET_HZ / burst.sample_rate, MOST_OFFSET) * burst.fft_size
        count = max(COLUMNS * math.ceil(2 * most / _COARSE_STEP / COLUMNS), _FEWEST_OFFSETS)
        self._long_start = burst.symbol_length + burst.prefix
        long_symbol = sent[self._long_start : 2 * burst.symbol_length]
        self._coarse = Correlator(long_symbol, size, _offset_grid(burst, count, _COARSE_STEP))
        known = sent[: (PREAMBLE + 1) * burst.symbol_length]
        self._fine = Correlator(known, size, _offset_grid(burst, COLUMNS, _FINE_STEP))
        # The paths of a real room fill a small part of the prefix, and a wider window takes in more noise.
        self._window = min(burst.prefix // 2, 16) + 1
        self._degrees = self._window * burst.subcarriers / burst.fft_size  # of freedom in the window, for one direction
        self._hop = self._coarse.delays - 3 * self._window + 1
        fine_delays = min(self._fine.delays, 3 * self._window)
        self._fine_lead = (fine_delays - self._window) // 2
        self._sizes = size, self._coarse.delays, count, fine_delays
        self.reach = size + self._long_start + burst.prefix

    def find(self, samples: np.ndarray, starts: range, is_keen: bool = False) -> list[PreamblePeak]:
        """The likely bursts in samples [T, N] that begin at one of the `starts`. They are yet to be confirmed."""
        work, found = _workspace(*self._sizes), []
        deviations = _FIND_BEFORE_HEADER if is_keen and self._burst.has_header else _FIND_DEVIATIONS
        # From a peak's delay, which is where its window begins, to the burst's start.
        to_start = self._window // 2 - self._long_start - self._burst.prefix // 2
        blocks = np.arange(starts.start, starts.stop, self._hop) - to_start - self._window
        for group in range(0, len(blocks), _BLOCKS_AT_ONCE):
            firsts = blocks[group : group + _BLOCKS_AT_ONCE]
            window = self._window_of(samples, firsts[0], firsts[-1] + self._coarse.size)
            for first, spectrum in zip(firsts.tolist(), self._coarse.transform(window, firsts - firsts[0])):
                degrees = self._degrees * self._coarse.correlate(spectrum, work.coarse_power)
                count = _find_peaks(
                    work.coarse_power, self._window, _threshold(degrees, deviations), work.work, work.peaks
                )
                for delay, offset, strength in work.peaks[:count].tolist():
                    found.append(
                        PreamblePeak(first + int(delay) + to_start, self._subcarriers(self._coarse, offset), strength)
                    )
        return [preamble for preamble in found if preamble.start in starts]

    def confirm(self, samples: np.ndarray, likely: PreamblePeak) -> PreamblePeak | None:
        """Its exact start and offset, or None if no burst is there."""
        work, to_start = _workspace(*self._sizes), self._window // 2 - self._burst.prefix // 2
        first = likely.start - to_start - self._fine_lead
        window = self._window_of(samples, first, first + self._fine.size)
        (spectrum,) = self._fine.transform(
            window, np.zeros(1, np.int64), likely.carrier_offset * self._fine.size / self._burst.fft_size
        )
        directions = self._fine.correlate(spectrum, work.fine_power)
        deviations = _CONFIRM_BEFORE_HEADER if self._burst.has_header else _CONFIRM_DEVIATIONS
        threshold = max(directions, 1.0) * _threshold(self._degrees * directions, deviations)
        delay, offset, strength = _centre_of_peak(work.fine_power, self._window, threshold, work.work)
        if not strength > 1:
            return None
        return PreamblePeak(
            first + delay + to_start, likely.carrier_offset + self._subcarriers(self._fine, offset), strength
        )

    def is_same(self, one: PreamblePeak, other: PreamblePeak) -> bool:
        """Whether two finds are of one burst."""
        subcarriers = abs(one.carrier_offset - other.carrier_offset)
        return abs(one.start - other.start) <= self._burst.prefix and subcarriers < _COARSE_STEP

    def _window_of(self, samples: np.ndarray, start: int, stop: int) -> np.ndarray:
        return np.ascontiguousarray(samples[start:stop, : self._antennas])

    def _subcarriers(self, correlator: Correlator, steps: float) -> float:
        """The carrier offset so many steps along a correlator's."""
        first, second = correlator.offsets[:2].tolist()
        return (first + steps * (second - first)) * self._burst.fft_size / math.tau
