"""The parts of a capture that are looked at, so that one of any length takes seconds."""

import itertools
from typing import NamedTuple

import numpy as np

from ..files import Recording

_MOST_VALUES, _MOST_BURSTS, _LEAST_BURSTS = 12 << 20, 96, 8  # in all excerpts together
_EXCERPTS = 4
_GLIMPSES = 512  # places at which a long capture's level is taken


class Excerpt(NamedTuple):
    start: int
    samples: np.ndarray


def _read(recording: Recording, first: int, count: int) -> np.ndarray:
    parts, chunks = [np.empty((0, recording.antennas), np.complex64)], recording.chunks(first, min(count, 1 << 16))
    while (missing := count - sum(map(len, parts))) and (chunk := next(chunks, None)) is not None:
        parts.append(chunk[:missing])
    return np.concatenate(parts)


def excerpts(recording: Recording, burst_length: int) -> list[Excerpt]:
    """All of a short capture, or the start of a pipe. Of a long one, the loudest stretch of each quarter."""
    bursts = int(np.clip(_MOST_VALUES // (recording.antennas * burst_length), _LEAST_BURSTS, _MOST_BURSTS))
    total = max(bursts * burst_length, 1 << 16)
    if recording.samples <= total:
        return [Excerpt(0, _read(recording, 0, total))]
    size = max(total // _EXCERPTS, 3 * burst_length)
    glimpse = max(min(burst_length, _MOST_VALUES // (_GLIMPSES * recording.antennas)), 64)
    places = np.linspace(0, recording.samples - glimpse, _GLIMPSES).astype(int)
    with np.errstate(all="ignore"):
        levels = np.nan_to_num([np.var(_read(recording, int(place), glimpse), axis=0).mean() for place in places])
    starts = []
    for quarter in np.array_split(np.arange(_GLIMPSES), _EXCERPTS):
        loud = quarter[np.argmax(levels[quarter] >= 0.5 * levels[quarter].max())]  # the first that is about the loudest
        starts.append(int(np.clip(places[loud] - burst_length, 0, recording.samples - size)))
    apart = [b for a, b in itertools.pairwise([-size, *starts]) if b - a >= size]
    return [Excerpt(start, _read(recording, start, size)) for start in apart]
