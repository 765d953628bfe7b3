"""What becomes of decoded bursts: counts, messages and files."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .assembler import FileAssembler
from .codec import Packet
from .messages import Reassembler


class Message(NamedTuple):
    data: bytes
    last_packet: Packet


class Tally:
    """Counts one stream of bursts after another, and hands their packets on.

    Attributes:
        good, failed: packets of each stream that met their CRC-32, and that arrived and failed it.
        shed: those of the failed that a live receiver had no time for.
        frames, failed_frames: frames decoded, and those in which a codeword has not passed.
        assembler: where files go, if anywhere.
    """

    def __init__(self, streams: int, assembler: FileAssembler | None = None) -> None:
        self.good, self.failed = [0] * streams, [0] * streams
        self.shed = [0] * streams
        self.frames = self.failed_frames = self.bytes = 0
        self.restart(assembler)

    def restart(self, assembler: FileAssembler | None) -> None:
        """A new stream. The counts go on, but for that of the missing packets."""
        self.assembler = assembler
        self._reassemblers = [Reassembler() for _ in self.good]

    @property
    def missing(self) -> list[int]:
        """Sequence numbers skipped in each stream, whether the packet failed or its burst was never found."""
        return [reassembler.missing for reassembler in self._reassemblers]

    def add(self, packets: Sequence[Packet | None], crc_ok: np.ndarray, shed: Sequence[bool] = ()) -> list[Message]:
        """One burst. Returns each message that it completes."""
        self.frames += len(crc_ok)
        if np.count_nonzero(crc_ok) < crc_ok.size:
            self.failed_frames += len(crc_ok) - np.count_nonzero(crc_ok.all(axis=1))
        for stream, is_shed in enumerate(shed):
            self.shed[stream] += is_shed
        messages = []
        for stream, packet in enumerate(packets):
            if packet is None:
                self.failed[stream] += 1
                continue
            self.good[stream] += 1
            self.bytes += len(packet.data)
            if self.assembler:
                self.assembler.add(packet)
            if (message := self._reassemblers[stream].add(packet)) is not None:
                messages.append(Message(message, packet))
        return messages
