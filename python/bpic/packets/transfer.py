"""A file as packets, and back. Packet i holds the file's bytes from i·packet_bytes on."""

import bisect
import hashlib
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..ofdm.burst.format import BurstFormat
from ..support.file_io import PathLike, check_target
from .codec import IDLE, FilePacket, Flag, Packet


def _digest(file: BinaryIO) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    file.seek(0)
    return digest.digest()


def _identity(digest: bytes) -> int:
    return int.from_bytes(digest[:4], "big")


def file_packets(path: PathLike, burst: BurstFormat, user: int | None = None) -> Iterator[list[Packet]]:
    """The packets of each burst. With per-user codewords the file is dealt round the users, or one `user` sends all."""
    streams = burst.link.codewords_per_frame
    senders = range(streams) if user is None or streams == 1 else [user]
    with open(path, "rb") as file:
        identity, data = _identity(_digest(file)), file.read(burst.packet_bytes)
        for sequence in itertools.count():
            packets = [IDLE] * streams
            for stream in senders:
                following = file.read(burst.packet_bytes)
                flags = Flag.NONE if following else Flag.END_OF_FILE
                packets[stream] = FilePacket.of(Packet(data, flags, sequence, stream), identity, len(senders) < streams)
                if not following:
                    yield packets
                    return
                data = following
            yield packets


class Transfer:
    """One file as it arrives, in the file `partial`, or in a temporary one.

    Attributes:
        size: of the whole file, once known.
        received: bytes so far.
        users: those who have sent it as their own.
        fault: why it is refused, if it is.
        path: where it is, once it is whole.
    """

    def __init__(self, identity: int | None, partial: Path | None, size: int | None) -> None:
        self.identity, self.partial, self.size = identity, partial, size
        self.received, self.complete, self.fault = 0, False, ""
        self.users: set[int] = set()
        self.path: Path | None = None
        self.digest = b""
        self._runs: list[list[int]] = []  # of received bytes, as [start, stop], in order
        self._file = open(partial, "w+b", buffering=0) if partial else tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._passes = self._ends = 0  # of version 1: how often the sequence has stepped back, and reached its end
        self._last, self._mixed = -1, False

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    @property
    def settled(self) -> bool:
        """Version 1 has no checksum, so a file pieced together from two passes is in doubt until the second ends."""
        return self.complete and (self.identity is not None or not self._mixed or self._ends > 1)

    def steps_back(self, start: int) -> bool:
        return start <= self._last

    def add(self, start: int, packet: Packet) -> None:
        stop, ends = start + len(packet.data), bool(packet.flags & Flag.END_OF_FILE)
        self._passes, self._ends, self._last = self._passes + self.steps_back(start), self._ends + ends, start
        index = bisect.bisect_right(self._runs, start, key=lambda run: run[0])
        known = index > 0 and start < self._runs[index - 1][1]
        self._file.seek(start)
        furthest = max(stop, self._runs[-1][1] if self._runs else 0)
        size = stop if ends else self.size
        if (known and self._file.read(len(packet.data)) != packet.data) or (
            size is not None and (furthest > size or self.size not in (None, size) or (stop == size and not ends))
        ):
            self.complete, self.fault = (
                False,
                f"its packets contradict each other at byte {start}, so they are of two files",
            )
        if known or self.fault:
            return
        self._file.write(packet.data)
        if index and self._runs[index - 1][1] == start:
            self._runs[index - 1][1] = stop
        else:
            self._runs.insert(index, [start, stop])
        self.received, self.size, self._mixed = self.received + len(packet.data), size, self._passes > 0
        if self.received == self.size:
            self.digest = _digest(self._file)
            self.complete = self.identity in (None, _identity(self.digest))
            self.fault = "" if self.complete else "it does not meet its checksum"

    def gaps(self) -> list[tuple[int, int | None]]:
        """The missing ranges of bytes. A last one that ends in None reaches to an end that was never seen."""
        gaps: list[tuple[int, int | None]] = []
        position = 0
        for start, stop in self._runs:
            if start > position:
                gaps.append((position, start))
            position = stop
        if self.size is None or position < self.size:
            gaps.append((position, self.size))
        return gaps

    def __str__(self) -> str:
        whose = f" from user {', '.join(map(str, sorted(self.users)))}" if self.users else ""
        if self.complete:
            return f"all {self.size} bytes{whose}" + (f", written to {self.path}" if self.path else "")
        gaps = [f"{start} to {'the end' if stop is None else stop - 1}" for start, stop in self.gaps()]
        problem = f"refused, as {self.fault}" if self.fault else f"missing bytes {', '.join(gaps[:10])}"
        more = ", ..." if len(gaps) > 10 and not self.fault else ""
        kept = f"; what arrived is in {self.partial}, with zeros in the gaps" if self.partial else ""
        return f"{self.received} bytes{whose}; {problem}{more}{kept}"


