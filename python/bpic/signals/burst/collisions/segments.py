"""Cutting a stream of collisions into segments.

Each cancellation depends on earlier ones, without end. So that a recording's packets depend neither on its cuts nor on
the workers, the segments lie at fixed places, and each is resolved from the samples alone.
"""

import math
import time
from typing import Generic

import numpy as np

from ....simd import aligned, per_thread
from ....stream.receiver import DecodeOptions
from ....stream.samples import SampleBuffer
from ....stream.stretches import Find, Scan
from ....support import checks
from ..codewords import Packet, Unpack
from ..format import BurstFormat, check_burst
from .decoder import CollisionDecoder
from .repeats import Resolved
from .resolver import MARGIN_BURSTS, CollisionTables, Resolver
from .search import PreambleSearch

#: Burst lengths in a segment. Longer ones spend less on their margins, and make a packet wait longer.
SEGMENT_BURSTS = 16
MOST_RADIOS = 32


def check_radios(burst: BurstFormat, radios: int) -> int:
    radios = checks.integer("radios", radios, 1, MOST_RADIOS)
    if radios > 1 and burst.link.users != 1:
        raise ValueError(
            f"each of {radios} independent radios sends bursts of its own, so the link must have 1 user, "
            f"got {burst.link.users}"
        )
    return radios


@per_thread
def _window_space(rows: int, antennas: int) -> np.ndarray:
    return aligned(rows, antennas, dtype=np.complex64)


class SegmentSearch(Generic[Packet]):
    """The `Search` of a `BurstStream`, whose positions are the numbers of segments. Threads may share it."""

    first_position, burst_positions = 0, 1

    def __init__(self, burst: BurstFormat, radios: int, unpack: Unpack[Packet], list_size: int) -> None:
        self.burst, self.antennas = check_burst(burst), burst.link.antennas
        decoder = CollisionDecoder(burst, unpack, list_size)
        self._tables = CollisionTables(burst, check_radios(burst, radios), PreambleSearch(burst), decoder)
        self._length, self._span = SEGMENT_BURSTS * burst.length, burst.length - burst.gap
        self._border = 2 * self._tables.search.reach + decoder.canceller.reach  # in which no burst may begin or end
        self._before = MARGIN_BURSTS * burst.length + self._border
        self._after = self._before + self._span

    def searchable(self, samples: int) -> int:
        return max(samples - self._after, 0) // self._length

    def begun(self, samples: int) -> int:
        """The segments in which a burst could be complete, after so many samples."""
        return max(samples - self._span + self.burst.symbol_length, 0) // self._length + 1

    def samples_needed(self, positions: range) -> range:
        return range(positions.start * self._length - self._before, positions.stop * self._length + self._after)

    def scan(
        self, samples: SampleBuffer, segments: range, options: DecodeOptions, seconds: float | None
    ) -> Scan[Resolved[Packet]]:
        """Each segment gets an equal share of the `seconds` that are left."""
        finds: list[Find[Resolved[Packet]]] = []
        deadline = math.inf if seconds is None else time.perf_counter() + seconds
        for segment in segments:
            now = time.perf_counter()
            bursts = self._resolve(samples, segment, options, now + (deadline - now) / (segments.stop - segment))
            finds += [Find(segment, segment, burst) for burst in bursts]
        return Scan(segments, finds, max(segments.stop, segments.start))

    def _resolve(
        self, samples: SampleBuffer, segment: int, options: DecodeOptions, deadline: float
    ) -> list[Resolved[Packet]]:
        needed, prefix = self.samples_needed(range(segment, segment + 1)), self.burst.prefix
        window = samples.window(needed.start, needed.stop, _window_space(len(needed), self.antennas))
        last_whole = samples.position - needed.start - self._span
        first = max(self._border, -needed.start - 2 * prefix)
        possible = range(first, min(len(needed) - self._border - self._span, last_whole + 1))
        # Two segments may place a burst a little differently. So they overlap, and the stream drops the second copy.
        own = range(self._before - 2 * prefix, self._before + self._length)
        bursts = Resolver(self._tables, window, possible, options, deadline).resolve(own)
        for burst in bursts:
            burst.start = max(burst.start + needed.start, 0)
        return bursts
