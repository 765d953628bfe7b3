"""How a receiver's samples come: whether their source can wait, at what rate, and how many it has lost."""

import math

from .neighbours import Source

_CONGESTED, _DRAINED = 0.75, 0.25  # shares of the input buffer at which a congestion begins and ends
_MEMORY_SECONDS = 2.0  # over which the rate is averaged; a KrakenSDR's frames come 0.4 s apart
_PAUSE_SECONDS = 1.0  # without samples, which say nothing of the rate
_FEWEST_ARRIVALS, _SHORTEST_LOOK = 2, 0.005  # and seconds, that give a rate
_OPENING_SECONDS = (0.05, 0.25)  # for which the first samples are only watched: once they have given a rate, and else
# A source that we do not know by name is a radio unless it outruns the stated rate by this factor. Even then it is one,
# if it has had room for so many seconds and not filled it.
_FASTEST_RADIO, _STEADY_SECONDS = 1.5, 0.5
_RADIO_MEMORY_SECONDS = 0.1  # of samples that a radio and its driver may hold back, and deliver late
_STOCK_BUFFERS = 1 << 16  # and the samples that blocks in between may


class Inflow:
    """It compares the samples that have reached the input buffer with the clock. It serves for one run.

    Args:
        live: the user's word on whether the source loses samples that are not fetched in time, or None.

    Attributes:
        is_live: that word, or else what is known so far.
        is_congested: the buffer of a live source is nearly full, or has not been emptied since.
        congestions: those in which samples were lost.
    """

    def __init__(self, source: Source, live: bool | None, stated_rate: float, buffer_samples: int) -> None:
        self._source, self._stated_rate, self._buffer_samples = source, stated_rate, buffer_samples
        self._may_prove_live = live is None and source is Source.UNKNOWN
        self.is_live = source is Source.RADIO if live is None else live
        self.is_congested, self.congestions = False, 0
        self._began = self._last_arrival = math.nan
        self._arrived = self._arrivals = 0
        self._samples = self._seconds = 0.0  # that have come while there was room, with older ones fading
        self._had_room, self._roomy_since = True, math.nan
        self._overdue = self._lost_earlier = 0.0  # samples, in the present congestion and in those before it

    @property
    def rate(self) -> float:
        """In samples a second. It is the stated one until it has been measured."""
        return self._samples / self._seconds if self._has_rate else self._stated_rate

    @property
    def _has_rate(self) -> bool:
        return self._arrivals >= _FEWEST_ARRIVALS and self._seconds >= _SHORTEST_LOOK

    @property
    def lost_samples(self) -> int:
        """By the clock: those that were due in a congestion, and have not come."""
        return round(self._lost_earlier + self._lost_now)

    @property
    def _lost_now(self) -> float:
        can_be_late = _STOCK_BUFFERS + _RADIO_MEMORY_SECONDS * self.rate
        return self._overdue if self._overdue > can_be_late else 0.0

    def is_opening(self, waiting: int, now: float) -> bool:
        """Whether the samples should be left where they are. A receiver that falls behind at once learns no rate."""
        if self._source is Source.STORED or not (self.is_live or self._may_prove_live):
            return False
        with_rate, without_rate = _OPENING_SECONDS
        return (
            now - self._began < (with_rate if self._has_rate else without_rate) and waiting < self._buffer_samples / 2
        )

    def look(self, taken: int, waiting: int, now: float) -> None:
        """At the start of each call, with the samples that have been taken so far and those in the buffer."""
        if self._source is Source.STORED:
            return
        has_room = waiting < _CONGESTED * self._buffer_samples
        new = taken + waiting - self._arrived
        if math.isnan(self._began):
            self._began = self._roomy_since = now
        elif not new:
            return
        elif has_room and self._had_room and not self.is_congested:
            self._measure(new, now - self._last_arrival, now)
        elif self.is_live and self._source is not Source.THROTTLED:
            self._follow_congestion(new, now - self._last_arrival, waiting)
        if not has_room:
            self._roomy_since = now
        self._arrived, self._last_arrival, self._had_room = taken + waiting, now, has_room

    def _measure(self, new: int, seconds: float, now: float) -> None:
        if seconds > _PAUSE_SECONDS:
            self._roomy_since = now
            return
        kept = math.exp(-seconds / _MEMORY_SECONDS)
        self._samples, self._seconds = kept * self._samples + new, kept * self._seconds + seconds
        self._arrivals += 1
        if self._may_prove_live and self._has_rate:
            is_steady = now - self._roomy_since > _STEADY_SECONDS
            self.is_live = self.is_live or is_steady or self.rate < _FASTEST_RADIO * self._stated_rate

    def _follow_congestion(self, new: int, seconds: float, waiting: int) -> None:
        had_lost = self._lost_now > 0
        self._overdue += self.rate * seconds - new
        if self._lost_now and not had_lost:
            self.congestions += 1
        self.is_congested = waiting > _DRAINED * self._buffer_samples
        if not self.is_congested:
            self._lost_earlier, self._overdue = self._lost_earlier + self._lost_now, 0.0
