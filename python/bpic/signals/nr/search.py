"""Finding the slots of an uplink in its samples, and their numbers.

Every quarter of a symbol, an FFT window is tried for the first symbol of DM-RS. Each subcarrier is multiplied by the
conjugate of the one a period of the pattern below. That keeps no trace of the channels' phases or of the cover codes,
and a wrong timing only turns it. So one correlation for each slot number finds the slot.
"""

import collections
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...ofdm.demodulate import ReceivedGrid, demodulate
from ...simd.products import multiply
from ...stream.samples import SampleBuffer
from ...stream.stretches import Find, Scan
from . import dmrs
from .dmrs import SYMBOLS
from .uplink import Uplink

Result = TypeVar("Result")

_HOPS = 4  # in an FFT length
_RIVALS = 3  # hops on either side that a peak must top
_FIRST_LOOK, _LATER_LOOK = 12, 56  # hops at a time; after a slot, the next is often within the first
_THRESHOLD = 14.0  # the correlation² over its variance. Noise tops it in one of a hundred slots' time.
_SHIFTS = (0, -1, 1)  # subcarriers of carrier offset that are tried; the prefix gives the rest
_ANTENNAS = 8  # the most that the search listens to
_EARLY = 0.45  # of the prefix, by which a window begins before the users' mean delay
_PREFIX_DEVIATIONS = 4.0  # by which the prefixes' repeats must stand out of the noise to give the carrier offset


class _Peak(NamedTuple):
    hop: int
    number: int  # of the slot
    shift: int  # of the carrier, in whole subcarriers
    turn: float  # of the correlation, in radians


