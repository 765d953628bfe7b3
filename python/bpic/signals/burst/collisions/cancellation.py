"""Subtracting a decoded burst from the samples, so that those under it can be found and decoded.

The burst is modulated again, and fitted to the samples through a filter for each antenna. A fit in the grid would leave
the edges of its symbols, which are what leaks into the other radios' grids.
"""

from typing import NamedTuple

import numpy as np

from ....ofdm.equaliser.delays import DelayGrid
from ....ofdm.equaliser.estimate import Estimate
from ....simd import LANES, aligned, floats, kernel, load, padded, scratch, store, times_j
from ....simd.products import pairs
from ..format import BurstFormat
from ..grid import Grid
from .search import PreamblePeak

_SPARE_TAPS = 3  # on either side of the paths, for the tails of one that lies between two samples
_FAINT_PATHS = 2e-3  # the share of the power, at either end of the profile, that gets no taps of its own
_COLUMNS = LANES // 2  # complex numbers in a vector
_TILE = 4 * _COLUMNS  # samples that are filtered at once


@kernel
def _on_air(symbols: np.ndarray, prefix: int, steps: np.ndarray, first: float, lead: int, out: np.ndarray) -> None:
    """The `symbols` [T, size] with their prefixes, from sample `lead` on, turning by each symbol's step a sample.

    Row m of `out` gets that times Legendre's polynomial m over the burst.
    """
    size, length = symbols.shape[1], len(symbols) * (symbols.shape[1] + prefix)
    phasor, n = complex(np.cos(first), np.sin(first)), 0
    for t in range(len(symbols)):
        step = complex(np.cos(steps[t]), np.sin(steps[t]))
        for place in range(size - prefix, 2 * size):
            value, time = symbols[t, np.uint64(place & (size - 1))] * phasor, 2 * n / length - 1
            at = np.uint64(lead + n)
            out[0, at], out[1, at] = value, value * time
            if len(out) > 2:
                out[2, at] = value * (1.5 * time * time - 0.5)
            phasor, n = phasor * step, n + 1


@kernel
def _correlate(inputs: np.ndarray, samples: np.ndarray, out: np.ndarray) -> None:
    """out[n, m, j] = Σ inputs[m, t + j]·conj(samples[t, n]), for sixteen j at a time."""
    for n in range(len(out)):
        for m in range(len(inputs)):
            for at in range(0, out.shape[2], 2 * LANES):
                low_re = low_im = high_re = high_im = floats(0.0)
                for t in range(len(samples)):
                    re, im = samples[np.uint64(t), np.uint64(2 * n)], samples[np.uint64(t), np.uint64(2 * n + 1)]
                    low, high = load(inputs, m, at + 2 * t), load(inputs, m, at + 2 * t + LANES)
                    low_re, low_im = low_re + low * re, low_im + low * im
                    high_re, high_im = high_re + high * re, high_im + high * im
                store(low_re - times_j(low_im), out, n, m, at)
                store(high_re - times_j(high_im), out, n, m, at + LANES)


