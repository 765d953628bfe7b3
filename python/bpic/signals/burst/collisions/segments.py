"""Receiving the collisions in a stretch of a stream, with its margins on either side."""

import itertools
import time
from collections.abc import Callable
from typing import Generic

import numpy as np

from ....simd import aligned, per_thread
from ....stream.info import DamagedBurst, SkippedAir
from ....stream.receiver import DecodeOptions
from ....stream.samples import SampleBuffer
from ..codewords import Packet, Unpacker
from ..decoder import DecodedBurst
from ..format import BurstFormat
from ..shapes import format_of, longest_of, shortest_of
from .decoder import CollisionDecoder
from .repeats import Resolved, has_passed
from .resolver import MARGIN_BURSTS, CollisionTables, Resolver
from .search import PreambleSearch

#: from where bursts may begin, to the results of a lone radio's receiver there
ReceiveAlone = Callable[[range], list[Resolved[Packet]]]


@per_thread
def _window_space(rows: int, antennas: int) -> np.ndarray:
    return aligned(rows, antennas, dtype=np.complex64)


def margins_of(burst: BurstFormat) -> tuple[int, int]:
    """The samples before and after a segment, on which its packets depend."""
    longest = longest_of(burst)
    before = max(MARGIN_BURSTS * burst.length, longest.length) + _border(burst)
    return before, before + longest.span


def _border(burst: BurstFormat) -> int:
    """In which no burst may begin or end, since searching and subtracting reach further."""
    return 2 * (max(4 * burst.fft_size, 512) + 2 * burst.symbol_length)


class SegmentReceiver(Generic[Packet]):
    """For segments of up to so many samples. Threads may share it."""

    def __init__(
        self, burst: BurstFormat, radios: int | None, unpacker: Unpacker[Packet], list_size: int, most_samples: int
    ) -> None:
        self._burst, self._shortest, self._longest = burst, shortest_of(burst).span, longest_of(burst).span
        searches = PreambleSearch(burst), PreambleSearch(burst, is_wide=True)
        self._tables = CollisionTables(burst, radios, *searches, CollisionDecoder(burst, unpacker, list_size))
        self._before, self._after = margins_of(burst)
        self._rows = self._before + most_samples + self._after

    def receive(
        self, samples: SampleBuffer, starts: range, options: DecodeOptions, deadline: float, alone: ReceiveAlone[Packet]
    ) -> list[Resolved[Packet]]:
        """The bursts that begin at `starts`, in order. Where beams bring nothing, a lone radio's receiver tries."""
        results = self._resolve(samples, starts, options, deadline)
        for gap in self._gaps(results, starts):
            if time.perf_counter() < deadline:
                results = self._with(results, alone(gap))
        return results

    def _resolve(
        self, samples: SampleBuffer, starts: range, options: DecodeOptions, deadline: float
    ) -> list[Resolved[Packet]]:
        first, prefix, border = starts.start - self._before, self._burst.prefix, _border(self._burst)
        window = samples.window(first, starts.stop + self._after, _window_space(self._rows, samples.antennas))
        heard = samples.position - first
        last = min(len(window) - border - self._longest, heard - self._shortest + 1)
        # Two segments may place a burst a little differently. So they overlap, and the stream drops the second copy.
        own = range(self._before - 2 * prefix, self._before + len(starts))
        possible = range(max(border, -first - 2 * prefix), last)
        bursts = Resolver(self._tables, window, possible, heard, options, deadline).resolve(own)
        for burst in bursts:
            burst.start = max(burst.start + first, 0)
        return bursts

    def _gaps(self, results: list[Resolved[Packet]], starts: range) -> list[range]:
        """Where a burst could begin that overlaps none that has passed, nor any collision."""
        spans = [
            (each.start, each.start + format_of(self._burst, each.header and each.header.shape).span, has_passed(each))
            for each in results
            if isinstance(each, DecodedBurst)
        ]
        taken = [(start, stop) for start, stop, has_packet in spans if has_packet]
        taken += [(one[0], max(one[1], other[1])) for one, other in itertools.pairwise(spans) if other[0] < one[1]]
        taken += [(each.start, starts.stop) for each in results if isinstance(each, SkippedAir)]
        gaps, free_from, slack = [], starts.start, self._burst.symbol_length
        for start, stop in sorted(taken):
            gaps.append(range(free_from, start - self._shortest + slack))
            free_from = max(stop - slack, free_from)
        return [gap for gap in (*gaps, range(free_from, starts.stop)) if gap]

    def _with(self, results: list[Resolved[Packet]], found: list[Resolved[Packet]]) -> list[Resolved[Packet]]:
        """What has been found alone replaces what has failed at its place."""
        for burst in found:
            if isinstance(burst, DamagedBurst):
                continue
            there = [each for each in results if abs(each.start - burst.start) <= self._burst.symbol_length]
            if not any(map(has_passed, there)):
                results = [each for each in results if not any(each is other for other in there)] + [burst]
        return sorted(results, key=lambda each: each.start)
