"""Cutting a capture into the excerpts that are looked at: all of it, unless that would take more than seconds."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...files import Recording
from ...support.bad_samples import zero_bad
from .corrections import Corrections

Chunks = Callable[[int, int], Iterator[np.ndarray]]  #: from a first row on, of up to so many rows

_AT_ONCE = 12 << 20, 96  # values and bursts, up to which a capture is one excerpt
_BURSTS, _LEAST_BURSTS = 32, 4  # of an excerpt of a longer one
_GLIMPSES = 512  # places at which the level of a capture is taken that is too long to be read whole


class Excerpt(NamedTuple):
    start: int  #: in the corrected capture
    samples: np.ndarray
    stored: np.ndarray  #: the same before any correction, which would hide their clipping
    own: int  #: a burst that starts after so many samples belongs to the next excerpt

    @classmethod
    def whole(cls, samples: np.ndarray) -> "Excerpt":
        return cls(0, samples, samples, len(samples))


class SampleSource(NamedTuple):
    """Samples that can be read from any place."""

    chunks: Chunks
    samples: int  #: 0 for a pipe
    antennas: int

    @classmethod
    def of(cls, recording: Recording) -> "SampleSource":
        return cls(recording.chunks, recording.samples, recording.antennas)

    def read(self, first: int, count: int) -> np.ndarray:
        parts, chunks = [np.empty((0, self.antennas), np.complex64)], self.chunks(first, min(count, 1 << 16))
        while (missing := count - sum(map(len, parts))) and (chunk := next(chunks, None)) is not None:
            parts.append(chunk[:missing])
        return zero_bad(np.concatenate(parts))

    def loud_places(self, burst_length: int, glimpses: int = _GLIMPSES) -> np.ndarray:
        """Of evenly spread ones, those with at least a quarter of the highest level."""
        size = min(max(min(burst_length, _AT_ONCE[0] // (glimpses * self.antennas)), 64), self.samples)
        places = np.linspace(0, self.samples - size, glimpses).astype(int)
        levels = np.array([np.var(self.read(int(place), size), axis=0, dtype=complex).real.mean() for place in places])
        return places[levels >= levels.max() / 4]


def excerpts(
    source: SampleSource, burst_length: int, most_values: int, corrections: Corrections, lost_at: Sequence[int] = ()
) -> Iterator[Excerpt]:
    """In order. Of a capture with over `most_values`: loud parts from all over it, and those where packets are lost."""
    ratio = corrections.ratio
    length = round(burst_length * ratio)
    fitting = max(_AT_ONCE[0] // (source.antennas * length), 2 * _LEAST_BURSTS)
    at_once = max(min(fitting, _AT_ONCE[1]) * length, 1 << 16)
    if source.samples <= at_once:
        stored = source.read(0, at_once)
        samples = corrections.of(stored) if len(stored) else stored
        yield Excerpt(0, samples, stored, len(samples))
        return
    step = max(min(fitting // 2, _BURSTS) * length, 1 << 16)
    numbers = np.arange(-(-source.samples // step))
    most = max(most_values // (step * source.antennas), 4)
    if len(numbers) > most:
        loud = np.unique(source.loud_places(length) // step)
        lost = np.array(lost_at, int) * ratio // step
        numbers = np.union1d(spread_out(loud, most), spread_out(np.unique(lost), 4)).astype(int)
    for number in numbers.tolist():
        stored = source.read(number * step, step + 2 * length)
        yield Excerpt(round(number * step / ratio), corrections.of(stored), stored, round(step / ratio))


def spread_out(values: np.ndarray, most: int) -> np.ndarray:
    """Up to so many, evenly from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]
