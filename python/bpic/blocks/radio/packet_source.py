"""Taking PDUs or a file, and packing them into the payload bits of bursts."""

import time
from typing import Any

import numpy as np
import pmt

from ...ofdm import BurstFormat
from ...packets import PacketCodec
from ...packets.outbox import Outbox, Time
from ...support import checks
from ..runtime.block import Block
from ..runtime.messages import PDUS, TX_TIME, USER, read_time

_QUIET_SECONDS = 10  # between two warnings of dropped PDUs


class Posting(Block):
    """What `packet_framer` and `packet_transmitter` share."""

    burst: BurstFormat

    def open_outbox(self, file: str, user: int | None, repeats: int, max_queue: int) -> None:
        self.file, self._outbox, self._codec = file, Outbox(self.burst, file, user, repeats), PacketCodec(self.burst)
        self._queues = self._outbox.queues
        self._sequence = self._refused = self._dropped = 0
        self._warned = -np.inf
        self._outbox.limit = checks.integer("max_queue", max_queue)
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
            self._sequence = 0
            self._outbox.begin()

    def is_busy(self) -> bool:
        return not self.detail().done()

    def handle_pdu(self, message: Any) -> None:
        try:
            if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
                raise ValueError(f"it must be a PDU of bytes, got {str(message)[:60]}")
            metadata = pmt.car(message) if pmt.is_dict(pmt.car(message)) else pmt.make_dict()
            user, when = (pmt.dict_ref(metadata, key, pmt.PMT_NIL) for key in (USER, TX_TIME))
            data = bytes(pmt.u8vector_elements(pmt.cdr(message)))
            if not self._outbox.put(data, pmt.to_python(user), None if pmt.is_null(when) else read_time(when)):
                self._drop()
        except ValueError as error:
            self._refused += 1
            self.log.error(f"a message was not sent: {error}")

    def _drop(self) -> None:
        self._refused, self._dropped = self._refused + 1, self._dropped + 1
        if time.monotonic() > self._warned + _QUIET_SECONDS:
            self._warned = time.monotonic()
            self.log.warn(
                f"PDUs come faster than they are sent: {self.backlog():.1f} s of air time wait, and {self._dropped} "
                "have been dropped; send fewer, or raise max_queue"
            )

    def take(self, most: int) -> tuple[np.ndarray, list[Time]]:
        """Up to `most` bursts: their payloads [frames, *payload_shape], and the time that each one's PDU asks for."""
        bits, times = [np.empty((0, *self.burst.link.payload_shape), np.uint8)], list[Time]()
        while len(times) < most and not self._outbox.is_empty:
            packets, when = self._outbox.take()
            bits.append(self._codec.pack(packets, self._sequence))
            times.append(when)
            self._sequence += 1
        return np.concatenate(bits), times
