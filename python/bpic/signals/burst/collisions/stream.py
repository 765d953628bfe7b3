"""A stream of collisions, whose last segment is not complete when it pauses or ends."""

import collections
from typing import Any

from ....stream.samples import SampleBuffer
from ....stream.search import Result, Scanner
from ....stream.stream import BurstStream
from ....stream.stretches import Scan
from .repeats import Resolved, has_passed, is_repeat
from .resolver import MARGIN_BURSTS
from .segments import SegmentSearch


class CollisionStream(BurstStream):
    """It returns each burst once, though segments overlap, and one that is scanned early is scanned again later."""

    def __init__(self, search: SegmentSearch[Any]) -> None:
        super().__init__(search)
        self._segments = search
        self._returned: collections.deque[Resolved[Any]] = collections.deque()  # those that could come again
        self._latest_start = -1  # of those
        self._held: list[Resolved[Any]] = []
        self._scanned_early = 0  # the samples that there were at the last early scan

    @property
    def has_unreturned(self) -> bool:
        return self.samples.position > self._scanned_early or bool(self._held)

    def pause(self, scan: Scanner[Result]) -> list[Result]:
        """The bursts so far, up to the first that has failed and that later samples could still save.

        `scan` should have no deadline, since it may be the last on these samples.
        """
        results = self.collect(scan)
        self._scan_early(scan)
        burst = self._segments.burst
        recent = self.samples.position - (MARGIN_BURSTS + 1) * burst.length
        doubtful = (index for index, each in enumerate(self._held) if each.start > recent and not has_passed(each))
        count = next(doubtful, len(self._held))
        sure, self._held = self._held[:count], self._held[count:]
        return results + self._only_new(sure)

    def finish(self, scan: Scanner[Result]) -> list[Result]:
        results = self.pause(scan)
        held, self._held = self._held, []
        return results + self._only_new(held)

    def _scan_early(self, scan: Scanner[Any]) -> None:
        if self.samples.position > self._scanned_early:
            self._scanned_early = self.samples.position
            found = scan(self.samples, range(self.position, self._segments.begun(self.samples.position)))
            self._held = found.results

    def take(self, stretch: Scan[Result], scan: Scanner[Result], samples: SampleBuffer) -> list[Result]:
        results = self._only_new(super().take(stretch, scan, samples))
        while self._returned and self._returned[0].start < self.first_open_sample:
            self._returned.popleft()
        return results

    def _only_new(self, bursts: list[Any]) -> list[Any]:
        burst_format, earlier = self._segments.burst, list(self._returned)
        surely_new = self._latest_start + burst_format.symbol_length
        new = [
            burst
            for burst in bursts
            if burst.start > surely_new or not any(is_repeat(burst_format, burst, other) for other in earlier)
        ]
        self._returned.extend(new)
        self._latest_start = max([self._latest_start, *(burst.start for burst in new)])
        return new
