"""Telling who has sent a packet, and what is known of each: a user of the burst, a station, or an unnumbered radio."""

import dataclasses
import itertools
import math
from typing import NamedTuple

from ..signals.burst.header import Header
from ..signals.burst.shapes import Scheme
from .messages import Reassembler
from .packet import Packet, identity_of, origin_of

_REMEMBERED_RUNS = 4  # of one station; more than one is on the air only if two have been given the same number
_REMEMBERED_RADIOS = 64
# An unnumbered radio is known by its carrier offset, in subcarriers. An estimate of that is good to about 0.002.
_DRIFT = 0.1  # since its last packet
_ALIKE = 0.01  # two radios whose offsets fit a packet as well as this cannot be told apart


class Arrival(NamedTuple):
    """What the receiver has measured of one packet's burst."""

    start: int = 0  #: in samples
    snr_db: float = math.nan
    carrier_offset: float = math.nan  #: in Hz
    header: Header | None = None  #: only in version 2
    sinr_db: float = math.nan  #: likewise
    copies: int = 1  #: that have been combined

    @property
    def scheme(self) -> Scheme | None:
        return None if self.header is None else self.header.shape.scheme


UNMEASURED = Arrival()


@dataclasses.dataclass(eq=False)
class Sender:
    name: str  #: such as "Station 7"
    station: int | None = None
    packets: int = 0
    messages: int = 0
    payload_bytes: int = 0
    restarts: int = 0
    has_twin: bool = False  #: an earlier run has gone on after a later one began, so two radios have its number
    latest: Arrival = UNMEASURED
    sequence: int = -1  #: of its latest packet
    skipped_samples: int = 0  #: the tally's count of those, as of its latest packet
    _runs: dict[int | None, Reassembler] = dataclasses.field(default_factory=dict)  # with the latest last
    _missing_before: int = 0  # in the runs that have been forgotten
    _missing_messages_before: int = 0

    @property
    def missing(self) -> int:
        return self._missing_before + sum(run.missing for run in list(self._runs.values()))

    @property
    def missing_messages(self) -> int:
        """The missing packets that may have held messages."""
        return self._missing_messages_before + sum(run.losses.missing_messages for run in self._runs.values())

    def summary(self) -> dict[str, float]:
        counts = {name: getattr(self, name) for name in ("packets", "missing", "messages", "payload_bytes", "restarts")}
        figures = {"snr_db": self.latest.snr_db, "carrier_offset": self.latest.carrier_offset}
        if scheme := self.latest.scheme:
            figures |= {"qam": scheme.qam, "code_rate": scheme.code_rate}
        return counts | figures

    def add(self, packet: Packet, arrival: Arrival) -> list[bytes]:
        """The messages that the packet completes."""
        origin = origin_of(packet)
        messages = self._run(origin.run if origin else None).messages(packet)
        self.packets += 1
        self.payload_bytes += sum(map(len, messages))
        if identity_of(packet) is None:
            self.messages += len(messages)
        if arrival is not UNMEASURED:
            self.latest = arrival._replace(snr_db=self.latest.snr_db) if math.isnan(arrival.snr_db) else arrival
        self.sequence = packet.sequence
        return messages

    def inherit_losses(self, other: "Sender") -> None:
        """From one that is being forgotten."""
        self._missing_before += other.missing
        self._missing_messages_before += other.missing_messages

    def drop_parts(self) -> None:
        for run in self._runs.values():
            run.drop_parts()

    def _run(self, run: int | None) -> Reassembler:
        if run in self._runs:
            self.has_twin |= run != next(reversed(self._runs))
        else:
            if self._runs:
                self.restarts += 1
            self._runs[run] = Reassembler()
            if len(self._runs) > _REMEMBERED_RUNS:
                losses = self._runs.pop(next(iter(self._runs))).losses
                self._missing_before += losses.missing
                self._missing_messages_before += losses.missing_messages
        return self._runs[run]


class Collisions(NamedTuple):
    """What telling unnumbered radios apart needs of their format."""

    least_period: int  #: the samples from one of a radio's bursts to its next
    spacing: float  #: of the subcarriers, in Hz


class Senders:
    """A packet that names no station is that of its user, unless there `are_several` radios."""

    def __init__(self, streams: int, collisions: Collisions, are_several: bool) -> None:
        self.are_several = are_several
        self.users = [Sender(f"User {stream}") for stream in range(streams)]
        self.stations: dict[int, Sender] = {}
        self.radios: list[Sender] = []
        self._collisions, self._numbers = collisions, itertools.count(1)

    def all(self) -> list[Sender]:
        return [*self.users, *self.independent()]

    def independent(self) -> list[Sender]:
        """The stations in order, and then the unnumbered radios."""
        return [sender for _, sender in sorted(self.stations.copy().items())] + self.radios

    def of(self, packet: Packet, arrival: Arrival) -> Sender:
        origin = origin_of(packet)
        if origin and origin.station is not None:
            if origin.station not in self.stations:
                self.stations[origin.station] = Sender(f"Station {origin.station}", origin.station)
            return self.stations[origin.station]
        if not self.are_several:
            return self.users[packet.stream]
        return self._known_radio(packet, arrival, self._collisions) or self._new_radio()

    def _known_radio(self, packet: Packet, arrival: Arrival, collisions: Collisions) -> Sender | None:
        """Of those near its offset that were not on the air, the nearest; at best one whose sequence it continues."""

        def distance(radio: Sender) -> float:
            return abs(radio.latest.carrier_offset - arrival.carrier_offset) / collisions.spacing

        free = [radio for radio in self.radios if arrival.start - radio.latest.start >= collisions.least_period]
        near = sorted((radio for radio in free if distance(radio) < _DRIFT), key=distance)
        alike = [radio for radio in near if distance(radio) < distance(near[0]) + _ALIKE]
        continued = [radio for radio in alike if radio.sequence + 1 == packet.sequence]
        if len(continued) > 1:  # their messages must not be mixed
            for radio in continued:
                radio.drop_parts()
        return next(iter(continued or alike), None)

    def _new_radio(self) -> Sender:
        if len(self.radios) == _REMEMBERED_RADIOS:
            oldest = min(self.radios, key=lambda radio: radio.latest.start)
            self.radios.remove(oldest)
            self.users[0].inherit_losses(oldest)
        self.radios.append(Sender(f"Radio {next(self._numbers)}"))
        return self.radios[-1]
