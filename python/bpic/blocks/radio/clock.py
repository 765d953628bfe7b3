"""The time of a received sample, by the source's `rx_time` tags."""

from typing import Any

import pmt

from ...ofdm import BurstFormat
from ..runtime.messages import RX_TIME


class Clock:
    """Attributes:
    overflows: jumps in the source's time, in all runs.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self._burst, self.overflows = burst, 0
        self.reset()

    def reset(self) -> None:
        self._marks: list[tuple[int, int, float]] = []  # sample, whole seconds and fraction of the recent tags

    @property
    def is_set(self) -> bool:
        """Whether the source gives times, as radios do."""
        return bool(self._marks)

    def _at(self, sample: int) -> tuple[int, float]:
        start, whole, fraction = next((mark for mark in reversed(self._marks) if mark[0] <= sample), (0, 0, 0.0))
        seconds, fraction = divmod(fraction + (sample - start) / self._burst.sample_rate, 1)
        return whole + int(seconds), fraction

    def read(self, block: Any, position: int, count: int) -> None:
        """Take the tags of the next `count` items of the block's first input, which are the samples from `position`."""
        read = block.nitems_read(0)
        old = sum(mark[0] < position - 2 * self._burst.length for mark in self._marks)
        del self._marks[: max(old - 1, 0)]
        for tag in block.get_tags_in_range(0, read, read + count, RX_TIME):
            if pmt.is_tuple(tag.value) and pmt.length(tag.value) == 2:
                sample, (whole, fraction) = position + tag.offset - read, pmt.to_python(tag.value)
                expected = self._at(sample)
                jump = abs(whole - expected[0] + fraction - expected[1]) * self._burst.sample_rate
                self.overflows += bool(self._marks and jump > 0.5)
                self._marks.append((sample, int(whole), float(fraction)))

    def of_burst(self, start: int) -> tuple[int, float]:
        """A start is known to within the prefix, so a clock that is set just inside the burst still counts for it."""
        late = self._burst.prefix
        whole, fraction = self._at(start + late)
        borrow, fraction = divmod(fraction - late / self._burst.sample_rate, 1)
        return max(whole + int(borrow), 0), fraction
