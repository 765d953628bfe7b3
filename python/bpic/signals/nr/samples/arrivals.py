"""When a live cell's grants have come, measured by the samples that had come by then."""

import bisect
import collections
import statistics
from typing import NamedTuple

_MEDIAN_OF = 5  # marks, which rides out a stall of the scheduler or of the source
_KEPT = 1024  # marks. They must reach back through a full input buffer, at one for each call.


class _Mark(NamedTuple):
    sample: int
    count_at_start: float  #: of the slot that was being granted then, less the slots that `sample` is into the stream


class Arrivals:
    """Lost samples move `count_at_start`, so a sample is judged by the marks near it, and not by the newest."""

    def __init__(self, slot_samples: float) -> None:
        self._slot_samples, self._marks = slot_samples, collections.deque[_Mark](maxlen=_KEPT)
        self._counts: list[int] = []
        self._newest: float | None = None  # `count_at_start` after the last mark's samples
        self.samples = 0  #: that had come at the last `note`

    def note(self, counts: list[int], samples: int) -> None:
        """The slots that have been granted since the last time, and all the samples that have come by now."""
        self._counts += counts
        if self._counts and samples > self.samples:
            # The first came after the earlier samples, and the last before the latest. Either may have come far ahead.
            first = min(self._counts) - self.samples / self._slot_samples
            last = max(self._counts) - samples / self._slot_samples
            self._newest = min(first, last) if self._newest is None else last  # all may have come at the start
            self._marks.append(_Mark(self.samples, min(first, last)))
            self._counts = []
        self.samples = samples

    def forget_before(self, sample: int) -> None:
        while self._marks and self._marks[0].sample < sample:
            self._marks.popleft()

    def granted_at(self, sample: int) -> float | None:
        """The slot that was being granted when a sample came. The marks after it say so even right after a gap."""
        first = bisect.bisect(self._marks, (sample,))
        if first < len(self._marks):
            return self._by(range(first, min(first + _MEDIAN_OF, len(self._marks))), sample)
        return None if self._newest is None else self._newest + sample / self._slot_samples

    def steadily_granted_at(self, sample: int) -> float | None:
        """The same by the marks before it, if they are enough for a median."""
        stop = bisect.bisect(self._marks, (sample + 1,))
        return self._by(range(stop - _MEDIAN_OF, stop), sample) if stop >= _MEDIAN_OF else None

    def _by(self, indices: range, sample: int) -> float:
        return statistics.median(self._marks[index].count_at_start for index in indices) + sample / self._slot_samples
