"""Between PDUs or a file and the payload bits of bursts."""

from functools import partial
from typing import Any

import numpy as np
import pmt

from ...ofdm import BurstFormat
from ...ofdm.burst.format import check_burst
from ...packets import PacketCodec
from ...packets.outbox import USUAL_QUEUE
from ..runtime.block import DONE, Port
from ..runtime.framed import FramedBlock
from ..runtime.messages import BURST, TX_TIME, time_tuple
from .delivery import Delivery
from .ofdm import batch_bursts, check_user
from .packet_source import Posting


class packet_framer(Posting):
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
        self.burst, self.user = check_burst(burst), check_user(burst, user)
        super().__init__([], [Port(np.uint8, burst.link.frame_bits, burst.frames)], batch_bursts(burst))
        self.open_outbox(file, self.user, repeats, max_queue)

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        bits, times = self.take(len(outputs[0]) // self.burst.frames)
        outputs[0][: len(bits)] = bits.reshape(len(bits), self.burst.link.frame_bits)
        for index, time in enumerate(times):
            if time is not None:
                self.add_item_tag(0, self.nitems_written(0) + index * self.burst.frames, TX_TIME, time_tuple(*time))
        return DONE if self.file and not times else len(bits)


class packet_deframer(Delivery, FramedBlock):
    """bits[A] and crc_ok to PDUs on `pdus`, and one report a burst on `reports`. Only packets that meet their CRC-32
    are delivered.

    Given a `file`, or a `bpic.files.FileAssembler`, it also writes the files that it gets there. Unless it is to
    `keep_listening`, it ends the flowgraph a second after one is whole, if no other is under way.
    """

    def __init__(self, burst: BurstFormat, file: Any = "", keep_listening: bool = False) -> None:
        self.burst, link = check_burst(burst), burst.link
        inputs = [Port(np.uint8, length, burst.frames) for length in (link.frame_bits, link.codewords_per_frame)]
        super().__init__(link, inputs, [], batch_bursts(burst))
        self.open_ports(file, keep_listening)

    def build(self, **options: Any) -> PacketCodec:
        return PacketCodec(self.burst)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        found = {tag.unit: tag.value for tag in self.tags if pmt.eqv(tag.key, BURST)}
        for unit, (bits, crc_ok) in enumerate(zip(*(np.split(items, count) for items in inputs))):
            self.deliver(self.engine.unpack(bits), crc_ok, partial(found.get, unit, pmt.make_dict()))
        return []
