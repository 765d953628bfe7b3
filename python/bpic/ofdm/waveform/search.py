"""Finding the bursts of a user's own waveform by their known symbols.

Products of each sample with the conjugate of an earlier one, summed over the antennas, keep no trace of the channel's
phases, and a carrier offset only turns them. So one correlation for each lag finds a burst at any offset.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..samples import Samples
from .format import Waveform

_LAGS = 8
_THRESHOLD = 5.0  # the mean over the lags of the correlation² over its variance; noise gives 1
_RICH = 0.25  # a symbol with this share of the best one's known energy is part of the reference
_EARLY = 0.4  # of the prefix, by which a window begins before the strongest path
_LONGEST_LOOK = 1 << 16


class Found(NamedTuple):
    start: int
    turn: float  #: the carrier offset in radians a sample
    grid: np.ndarray  #: [symbols, subcarriers, N]


class WaveformSearch:
    """Append to `samples`, and then call `advance`.

    Attributes:
        known: [T, K]: the samples that it looks for.
    """

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform = waveform
        energy = (np.abs(np.nan_to_num(waveform.layout)) ** 2).sum(axis=(1, 2))
        rich = np.flatnonzero(energy >= _RICH * energy.max() if waveform.subcarriers > 1 else energy)
        known = waveform.modulate(np.zeros((waveform.data_elements, waveform.users)))
        known *= np.isin(np.arange(waveform.symbols), rich).repeat(waveform.prefix + waveform.fft_size)[:, None]
        self.known = known = known[: waveform.starts[rich[-1]] + waveform.fft_size]
        longest = max(waveform.fft_size // 2, min(len(rich) // 4, 256), 1)
        self._lags = np.unique(np.geomspace(1, longest, _LAGS).round().astype(int))
        self._reference = np.zeros((len(self._lags), len(known)), np.complex64)
        for row, lag in zip(self._reference, self._lags):
            row[:-lag] = (known[lag:] * known[:-lag].conj()).sum(axis=1)
            present = np.abs(row) > 0
            row[present] -= row[present].sum() / max(present.sum(), 1)  # the mean is that of any signal in the band
        self._rivals = int(np.ptp(waveform.starts[rich])) + waveform.fft_size  # repeats give side peaks this far off
        prefixes = waveform.prefix[waveform.prefix > 0]
        self._early = int(_EARLY * prefixes.min()) if len(prefixes) else 0
        self.samples, self._next = Samples(antennas), -self._early

    def advance(self, handle: Callable[[Found], Any]) -> list[Any]:
        """What `handle` makes of each burst that is complete by now. It returns None for one that is no burst."""
        results, length = [], self._waveform.length
        while self._next + length - self._early <= self.samples.position:
            first = self._next
            count = min(self.samples.position - first - length + self._early + 1, max(_LONGEST_LOOK, 2 * length))
            correlations, metric = self._correlate(first, count + self._rivals)
            at = 0
            while (high := np.flatnonzero(metric[at:count] > _THRESHOLD)).size:
                at += int(high[0])
                while (peak := at + int(metric[at : at + self._rivals].argmax())) != at:
                    at = peak
                if at >= count:  # it is not complete, or its rivals have not all been seen
                    count = at
                    break
                result = handle(self._cut(first + at, correlations[:, at]))
                results += [] if result is None else [result]
                at += (
                    max(self._early, 1)
                    if result is None
                    else max(length - 2 * self._early - self._waveform.fft_size // 8, 1)
                )
            self._next = first + max(at, count)
        self.samples.keep_from(self._next - self._early)
        return results

    def _correlate(self, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        from scipy.signal import fftconvolve

        span = count + self._reference.shape[1] - 1
        y = self.samples.window(first, first + span + int(self._lags[-1]))
        real = y[max(-first, 0) : self.samples.position - first]
        real -= real.mean(axis=0)
        power = np.mean(np.abs(real) ** 2, axis=0, dtype=float)
        y *= (np.where(power > 1e-36, power, np.inf) ** -0.5).astype(np.float32)
        products = np.array(
            [np.einsum("tn,tn->t", y[lag : lag + span], y[:span].conj()) for lag in self._lags], complex
        )
        correlations = fftconvolve(products, self._reference[:, ::-1].conj(), "valid", axes=1)
        variances = fftconvolve(np.abs(products) ** 2, np.abs(self._reference[:, ::-1]) ** 2, "valid", axes=1).sum(
            axis=0
        )
        return correlations, (np.abs(correlations) ** 2).sum(axis=0) / np.maximum(
            variances, 1e-9 * variances.max() + 1e-30
        )

    def _cut(self, start: int, correlations: np.ndarray) -> Found:
        from scipy.fft import fft

        waveform, size = self._waveform, self._waveform.fft_size
        turns = 2 * np.pi * np.fft.fftfreq(64 * int(self._lags[-1]), 1.0)
        turn = float(turns[np.argmax((np.exp(-1j * np.outer(turns, self._lags)) @ correlations).real)])
        y = self.samples.window(start - self._early, start + waveform.length)
        if not (waveform.carriers % size == 0).any():
            y -= y.mean(axis=0)
        if self._early:  # each prefix repeats its symbol's end, which gives the offset more finely
            places = (
                np.concatenate(
                    [np.arange(at - prefix // 2, at) for at, prefix in zip(waveform.starts, waveform.prefix)]
                )
                + self._early
            )
            weight = 1 / (np.mean(np.abs(y) ** 2, axis=0, dtype=float) + 1e-30)
            turn += (
                np.angle((y[places + size] * y[places].conj()).sum(axis=0) @ weight * np.exp(-1j * turn * size)) / size
            )
        times = waveform.starts[:, None] + np.arange(size)
        windows = y[times] * np.exp(-1j * turn * times).astype(np.complex64)[..., None]
        return Found(max(start, 0), turn, fft(windows, axis=1)[:, waveform.carriers % size])
