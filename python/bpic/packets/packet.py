"""What a packet holds. `codec.py` turns it into bits."""

import enum
from typing import NamedTuple

LAST_STATION = 65534  #: the highest number that a station can have

#: In version 4, a packet's number counts modulo the first, and fewer than the second are outstanding before it.
NUMBERS, WINDOW = 1 << 22, 1 << 10


class Flag(enum.IntFlag):
    NONE = 0
    CONTINUES = 1  #: a message goes on in the next packet
    CONTINUED = 2  #: it began in an earlier one
    END_OF_FILE = 4
    IDLE = 8  #: this user had nothing to send
    PACKED = 16  #: it holds whole messages, each after its length; only from version 3 of the format


class Origin(NamedTuple):
    """Who has sent a packet of version 3 or 4, and when."""

    station: int | None
    run: int  #: 16 bits that a transmitter draws at each start
    number: int  #: of the packet in that run, whatever it carries
    #: only in version 4, whose sender repeats what is not acknowledged: how far back the oldest such packet lay
    outstanding: int | None = None


class Packet(NamedTuple):
    data: bytes
    flags: Flag = Flag.NONE
    sequence: int = 0
    stream: int = 0  #: the user, with per-user codewords


class StationPacket(Packet):
    """A packet that can tell its origin. A `Packet` itself keeps the four fields that programs unpack."""

    origin: Origin | None = None


class FilePacket(StationPacket):
    """A part of a file. Its `sequence` is its place in the file."""

    identity: int | None = None  #: the first 32 bits of the whole file's SHA-256
    own = False  #: one user sends the whole file; else it is dealt round the users

    @classmethod
    def of(cls, packet: Packet, identity: int, own: bool) -> "FilePacket":
        made = cls(*packet)
        made.identity, made.own = identity, own
        return made


IDLE = Packet(b"", Flag.IDLE)


def origin_of(packet: Packet) -> Origin | None:
    return packet.origin if isinstance(packet, StationPacket) else None


def station_of(packet: Packet | None) -> int | None:
    return packet.origin.station if isinstance(packet, StationPacket) and packet.origin else None


def identity_of(packet: Packet) -> int | None:
    """That of the file of which it is a part. Version 1 has none."""
    return packet.identity if isinstance(packet, FilePacket) else None
