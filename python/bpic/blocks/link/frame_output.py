"""What `polar_decoder` and `receiver` do with decoded frames: count them, and publish them as PDUs."""

from typing import Any

import numpy as np
import pmt

from ..runtime.framed import FramedBlock
from ..runtime.messages import (
    PDUS,
    has_subscribers,
    pdu,
    with_fields,
)


class FrameOutput:
    """A failed frame still yields its item and its PDU."""

    def __init__(self, block: FramedBlock[Any]) -> None:
        block.message_port_register_out(PDUS)
        self.frames = self.failed_frames = 0

    def deliver(self, block: FramedBlock[Any], bits: np.ndarray, crc_ok: np.ndarray) -> list[np.ndarray]:
        """Take the block's present batch, and return the items of its stream outputs."""
        crc_ok = crc_ok.reshape(len(crc_ok), -1)
        self.frames += len(crc_ok)
        self.failed_frames += len(crc_ok) - int(crc_ok.all(axis=1).sum())
        if has_subscribers(block, PDUS):
            _publish(block, np.packbits(bits.reshape(*crc_ok.shape, -1), axis=2), crc_ok)
        return [bits, crc_ok]


def _publish(block: FramedBlock[Any], payloads: np.ndarray, crc_ok: np.ndarray) -> None:
    tags_by_frame = [pmt.make_dict()] * len(crc_ok)
    for tag in block.tags:
        tags_by_frame[tag.unit] = pmt.dict_add(tags_by_frame[tag.unit], tag.key, tag.value)
    for (frame, user), has_passed in np.ndenumerate(crc_ok):
        metadata = with_fields(tags_by_frame[frame], frame=block.position + frame, crc_ok=bool(has_passed))
        if block.link.per_user:
            metadata = with_fields(metadata, user=user)
        block.message_port_pub(PDUS, pdu(metadata, payloads[frame, user]))