class FileAssembler:
    """Collects each file that arrives. With no path it only keeps count.

    The first that is whole goes to `path`, and later ones beside it, as NAME-2.EXT or NAME-user3.EXT. Until then they
    lie in files that end in `.partial`, which stay if packets are missing. A file that is sent again fills its gaps.

    Attributes:
        transfers: all that have begun.
        complete, size, received, partial: those of the first file that is whole, or else of the largest.
    """

    def __init__(self, path: PathLike | None, burst: BurstFormat, size: int | None = None) -> None:
        self.path = None if path is None else check_target(path)
        self.transfers: list[Transfer] = []
        self._burst, self._size = burst, size
        self._by_identity: dict[int | None, Transfer] = {}
        self._latest: dict[int, Transfer] = {}  # by stream

    def _main(self) -> Transfer | None:
        whole = [transfer for transfer in self.transfers if transfer.complete]
        return whole[0] if whole else max(self.transfers, key=lambda transfer: transfer.received, default=None)

    @property
    def complete(self) -> bool:
        return any(transfer.complete for transfer in self.transfers)

    @property
    def size(self) -> int | None:
        return main.size if (main := self._main()) else self._size

    @property
    def received(self) -> int:
        return main.received if (main := self._main()) else 0

    @property
    def partial(self) -> Path | None:
        return main.partial if (main := self._main()) else self.path and Path(f"{self.path}.partial")

    @property
    def settled(self) -> bool:
        """Whether a file is whole, and no other is under way."""
        return self.complete and all(transfer.settled for transfer in self._latest.values())

    @property
    def lossless(self) -> bool:
        """Whether a file has arrived, and every one that has begun is whole."""
        return self.complete and all(transfer.complete for transfer in self.transfers)

    def gaps(self) -> list[tuple[int, int | None]]:
        """The missing ranges of bytes. A last one that ends in None reaches to an end that was never seen."""
        return main.gaps() if (main := self._main()) else [(0, self._size)]

    def add(self, packet: Packet) -> None:
        if packet.flags & Flag.IDLE:
            return
        identity, own = getattr(packet, "identity", None), getattr(packet, "own", False)
        index = packet.sequence if own else packet.sequence * self._burst.link.codewords_per_frame + packet.stream
        start, transfer = index * self._burst.packet_bytes, self._by_identity.get(identity)
        if transfer is None or (identity is None and transfer.settled):
            transfer = self._begin(identity)
        if not own:
            self._latest.clear()
        self._latest[packet.stream] = transfer
        transfer.users |= {packet.stream} if own else set()
        if transfer.settled:
            return
        was_complete = transfer.complete
        transfer.add(start, packet)
        if transfer.complete and not was_complete:
            self._deliver(transfer)
        elif was_complete and not transfer.complete and transfer.path and transfer.partial:
            os.replace(transfer.path, transfer.partial)
            transfer.path = None

    def _begin(self, identity: int | None) -> Transfer:
        number = f".{len(self.transfers) + 1}" if self.transfers else ""
        partial = self.path and Path(f"{self.path}{number}.partial")
        self.transfers.append(Transfer(identity, partial, None if self.transfers else self._size))
        self._by_identity[identity] = self.transfers[-1]
        return self.transfers[-1]

    def _deliver(self, transfer: Transfer) -> None:
        others = [other for other in self.transfers if other.complete and other is not transfer]
        if any(other.digest == transfer.digest for other in others):  # version 1, sent again
            self.transfers.remove(transfer)
            if transfer.partial:
                transfer.partial.unlink()
        elif self.path and transfer.partial:
            transfer.path = self._beside(self.path, transfer) if others else self.path
            shutil.move(transfer.partial, transfer.path)

    @staticmethod
    def _beside(path: Path, transfer: Transfer) -> Path:
        """A name that is not taken: only `path` itself was given to be replaced."""
        labels = itertools.chain([f"user{min(transfer.users)}"] if transfer.users else [], map(str, itertools.count(2)))
        return next(name for label in labels if not (name := path.with_stem(f"{path.stem}-{label}")).exists())
