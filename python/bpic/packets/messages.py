"""Messages of any length, cut into packets and joined again."""

from collections.abc import Iterator

from .codec import Flag, Packet

# As plain integers, whose operators take a tenth of the time of an enum's.
_CONTINUES, _CONTINUED, _IDLE = int(Flag.CONTINUES), int(Flag.CONTINUED), int(Flag.IDLE)


def fragments(message: bytes, size: int) -> Iterator[Packet]:
    """A message of any length as packets of at most `size` bytes."""
    for at in range(0, max(len(message), 1), size):
        flags = Flag.NONE
        if at > 0:
            flags |= Flag.CONTINUED
        if at + size < len(message):
            flags |= Flag.CONTINUES
        yield Packet(message[at : at + size], flags)


class Reassembler:
    """Joins one stream's packets into messages. A message with a missing part is dropped whole."""

    def __init__(self) -> None:
        self.missing = 0  #: sequence numbers skipped so far
        self._expected: int | None = None  # what was sent before the first packet is not missing
        self._parts: list[bytes] = []

    def add(self, packet: Packet) -> bytes | None:
        """The message that `packet` completes, if any."""
        gap = 0 if self._expected is None else (packet.sequence - self._expected) % 2**32
        self.missing += gap if gap < 2**31 else 0  # a step back means that the transmitter has started again
        self._expected = packet.sequence + 1
        flags = int(packet.flags)
        if gap or not flags & _CONTINUED:
            self._parts = []
        if flags & _IDLE or (flags & _CONTINUED and not self._parts):
            return None
        self._parts.append(packet.data)
        if flags & _CONTINUES:
            return None
        message, self._parts = b"".join(self._parts), []
        return message
