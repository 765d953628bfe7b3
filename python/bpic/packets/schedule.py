"""When each burst goes on the air."""

import math
import time
from fractions import Fraction

from ..ofdm.burst.format import BurstFormat
from ..support import checks

LEAD = 0.1  #: seconds that a burst needs from here to the radio
_UNIX_TIMES = 10**9  # September 2001; no radio counts that far from its own start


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
        self._began, self._free = time.monotonic(), Fraction(0)

    def next(self, wanted: tuple[int, float] | None = None) -> tuple[int, float] | None:
        """The next burst's time as whole seconds and a fraction, or None if it has none. It has never passed."""
        if wanted is None and self._start is None and self._period is None:
            return None
        asked = self._start if wanted is None else wanted[0] + Fraction(wanted[1])
        is_unix = asked is None or asked >= _UNIX_TIMES
        now = time.time() if is_unix else time.monotonic() - self._began
        free = self._free if (self._free >= _UNIX_TIMES) == is_unix else Fraction(0)
        earliest = max(Fraction(now + LEAD), free)
        if asked is not None and (wanted is not None or not free) and asked >= max(Fraction(now), free):
            chosen = asked
        else:
            self.late += wanted is not None
            origin = self._start or 0
            if self._period is None:
                chosen = Fraction(math.ceil(earliest * self._rate)) / self._rate if earliest > free else earliest
            else:
                chosen = (
                    origin + max(math.ceil((earliest - origin) / self._period - Fraction(1, 10**6)), 0) * self._period
                )
        self._free = chosen + self._length
        return math.floor(chosen), float(chosen % 1)
