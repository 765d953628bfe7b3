"""Packets: one to a burst, or one for each user with per-user codewords. `docs/file-formats.md` specifies them."""

import enum
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..ofdm.burst.format import BurstFormat, check_burst

_HEADER = struct.Struct(">BII")  # version and flags, sequence number, and the length or the file's identity
_VERSION_BITS, _FLAG_BITS = 0xF0, 0x0F  # of the first byte
_MESSAGE, _FILE = 0x10, 0x20  # versions 1 and 2
_OWN, _SHORT = 1, 2  # flags of version 2: one user sends the whole file; the data does not fill the packet
_END_MARK = b"\x80"  # after short data, before the zeros
_CRC_BYTES = 4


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
                body = self._file_body(packet, packet.identity)
            else:
                body = _HEADER.pack(_MESSAGE | packet.flags, sequence % 2**32, len(packet.data)) + packet.data
            row[: len(body) + _CRC_BYTES] ^= np.frombuffer(body + _checksum(body), np.uint8)
        bits = np.unpackbits(rows, axis=1, count=self._bits).reshape(self.streams, self._frames, -1)
        return bits.swapaxes(0, 1).reshape(self._frames, *self.burst.link.payload_shape)

    def unpack(self, bits: np.ndarray) -> list[Packet | None]:
        """Each stream's packet, or None where its CRC-32 fails."""
        rows = bits.reshape(self._frames, self.streams, -1).swapaxes(0, 1).reshape(self.streams, -1)
        raw, step = (np.packbits(rows, axis=1) ^ self._scrambler).tobytes(), self._scrambler.shape[1]
        return [self._parse(raw[stream * step : (stream + 1) * step], stream) for stream in range(self.streams)]

    def _file_body(self, packet: FilePacket, identity: int) -> bytes:
        first_byte, data = _FILE | (packet.flags & Flag.END_OF_FILE), packet.data
        if packet.own:
            first_byte |= _OWN
        if len(data) < self._size:
            first_byte |= _SHORT
            data = (data + _END_MARK).ljust(self._size, b"\0")
        return _HEADER.pack(first_byte, packet.sequence % 2**32, identity) + data

    def _parse(self, raw: bytes, stream: int) -> Packet | None:
        first_byte, sequence, length_or_identity = _HEADER.unpack_from(raw)
        version, flags = first_byte & _VERSION_BITS, first_byte & _FLAG_BITS
        if version not in (_MESSAGE, _FILE):
            return None
        end = _HEADER.size + (length_or_identity if version == _MESSAGE else self._size)
        if raw[end : end + _CRC_BYTES] != _checksum(raw[:end]):
            return None
        data = raw[_HEADER.size : end]
        if version == _MESSAGE:
            return Packet(data, Flag(flags), sequence, stream)
        if flags & _SHORT:
            data = data.rstrip(b"\0")[: -len(_END_MARK)]
        packet = Packet(data, Flag(flags & Flag.END_OF_FILE), sequence, stream)
        return FilePacket.of(packet, identity=length_or_identity, own=bool(flags & _OWN))


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CRC_BYTES, "big")
