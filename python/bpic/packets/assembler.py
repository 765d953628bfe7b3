"""Sorting received packets into files, and giving each its place on the disk."""

import itertools
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

from ..signals.burst.format import BurstFormat
from ..support.file_io import PathLike, check_target
from ..support.outputs import new_partial_file
from .codec import file_bytes
from .packet import FilePacket, Flag, Packet, identity_of, origin_of, station_of
from .transfer import Gap, Transfer
from .version_1 import Spool, is_message

# Bytes. A packet of version 1 that would lie further into a file is likelier one of many full messages.
_LIKELY_START = 1 << 16


def _version_of(path: Path | None) -> tuple[int, int] | None:
    """What changes when a file is replaced."""
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path and path.exists() else None


class FileAssembler:
    """Collects each file that arrives, and leaves messages alone. With no path it only keeps count.

    The first that is whole goes to `path`, and later ones beside it, as NAME-2.EXT, NAME-user3.EXT or
    NAME-station7.EXT. Until then they lie in files that end in `.partial`, which stay if packets are missing. A file
    that is sent again fills its gaps.

    Attributes:
        transfers: all that have begun.
        version_1_packets: those that have been taken for parts of files, though they look like messages.
        complete, size, received, partial: those of the first file that is whole, or else of the largest.
    """

    def __init__(self, path: PathLike | None, burst: BurstFormat, size: int | None = None) -> None:
        self.path = None if path is None else check_target(path)
        self.transfers: list[Transfer] = []
        self._earlier_file = _version_of(self.path)
        self._burst, self._size = burst, size
        self._by_identity: dict[tuple[int | None, int | None], Transfer] = {}  # by station and identity
        self._latest: dict[int | str, Transfer] = {}  # by stream, or by the name of an independent radio
        self._whole: dict[tuple[int | None, bytes], Transfer] = {}  # by station and digest
        self._numbers: dict[str, Iterator[int]] = {}  # for the names of further files, by their label
        self._begun = self.version_1_packets = self._unconfirmed = 0
        self._undecided, self._follows_message = Spool(), False  # of version 1
        self._scratch: Path | None = None

    def _main(self) -> Transfer | None:
        """The first file that is whole, or else the largest."""
        for transfer in self.transfers:
            if transfer.complete:
                return transfer
        return max(self.transfers, key=lambda transfer: transfer.received, default=None)

    @property
    def complete(self) -> bool:
        return bool(self._whole)

    @property
    def size(self) -> int | None:
        return main.size if (main := self._main()) else self._size

    @property
    def received(self) -> int:
        return main.received if (main := self._main()) else 0

    @property
    def partial(self) -> Path | None:
        return main.partial if (main := self._main()) else None

    @property
    def settled(self) -> bool:
        """Whether a file is whole, and no other is under way."""
        return self.complete and all(transfer.settled for transfer in self._latest.values())

    @property
    def expects_more(self) -> bool:
        """False once it is `settled`, unless a sender may still begin: any station, or a user who has sent none."""
        if not self.settled or any(isinstance(sender, str) for sender in self._latest):
            return True
        users = set().union(*(transfer.users for transfer in self.transfers))
        return 0 < len(users) < self._burst.link.users

    @property
    def lossless(self) -> bool:
        """Whether a file has arrived, and every one that has begun is whole."""
        return self.complete and all(transfer.complete for transfer in self.transfers)

    def gaps(self) -> list[Gap]:
        """The missing ranges of bytes. A last one that ends in None reaches to an end that was never seen."""
        return main.gaps() if (main := self._main()) else [(0, self._size)]

    def add(self, packet: Packet, radio: str | None = None) -> None:
        """`radio` names the sender, if it is one of several that are independent."""
        if packet.flags & Flag.IDLE:
            return
        if identity_of(packet) is not None:
            self._add_part(packet, radio)
        elif origin_of(packet) is None and radio is None:
            self._add_version_1(packet)

    def _add_version_1(self, packet: Packet) -> None:
        """A packet that could be a message begins a file only where one is expected."""
        if is_message(packet, self._burst.packet_bytes):
            self._give_up_version_1()
            return
        transfer = self._by_identity.get((None, None))
        is_under_way = transfer is not None and not transfer.settled
        is_near_start = self._offset(packet) < _LIKELY_START and not self._follows_message
        is_expected = self._size is not None or (self.path is not None and is_near_start)
        if not (is_under_way or is_expected or packet.flags & Flag.END_OF_FILE):
            if packet.sequence == packet.stream == 0:  # a transmitter has started, so the earlier ones had no end
                self._undecided.clear()
            self._undecided.add(packet)
            return
        for each in itertools.chain(self._undecided.take_all(), [packet]):
            self._add_part(each, None)
            self.version_1_packets += 1
            self._unconfirmed = 0 if each.flags & Flag.END_OF_FILE else self._unconfirmed + 1
        self._follows_message = False

    def _give_up_version_1(self) -> None:
        """A message has come, so the full packets before it were messages too, unless they have had an end."""
        self._undecided.clear()
        self._follows_message = True
        transfer = self._by_identity.get((None, None))
        if transfer is not None and transfer.size is None:
            del self._by_identity[None, None]
            self.version_1_packets, self._unconfirmed = self.version_1_packets - self._unconfirmed, 0
            self._latest = {sender: latest for sender, latest in self._latest.items() if latest is not transfer}
            self._discard(transfer)

    def _offset(self, packet: Packet) -> int:
        """Of its data in the file."""
        is_own = isinstance(packet, FilePacket) and packet.own
        index = packet.sequence if is_own else packet.sequence * self._burst.link.codewords_per_frame + packet.stream
        return index * file_bytes(self._burst, has_origin=origin_of(packet) is not None)

    def _add_part(self, packet: Packet, radio: str | None) -> None:
        transfer = self._transfer_of(station_of(packet), identity_of(packet))
        if isinstance(packet, FilePacket) and packet.own:
            transfer.users.add(packet.stream)
        elif radio is None:  # it is dealt round all streams, so it follows whatever any of them carried
            for stream in range(self._burst.link.codewords_per_frame):
                self._latest.pop(stream, None)
        self._latest[radio or packet.stream] = transfer
        if transfer.settled:
            return
        was_complete = transfer.complete
        transfer.add(self._offset(packet), packet)
        if transfer.complete and not was_complete:
            self._deliver(transfer)
        elif was_complete and not transfer.complete:
            self._take_back(transfer)
        if transfer.settled and self.path is None:
            transfer.location.unlink(missing_ok=True)

    def _transfer_of(self, station: int | None, identity: int | None) -> Transfer:
        """Packets of version 1 have no identity, so once their file is settled they begin another."""
        transfer = self._by_identity.get((station, identity))
        if transfer is None or (identity is None and transfer.settled):
            partial = new_partial_file(self.path) if self.path else None
            size = None if self.transfers else self._size
            transfer = Transfer(identity, partial, size, partial or self._scratch_path(), station)
            self._by_identity[station, identity] = transfer
            self.transfers.append(transfer)
            self._begun += 1
        return transfer

    def _scratch_path(self) -> Path:
        """Where the next file lies if it is only to be checked."""
        if self._scratch is None:
            self._scratch = Path(tempfile.mkdtemp(prefix="bpic-"))
            weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        return self._scratch / str(self._begun)

    def _discard(self, transfer: Transfer) -> None:
        self.transfers.remove(transfer)
        transfer.location.unlink()

    def _deliver(self, transfer: Transfer) -> None:
        if (transfer.station, transfer.digest) in self._whole:  # version 1, sent again
            self._discard(transfer)
            transfer.settle()
            return
        if self.path:
            is_taken = self._whole or _version_of(self.path) not in (self._earlier_file, None)  # by another run
            transfer.path = self._free_name_beside(self.path, transfer) if is_taken else self.path
            shutil.move(transfer.location, transfer.path)
            transfer.location = transfer.path
        self._whole[transfer.station, transfer.digest] = transfer

    def _take_back(self, transfer: Transfer) -> None:
        """A file of version 1 that seemed whole has been contradicted."""
        del self._whole[transfer.station, transfer.digest]
        if transfer.path and transfer.partial:
            os.replace(transfer.path, transfer.partial)
            transfer.path, transfer.location = None, transfer.partial

    def _free_name_beside(self, path: Path, transfer: Transfer) -> Path:
        """Only `path` itself was given to be replaced."""
        label = "" if transfer.station is None else f"-station{transfer.station}"
        numbers = self._numbers.setdefault(label, itertools.count(2))
        first_choice = f"-user{min(transfer.users)}" if transfer.users else label
        suffixes = itertools.chain([first_choice] if first_choice else [], (f"{label}-{number}" for number in numbers))
        names = (path.with_stem(path.stem + suffix) for suffix in suffixes)
        return next(name for name in names if not name.exists())
