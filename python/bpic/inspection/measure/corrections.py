"""Undoing a recorder's mistakes: swapped I and Q, another centre frequency, another sample rate."""

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

_FILTER_REACH = 10  # samples of the slower rate on either side, in SciPy's polyphase filter


class Corrections(NamedTuple):
    swap_iq: bool = False
    shift: float = 0.0  #: where the signal's centre lies, as a share of the recording's sample rate
    ratio: float = 1.0  #: the recording's sample rate over the signal's

    def apply(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Correct a stream of arrays [T, N]."""
        corrected = self._swapped_and_shifted(chunks)
        return corrected if self.ratio == 1 else _resampled(corrected, Fraction(self.ratio).limit_denominator(5000))

    def of(self, samples: np.ndarray) -> np.ndarray:
        return samples if self == Corrections() else np.concatenate(list(self.apply([samples])))

    def roughly_of(self, samples: np.ndarray) -> np.ndarray:
        """For a trial. Resampling is by one FFT, which is far quicker, but wraps around the ends."""
        from scipy.fft import next_fast_len
        from scipy.signal import resample

        samples = self._replace(ratio=1.0).of(samples)
        if self.ratio == 1:
            return samples
        padded = np.pad(samples, ((0, next_fast_len(len(samples)) - len(samples)), (0, 0)))
        return np.ascontiguousarray(resample(padded, max(round(len(padded) / self.ratio), 1)), np.complex64)

    def _swapped_and_shifted(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        position = 0
        for chunk in chunks:
            if self.swap_iq:
                chunk = chunk.conj() * np.complex64(1j)
            if self.shift:
                cycles = np.arange(position, position + len(chunk)) * self.shift % 1
                chunk = chunk * np.exp(-2j * np.pi * cycles).astype(np.complex64)[:, None]
            position += len(chunk)
            yield chunk


def _resampled(chunks: Iterable[np.ndarray], ratio: Fraction) -> Iterator[np.ndarray]:
    """Pieces overlap by the filter's reach and begin on the grid that both rates share, so the cuts do not show."""
    from scipy.signal import resample_poly

    down, up = ratio.numerator, ratio.denominator
    margin = -(-_FILTER_REACH * max(up, down) // (up * down)) + 1  # in periods of that grid, each `down` samples
    chunks = iter(chunks)
    first = next(chunks, None)
    if first is None:
        return
    held = np.zeros((margin * down, first.shape[1]), np.complex64)
    flush = np.zeros(((margin + 1) * down, first.shape[1]), np.complex64)
    for chunk in itertools.chain([first], chunks, [flush]):
        held = np.concatenate([held, chunk])
        ready = len(held) // down - 2 * margin
        if ready > 0:
            yield resample_poly(held, up, down)[margin * up : (margin + ready) * up].astype(np.complex64)
            held = held[ready * down :]
