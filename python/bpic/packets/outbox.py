"""What waits to be sent: messages in a bounded queue, or a file."""

import collections
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..ofdm.burst.format import BurstFormat
from ..support import checks
from .codec import IDLE, Packet
from .messages import fragments
from .transfer import file_packets

Time = tuple[int, float] | None
USUAL_QUEUE = 4096  #: packets; nine seconds of the default burst


class Load(NamedTuple):
    """The packets of one burst."""

    packets: list[Packet]
    time: Time = None


class Outbox:
    """Attributes:
    limit: the most packets that wait in one stream. A message that finds the queue empty is taken at any length.
    """

    def __init__(self, burst: BurstFormat, file: str, user: int | None, repeats: int) -> None:
        if file and not Path(file).is_file():
            raise ValueError(f"{file}: no such file")
        self._burst, self.file, self._user, self._repeats = burst, file, user, checks.integer("repeats", repeats, 0)
        self.queues: list[collections.deque[tuple[Packet, Time]]] = [
            collections.deque() for _ in range(burst.link.codewords_per_frame)
        ]
        self.limit = USUAL_QUEUE
        self.begin()

    def begin(self) -> None:
        """Send the file from its start."""
        passes = range(self._repeats) if self._repeats else itertools.count()
        self._from_file: Iterator[list[Packet]] = (
            packets for _ in passes if self.file for packets in file_packets(self.file, self._burst, self._user)
        )
        self._coming = next(self._from_file, None)

    @property
    def is_empty(self) -> bool:
        return self._coming is None and not any(self.queues)

    @property
    def backlog(self) -> float:
        """Seconds of air time that the waiting messages need."""
        return max(map(len, self.queues)) * self._burst.length / self._burst.sample_rate

    def put(self, message: bytes, user: int | None, time: Time) -> bool:
        """Queue a message for `user`, or else for the one with the least waiting. Returns False if there is no room."""
        if self.file:
            raise ValueError("this block is sending a file")
        user = self._user if user is None else checks.integer("user", user, 0, self._burst.link.users - 1)
        queue = min(self.queues, key=len) if user is None or len(self.queues) == 1 else self.queues[user]
        packets = list(fragments(message, self._burst.packet_bytes))
        if queue and len(queue) + len(packets) > self.limit:
            return False
        queue.extend(zip(packets, [time] + [None] * (len(packets) - 1)))
        return True

    def take(self) -> Load:
        """The next burst. A message with a time shares it only with those that have the same time, or none."""
        if self._coming is not None:
            packets, self._coming = self._coming, next(self._from_file, None)
            return Load(packets)
        time = min((queue[0][1] for queue in self.queues if queue and queue[0][1] is not None), default=None)
        return Load(
            [queue.popleft()[0] if queue and queue[0][1] in (None, time) else IDLE for queue in self.queues], time
        )
