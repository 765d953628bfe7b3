"""When each burst goes on the air."""

import math
import time
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, Protocol, SupportsFloat, runtime_checkable

from ..signals.burst.format import BurstFormat
from ..support import checks

LEAD = 0.1  #: seconds that a burst is given from here to the radio, after a pause
_LEAST_LEAD = 0.005  # and while bursts follow each other, so that the way there is open
_UNIX_TIMES = 10**9  # September 2001; no radio counts that far from its own start
_ROUNDING = Fraction(1, 10**6)  # of a period, so that one typed as a burst's length skips no place
_READING_PERIOD = 0.2  # seconds between two readings of a radio's clock, each of which is a round trip to the radio
_JUMP = 0.5  # seconds by which a reading must be earlier than expected, for the clock to have been set back


class RadioTime(NamedTuple):
    """As UHD has it, since one float cannot hold a Unix time to the sample."""

    seconds: int
    fraction: float


@runtime_checkable
class TimeSpec(Protocol):
    """UHD's type of time."""

    def get_real_secs(self) -> float: ...


RadioClock = Callable[[], TimeSpec | SupportsFloat]  #: gives the radio's time, as `usrp_sink.get_time_now` does


class Schedule:
    """Times are the radio's, in seconds.

    Args:
        start_time: of the first burst. None takes the first that is still to come.
        period: bursts begin at `start_time`, or at 0, plus a multiple of this. So separate hosts share that grid. None
            lets each burst follow the one before.
        radio_clock: with it, every burst has a time. Without it, large times are taken for Unix time, as on a radio
            that is set from the host's clock, and small ones count from the start of the flowgraph.

    Attributes:
        late: bursts that were moved, since the time asked for had passed or was taken.
    """

    def __init__(
        self,
        burst: BurstFormat,
        start_time: float | None = None,
        period: float | None = None,
        radio_clock: RadioClock | None = None,
    ) -> None:
        self._rate = Fraction(burst.sample_rate)
        self._start = None if start_time is None else Fraction(str(checks.number("start_time", start_time, 0)))
        self._period = None if period is None else Fraction(str(checks.number("period", period, 0)))
        length = burst.length / self._rate
        if self._period is not None and self._period < length * (1 - Fraction(1, 10**9)):
            raise ValueError(f"period must be at least a burst's {float(length):g} s, got {period!r}")
        if radio_clock is not None and not callable(radio_clock):
            raise ValueError(f"radio_clock must be a function, such as usrp_sink.get_time_now, got {radio_clock!r}")
        self.radio_clock, self.late = radio_clock, 0
        self.begin()

    @property
    def times_all_bursts(self) -> bool:
        return self._start is not None or self._period is not None or self.radio_clock is not None

    def begin(self) -> None:
        """The flowgraph starts. A sink may change its radio's clock as it starts, so that is not read yet."""
        self._began = time.monotonic()
        self._free = Fraction(0)  # when the last burst ends; 0 before the first
        self._read_at, self._radio_ahead = -math.inf, -math.inf  # by the monotonic clock, and of it

    def next(self, samples: int, wanted: RadioTime | None = None) -> RadioTime | None:
        """The time of the next burst, which has so many samples, or None if it has none. It has never passed."""
        if wanted is None and not self.times_all_bursts:
            return None
        asked = self._start if wanted is None else wanted.seconds + Fraction(wanted.fraction)
        is_unix = asked is None or asked >= _UNIX_TIMES
        now = self._now(is_unix)
        is_same_clock = self.radio_clock is not None or (float(self._free) >= _UNIX_TIMES) == is_unix
        free = self._free if is_same_clock else Fraction(0)
        applies = wanted is not None or not free  # `start_time` is for the first burst alone
        if asked is not None and applies and asked >= now and asked >= free:
            chosen = asked
        else:
            if wanted is not None:
                self.late += 1
            chosen = self._on_grid(free)
            if not free or float(chosen) < now + _LEAST_LEAD:
                chosen = self._on_grid(math.ceil(Fraction(now + LEAD) * self._rate) / self._rate)
        self._free = chosen + samples / self._rate
        seconds, rest = divmod(chosen.numerator, chosen.denominator)
        return RadioTime(seconds, rest / chosen.denominator)

    def seconds_left(self) -> float:
        """Until the last timed burst has left the radio."""
        if not self._free:
            return 0.0
        now = self._now(self._free >= _UNIX_TIMES)
        return max(float(self._free) - now, 0.0)

    def _now(self, is_unix: bool) -> float:
        if self.radio_clock is None:
            return time.time() if is_unix else time.monotonic() - self._began
        if time.monotonic() > self._read_at + _READING_PERIOD:
            self._read_clock(self.radio_clock)
        return time.monotonic() + self._radio_ahead

    def _read_clock(self, radio_clock: RadioClock) -> None:
        self._read_at, reading = time.monotonic(), radio_clock()
        seconds = reading.get_real_secs() if isinstance(reading, TimeSpec) else reading
        ahead = checks.number("the time that radio_clock gives", seconds, 0) - self._read_at
        if ahead < self._radio_ahead - _JUMP:
            self._free = Fraction(0)
        self._radio_ahead = ahead

    def _on_grid(self, earliest: Fraction) -> Fraction:
        """The first time from then on that the period allows."""
        if self._period is None:
            return earliest
        origin = self._start or 0
        return origin + max(math.ceil((earliest - origin) / self._period - _ROUNDING), 0) * self._period
