"""The time of a received sample, by the source's `rx_time` tags."""

from typing import Any, NamedTuple

import pmt

from gnuradio import gr

from ...packets.schedule import RadioTime
from ...signals.signal import Signal
from ..runtime.messages import (
    RX_TIME,
)


class _Mark(NamedTuple):
    sample: int
    time: RadioTime


_NO_MARK = _Mark(0, RadioTime(0, 0.0))


class SourceClock:
    """Without tags, the time counts from the stream's first sample.

    Attributes:
        overflows: jumps in the source's time, in all runs.
        lost_samples: that those have skipped.
    """

    def __init__(self, signal: Signal[Any, Any]) -> None:
        self._signal, self.overflows, self.lost_samples = signal, 0, 0
        self._marks: list[_Mark] = []  # the recent tags

    def reset(self) -> None:
        self._marks = []

    def read(self, block: gr.basic_block, position: int, count: int, first_open: int) -> None:
        """Take the tags of the next `count` items of the block's first input, which are the samples from `position`.

        No burst that is still to come begins before the sample `first_open`.
        """
        while len(self._marks) > 1 and self._marks[1].sample < first_open:
            del self._marks[0]
        first = block.nitems_read(0)
        for tag in block.get_tags_in_range(0, first, first + count, RX_TIME):
            if pmt.is_tuple(tag.value) and pmt.length(tag.value) == 2:
                seconds, fraction = pmt.to_python(tag.value)
                self._add(_Mark(position + tag.offset - first, RadioTime(int(seconds), float(fraction))))

    def _add(self, mark: _Mark) -> None:
        expected = self._time_of(mark.sample)
        jump = mark.time.seconds - expected.seconds + mark.time.fraction - expected.fraction
        if self._marks and abs(jump) * self._signal.sample_rate > 0.5:
            self.overflows += 1
            self.lost_samples += max(round(jump * self._signal.sample_rate), 0)
        self._marks.append(mark)

    def _time_of(self, sample: int) -> RadioTime:
        mark = next((mark for mark in reversed(self._marks) if mark.sample <= sample), _NO_MARK)
        return self._later(mark.time, sample - mark.sample)

    def _later(self, time: RadioTime, samples: int) -> RadioTime:
        carried, fraction = divmod(time.fraction + samples / self._signal.sample_rate, 1)
        return RadioTime(max(time.seconds + int(carried), 0), fraction)

    def time_of_burst(self, start: int) -> RadioTime:
        """A start is known to within the prefix, so a clock that is set just inside the burst still counts for it."""
        return self._later(self._time_of(start + self._signal.prefix), -self._signal.prefix)
