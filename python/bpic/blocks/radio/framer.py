"""From PDUs or a file to the payload bits of bursts, as a block."""

import numpy as np
import pmt

from ...packets.outbox import USUAL_QUEUE, Outbox
from ...signals.burst.format import BurstFormat, check_fixed
from ..runtime.block import DONE
from ..runtime.messages import (
    BEFORE,
    TX_TIME,
    time_tuple,
)
from ..runtime.ports import Port
from .packet_source import After, PacketSource
from .ports import batch_bursts, check_sender


class packet_framer(PacketSource[None]):
    """PDUs of any length to bits[A], a burst at a time. Given a `file`, it sends that `repeats` times and then ends.

    With per-user codewords a PDU goes to the `user` in its metadata, else to this block's `user`, else to the user
    with the least waiting. A PDU's `tx_time` becomes a tag. At most `max_queue` packets wait for one user.
    """

    def __init__(
        self,
        burst: BurstFormat,
        file: str = "",
        user: int | None = None,
        repeats: int = 1,
        max_queue: int = USUAL_QUEUE,
    ) -> None:
        self.burst, self.user = check_fixed(burst), check_sender(burst, user)
        outbox = Outbox(burst, file, self.user, repeats, max_queue)
        super().__init__(burst, outbox, [Port(np.uint8, burst.link.frame_bits, burst.frames)], batch_bursts(burst))

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        frames = self.burst.frames
        payloads = self._take_bursts(len(outputs[0]) // frames)
        if payloads is None:
            return DONE if self.file else 0
        count = len(payloads.bits)
        outputs[0][:count] = payloads.bits.reshape(count, -1)
        for index, time in enumerate(payloads.times):
            if time is not None:
                self.add_item_tag(0, self.nitems_written(0) + index * frames, TX_TIME, time_tuple(time))
        if payloads.after is not After.MORE:  # for the modulator, which then flushes
            self.add_item_tag(0, self.nitems_written(0) + count - frames, BEFORE, pmt.intern(payloads.after.value))
        return count
