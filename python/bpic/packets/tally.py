"""What becomes of decoded bursts: counts, messages and files."""

from collections.abc import Sequence

import numpy as np

from .codec import Packet
from .messages import Reassembler
from .transfer import FileAssembler


class Tally:
    """Attributes:
    good, failed: packets of each stream that met their CRC-32, and that arrived and failed it.
    frames, failed_frames: frames decoded, and those in which a codeword failed.
    assembler: where files go, if anywhere.
    """

    def __init__(self, streams: int) -> None:
        self.good, self.failed = [0] * streams, [0] * streams
        self.frames = self.failed_frames = self.bytes = 0
        self.begin(None)

    def begin(self, assembler: FileAssembler | None) -> None:
        """A new stream. The counts go on, but for that of the missing packets."""
        self.assembler, self._joiners = assembler, [Reassembler() for _ in self.good]

    @property
    def missing(self) -> list[int]:
        """Sequence numbers skipped in each stream, whether the packet failed or its burst was never found."""
        return [joiner.missing for joiner in self._joiners]

    def add(self, packets: Sequence[Packet | None], crc_ok: np.ndarray) -> list[tuple[Packet, bytes]]:
        """One burst. Returns each message that it completes, with its last packet."""
        self.frames += len(crc_ok)
        if np.count_nonzero(crc_ok) < crc_ok.size:
            self.failed_frames += len(crc_ok) - np.count_nonzero(crc_ok.all(axis=1))
        messages = []
        for stream, packet in enumerate(packets):
            if packet is None:
                self.failed[stream] += 1
                continue
            self.good[stream] += 1
            self.bytes += len(packet.data)
            if self.assembler:
                self.assembler.add(packet)
            if (message := self._joiners[stream].add(packet)) is not None:
                messages.append((packet, message))
        return messages
