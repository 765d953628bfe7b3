"""From the payload bits of bursts to PDUs and files, as a block."""

from functools import partial

import numpy as np
import pmt

from ...packets import FileAssembler, PacketCodec
from ...signals.burst.format import BurstFormat, check_fixed
from ...support.file_io import PathLike
from ..runtime.framed import FramedBlock
from ..runtime.messages import (
    BURST,
)
from ..runtime.ports import Port
from .delivery import PacketCounts, PacketOutput
from .ports import batch_bursts


class packet_deframer(PacketCounts, FramedBlock[PacketCodec]):
    """bits[A] and crc_ok to PDUs on `pdus`, and one report a burst on `reports`. Only packets that meet their CRC-32
    are delivered.

    Given a `file`, or a `bpic.packets.FileAssembler`, it also writes the files that it gets there. Unless it is to
    `keep_listening`, it ends the flowgraph a second after one is whole, if no other is under way or to be expected.
    """

    def __init__(self, burst: BurstFormat, file: PathLike | FileAssembler = "", keep_listening: bool = False) -> None:
        self.burst, link = check_fixed(burst), burst.link
        inputs = [Port(np.uint8, length, burst.frames) for length in (link.frame_bits, link.codewords_per_frame)]
        super().__init__(link, inputs, [], batch_bursts(burst))
        self._output = PacketOutput(self, burst, file, keep_listening)

    def build(self) -> PacketCodec:
        return PacketCodec(self.burst)

    def is_busy(self) -> bool:
        return not self.detail().done() and self._output.wants_more

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._output.restart()

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        reports = {tag.unit: tag.value for tag in self.tags if pmt.eqv(tag.key, BURST)}
        bits, crc_ok = (np.split(items, count) for items in inputs)
        for unit in range(count):
            report = partial(reports.get, unit, pmt.make_dict())
            packets = self.engine.unpack(bits[unit])
            self._output.publish(self, self.tally.add(packets, crc_ok[unit]), packets, crc_ok[unit], report)
        return []

    def stop(self) -> bool:
        self._output.finish(self)
        return super().stop()
