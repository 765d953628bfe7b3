"""Messages of any length, cut into packets or packed into one, and joined again."""

from collections.abc import Iterator

from .losses import LossCounter
from .packet import Flag, Packet, identity_of

# As plain integers, whose operators take a tenth of the time of an enum's.
_CONTINUES, _CONTINUED, _IDLE, _PACKED = map(int, (Flag.CONTINUES, Flag.CONTINUED, Flag.IDLE, Flag.PACKED))
_LENGTH_BYTES = 2  # before each message in a packed packet


def fragments(message: bytes, size: int) -> Iterator[Packet]:
    """A message of any length as packets of at most `size` bytes."""
    for at in range(0, max(len(message), 1), size):
        flags = Flag.NONE
        if at > 0:
            flags |= Flag.CONTINUED
        if at + size < len(message):
            flags |= Flag.CONTINUES
        yield Packet(message[at : at + size], flags)


def packed(message: bytes, size: int, earlier: bytes = b"") -> Packet | None:
    """A packet with the data of an `earlier` packed one, and then the message; None if that is more than `size`."""
    if len(earlier) + _LENGTH_BYTES + len(message) > size or len(message) >> 8 * _LENGTH_BYTES:
        return None
    return Packet(earlier + len(message).to_bytes(_LENGTH_BYTES, "big") + message, Flag.PACKED)


def _unpacked(data: bytes) -> list[bytes]:
    messages, start = [], _LENGTH_BYTES
    while start <= len(data):
        stop = start + int.from_bytes(data[start - _LENGTH_BYTES : start], "big")
        if stop <= len(data):
            messages.append(data[start:stop])
        start = stop + _LENGTH_BYTES
    return messages


class Reassembler:
    """Joins one sender's packets into messages. A message with a missing part is dropped whole."""

    def __init__(self) -> None:
        self.losses = LossCounter()
        self._parts: list[bytes] = []

    @property
    def missing(self) -> int:
        """Sequence numbers skipped so far."""
        return self.losses.missing

    def add(self, packet: Packet) -> bytes | None:
        """The message that `packet` completes, if any.

        A file's part counts as one, and so does all of a packed packet.
        """
        follows, flags = self.losses.add(packet), int(packet.flags)
        if identity_of(packet) is not None:
            return packet.data
        if not follows or not flags & _CONTINUED:
            self.drop_parts()
        if flags & _IDLE or (flags & _CONTINUED and not self._parts):
            return None
        self._parts.append(packet.data)
        if flags & _CONTINUES:
            return None
        message, self._parts = b"".join(self._parts), []
        return message

    def messages(self, packet: Packet) -> list[bytes]:
        """As `add`, with each message of a packed packet apart."""
        if not packet.flags and not self._parts:  # a whole message or a file's part, as most are
            self.losses.add(packet)
            return [packet.data]
        whole = self.add(packet)
        if whole is None:
            return []
        return _unpacked(whole) if int(packet.flags) & _PACKED else [whole]

    def drop_parts(self) -> None:
        """Of the message that is under way."""
        self._parts = []
