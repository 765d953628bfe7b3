"""What waits to be sent: messages in a bounded queue, or a file."""

import collections
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..signals.burst.format import BurstFormat
from ..support import checks
from .messages import fragments, packed
from .packet import IDLE, Flag, Packet
from .schedule import RadioTime
from .transfer import file_packets

USUAL_QUEUE = 4096  #: packets; nine seconds of the default burst


class OutgoingBurst(NamedTuple):
    packets: list[Packet]  #: one for each stream
    time: RadioTime | None = None  #: that a message in it asks for


class _Queued(NamedTuple):
    packet: Packet
    time: RadioTime | None  # only a message's first packet has one


class Outbox:
    """A queue for each codeword stream. Given a `file`, it sends that `repeats` times instead, or for ever if 0.

    With `pack`, a short message joins the last packet that waits, if it fits.

    Attributes:
        limit: the most packets that wait in one stream. A message that finds the queue empty is taken at any length.
    """

    def __init__(
        self,
        burst: BurstFormat,
        file: str,
        user: int | None,
        repeats: int,
        limit: int,
        station: int | None = None,
        pack: bool = False,
    ) -> None:
        if file and not Path(file).is_file():
            raise ValueError(f"{file}: no such file")
        self._burst, self.file, self._user = burst, file, user
        self.station, self._pack = station, bool(pack)
        self._repeats = checks.integer("repeats", repeats, 0)
        self.limit = checks.integer("max_queue", limit)
        self._queues = [collections.deque[_Queued]() for _ in range(burst.link.codewords_per_frame)]
        self.rewind()

    def rewind(self) -> None:
        """Send the file from its start."""
        self._file_bursts = self._read_file()
        self._next_of_file = next(self._file_bursts, None)

    def _read_file(self) -> Iterator[list[Packet]]:
        if self.file:
            for _ in range(self._repeats) if self._repeats else itertools.count():
                yield from file_packets(
                    self.file, self._burst, self._user, self.station is not None or self._burst.has_header
                )

    @property
    def needs_origin(self) -> bool:
        """Whether its packets go out in version 3. A file's packets are full, so `pack` does nothing for them."""
        return self.station is not None or (self._pack and not self.file)

    @property
    def is_empty(self) -> bool:
        return self._next_of_file is None and not any(self._queues)

    @property
    def backlog(self) -> float:
        """Seconds of air time that the waiting messages need."""
        return max(map(len, self._queues)) * self._burst.length / self._burst.sample_rate

    def put(self, message: bytes, user: int | None, time: RadioTime | None) -> bool:
        """Queue a message for `user`, or else for the one with the least waiting. Returns False if there is no room."""
        if self.file:
            raise ValueError("this block is sending a file")
        user = self._user if user is None else checks.integer("user", user, 0, self._burst.link.users - 1)
        if user is None or len(self._queues) == 1:
            queue = min(self._queues, key=len)
        else:
            queue = self._queues[user]
        size = self._burst.packet_bytes
        may_join = self._pack and queue and queue[-1].packet.flags == Flag.PACKED and queue[-1].time == time
        if may_join and (joined := packed(message, size, queue[-1].packet.data)):
            queue[-1] = _Queued(joined, time)
            return True
        alone = packed(message, size) if self._pack else None
        first, *rest = [alone] if alone else fragments(message, size)
        if queue and len(queue) + 1 + len(rest) > self.limit:
            return False
        queue.append(_Queued(first, time))
        queue.extend(_Queued(packet, None) for packet in rest)
        return True

    def take(self) -> OutgoingBurst:
        """The next burst. A message with a time shares it only with those that have the same time, or none."""
        if self._next_of_file is not None:
            packets, self._next_of_file = self._next_of_file, next(self._file_bursts, None)
            return OutgoingBurst(packets)
        heads = [queue[0] for queue in self._queues if queue]
        time = min((head.time for head in heads if head.time is not None), default=None)
        packets = []
        for queue in self._queues:
            is_due = bool(queue) and queue[0].time in (None, time)
            packets.append(queue.popleft().packet if is_due else IDLE)
        return OutgoingBurst(packets, time)
