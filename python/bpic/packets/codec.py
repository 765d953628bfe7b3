"""Packets: one to a burst, or one for each user with per-user codewords. `docs/file-formats.md` specifies them."""

import enum
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..ofdm.burst.format import BurstFormat, check_burst

_HEADER = struct.Struct(">BII")  # version and flags, sequence number, and the length or the file's identity
_MESSAGE, _FILE = 0x10, 0x20  # versions 1 and 2
_OWN, _SHORT, _END_MARK = 1, 2, b"\x80"  # of version 2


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


class FilePacket(Packet):
    """A part of a file, which goes out in version 2 of the format."""

    identity: int | None = None  #: the first 32 bits of the whole file's SHA-256
    own = False  #: one user sends the whole file; else it is dealt round the users

    @classmethod
    def of(cls, packet: Packet, identity: int, own: bool) -> "FilePacket":
        made = cls(*packet)
        made.identity, made.own = identity, own
        return made


IDLE = Packet(b"", Flag.IDLE)


class PacketCodec:
    """Between packets and the payload bits of one burst."""

    def __init__(self, burst: BurstFormat) -> None:
        self.burst = check_burst(burst)
        self.streams = burst.link.codewords_per_frame
        self._frames, self._size = burst.frames, burst.packet_bytes
        self._bits = burst.frames * burst.link.payload_shape[-1]
        # Unscrambled, a run of equal bytes would put the same symbol on every subcarrier and make huge peaks.
        self._scrambler = np.random.RandomState(38211).randint(0, 256, (self.streams, -(-self._bits // 8))).astype("u1")

    def pack(self, packets: Sequence[Packet], sequence: int) -> np.ndarray:
        """One packet for each stream to the bits of burst number `sequence`, [frames, *payload_shape].

        A `FilePacket` keeps its own sequence number, which is its place in the file.
        """
        rows = self._scrambler.copy()
        for row, packet in zip(rows, packets, strict=True):
            if len(packet.data) > self._size:
                raise ValueError(f"a packet holds {self._size} bytes, got {len(packet.data)}")
            if isinstance(packet, FilePacket) and packet.identity is not None:
                short = len(packet.data) < self._size
                kind = _FILE | packet.flags & Flag.END_OF_FILE | (_OWN if packet.own else 0) | (_SHORT if short else 0)
                data = (packet.data + _END_MARK).ljust(self._size, b"\0") if short else packet.data
                body = _HEADER.pack(kind, packet.sequence % 2**32, packet.identity) + data
            else:
                body = _HEADER.pack(_MESSAGE | packet.flags, sequence % 2**32, len(packet.data)) + packet.data
            row[: len(body) + 4] ^= np.frombuffer(body + _checksum(body), np.uint8)
        bits = np.unpackbits(rows, axis=1, count=self._bits).reshape(self.streams, self._frames, -1)
        return bits.swapaxes(0, 1).reshape(self._frames, *self.burst.link.payload_shape)

    def unpack(self, bits: np.ndarray) -> list[Packet | None]:
        """Each stream's packet, or None where its CRC-32 fails."""
        rows = bits.reshape(self._frames, self.streams, -1).swapaxes(0, 1).reshape(self.streams, -1)
        raw, step = (np.packbits(rows, axis=1) ^ self._scrambler).tobytes(), self._scrambler.shape[1]
        return [self._parse(raw[stream * step : (stream + 1) * step], stream) for stream in range(self.streams)]

    def _parse(self, raw: bytes, stream: int) -> Packet | None:
        kind, sequence, field = _HEADER.unpack_from(raw)
        end = _HEADER.size + (field if kind & 0xF0 == _MESSAGE else self._size)
        if kind & 0xF0 not in (_MESSAGE, _FILE) or raw[end : end + 4] != _checksum(raw[:end]):
            return None
        data = raw[_HEADER.size : end]
        if kind & 0xF0 == _MESSAGE:
            return Packet(data, Flag(kind & 0x0F), sequence, stream)
        data = data.rstrip(b"\0")[: -len(_END_MARK)] if kind & _SHORT else data
        return FilePacket.of(Packet(data, Flag(kind & Flag.END_OF_FILE), sequence, stream), field, bool(kind & _OWN))


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "big")
