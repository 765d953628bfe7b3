"""The receiving side of stations with bursts of version 2: their packets' order, and their feedback."""

import collections
import dataclasses
import math

from ..signals.burst.format import BurstFormat
from ..signals.burst.header import STATION_MODULUS
from .feedback import Feedback
from .inbox import Inbox
from .packet import Packet, StationPacket
from .rates import RateAdvice
from .senders import Arrival

_MOST_RUNS = 1024  # of all stations, that are remembered
_DRIFT = 0.5  # subcarriers, of a carrier since its last packet


@dataclasses.dataclass
class _Run:
    inbox: Inbox
    advice: RateAdvice
    carrier_offset: float = math.nan  # of its latest packet, in Hz


class Acknowledger:
    """Of one stream.

    Attributes:
        untold: the bursts that each station and run has sent since its last feedback.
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
            run.advice.note(arrival.scheme, arrival.sinr_db, has_passed=arrival.copies == 1)
        run.carrier_offset = arrival.carrier_offset
        self.untold[key] += 1
        return list(due)

    def add_failure(self, arrival: Arrival) -> None:
        """It is that of the latest run which fits both its header and its carrier, if any does."""
        if arrival.header is None or math.isnan(arrival.sinr_db):
            return
        spacing = self._burst.sample_rate / self._burst.fft_size
        for key, run in reversed(self._runs.items()):
            is_near = abs(run.carrier_offset - arrival.carrier_offset) < _DRIFT * spacing
            if is_near and key[0] % STATION_MODULUS == arrival.header.station:
                run.advice.note(arrival.header.shape.scheme, arrival.sinr_db, has_passed=False)
                self.untold[key] += 1
                return

    def feedback(self, least_untold: int) -> list[Feedback]:
        """For those that have sent so many bursts since their last."""
        due = [key for key, count in self.untold.items() if count >= least_untold]
        for key in due:
            del self.untold[key]
        runs = ((key, self._runs[key]) for key in due)
        return [Feedback(*key, run.inbox.oldest, run.inbox.arrived, run.advice.scheme) for key, run in runs]
