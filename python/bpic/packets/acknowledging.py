"""The receiving side of stations with bursts of version 2: their packets' order, and their feedback."""

import collections
import math
from typing import NamedTuple

from ..signals.burst.format import BurstFormat
from .feedback import Feedback
from .inbox import Inbox
from .packet import Packet, StationPacket
from .rates import RateAdvice
from .senders import Arrival

_MOST_RUNS = 1024  # of all stations, that are remembered


class _Run(NamedTuple):
    inbox: Inbox
    advice: RateAdvice


class Acknowledger:
    """Of one stream.

    Attributes:
        untold: the packets that each station and run has sent since its last feedback.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self._burst, self._runs = burst, collections.OrderedDict[tuple[int, int], _Run]()
        self.untold = collections.Counter[tuple[int, int]]()

    def add(self, packet: Packet, arrival: Arrival) -> list[Packet]:
        """The packets that are due now."""
        if arrival.scheme is None or not isinstance(packet, StationPacket):
            return [packet]
        if packet.origin is None or packet.origin.station is None:
            return [packet]
        key = packet.origin.station, packet.origin.run
        run = self._runs.pop(key, None) or _Run(Inbox(packet.origin), RateAdvice(self._burst))
        self._runs[key] = run
        if len(self._runs) > _MOST_RUNS:
            self.untold.pop(self._runs.popitem(last=False)[0], None)
        due = run.inbox.add(packet, packet.origin)
        if math.isfinite(arrival.sinr_db):
            run.advice.note(arrival.scheme, arrival.sinr_db, run.inbox.skipped)
        self.untold[key] += 1
        return list(due)

    def feedback(self, least_untold: int) -> list[Feedback]:
        """For those that have sent so many packets since their last."""
        due = [key for key, count in self.untold.items() if count >= least_untold]
        for key in due:
            del self.untold[key]
        runs = ((key, self._runs[key]) for key in due)
        return [Feedback(*key, run.inbox.oldest, run.inbox.arrived, run.advice.scheme) for key, run in runs]
