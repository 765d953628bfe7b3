"""Packets as bits: one to a burst, or one for each user with per-user codewords.

`docs/file-formats.md` specifies them.
"""

import functools
import struct
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from ..signals.burst.format import BurstFormat, check_burst
from ..signals.burst.header import Header
from ..signals.burst.shapes import KEPT_SHAPES, Scheme, format_of, shape_for
from .packet import LAST_STATION, NUMBERS, WINDOW, FilePacket, Flag, Origin, Packet, StationPacket, identity_of

_VERSION_BITS, _FLAG_BITS = 0xF0, 0x0F  # of the first byte
_MESSAGE, _FILE, _STATION, _ACKNOWLEDGED = 0x10, 0x20, 0x30, 0x40  # versions 1 to 4
_END_MARK = b"\x80"  # after short data, before the zeros
_CRC_BYTES = 4

# Versions 1 and 2.
_HEADER = struct.Struct(">BII")  # version and flags, sequence number, and the length or the file's identity
_OWN, _SHORT = 1, 2  # flags of version 2: one user sends the whole file; the data does not fill the packet

# Versions 3 and 4, whose header is as long.
_STATION_HEADER = struct.Struct(">BHHI")  # version and kind, station, run, and the burst's number
_NO_STATION, _STATION_SHORT = LAST_STATION + 1, 8
_FILE_PART = struct.Struct(">II")  # before a file's data: its identity, and the packet's place in it
_FILE_KINDS = {5: Flag.NONE, 6: Flag.END_OF_FILE}
_MESSAGE_KINDS = {
    0: Flag.NONE, 1: Flag.CONTINUES, 2: Flag.CONTINUED, 3: Flag.CONTINUES | Flag.CONTINUED,
    4: Flag.PACKED, 7: Flag.IDLE,
}  # fmt: skip


def file_bytes(burst: BurstFormat, has_origin: bool) -> int:
    """The bytes of a file that one packet holds."""
    size = burst.packet_bytes - (_FILE_PART.size if has_origin else 0)
    if size < 1:
        raise ValueError(f"a station's file needs packets of more than {_FILE_PART.size} bytes; raise data_symbols")
    return size


