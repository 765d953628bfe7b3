"""Sorting received packets into files, and giving each its place on the disk."""

import itertools
import os
import shutil
from pathlib import Path

from ..ofdm.burst.format import BurstFormat
from ..support.file_io import PathLike, check_target
from .codec import FilePacket, Flag, Packet
from .transfer import Gap, Transfer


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
        """The first file that is whole, or else the largest."""
        for transfer in self.transfers:
            if transfer.complete:
                return transfer
        return max(self.transfers, key=lambda transfer: transfer.received, default=None)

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
        return main.partial if (main := self._main()) else self._partial_path()

    @property
    def settled(self) -> bool:
        """Whether a file is whole, and no other is under way."""
        return self.complete and all(transfer.settled for transfer in self._latest.values())

    @property
    def lossless(self) -> bool:
        """Whether a file has arrived, and every one that has begun is whole."""
        return self.complete and all(transfer.complete for transfer in self.transfers)

    def gaps(self) -> list[Gap]:
        """The missing ranges of bytes. A last one that ends in None reaches to an end that was never seen."""
        return main.gaps() if (main := self._main()) else [(0, self._size)]

    def add(self, packet: Packet) -> None:
        if packet.flags & Flag.IDLE:
            return
        identity, is_own = (packet.identity, packet.own) if isinstance(packet, FilePacket) else (None, False)
        transfer = self._transfer_of(identity)
        if is_own:
            transfer.users.add(packet.stream)
            index = packet.sequence
        else:  # it is dealt round all streams, so it follows whatever any of them carried
            self._latest.clear()
            index = packet.sequence * self._burst.link.codewords_per_frame + packet.stream
        self._latest[packet.stream] = transfer
        if transfer.settled:
            return
        was_complete = transfer.complete
        transfer.add(index * self._burst.packet_bytes, packet)
        if transfer.complete and not was_complete:
            self._deliver(transfer)
        elif was_complete and not transfer.complete:
            self._take_back(transfer)

    def _transfer_of(self, identity: int | None) -> Transfer:
        """Packets of version 1 have no identity, so once their file is settled they begin another."""
        transfer = self._by_identity.get(identity)
        if transfer is None or (identity is None and transfer.settled):
            size = None if self.transfers else self._size
            transfer = self._by_identity[identity] = Transfer(identity, self._partial_path(), size)
            self.transfers.append(transfer)
        return transfer

    def _partial_path(self) -> Path | None:
        """Of the next file that begins."""
        if self.path is None:
            return None
        number = f".{len(self.transfers) + 1}" if self.transfers else ""
        return Path(f"{self.path}{number}.partial")

    def _deliver(self, transfer: Transfer) -> None:
        earlier = [other for other in self.transfers if other.complete and other is not transfer]
        if any(other.digest == transfer.digest for other in earlier):  # version 1, sent again
            self.transfers.remove(transfer)
            if transfer.partial:
                transfer.partial.unlink()
        elif self.path and transfer.partial:
            transfer.path = _free_name_beside(self.path, transfer) if earlier else self.path
            shutil.move(transfer.partial, transfer.path)

    @staticmethod
    def _take_back(transfer: Transfer) -> None:
        """A file of version 1 that seemed whole has been contradicted."""
        if transfer.path and transfer.partial:
            os.replace(transfer.path, transfer.partial)
            transfer.path = None


def _free_name_beside(path: Path, transfer: Transfer) -> Path:
    """Only `path` itself was given to be replaced."""
    by_user = [f"user{min(transfer.users)}"] if transfer.users else []
    names = (path.with_stem(f"{path.stem}-{label}") for label in itertools.chain(by_user, itertools.count(2)))
    return next(name for name in names if not name.exists())
