"""Noticing that a source has paused or ended, which GNU Radio does not tell a Python block."""

import enum
import time

_SHORT = 0.05  # seconds; a radio's or a throttle's buffers come more often
_LONG = 0.6  # even a KrakenSDR's frames come more often

# A source that trickles would take long to fill a segment. It has paused after the first, if no results have come for
# the second.
_IDLE, _OVERDUE = 0.005, 0.1


class Pause(enum.Enum):
    NONE = enum.auto()
    SHORT = enum.auto()
    LONG = enum.auto()


class PauseWatch:
    """The block leaves one sample in its buffer, so that the scheduler keeps calling it."""

    def __init__(self) -> None:
        self._since: float | None = None  # when that sample was left
        self._last_results = time.monotonic()

    @property
    def has_left_sample(self) -> bool:
        return self._since is not None

    def after_call(self, has_left_sample: bool) -> None:
        """One that has taken samples."""
        self._since = time.monotonic() if has_left_sample else None

    def after_results(self) -> None:
        """Or a look for them."""
        self._last_results = time.monotonic()

    def pause(self) -> Pause:
        seconds = 0.0 if self._since is None else time.monotonic() - self._since
        if seconds > _LONG:
            return Pause.LONG
        is_trickling = seconds > _IDLE and time.monotonic() > self._last_results + _OVERDUE
        return Pause.SHORT if seconds > _SHORT or is_trickling else Pause.NONE