class SlotNumbers:
    """Tells slots apart by the first symbol in which most users have DM-RS.

    Attributes:
        symbol: that one.
        period: of its pattern, in subcarriers.
    """

    def __init__(self, uplink: Uplink) -> None:
        weights = collections.Counter[tuple[int, int]]()
        for user in uplink.users:
            for symbol in user.dmrs_symbols:
                weights[symbol, dmrs.period(user.dmrs_config_type)] += len(uplink.places(user)) * user.layers
        self.symbol, self.period = max(sorted(weights), key=weights.__getitem__)
        known = np.array([uplink.dmrs(number)[self.symbol] for number in range(uplink.slots_a_frame)])
        products = (known[..., self.period :] * known[..., : -self.period].conj()).sum(axis=1)
        self._places = np.flatnonzero(np.abs(products).max(axis=0) > 1e-3)
        self._references = np.ascontiguousarray(products[:, self._places].conj().T)
        self._powers = np.abs(self._references) ** 2
        #: a narrow allocation cannot reach the usual one, since the metric is at most the number of its products
        self.threshold = min(_THRESHOLD, 0.7 * len(self._places))

    def products(self, spectra: np.ndarray) -> np.ndarray:
        """From [..., N, subcarriers], summed over the antennas."""
        return (spectra[..., self.period :] * spectra[..., : -self.period].conj()).sum(axis=-2)

    def correlate(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The correlation of each row with each slot number, and its square over its variance."""
        own = products[:, self._places]
        own /= np.abs(own).max(axis=1, keepdims=True) + np.float32(1e-30)
        correlation = multiply(own, self._references)
        return correlation, np.abs(correlation) ** 2 / ((own.real**2 + own.imag**2) @ self._powers + 1e-30)


class SlotSearch:
    """The `Search` of a `BurstStream`, whose positions are hops. It keeps nothing of a stream."""

    def __init__(self, uplink: Uplink, numbers: SlotNumbers, antennas: int) -> None:
        self._uplink, self._numbers, self.antennas = uplink, numbers, antennas
        self._size = size = uplink.waveform.fft_size
        self._hop, timing = size // _HOPS, uplink.timing(1)
        self.first_position, self.burst_positions = -_RIVALS, int(timing.length * size) // self._hop
        self._prefix = (timing.starts[2] - timing.starts[1] - 1) * size
        self._carriers = np.arange(uplink.subcarriers) - uplink.subcarriers // 2
        self._listened = slice(0, None, -(-antennas // _ANTENNAS))
        used = np.flatnonzero(~uplink.waveform.ignore.all(axis=1))
        self._used = np.arange(used[0], used[-1] + 1)  # the symbols that a slot needs
        anchor = timing.starts[numbers.symbol]
        self._before = math.ceil((anchor + 1.5) * size)  # the samples that a find depends on
        self._after = math.ceil((timing.length - anchor + 1.5) * size)
        # The samples from a hop on that have surely come when it is searched. No later one may decide on a start.
        self._horizon = max(int((timing.starts[used[-1]] + 0.5 - anchor) * size), size + _RIVALS * self._hop)

    def searchable(self, samples: int) -> int:
        return (samples - self._horizon) // self._hop + 1

    def samples_needed(self, positions: range) -> range:
        return range(positions.start * self._hop - self._before, positions.stop * self._hop + self._after)

    def scan(self, samples: SampleBuffer, hops: range, handle: Callable[[ReceivedGrid], Result | None]) -> Scan[Result]:
        """What `handle` makes of each whole slot, unless it sees none there."""
        finds: list[Find[Result]] = []
        position, count = hops.start, _FIRST_LOOK
        while position < hops.stop:
            look = range(position, min(position + count, hops.stop))
            position, count = look.stop, _LATER_LOOK
            for peak in self._peaks(samples, look):
                hop, number = peak.hop, peak.number
                start, offset = self._locate(samples, peak)
                windows = start + self._uplink.timing(number).starts[self._used] * self._size
                if windows[-1] + self._size - _EARLY * self._prefix > samples.position + 1:
                    return Scan(hops, finds, hop)
                if windows[0] >= 0 and (result := handle(self._cut(samples, number, start, offset))):
                    position, count = hop + self.burst_positions - 2 * _RIVALS, _FIRST_LOOK
                    finds.append(Find(hop, position, result))
                    break
        return Scan(hops, finds, position)

    def _listen(self, samples: SampleBuffer, start: int, stop: int) -> np.ndarray:
        """[N, T] of the antennas that it listens to."""
        return np.ascontiguousarray(samples.window(start, stop)[:, self._listened].T)

    def _products(self, windows: np.ndarray, border: int = 0) -> np.ndarray:
        """Of FFT windows [count, N, size], each antenna at the same level, with a `border` of further subcarriers."""
        from scipy.fft import fft

        carriers = np.arange(self._carriers[0] - border, self._carriers[-1] + border + 1)
        spectra = fft(windows).take(carriers % self._size, axis=2)
        spectra[..., carriers == 0] = 0  # the receiver's own DC
        parts = spectra.view(np.float32)
        parts *= ((np.einsum("wnf,wnf->wn", parts, parts, dtype=float) + 1e-60) ** -0.5).astype(np.float32)[..., None]
        return self._numbers.products(spectra)

    def _peaks(self, samples: SampleBuffer, hops: range) -> list[_Peak]:
        first, count = hops.start - _RIVALS, len(hops) + 2 * _RIVALS
        y = self._listen(samples, first * self._hop, (first + count - 1) * self._hop + self._size)
        windows = np.lib.stride_tricks.sliding_window_view(y, self._size, axis=1)[:, :: self._hop].swapaxes(0, 1)
        products = self._products(windows, border=1)
        shifted = np.stack([products[:, 1 + shift : products.shape[1] - 1 + shift] for shift in _SHIFTS], axis=1)
        correlation, metric = (each.reshape(count, -1) for each in self._numbers.correlate(np.concatenate(shifted)))
        best, peaks = metric.max(axis=1), []
        for index in np.flatnonzero(best[_RIVALS:-_RIVALS] > self._numbers.threshold).tolist():
            if best[index : index + 2 * _RIVALS + 1].argmax() == _RIVALS:
                column = int(metric[index + _RIVALS].argmax())
                shift, number = divmod(column, self._uplink.slots_a_frame)
                turn = float(np.angle(correlation[index + _RIVALS, column]))
                peaks.append(_Peak(hops[index], number, _SHIFTS[shift], turn))
        return peaks

    def _locate(self, samples: SampleBuffer, peak: _Peak) -> tuple[float, float]:
        """The slot's start and its carrier offset.

        The turn gives the start only up to multiples of a symbol over the pattern's period. Of those, the right one has
        prefixes that repeat, and DM-RS that fills its window.
        """
        hop, number, shift, turn = peak
        size, period, starts = self._size, self._numbers.period, self._uplink.timing(number).starts * self._size
        aliases = np.arange(-(period // 2), period // 2 + 1) - turn / (2 * np.pi)
        candidates = hop * self._hop + aliases * size / period - starts[self._numbers.symbol]
        first = int(candidates[0]) - size // 2
        y = self._listen(samples, first, hop * self._hop + self._horizon)
        y -= y.mean(axis=1, keepdims=True)
        repeats = self._prefix_repeats(y, np.round(candidates[:, None] + starts[self._used]).astype(int) - first)
        best = int(np.abs(repeats).argmax())
        is_clear = abs(repeats[best]) ** 2 * len(y) * len(self._used) * self._prefix > _PREFIX_DEVIATIONS**2
        fraction = float(np.angle(repeats[best])) / (2 * np.pi) if is_clear else 0.0
        offsets = sorted(fraction + np.array([-1, 0, 1]), key=lambda offset: abs(offset - shift))[:2]

        windows = np.round(candidates + starts[self._numbers.symbol] - _EARLY * self._prefix).astype(int)
        turns = np.exp(-2j * np.pi * np.outer(offsets, np.arange(size)) / size).astype(np.complex64)
        y = np.pad(y, ((0, 0), (0, max(windows[-1] - first + size - y.shape[1], 0))))
        tried = np.array([y[:, at - first : at - first + size] * each for each in turns for at in windows])
        correlation, metric = (
            each[:, number].reshape(2, -1) for each in self._numbers.correlate(self._products(tried))
        )
        row, column = np.unravel_index(
            np.argmax(np.sqrt(metric / (metric.max() + 1e-30)) + np.abs(repeats)), metric.shape
        )
        late = -np.angle(correlation[row, column]) / (2 * np.pi) * size / period
        return float(windows[column] + late - starts[self._numbers.symbol]), float(offsets[row])

    def _prefix_repeats(self, y: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """For each row of places at which prefixes end: their correlation coefficient with their symbols' ends."""
        places = (ends[..., None] - np.arange(1, int(self._prefix) + 1)).reshape(len(ends), -1)
        has_come = places + self._size < y.shape[1]
        early, late = (y.take(places + lag, axis=1, mode="clip").astype(complex) * has_come for lag in (0, self._size))
        power = (np.abs(early) ** 2 + np.abs(late) ** 2).sum(axis=2) / 2
        return ((late * early.conj()).sum(axis=2) / (power + 1e-60)).mean(axis=0)

    def _cut(self, samples: SampleBuffer, number: int, start: float, offset: float) -> ReceivedGrid:
        """Each window begins early and on a whole sample, and a ramp across the subcarriers takes that out again."""
        size, exact = self._size, start + self._uplink.timing(number).starts * self._size
        firsts = np.round(exact - _EARLY * self._prefix).astype(int)
        y = samples.window(firsts[0], firsts[-1] + size)
        used = slice(firsts[self._used[0]] - firsts[0], firsts[self._used[-1]] + size - firsts[0])
        y[used] -= _receiver_dc(y[used], size)
        bins = (self._carriers % size).astype(np.uint32)
        grid = demodulate(y, firsts - firsts[0], offset, size, bins, removes_dc=False)
        ramp = np.exp(2j * np.pi * np.outer(exact - firsts, self._carriers) / size)
        undone = (ramp * self._uplink.symbol_phases(number).conj()[:, None]).astype(np.complex64)
        grid[..., : len(bins)] *= undone[:, None]
        return ReceivedGrid(grid, max(round(start), 0), offset, number)


def _receiver_dc(y: np.ndarray, size: int) -> np.ndarray:
    """[N]. The subcarrier at 0 Hz has data, so a mean counts only where it is far more than that would leave."""
    mean = y.mean(axis=0)
    by_chance = np.mean(np.abs(y[:: size // 16] - mean) ** 2) * 2 / len(y)
    return mean * (np.mean(np.abs(mean) ** 2) > SYMBOLS * by_chance)
