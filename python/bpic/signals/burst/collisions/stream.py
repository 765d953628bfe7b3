"""A stream of stations, whose last segment may not be complete when it pauses or ends."""

import collections
import functools
from typing import Any

from ....stream.samples import SampleBuffer
from ....stream.search import Result, Scanner
from ....stream.stream import BurstStream
from ....stream.stretches import Scan
from ..candidates import GUARD
from ..combining import Combiner
from ..shapes import longest_of
from .repeats import Resolved, has_passed, is_repeat
from .segments import margins_of
from .signs import has_prefixes
from .stations import Segment, StationSearch

_QUIET_SYMBOLS = 12  # without prefixes, after which no burst is under way. A transmitter's flush is longer.


class StationStream(BurstStream):
    """It returns each burst once, though segments overlap, and one that is scanned early is scanned again later.

    It also adds up the failed copies of a packet, which needs them in order. A scan's plan is whether it is the last.
    """

    def __init__(self, search: StationSearch[Any], combiner: Combiner[Any]) -> None:
        super().__init__(search, grain=search.segment_hops)
        self._stations, self._combiner = search, combiner
        self._returned: collections.deque[Resolved[Any]] = collections.deque()  # those that could come again
        self._latest_start = -1  # of those
        self._held: list[Resolved[Any]] = []
        self._scanned_early = 0  # the samples that there were at the last early scan
        self._is_waiting = False  # at a sign, for the rest of its segment

    def reach(self, is_shared: bool) -> int:
        if is_shared or self._is_waiting or self._stations.expects_collisions:
            return self._stations.whole_segments(self.samples.position)
        return super().reach(is_shared)

    @property
    def _unscanned(self) -> range:
        return range(self.position, self._stations.lone.searchable(self.samples.position))

    @property
    def has_unreturned(self) -> bool:
        return bool(self._unscanned and self.samples.position > self._scanned_early) or bool(self._held)

    def pause(self, scan: Scanner[Result]) -> list[Result]:
        """The bursts so far, up to the first that has failed and that later samples could still save.

        `scan` should have no deadline, since it may be the last on these samples.
        """
        results = self.collect(scan)
        self._scan_early(scan)
        burst, now = self._stations.burst, self.samples.position
        recent = now - margins_of(burst)[1]
        doubtful = (index for index, each in enumerate(self._held) if each.start > recent and not has_passed(each))
        count = next(doubtful, len(self._held))
        sure, self._held = self._held[:count], self._held[count:]
        is_quiet = not has_prefixes(self.samples.window(now - _QUIET_SYMBOLS * burst.symbol_length, now), burst)
        settled = now - longest_of(burst).length if is_quiet else recent  # no burst under way can still uncover another
        self._move_on(min([settled, *(each.start for each in self._held)]))
        return results + self._only_new(sure)

    def _move_on(self, sample: int) -> None:
        """Past what has been returned early, or a source that pauses often would have it scanned again and again."""
        lone = self._stations.lone
        self.position = max((sample // lone.hop - GUARD) // lone.cell_hops * lone.cell_hops, self.position)

    def finish(self, scan: Scanner[Result]) -> list[Result]:
        results = self.pause(scan)
        held, self._held = self._held, []
        return results + self._only_new(held)

    def _scan_early(self, scan: Any) -> None:
        if self.samples.position > self._scanned_early:
            self._scanned_early = self.samples.position
            self._held = _flat(functools.partial(scan, plan=True)(self.samples, self._unscanned).results)

    def take(self, stretch: Scan[Result], scan: Scanner[Result], samples: SampleBuffer) -> list[Result]:
        results = self._only_new(_flat(super().take(stretch, scan, samples)))
        if stretch.positions:
            self._is_waiting = self.position < stretch.positions.stop - 2 * self._stations.burst_positions
            self._held, self._scanned_early = [], 0
        while self._returned and self._returned[0].start < self.first_open_sample:
            self._returned.popleft()
        return results

    def _only_new(self, bursts: list[Any]) -> list[Any]:
        burst_format, new = self._stations.burst, []
        for burst in bursts:
            is_surely_new = burst.start > self._latest_start + burst_format.symbol_length
            if is_surely_new or not any(is_repeat(burst_format, burst, other) for other in self._returned):
                self._latest_start = max(burst.start, self._latest_start)
                self._returned.append(burst)
                new.append(self._combiner.add(burst))
        return new


def _flat(results: list[Any]) -> list[Any]:
    return [burst for each in results for burst in (each.bursts if isinstance(each, Segment) else [each])]
