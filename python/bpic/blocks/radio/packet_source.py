"""Taking PDUs or a file, and packing them into the payload bits of bursts."""

import enum
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pmt

from ...packets import PacketCodec
from ...packets.outbox import Outbox
from ...packets.schedule import RadioTime
from ...packets.station import new_run_number
from ...signals.burst.format import BurstFormat
from ...support import checks
from ..runtime.block import Block, Engine
from ..runtime.messages import (
    PDUS,
    TX_TIME,
    USER,
    Pmt,
    bytes_of,
    read_time,
)
from ..runtime.ports import Port
from .ports import batch_bursts

_QUIET_SECONDS = 10  # between two warnings of dropped PDUs
MOST_AT_ONCE = 24  #: timed bursts; the first of them must not be late once the last is made


class After(enum.Enum):
    """What follows some bursts."""

    MORE = "more"
    PAUSE = "pause"  #: until the next PDU
    END = "end"  #: of the file


class Payloads(NamedTuple):
    """Of some bursts."""

    bits: np.ndarray  #: [frames, *payload_shape]
    times: list[RadioTime | None]  #: that each burst's PDU asks for
    after: After


class PacketSource(Block[Engine]):
    """A block with the message input `pdus` and no stream input: `packet_framer` and `packet_transmitter`."""

    def __init__(
        self, burst: BurstFormat, outbox: Outbox, outputs: Sequence[Port], room: int, **options: object
    ) -> None:
        """The buffers get room for twice `room` bursts."""
        self.file, self._outbox, self._codec = outbox.file, outbox, PacketCodec(burst)
        self._sequence = self._refused = self._dropped = 0
        self._last_warning = -np.inf
        self._batch, self._run = max(batch_bursts(burst), min(room, MOST_AT_ONCE)), 0
        super().__init__([], outputs, room, **options)
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self.handle_pdu)

    def set_max_queue(self, max_queue: int) -> None:
        """Change the most packets that may wait for one user."""
        with self.refusals():
            self._outbox.limit = checks.integer("max_queue", max_queue)

    def refused_pdus(self) -> int:
        """Messages so far that could not be sent, for any reason."""
        return self._refused

    def dropped_pdus(self) -> int:
        """Those of them that found the queue full."""
        return self._dropped

    def backlog(self) -> float:
        """Seconds of air time that wait in the queue."""
        return self._outbox.backlog

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._sequence, self._run = 0, new_run_number(self._run)
            self._outbox.rewind()

    def is_busy(self) -> bool:
        return not self.detail().done()

    def handle_pdu(self, message: Pmt) -> None:
        try:
            is_queued = self._queue(message)
        except ValueError as error:
            self._refused += 1
            self.log.error(f"a message was not sent: {error}")
        else:
            if not is_queued:
                self._count_drop()

    def _queue(self, message: Pmt) -> bool:
        data = bytes_of(message)
        metadata = pmt.car(message) if pmt.is_dict(pmt.car(message)) else pmt.make_dict()
        user = pmt.to_python(pmt.dict_ref(metadata, USER, pmt.PMT_NIL))
        stamp = pmt.dict_ref(metadata, TX_TIME, pmt.PMT_NIL)
        return self._outbox.put(data, user, None if pmt.is_null(stamp) else read_time(stamp))

    def _count_drop(self) -> None:
        self._refused += 1
        self._dropped += 1
        if time.monotonic() > self._last_warning + _QUIET_SECONDS:
            self._last_warning = time.monotonic()
            self.log.warn(
                f"PDUs come faster than they are sent: {self.backlog():.1f} s of air time wait, and {self._dropped} "
                "have been dropped; send fewer, or raise max_queue"
            )

    def _take_bursts(self, most: int) -> Payloads | None:
        """Up to `most` bursts; None if nothing waits."""
        bits: list[np.ndarray] = []
        times: list[RadioTime | None] = []
        while len(times) < min(most, self._batch) and not self._outbox.is_empty:
            outgoing = self._outbox.take()
            run = self._run if self._outbox.needs_origin else None
            bits.append(self._codec.pack(outgoing.packets, self._sequence, self._outbox.station, run))
            times.append(outgoing.time)
            self._sequence += 1
        if not times:
            return None
        if not self._outbox.is_empty:
            return Payloads(np.concatenate(bits), times, After.MORE)
        return Payloads(np.concatenate(bits), times, After.END if self.file else After.PAUSE)
