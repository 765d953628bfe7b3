"""A file as packets, and back. Packet i holds the file's bytes from i·packet_bytes on."""

import os
from collections.abc import Iterator
from pathlib import Path

from ..ofdm import BurstFormat, Flag, Packet
from ..ofdm.packets import IDLE
from .safety import PathLike, check_target


def file_packets(path: PathLike, burst: BurstFormat) -> Iterator[list[Packet]]:
    """The packets of each burst. With per-user codewords the file is dealt round the users."""
    streams = burst.link.codewords_per_frame
    with open(path, "rb") as file:
        packets, data = [], file.read(burst.packet_bytes)
        while following := file.read(burst.packet_bytes):
            packets.append(Packet(data))
            data = following
            if len(packets) == streams:
                yield packets
                packets = []
        yield [*packets, Packet(data, Flag.END_OF_FILE)] + [IDLE] * (streams - len(packets) - 1)


class FileAssembler:
    """Collects a file in `PATH.partial`, which becomes `PATH` once it is whole. With no path it only keeps count.

    If packets are missing, the partial file stays, with zeros in their places.
    """

    def __init__(self, path: PathLike | None, burst: BurstFormat, size: int | None = None) -> None:
        self.path = None if path is None else check_target(path)
        self.partial = None if self.path is None else Path(f"{self.path}.partial")
        self.size = size  #: of the whole file, once known
        self.received = 0  #: bytes
        self._burst = burst
        self._runs: list[list[int]] = []  # of received bytes, as [start, stop]
        self.complete = False

    def add(self, packet: Packet) -> None:
        start = (packet.sequence * self._burst.link.codewords_per_frame + packet.stream) * self._burst.packet_bytes
        if packet.flags & Flag.IDLE or self.complete or any(a <= start < b for a, b in self._runs):
            return
        stop = start + len(packet.data)
        if self.partial:
            with open(self.partial, "r+b" if self._runs else "wb") as file:
                file.seek(start)
                file.write(packet.data)
        if self._runs and self._runs[-1][1] == start:
            self._runs[-1][1] = stop
        else:
            self._runs.append([start, stop])
        self.received += len(packet.data)
        if packet.flags & Flag.END_OF_FILE:
            self.size = stop
        self.complete = self.received == self.size
        if self.complete and self.path and self.partial:
            os.replace(self.partial, self.path)

    def gaps(self) -> list[tuple[int, int | None]]:
        """The missing ranges of bytes. A last one that ends in None reaches to an end that was never seen."""
        gaps: list[tuple[int, int | None]] = []
        position = 0
        for start, stop in sorted(self._runs):
            if start > position:
                gaps.append((position, start))
            position = stop
        return gaps + [(position, self.size)] * (self.size is None or position < self.size)