class PacketCodec:
    """Between packets and the payload bits of one burst."""

    def __init__(self, burst: BurstFormat) -> None:
        self.burst = check_burst(burst)
        self.streams = burst.link.codewords_per_frame
        self._frames, self._size = burst.frames, burst.packet_bytes
        self._bits = burst.frames * burst.link.payload_shape[-1]
        # Unscrambled, a run of equal bytes would put the same symbol on every subcarrier and make huge peaks.
        self._scrambler = np.random.RandomState(38211).randint(0, 256, (self.streams, -(-self._bits // 8))).astype("u1")

    def pack(
        self, packets: Sequence[Packet], sequence: int, station: int | None = None, run: int | None = None
    ) -> np.ndarray:
        """One packet for each stream to the bits of burst number `sequence`, [frames, *payload_shape].

        A `FilePacket` keeps its own sequence number, which is its place in the file. With a `station` or a `run`, the
        packets go out in version 3.
        """
        bodies = []
        for packet in packets:
            if len(packet.data) > self._size:
                raise ValueError(f"a packet holds {self._size} bytes, got {len(packet.data)}")
            if station is not None or run is not None or Flag.PACKED & packet.flags:
                bodies.append(self._station_body(packet, Origin(station, run or 0, sequence)))
            elif isinstance(packet, FilePacket) and packet.identity is not None:
                bodies.append(self._file_body(packet, packet.identity))
            else:
                bodies.append(_HEADER.pack(_MESSAGE | packet.flags, sequence % 2**32, len(packet.data)) + packet.data)
        return self._bits_of(bodies)

    def pack_from(self, packet: Packet, origin: Origin) -> np.ndarray:
        """The same for a link with one stream, in version 3 or 4."""
        return self._bits_of([self._station_body(packet, origin)])

    def _bits_of(self, bodies: list[bytes]) -> np.ndarray:
        rows = self._scrambler.copy()
        for row, body in zip(rows, bodies, strict=True):
            row[: len(body) + _CRC_BYTES] ^= np.frombuffer(body + _checksum(body), np.uint8)
        bits = np.unpackbits(rows, axis=1, count=self._bits).reshape(self.streams, self._frames, -1)
        return bits.swapaxes(0, 1).reshape(self._frames, *self.burst.link.payload_shape)

    def unpack(self, bits: np.ndarray) -> list[Packet | None]:
        """Each stream's packet, or None where its CRC-32 fails."""
        rows = bits.reshape(self._frames, self.streams, -1).swapaxes(0, 1).reshape(self.streams, -1)
        raw, step = (np.packbits(rows, axis=1) ^ self._scrambler).tobytes(), self._scrambler.shape[1]
        return [self._parse(raw[stream * step : (stream + 1) * step], stream) for stream in range(self.streams)]

    def _filled(self, data: bytes) -> bytes:
        return data if len(data) == self._size else (data + _END_MARK).ljust(self._size, b"\0")

    def _file_body(self, packet: FilePacket, identity: int) -> bytes:
        first_byte = _FILE | (packet.flags & Flag.END_OF_FILE)
        if packet.own:
            first_byte |= _OWN
        if len(packet.data) < self._size:
            first_byte |= _SHORT
        return _HEADER.pack(first_byte, packet.sequence % 2**32, identity) + self._filled(packet.data)

    def _station_body(self, packet: Packet, origin: Origin) -> bytes:
        data, kinds = packet.data, _MESSAGE_KINDS
        if isinstance(packet, FilePacket) and packet.identity is not None:
            data, kinds = _FILE_PART.pack(packet.identity, packet.sequence % 2**32) + data, _FILE_KINDS
        kind = next((kind for kind, flags in kinds.items() if flags == packet.flags), None)
        if kind is None or len(data) > self._size:
            raise ValueError(f"a station's packet cannot hold {len(packet.data)} bytes with the flags {packet.flags!r}")
        version, number = _STATION, origin.number % 2**32
        if origin.outstanding is not None:
            version, number = _ACKNOWLEDGED, origin.number % NUMBERS * WINDOW + origin.outstanding
        first_byte = version | kind | (_STATION_SHORT if len(data) < self._size else 0)
        station = _NO_STATION if origin.station is None else origin.station
        return _STATION_HEADER.pack(first_byte, station, origin.run, number) + self._filled(data)

    def _parse(self, raw: bytes, stream: int) -> Packet | None:
        first_byte, sequence, length_or_identity = _HEADER.unpack_from(raw)
        version, flags = first_byte & _VERSION_BITS, first_byte & _FLAG_BITS
        if version not in (_MESSAGE, _FILE, _STATION, _ACKNOWLEDGED):
            return None
        end = _HEADER.size + (length_or_identity if version == _MESSAGE else self._size)
        if raw[end : end + _CRC_BYTES] != _checksum(raw[:end]):
            return None
        data = raw[_HEADER.size : end]
        if version == _MESSAGE:
            return Packet(data, Flag(flags), sequence, stream)
        if version >= _STATION:
            return _station_packet(raw, _unfilled(data) if flags & _STATION_SHORT else data, stream)
        packet = Packet(_unfilled(data) if flags & _SHORT else data, Flag(flags & Flag.END_OF_FILE), sequence, stream)
        return FilePacket.of(packet, identity=length_or_identity, own=bool(flags & _OWN))


@functools.lru_cache(maxsize=KEPT_SHAPES)
def codec_for(burst: BurstFormat) -> PacketCodec:
    return PacketCodec(burst)


def unpack_for(burst: BurstFormat) -> Callable[[np.ndarray], list[Packet | None]]:
    return codec_for(burst).unpack


def described_bits(burst: BurstFormat, packet: Packet, origin: Origin, scheme: Scheme) -> tuple[np.ndarray, Header]:
    """The bits of the shortest burst of version 2 that holds the packet, and its header."""
    size = len(packet.data)
    if identity_of(packet) is not None:
        size += _FILE_PART.size
        if origin.outstanding is None:  # so that each pass of a file has the same bits, and its copies add up
            origin = origin._replace(number=packet.sequence)
    shape = shape_for(burst, scheme, size)
    bits = codec_for(format_of(burst, shape)).pack_from(packet, origin)
    return bits, Header.of(shape, _NO_STATION if origin.station is None else origin.station, bits)


def _station_packet(header: bytes, data: bytes, stream: int) -> Packet | None:
    first_byte, station, run, number = _STATION_HEADER.unpack_from(header)
    kind, outstanding = first_byte & _FLAG_BITS & ~_STATION_SHORT, None
    if first_byte & _VERSION_BITS == _ACKNOWLEDGED:
        number, outstanding = divmod(number, WINDOW)
    if kind in _MESSAGE_KINDS:
        packet = StationPacket(data, _MESSAGE_KINDS[kind], number, stream)
    elif len(data) >= _FILE_PART.size:
        identity, place = _FILE_PART.unpack_from(data)
        packet = FilePacket.of(Packet(data[_FILE_PART.size :], _FILE_KINDS[kind], place, stream), identity, own=False)
    else:
        return None
    packet.origin = Origin(None if station == _NO_STATION else station, run, number, outstanding)
    return packet


def _unfilled(data: bytes) -> bytes:
    return data.rstrip(b"\0")[: -len(_END_MARK)]


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(_CRC_BYTES, "big")
