"""Packets: one to a burst, or one for each user with per-user codewords. `docs/file-formats.md` specifies them."""

import enum
import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .format import BurstFormat, check_burst

_HEADER = struct.Struct(">BII")  # version and flags, sequence number, length
_VERSION = 0x10


class Flag(enum.IntFlag):
    NONE = 0
    CONTINUES = 1  #: a message goes on in the next packet
    CONTINUED = 2  #: it began in an earlier one
    END_OF_FILE = 4
    IDLE = 8  #: this user had nothing to send


class Packet(NamedTuple):
    data: bytes
    flags: Flag = Flag.NONE
    sequence: int = 0
    stream: int = 0  #: the user, with per-user codewords


IDLE = Packet(b"", Flag.IDLE)


class PacketCodec:
    """Between packets and the payload bits of one burst."""

    def __init__(self, burst: BurstFormat) -> None:
        self.burst = check_burst(burst)
        self.streams = burst.link.codewords_per_frame
        self._bits = burst.frames * burst.link.payload_shape[-1]
        # Unscrambled, a run of equal bytes would put the same symbol on every subcarrier and make huge peaks.
        self._scrambler = np.random.RandomState(38211).randint(0, 256, (self.streams, -(-self._bits // 8))).astype("u1")

    def pack(self, packets: Sequence[Packet], sequence: int) -> np.ndarray:
        """One packet for each stream to the bits of burst number `sequence`, [frames, *payload_shape]."""
        rows = self._scrambler.copy()
        for row, packet in zip(rows, packets, strict=True):
            if len(packet.data) > self.burst.packet_bytes:
                raise ValueError(f"a packet holds {self.burst.packet_bytes} bytes, got {len(packet.data)}")
            body = _HEADER.pack(_VERSION | packet.flags, sequence % 2**32, len(packet.data)) + packet.data
            row[: len(body) + 4] ^= np.frombuffer(body + zlib.crc32(body).to_bytes(4, "big"), np.uint8)
        bits = np.unpackbits(rows, axis=1, count=self._bits).reshape(self.streams, self.burst.frames, -1)
        return bits.swapaxes(0, 1).reshape(self.burst.frames, *self.burst.link.payload_shape)

    def unpack(self, bits: np.ndarray) -> list[Packet | None]:
        """Each stream's packet, or None where its CRC-32 fails."""
        rows = bits.reshape(self.burst.frames, self.streams, -1).swapaxes(0, 1).reshape(self.streams, -1)
        packets: list[Packet | None] = []
        for stream, row in enumerate(np.packbits(rows, axis=1) ^ self._scrambler):
            data = row.tobytes()
            kind, sequence, length = _HEADER.unpack_from(data)
            end = _HEADER.size + length
            good = kind & 0xF0 == _VERSION and data[end : end + 4] == zlib.crc32(data[:end]).to_bytes(4, "big")
            packets.append(Packet(data[_HEADER.size : end], Flag(kind & 0x0F), sequence, stream) if good else None)
        return packets


def fragments(message: bytes, size: int) -> Iterator[Packet]:
    """A message of any length as packets of at most `size` bytes."""
    for at in range(0, max(len(message), 1), size):
        yield Packet(
            message[at : at + size], Flag(Flag.CONTINUED * (at > 0) | Flag.CONTINUES * (at + size < len(message)))
        )


class Reassembler:
    """Joins one stream's packets into messages. A message with a missing part is dropped whole."""

    def __init__(self) -> None:
        self.missing = 0  #: sequence numbers skipped so far
        self._expected = 0
        self._parts: list[bytes] = []

    def add(self, packet: Packet) -> bytes | None:
        """The message that `packet` completes, if any."""
        gap = (packet.sequence - self._expected) % 2**32
        self.missing += gap if gap < 2**31 else 0  # a step back means that the transmitter has started again
        self._expected = packet.sequence + 1
        if gap or not packet.flags & Flag.CONTINUED:
            self._parts = []
        if packet.flags & Flag.IDLE or (packet.flags & Flag.CONTINUED and not self._parts):
            return None
        self._parts.append(packet.data)
        if packet.flags & Flag.CONTINUES:
            return None
        message, self._parts = b"".join(self._parts), []
        return message
