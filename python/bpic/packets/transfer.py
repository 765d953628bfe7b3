"""One file as packets, and back. All of its packets but the last are full."""

import bisect
import dataclasses
import hashlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ..signals.burst.format import BurstFormat
from ..support.file_io import PathLike, writing
from .codec import file_bytes
from .packet import IDLE, FilePacket, Flag, Packet

#: missing bytes, as start and stop. A stop of None is an end that was never seen.
Gap = tuple[int, int | None]
_LISTED_GAPS = 10


def _sha256(file: IO[bytes]) -> bytes:
    """Of the whole file, which is left at its start."""
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    file.seek(0)
    return digest.digest()


def _identity(digest: bytes) -> int:
    return int.from_bytes(digest[:4], "big")


def file_packets(
    path: PathLike, burst: BurstFormat, user: int | None = None, of_station: bool = False
) -> Iterator[list[Packet]]:
    """The packets of each burst. With per-user codewords the file is dealt round the users, or one `user` sends all.

    The packets `of_station` leave room for the header of version 3.
    """
    size = file_bytes(burst, has_origin=of_station)
    streams = burst.link.codewords_per_frame
    senders = range(streams) if user is None or streams == 1 else [user]
    is_own = len(senders) < streams
    with open(path, "rb") as file:
        identity = _identity(_sha256(file))
        data = file.read(size)
        for sequence in itertools.count():
            packets = [IDLE] * streams
            for stream in senders:
                following = file.read(size)
                flags = Flag.NONE if following else Flag.END_OF_FILE
                packets[stream] = FilePacket.of(Packet(data, flags, sequence, stream), identity, is_own)
                if not following:
                    yield packets
                    return
                data = following
            yield packets


class _ByteRanges:
    """The bytes of a file that have arrived."""

    def __init__(self) -> None:
        self._ranges: list[range] = []  # in order

    @property
    def end(self) -> int:
        return self._ranges[-1].stop if self._ranges else 0

    def _count_up_to(self, byte: int) -> int:
        return bisect.bisect_right(self._ranges, byte, key=lambda part: part.start)

    def __contains__(self, byte: int) -> bool:
        index = self._count_up_to(byte)
        return index > 0 and byte in self._ranges[index - 1]

    def add(self, start: int, stop: int) -> None:
        index = self._count_up_to(start)
        if index > 0 and self._ranges[index - 1].stop == start:
            self._ranges[index - 1] = range(self._ranges[index - 1].start, stop)
        else:
            self._ranges.insert(index, range(start, stop))

    def gaps(self, size: int | None) -> list[Gap]:
        gaps: list[Gap] = []
        position = 0
        for part in self._ranges:
            if part.start > position:
                gaps.append((position, part.start))
            position = part.stop
        if size is None or position < size:
            gaps.append((position, size))
        return gaps


@dataclasses.dataclass
class _Passes:
    """How often a file of packet version 1 has been sent.

    That version has no checksum. So a file that is pieced together from two passes is in doubt until the second has
    ended without a contradiction.
    """

    last_start: int = -1
    has_repeated: bool = False  # the sequence has stepped back
    ends: int = 0  # last packets that have arrived
    is_pieced: bool = False  # a later pass has filled a gap

    def note(self, start: int, is_end: bool) -> None:
        if start <= self.last_start:
            self.has_repeated = True
        if is_end:
            self.ends += 1
        self.last_start = start

    @property
    def is_in_doubt(self) -> bool:
        return self.is_pieced and self.ends < 2


class Transfer:
    """One file as it arrives, in the file `partial`, or in a temporary one. That is open only while it is written to.

    Attributes:
        identity: from its packets; None in packet version 1.
        station: that sends it, if one does.
        location: where its bytes lie now.
        size: of the whole file, once known.
        received: bytes so far.
        users: those who have sent it as their own.
        fault: why it is refused, if it is.
        path, digest: where it is, and its SHA-256, once it is whole.
    """

    def __init__(
        self, identity: int | None, partial: Path | None, size: int | None, location: Path, station: int | None
    ) -> None:
        self.identity, self.partial, self.size = identity, partial, size
        self.location, self.station = location, station
        self.received = 0
        self.complete = False
        self.fault = ""
        self.users: set[int] = set()
        self.path: Path | None = None
        self.digest = b""
        self._arrived, self._passes = _ByteRanges(), _Passes()
        location.write_bytes(b"")

    @property
    def settled(self) -> bool:
        """Whether it is whole, and no later packet can show otherwise."""
        return self.complete and (self.identity is not None or not self._passes.is_in_doubt)

    def settle(self) -> None:
        """Another copy has borne it out."""
        self._passes.is_pieced = False

    def add(self, start: int, packet: Packet) -> None:
        """Take the packet that holds the bytes from `start` on."""
        stop, is_end = start + len(packet.data), bool(packet.flags & Flag.END_OF_FILE)
        self._passes.note(start, is_end)
        is_repeat = start in self._arrived
        if self._contradicts_size(stop, is_end) or (is_repeat and self._read(start, stop) != packet.data):
            self.complete = False
            self.fault = f"its packets contradict each other at byte {start}, so they are of two files"
        if is_repeat or self.fault:
            return
        with writing(self.location), open(self.location, "r+b") as file:
            file.seek(start)
            file.write(packet.data)
        self._arrived.add(start, stop)
        self.received += len(packet.data)
        self._passes.is_pieced = self._passes.has_repeated
        if is_end:
            self.size = stop
        if self.received == self.size:
            self._verify()

    def _read(self, start: int, stop: int) -> bytes:
        with open(self.location, "rb", buffering=0) as file:
            file.seek(start)
            return file.read(stop - start)

    def _contradicts_size(self, stop: int, is_end: bool) -> bool:
        if is_end:
            return self._arrived.end > stop or self.size not in (None, stop)
        return self.size is not None and max(stop + 1, self._arrived.end) > self.size

    def _verify(self) -> None:
        with open(self.location, "rb") as file:
            self.digest = _sha256(file)
        self.complete = self.identity in (None, _identity(self.digest))
        if not self.complete:
            self.fault = "it does not meet its checksum"

    def gaps(self) -> list[Gap]:
        """The missing ranges of bytes. A last one that ends in None reaches to an end that was never seen."""
        return self._arrived.gaps(self.size)

    def __str__(self) -> str:
        whose = f" from user {', '.join(map(str, sorted(self.users)))}" if self.users else ""
        if self.station is not None:
            whose = f" from station {self.station}"
        if self.complete:
            where = f", written to {self.path}" if self.path else ""
            return f"all {self.size} bytes{whose}{where}"
        problem = f"refused, as {self.fault}" if self.fault else f"missing bytes {describe_gaps(self.gaps())}"
        kept = f"; what arrived is in {self.partial}, with zeros in the gaps" if self.partial else ""
        return f"{self.received} bytes{whose}; {problem}{kept}"


def describe_gaps(gaps: list[Gap]) -> str:
    words = [f"{start} to {'the end' if stop is None else stop - 1}" for start, stop in gaps[:_LISTED_GAPS]]
    if len(gaps) > _LISTED_GAPS:
        words.append("...")
    return ", ".join(words)
