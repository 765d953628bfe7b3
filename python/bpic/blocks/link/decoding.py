"""What the decoder and the receiver share: counts of frames, and PDUs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ...chain.link import Link
from ..runtime.block import Port
from ..runtime.framed import FramedBlock
from ..runtime.messages import PDUS, extended, is_heard, pdu
from .transmit import payload_port


class DecodingBlock(FramedBlock):
    """Outputs bits[A] and, optionally, a crc_ok byte for each codeword. A failed frame still yields its item."""

    def __init__(self, link: Link, inputs: Sequence[Port], **options: Any) -> None:
        outputs = [payload_port(link), Port(np.uint8, link.codewords_per_frame, optional=True)]
        super().__init__(link, inputs, outputs, **options)
        self.message_port_register_out(PDUS)
        self._frames = self._failed = 0

    def frames(self) -> int:
        """Frames decoded so far."""
        return self._frames

    def failed_frames(self) -> int:
        """Frames in which a codeword has failed."""
        return self._failed

    def deliver(self, bits: np.ndarray, crc_ok: np.ndarray) -> list[np.ndarray]:
        """Count and publish a batch, and return the stream outputs."""
        verdicts = crc_ok.reshape(len(crc_ok), -1)
        self._frames += len(verdicts)
        self._failed += len(verdicts) - int(verdicts.all(axis=1).sum())
        if is_heard(self, PDUS):
            self._publish(np.packbits(bits.reshape(*verdicts.shape, -1), axis=2), verdicts)
        return [bits, verdicts]

    def _publish(self, payloads: np.ndarray, verdicts: np.ndarray) -> None:
        tagged = [pmt.make_dict()] * len(verdicts)
        for tag in self.tags:
            tagged[tag.unit] = pmt.dict_add(tagged[tag.unit], tag.key, tag.value)
        for (frame, user), ok in np.ndenumerate(verdicts):
            metadata = extended(tagged[frame], frame=self.position + frame, crc_ok=bool(ok))
            if self.link.per_user:
                metadata = extended(metadata, user=user)
            self.message_port_pub(PDUS, pdu(metadata, payloads[frame, user]))
