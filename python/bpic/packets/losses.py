"""Counting the packets that one sender's sequence numbers show to be missing."""

import dataclasses

from .packet import Flag, Packet, identity_of, origin_of

_REMEMBERED_FILES = 64  # of version 2, whose packets may take turns
_IDLE = int(Flag.IDLE)


@dataclasses.dataclass
class _FileProgress:
    expected: int
    most: int  # the highest that `expected` has been, which is the file's length once a pass has ended


def _gap(sequence: int, expected: int | None) -> int:
    """Negative for a step back. What was sent before the first packet is not missing."""
    return 0 if expected is None else (sequence - expected + 2**31) % 2**32 - 2**31


class LossCounter:
    """Messages are numbered by their bursts.

    Each file of version 2 has numbers of its own, which begin anew in each pass.

    Attributes:
        missing: packets in all.
        missing_messages: those of them that may have held messages.
    """

    def __init__(self) -> None:
        self.missing = self.missing_messages = 0
        self._expected: int | None = None
        self._files: dict[int, _FileProgress] = {}  # by identity, with the latest last
        self._file_packets = 0  # since the last message

    def add(self, packet: Packet) -> bool:
        """Returns whether it directly follows the last packet that may have held a part of a message."""
        if origin := origin_of(packet):
            is_in_passes = identity_of(packet) is not None and origin.outstanding is None
            if is_in_passes and _gap(origin.number, self._expected) < 0:
                self._expected = 0  # in bursts of version 2, each pass of a file has the same numbers
            return self._add_numbered(origin.number, may_hold_message=identity_of(packet) is None)
        if (identity := identity_of(packet)) is not None:
            self._add_file_packet(identity, packet.sequence)
            return False
        if self._file_packets and int(packet.flags) & _IDLE:  # it fills the last burst of a file
            return False
        if packet.sequence == self._expected and not self._file_packets:  # as it nearly always is
            self._expected += 1
            return True
        gap = _gap(packet.sequence, self._expected)
        if gap >= self._file_packets:  # one transmitter has counted the files' bursts too
            gap -= self._file_packets
        self._count(max(gap, 0), may_hold_message=True)  # a step back means that the transmitter has started again
        self._expected, self._file_packets = packet.sequence + 1, 0
        return gap == 0

    def _count(self, packets: int, may_hold_message: bool) -> None:
        self.missing = max(self.missing + packets, 0)
        if may_hold_message:
            self.missing_messages = max(self.missing_messages + packets, 0)

    def _add_numbered(self, number: int, may_hold_message: bool) -> bool:
        """All of one run, so a step back is a packet that has come late."""
        gap = _gap(number, self._expected)
        self._count(max(gap, -1), may_hold_message)
        if gap >= 0:
            self._expected = number + 1
        return gap == 0

    def _add_file_packet(self, identity: int, place: int) -> None:
        was_listening = bool(self._files) or self._expected is not None
        progress = self._files.pop(identity, None) or _FileProgress(0 if was_listening else place, 0)
        if place >= progress.expected:
            missed = place - progress.expected
        else:  # the rest of one pass, and the start of the next
            missed = progress.most - progress.expected + place
        self._count(missed, may_hold_message=False)
        self._file_packets += missed + 1
        self._files[identity] = _FileProgress(place + 1, max(progress.most, place + 1))
        if len(self._files) > _REMEMBERED_FILES:
            del self._files[next(iter(self._files))]
