"""The sending side of a station with bursts of version 2: at a rate of its own, or following its feedback."""

import dataclasses
from typing import NamedTuple

from ..signals.burst.shapes import Scheme
from .feedback import Feedback, unwrapped
from .outbox import Outbox
from .packet import IDLE, WINDOW, Origin, Packet
from .schedule import RadioTime

_FIRST_WINDOW = 8  # packets before the first feedback, since more would spend their air time at the safe rate
_SHORTEST_WAIT, _LONGEST_WAIT = 0.5, 4.0  # seconds without a word, after which a packet is sent again
_ROUND_TRIPS = 2  # that such a wait lasts
# Such tries in a row without an answer: until the rate is the safe one; and until the feedback is taken to be gone, or
# never to have been there. With a fifth of both packets and feedback lost, ten fail once in 27,000 times.
_UNTIL_SAFE, _UNTIL_GONE, _UNTIL_ABSENT = 2, 10, 3
_MOST_UNANSWERED = 256  # packets in a row, after which the rate is the safe one. Buffers on the way hold about as many.


class Outgoing(NamedTuple):
    packet: Packet
    origin: Origin
    scheme: Scheme
    time: RadioTime | None = None  #: that its message asks for


class PlainSender:
    """It sends each packet of one run once. Times are those of any steady clock, in seconds.

    Attributes:
        own_scheme: that its user has set.
    """

    repeated = given_up = 0

    def __init__(self, outbox: Outbox, run: int, scheme: Scheme) -> None:
        self._outbox, self._run, self.own_scheme, self._next = outbox, run, scheme, 0

    @property
    def scheme(self) -> Scheme:
        return self.own_scheme

    @property
    def is_done(self) -> bool:
        """Whether nothing is left, unless more is put into the outbox."""
        return self._outbox.is_empty

    def has_due(self, now: float) -> bool:
        return not self._outbox.is_empty

    def take(self, now: float) -> Outgoing:
        """If it `has_due`."""
        (packet,), time = self._outbox.take()
        return self._numbered(packet, time)

    def hear(self, feedback: Feedback, now: float) -> None:
        """It has no use for that."""

    def _numbered(self, packet: Packet, time: RadioTime | None, outstanding: int | None = None) -> Outgoing:
        self._next += 1
        return Outgoing(packet, Origin(self._outbox.station, self._run, self._next - 1, outstanding), self.scheme, time)


@dataclasses.dataclass
class _Unconfirmed:
    outgoing: Outgoing
    turn: int  # among all that have been sent: that of its earliest copy which may yet arrive
    sent_at: float | None  # None once it has been repeated


class AdaptingSender(PlainSender):
    """It follows the rate of its feedback, and repeats what was lost. Its `own_scheme` is the safe one.

    Bursts arrive in the order in which they were sent. So a packet is lost if a later one is confirmed and it is not.

    Attributes:
        repeated, given_up: packets that were sent again; and that were still unconfirmed when the feedback had gone.
    """

    def __init__(self, outbox: Outbox, run: int, scheme: Scheme) -> None:
        super().__init__(outbox, run, scheme)
        self._unconfirmed: dict[int, _Unconfirmed] = {}  # by number, rising
        self._lost: list[int] = []
        self._advice: Scheme | None = None
        self._turn = self._unanswered = self._tries = 0
        self._last_event = self._round_trip = 0.0
        self._is_alone = False  # it has given up on the feedback, until some comes

    @property
    def scheme(self) -> Scheme:
        is_stale = self._tries >= _UNTIL_SAFE or self._unanswered > _MOST_UNANSWERED
        return self.own_scheme if self._advice is None or is_stale else self._advice

    @property
    def is_done(self) -> bool:
        return self._outbox.is_empty and not self._unconfirmed

    @property
    def _outstanding(self) -> int:
        return self._next - next(iter(self._unconfirmed), self._next)

    @property
    def _has_new(self) -> bool:
        window = _FIRST_WINDOW if self._advice is None else WINDOW - 1  # which leaves a number for giving up
        return not self._outbox.is_empty and self._outstanding < window

    def has_due(self, now: float) -> bool:
        wait = min(max(_ROUND_TRIPS * self._round_trip, _SHORTEST_WAIT), _LONGEST_WAIT)
        return bool(self._lost) or self._has_new or (bool(self._unconfirmed) and now > self._last_event + wait)

    def take(self, now: float) -> Outgoing:
        self._turn, self._unanswered, self._last_event = self._turn + 1, self._unanswered + 1, now
        if self._lost:
            lost = self._unconfirmed[self._lost.pop(0)]
            lost.turn = self._turn
            return self._again(lost)
        if self._has_new:
            (packet,), time = self._outbox.take()
            outgoing = self._numbered(packet, time, self._outstanding)
            if not self._is_alone:
                self._unconfirmed[outgoing.origin.number] = _Unconfirmed(outgoing, self._turn, now)
            return outgoing
        self._tries += 1
        if self._tries > (_UNTIL_ABSENT if self._advice is None else _UNTIL_GONE):
            return self._give_up()
        return self._again(max(self._unconfirmed.values(), key=lambda each: each.turn))  # its answer tells of all

    def _again(self, unconfirmed: _Unconfirmed) -> Outgoing:
        self.repeated, unconfirmed.sent_at = self.repeated + 1, None
        return unconfirmed.outgoing._replace(scheme=self.scheme, time=None)

    def _give_up(self) -> Outgoing:
        """An empty packet tells the receiver to hand on what it holds."""
        self.given_up += len(self._unconfirmed)
        self._unconfirmed, self._is_alone = {}, True
        return self._numbered(IDLE, None, outstanding=0)

    def hear(self, feedback: Feedback, now: float) -> None:
        if (feedback.station, feedback.run) != (self._outbox.station, self._run):
            return
        self._advice, self._is_alone, self._unanswered, self._tries = feedback.scheme, False, 0, 0
        oldest, latest_turn = unwrapped(feedback.oldest, self._next), 0
        for number in list(self._unconfirmed):
            if number >= oldest + feedback.arrived.bit_length():
                break
            if number < oldest or feedback.arrived >> number - oldest & 1:
                confirmed, self._last_event = self._unconfirmed.pop(number), now
                latest_turn = max(confirmed.turn, latest_turn)
                if confirmed.sent_at is not None:
                    self._round_trip = max(now - confirmed.sent_at, 0.9 * self._round_trip)
        if latest_turn:
            overtaken = (number for number, each in self._unconfirmed.items() if each.turn < latest_turn)
            self._lost = sorted({*overtaken, *(number for number in self._lost if number in self._unconfirmed)})
