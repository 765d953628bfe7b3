"""Finding the bursts of a user's own waveform by their known symbols.

Products of each sample with the conjugate of an earlier one, summed over the antennas, keep no trace of the channel's
phases, and a carrier offset only turns them. So one correlation for each lag finds a burst at any offset.

Whether a burst starts at a sample is decided by the samples up to that burst's end. So none waits for later ones, and
the cuts between calls change nothing.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...ofdm.demodulate import ReceivedGrid
from ...simd import LANES, floats, kernel, lane_sum, times_j
from ...simd.products import fetch, pairs
from ...stream.samples import SampleBuffer
from ...stream.stretches import Find, Scan
from .format import Waveform

Result = TypeVar("Result")

_LAGS = 8
_THRESHOLD = 5.0  # the mean over the lags of the correlation² over its variance; noise gives 1
_RIVAL_SHARE, _MOST_RIVALS = 0.4, 4  # of the highest metric, from which a peak is weighed against it; and how many
_RICH = 0.25  # a symbol with this share of the best one's known energy is part of the reference
_LEAST_SEEN = 0.25  # of a rival's known energy; with less, its metric is high by chance
_MISSING = 0.4  # of the strength of a burst's later pilots, under which its opening ones are not there
_EARLY = 0.4  # of the prefix, by which a window begins before the strongest path
_LONGEST_LOOK = 1 << 16  # starts that are tried at once
_LEVEL_BLOCK = 1024  # samples over which an antenna's DC and power are measured; the DC's error is then 30 dB down
_LEVEL_RESOLUTIONS = 64  # likewise, at least, in independent samples of a narrow signal
_ROUNDING = 1e-13  # of a variance against the largest in one FFT


Weigh = Callable[[ReceivedGrid], float]  #: gives the evidence that a grid holds the pilots


class _Correlation(NamedTuple):
    """With the known symbols, for each of a range of starts."""

    by_lag: np.ndarray  # [lag, start]
    metric: np.ndarray  # [start]


@kernel
def _lag_products_over_antennas(y: np.ndarray, lags: np.ndarray, products: np.ndarray, powers: np.ndarray) -> None:
    """products[i, t] = Σ y[t + lags[i], n]·conj(y[t, n]), and their squared sizes. `y` is pairs of floats."""
    for index, lag in enumerate(lags):
        for t in range(len(y) - lag):
            re = im = floats(0.0)
            for at in range(0, y.shape[1], LANES):
                now, later = fetch(y, t, at), fetch(y, t + lag, at)
                re, im = re + later * now, im + later * times_j(now)
            product = complex(np.float64(lane_sum(re)), np.float64(lane_sum(im)))
            products[index, t], powers[index, t] = product, product.real**2 + product.imag**2


class WaveformSearch:
    """The tables for one waveform. It keeps nothing of a stream. Its positions are the starts of bursts, in samples.

    Attributes:
        known: [T, K]: the samples that it looks for.
    """

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform, self.antennas = waveform, antennas
        prefixes = waveform.prefix[waveform.prefix > 0]
        self._early = int(_EARLY * prefixes.min()) if len(prefixes) else 0
        self.first_position, self.burst_positions = -self._early, waveform.length
        self._reach = waveform.length - self._early  # from a burst's start to the end of its last FFT window
        # A signal that fills little of the FFT changes only over so many samples, and its peaks are as wide.
        resolution = max(waveform.fft_size // (int(np.ptp(waveform.carriers)) + 1), 1)
        self._block = max(min(max(_LEVEL_BLOCK, _LEVEL_RESOLUTIONS * resolution), self._reach - self._early), 1)
        self._after_no_burst = max(self._early, resolution // 2, 1)  # starts that are not worth another try
        self._can_find_prefixes = self._early > 0 and prefixes.min() >= resolution

        self._rich = rich = _rich_symbols(waveform)
        known = waveform.modulate(np.zeros((waveform.data_elements, waveform.users)))
        known *= np.isin(np.arange(waveform.symbols), rich).repeat(waveform.prefix + waveform.fft_size)[:, None]
        self.known = known[: waveform.starts[rich[-1]] + waveform.fft_size]
        longest = max(waveform.fft_size // 2, min(len(rich) // 4, 256), 1)
        self._lags = np.unique(np.geomspace(1, longest, _LAGS).round().astype(int))
        self._reference = np.array([_reference_products(self.known[: self._reach], lag) for lag in self._lags])
        self._rivals = self._count_rivals(rich)
        # One burst's paths lie within this.
        self._peak_width = max(int(prefixes.min()) if len(prefixes) else 0, resolution, 4)
        self._kept_spectra: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def _count_rivals(self, rich: np.ndarray) -> int:
        """The starts after a peak that are weighed against it: as far as repeated pilots give side peaks.

        Where pilots come late in the burst, the furthest would be judged by next to none of theirs, and are left out.
        """
        side_peaks = int(np.ptp(self._waveform.starts[rich])) + self._waveform.fft_size
        energy = np.cumsum((np.abs(self.known) ** 2).sum(axis=1))
        seen_enough = self._reach - int(np.searchsorted(energy, _LEAST_SEEN * energy[-1]))
        return max(min(side_peaks, seen_enough), 1)

    def searchable(self, samples: int) -> int:
        return samples - self._reach + 1

    def samples_needed(self, positions: range) -> range:
        return range(positions.start - self._early - 2 * self._block, positions.stop + self._reach)

    def scan(
        self, samples: SampleBuffer, starts: range, handle: Callable[[ReceivedGrid], Result | None], weigh: Weigh
    ) -> Scan[Result]:
        """What `handle` makes of each burst. A find is None for a side peak, or where `handle` sees no burst."""
        finds: list[Find[Result]] = []
        position = starts.start
        while position < starts.stop:
            look = range(position, min(position + max(_LONGEST_LOOK, 2 * self._waveform.length), starts.stop))
            metric = self._correlate(samples, look, look[-1] + self._reach).metric
            crossings = look.start + np.flatnonzero(metric > _THRESHOLD)
            while len(crossings := crossings[crossings >= position]):
                finds.append(self._examine(samples, int(crossings[0]), handle, weigh))
                position = finds[-1].resume
            position = max(position, look.stop)
        return Scan(starts, finds, position)

    def _examine(
        self, samples: SampleBuffer, start: int, handle: Callable[[ReceivedGrid], Result | None], weigh: Weigh
    ) -> Find[Result]:
        """A start at which the metric is high gives way to a better one soon after it.

        Pilots that repeat give side peaks, which fading can lift above the true one. Only a fit tells those apart.
        """
        horizon = start + self._reach
        rivals = self._correlate(samples, range(start, start + self._rivals), horizon)
        peaks = self._strong_peaks(rivals.metric)
        best = peaks[0]
        if best == 0 and len(peaks) > 1:
            best = self._likeliest(samples, start, peaks, rivals, weigh)
        if best:
            return Find(start, start + best, None)
        result = handle(self._cut(samples, start, rivals.by_lag[:, 0], horizon))
        if result is None:
            return Find(start, start + self._after_no_burst, None)
        return Find(start, start + max(self._reach - self._early - self._waveform.fft_size // 8, 1), result)

    def _likeliest(
        self, samples: SampleBuffer, start: int, peaks: list[int], rivals: _Correlation, weigh: Weigh
    ) -> int:
        """Of the `peaks` after `start`, the first of which is 0. A later one is examined again in its turn."""

        def grid(peak: int) -> ReceivedGrid:
            return self._cut(samples, start + peak, rivals.by_lag[:, peak], start + self._reach)

        unfinished = [peak for peak in peaks if peak + len(self.known) > self._reach + self._waveform.fft_size // 2]
        others = [peak for peak in peaks if peak not in unfinished]
        if len(others) > 1 and (best := max(others, key=lambda peak: weigh(grid(peak)))):
            return best
        # No fit can judge a rival whose last pilots are still to come. But if it is the burst, none come before it.
        return next((rival for rival in unfinished if self._lacks_pilots_before(rival, grid(0).y)), 0)

    def _lacks_pilots_before(self, rival: int, y: np.ndarray) -> bool:
        """Whether a grid has only those pilots that a burst `rival` samples later would give it."""
        starts = self._waveform.starts[self._rich]
        is_before = starts - starts[0] < rival - self._peak_width
        if is_before.all() or not is_before.any():
            return False
        strengths = self._pilot_strengths(y)
        return bool(strengths[is_before].mean() < _MISSING * strengths[~is_before].max())

    def _pilot_strengths(self, y: np.ndarray) -> np.ndarray:
        """For each rich symbol of a grid: the share of its matched filter's energy near delay 0, less that of noise."""
        waveform, size = self._waveform, self._waveform.fft_size
        pilots = np.nan_to_num(waveform.layout[self._rich])
        near = np.arange(-self._peak_width // 2, self._peak_width)
        to_delays = np.exp(2j * np.pi * np.outer(near, waveform.carriers) / size).astype(np.complex64)
        found, total = np.zeros(len(pilots)), np.zeros(len(pilots))
        for user in range(waveform.users):
            matched = y[self._rich, :, : waveform.subcarriers].swapaxes(1, 2) * pilots[:, :, user, None].conj()
            found += (np.abs(to_delays @ matched) ** 2).sum(axis=(1, 2))
            total += (np.abs(matched) ** 2).sum(axis=(1, 2))
        return (found / np.maximum(total, 1e-30) - len(near)) / size

    def _strong_peaks(self, metric: np.ndarray) -> list[int]:
        """The highest, and those that come near it, in their order."""
        least, rest, peaks = max(_RIVAL_SHARE * metric.max(), _THRESHOLD), metric.copy(), list[int]()
        while not peaks or (rest.max() > least and len(peaks) < _MOST_RIVALS):
            peaks.append(int(rest.argmax()))
            rest[max(peaks[-1] - self._peak_width, 0) : peaks[-1] + self._peak_width + 1] = 0
        return sorted(peaks)

    def _correlate(self, samples: SampleBuffer, starts: range, horizon: int) -> _Correlation:
        """Samples from `horizon` on are not looked at."""
        from scipy import fft

        span = len(starts) + self._reference.shape[1] - 1
        size = fft.next_fast_len(span, real=True)
        y = self._levelled(samples, starts.start, min(horizon, starts.start + span))
        products, powers = np.zeros((len(self._lags), size), complex), np.zeros((len(self._lags), size))
        _lag_products_over_antennas(pairs(y), self._lags, products, powers)
        if len(y) < span:
            # A tone makes a constant product, which the reference ignores only as long as it does not stop.
            for row, seen in zip(products, np.maximum(len(y) - self._lags, 1)):
                row[seen:] = row[:seen].mean()
        of_reference, of_its_power = self._spectra(size)
        by_lag = fft.ifft(fft.fft(products, overwrite_x=True) * of_reference, overwrite_x=True)[:, : len(starts)]
        variance = fft.irfft((fft.rfft(powers) * of_its_power).sum(axis=0), size)[: len(starts)]
        variance = np.maximum(variance, _ROUNDING * variance.max() + 1e-300)
        return _Correlation(by_lag, (by_lag.real**2 + by_lag.imag**2).sum(axis=0) / variance)

    def _spectra(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The conjugate spectra of the reference and of its power. Those for the rivals are kept."""
        from scipy import fft

        if size in self._kept_spectra:
            return self._kept_spectra[size]
        spectra = fft.fft(self._reference, size).conj(), fft.rfft(np.abs(self._reference) ** 2, size).conj()
        if size == fft.next_fast_len(self._rivals + self._reference.shape[1] - 1, real=True):
            self._kept_spectra[size] = spectra
        return spectra

    def _levelled(self, samples: SampleBuffer, start: int, stop: int) -> np.ndarray:
        """Samples without each antenna's DC, and with all antennas equally loud.

        Both are measured in blocks at fixed places in the stream. A block goes by the one before it, which has surely
        arrived, and the first goes by itself.
        """
        size = self._block
        first = max(start // size - 1, 0)
        count = max(-(-stop // size) - first, 1)
        blocks = samples.window(first * size, (first + count) * size).reshape(count, size, -1)
        dc = blocks.mean(axis=1, keepdims=True)
        power = np.mean(np.abs(blocks - dc) ** 2, axis=1, keepdims=True, dtype=float)
        is_live = power > 1e-36
        log_power = np.log(np.where(is_live, power, 1))
        typical = log_power.sum(axis=2, keepdims=True) / np.maximum(is_live.sum(axis=2, keepdims=True), 1)
        gain = np.where(is_live, np.exp((typical - log_power) / 2), 1).astype(np.float32)
        before = np.maximum(np.arange(count) - 1, 0)
        y = ((blocks - dc[before]) * gain[before]).reshape(count * size, -1)
        y = y[max(start - first * size, 0) : stop - first * size]
        return np.pad(y, ((-start, 0), (0, 0))) if start < 0 else y

    def _cut(self, samples: SampleBuffer, start: int, by_lag: np.ndarray, horizon: int) -> ReceivedGrid:
        """Samples from `horizon` on are not looked at."""
        waveform, size = self._waveform, self._waveform.fft_size
        steps = 2 * np.pi * np.fft.fftfreq(64 * int(self._lags[-1]), 1.0)
        phase_step = float(steps[np.argmax((np.exp(-1j * np.outer(steps, self._lags)) @ by_lag).real)])
        y = samples.window(start - self._early, horizon)
        y = np.pad(y, ((0, start + self._reach - horizon), (0, 0)))
        if not (waveform.carriers % size == 0).any():
            y -= y.mean(axis=0)
        if self._can_find_prefixes:
            phase_step += self._offset_by_prefixes(y, phase_step)
        offset = phase_step * size / (2 * np.pi)
        return ReceivedGrid(waveform.demodulate(y, offset), max(start, 0), offset)

    def _offset_by_prefixes(self, y: np.ndarray, coarse: float) -> float:
        """Each prefix repeats its symbol's end, which shows what a `coarse` phase step has left over."""
        waveform, size = self._waveform, self._waveform.fft_size
        # The later half of each prefix, as far as the symbol's end lies within `y`. An ignored symbol may be anything.
        ours = np.flatnonzero(~waveform.ignore.all(axis=1))
        halves = [np.arange(-(waveform.prefix[symbol] // 2), 0) + waveform.starts[symbol] for symbol in ours]
        places = np.concatenate(halves) + self._early
        places = places[places + size < len(y)]
        weight = 1 / (np.mean(np.abs(y) ** 2, axis=0, dtype=float) + 1e-30)
        repeats = (y[places + size] * y[places].conj()).sum(axis=0) @ weight
        return float(np.angle(repeats * np.exp(-1j * coarse * size)) / size)


def _rich_symbols(waveform: Waveform) -> np.ndarray:
    """Those that are worth looking for. On a single carrier, that is every known one."""
    energy = (np.abs(np.nan_to_num(waveform.layout)) ** 2).sum(axis=(1, 2))
    if waveform.subcarriers == 1:
        return np.flatnonzero(energy)
    return np.flatnonzero(energy >= _RICH * energy.max())


def _reference_products(known: np.ndarray, lag: int) -> np.ndarray:
    """Of known samples [T, K], summed over the users, and less their mean, which any signal in the band has too."""
    products = np.zeros(len(known), complex)
    products[:-lag] = (known[lag:] * known[:-lag].conj()).sum(axis=1)
    is_present = np.abs(products) > 0
    products[is_present] -= products[is_present].sum() / max(is_present.sum(), 1)
    return products