@kernel
def _subtract(inputs: np.ndarray, taps: np.ndarray, tile: np.ndarray, samples: np.ndarray) -> None:
    """samples[t, n] -= Σ taps[n, m, j]·inputs[m, t + j]."""
    for first in range(0, len(samples), _TILE):
        for n in range(len(taps)):
            r0 = i0 = r1 = i1 = r2 = i2 = r3 = i3 = floats(0.0)
            for m in range(len(inputs)):
                for j in range(taps.shape[2] // 2):
                    re, im, at = taps[n, m, np.uint64(2 * j)], taps[n, m, np.uint64(2 * j + 1)], 2 * (first + j)
                    a, b = load(inputs, m, at), load(inputs, m, at + LANES)
                    c, d = load(inputs, m, at + 2 * LANES), load(inputs, m, at + 3 * LANES)
                    r0, i0, r1, i1 = r0 + a * re, i0 + a * im, r1 + b * re, i1 + b * im
                    r2, i2, r3, i3 = r2 + c * re, i2 + c * im, r3 + d * re, i3 + d * im
            for index, value in enumerate((r0 + times_j(i0), r1 + times_j(i1), r2 + times_j(i2), r3 + times_j(i3))):
                store(value, tile, index * LANES)
            for t in range(min(_TILE, len(samples) - first)):
                row = np.uint64(first + t)
                samples[row, np.uint64(2 * n)] -= tile[np.uint64(2 * t)]
                samples[row, np.uint64(2 * n + 1)] -= tile[np.uint64(2 * t + 1)]


class Path(NamedTuple):
    """What a burst's estimate tells of its way to the array."""

    phase: np.ndarray  #: [T]: what phase noise has added to each symbol
    profile: np.ndarray | None  #: the power at each delay, if a fit has learnt that
    is_moving: bool

    @classmethod
    def of(cls, estimate: Estimate) -> "Path":
        profile = None if estimate.profile is None else estimate.profile[0]
        return cls(estimate.phase[:, 0], profile, estimate.doppler > 0)


class Replica:
    """One burst as it was sent, and the filters through which it has been subtracted so far.

    Args:
        inputs: [modes, samples]: the burst times each shape in time, between zeros.
        where: the samples that it reaches.
    """

    def __init__(self, inputs: np.ndarray, taps: int, where: slice) -> None:
        self._inputs, self._taps, self._where = inputs, taps, where
        own = np.ascontiguousarray(inputs[:, taps - 1 : where.stop - where.start].T)
        # The lags from 0 up come from `own`, which leaves the zeros before the burst out.
        lags = self._correlated(inputs[:, taps - 1 :], own)
        both_ways = np.concatenate([lags.swapaxes(0, 1)[:, :, :0:-1].conj(), lags], axis=2)
        toeplitz = both_ways[:, :, np.arange(taps) - np.arange(taps)[:, None] + taps - 1]
        self._gram = toeplitz.swapaxes(1, 2).reshape(len(inputs) * taps, -1).astype(complex)
        self._filters: np.ndarray | None = None  # [modes·taps, N]

    def _correlated(self, inputs: np.ndarray, samples: np.ndarray) -> np.ndarray:
        out = aligned(samples.shape[1], len(inputs), padded(self._taps), dtype=np.complex64)
        _correlate(pairs(inputs), pairs(samples), pairs(out))
        return out[:, :, : self._taps]

    def subtract(self, samples: np.ndarray) -> None:
        """From samples [T, N]. Once other bursts have gone too, a second call corrects what they made it get wrong."""
        window, gram = samples[self._where], self._gram
        seen = self._correlated(self._inputs, window).reshape(window.shape[1], -1).T.conj().astype(complex)
        earlier = np.zeros_like(seen) if self._filters is None else self._filters
        matched = seen + gram @ earlier
        self._filters = np.linalg.solve(gram + np.diag(_ridge(window, gram, seen, matched)), matched)
        change = (self._filters - earlier).T.reshape(window.shape[1], len(self._inputs), self._taps)
        _subtract(pairs(self._inputs), pairs(change), scratch(2 * _TILE), window.view(np.float32))


def _ridge(window: np.ndarray, gram: np.ndarray, seen: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """Each tap takes in some of the other radios. So it is held back by the noise over its own likely power (LMMSE)."""
    energy = gram.diagonal().real
    parts = window.view(np.float32).ravel()
    power = float(parts @ parts) / len(window)
    noise = max(power - (np.abs(seen) ** 2).sum(axis=1) @ (1 / energy) / len(window), 1e-3 * power, 1e-30)
    return noise * energy**2 / ((np.abs(matched) ** 2).sum(axis=1) + 1e-30) + 1e-6 * energy


class Canceller:
    """The tables for one format.

    Attributes:
        reach: the samples beyond either end of a burst that its subtraction may change.
    """

    def __init__(self, burst: BurstFormat, delays: DelayGrid) -> None:
        self._burst, self._bins, self._delays = burst, Grid(burst).bins, delays.delays * burst.fft_size
        self.reach = 2 * burst.prefix + 2 * _SPARE_TAPS

    def replica(self, symbols: np.ndarray, path: Path, preamble: PreamblePeak) -> Replica:
        """Of the burst that has sent `symbols` [T, 1, width]."""
        from scipy.fft import ifft

        burst, delays = self._burst, self._tap_delays(path.profile)
        spectrum = np.zeros((burst.symbols, burst.fft_size), np.complex64)
        spectrum[:, self._bins] = symbols[:, 0, : burst.subcarriers]
        span = burst.symbols * burst.symbol_length
        # The slope follows the sample clock's drift, and the curve the channel's motion.
        modes = 3 if path.is_moving else 2
        inputs = scratch(modes, span + 2 * padded(len(delays)) + 2 * _TILE, dtype=np.complex64)
        phase = path.phase
        edges = np.concatenate([phase[:1], (phase[1:] + phase[:-1]) / 2, phase[-1:]])
        steps = 2 * np.pi * preamble.carrier_offset / burst.fft_size + np.diff(edges) / burst.symbol_length
        _on_air(ifft(spectrum, axis=1, overwrite_x=True), burst.prefix, steps, edges[0], len(delays) - 1, inputs)
        where = slice(preamble.start + delays[0], preamble.start + span + delays[-1])
        return Replica(inputs, len(delays), where)

    def _tap_delays(self, profile: np.ndarray | None) -> range:
        first, last = 0, len(self._delays) - 1
        if profile is not None:
            share = profile.cumsum() / profile.sum()
            first, last = np.minimum(share.searchsorted((_FAINT_PATHS, 1 - _FAINT_PATHS)), last)
        return range(round(self._delays[first]) - _SPARE_TAPS, round(self._delays[last]) + _SPARE_TAPS + 1)
