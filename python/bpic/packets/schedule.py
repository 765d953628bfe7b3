"""When each burst goes on the air."""

import math
import time
from fractions import Fraction
from typing import NamedTuple

from ..ofdm.burst.format import BurstFormat
from ..support import checks

LEAD = 0.1  #: seconds that a burst needs from here to the radio
_UNIX_TIMES = 10**9  # September 2001; no radio counts that far from its own start
_ROUNDING = Fraction(1, 10**6)  # of a period, so that one typed as a burst's length skips no place


class RadioTime(NamedTuple):
    """As UHD has it, since one float cannot hold a Unix time to the sample."""

    seconds: int
    fraction: float


class Schedule:
    """Times are the radio's, in seconds. Large ones are Unix time, as on a radio that is set from the host's clock.
    Small ones count from the start of the flowgraph, as on a radio whose time is set to 0 then.

    Args:
        start_time: of the first burst. None takes the first that is still to come.
        period: bursts begin at `start_time`, or at 0 in Unix time, plus a multiple of this. So separate hosts share
            that grid. None lets each burst follow the one before.

    Attributes:
        late: bursts that were moved, since the time asked for had passed or was taken.
    """

    def __init__(self, burst: BurstFormat, start_time: float | None = None, period: float | None = None) -> None:
        self._rate = Fraction(burst.sample_rate)
        self._length = burst.length / self._rate
        self._start = None if start_time is None else Fraction(str(checks.number("start_time", start_time, 0)))
        self._period = None if period is None else Fraction(str(checks.number("period", period, 0)))
        if self._period is not None and self._period < self._length * (1 - Fraction(1, 10**9)):
            raise ValueError(f"period must be at least a burst's {float(self._length):g} s, got {period!r}")
        self.late = 0
        self.begin()

    def begin(self) -> None:
        """The flowgraph starts."""
        self._began = time.monotonic()
        self._free = Fraction(0)  # when the last burst ends; 0 before the first

    def next(self, wanted: RadioTime | None = None) -> RadioTime | None:
        """The next burst's time, or None if it has none. It has never passed."""
        if wanted is None and self._start is None and self._period is None:
            return None
        asked = self._start if wanted is None else wanted.seconds + Fraction(wanted.fraction)
        is_unix = asked is None or asked >= _UNIX_TIMES
        now = time.time() if is_unix else time.monotonic() - self._began
        is_same_clock = (self._free >= _UNIX_TIMES) == is_unix
        free = self._free if is_same_clock else Fraction(0)
        applies = wanted is not None or not free  # `start_time` is for the first burst alone
        if asked is not None and applies and asked >= max(Fraction(now), free):
            chosen = asked
        else:
            if wanted is not None:
                self.late += 1
            chosen = self._first_allowed(Fraction(now + LEAD), free)
        self._free = chosen + self._length
        return RadioTime(math.floor(chosen), float(chosen % 1))

    def _first_allowed(self, reachable: Fraction, free: Fraction) -> Fraction:
        """On the period's grid; or else right after the last burst, or on a whole sample."""
        if self._period is not None:
            origin = self._start or 0
            periods = (max(reachable, free) - origin) / self._period - _ROUNDING
            return origin + max(math.ceil(periods), 0) * self._period
        if free >= reachable:
            return free
        return Fraction(math.ceil(reachable * self._rate)) / self._rate
