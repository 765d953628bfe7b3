"""What has arrived of one run of a station. Of one that repeats, each packet goes on once, and messages in order."""

from .feedback import unwrapped
from .packet import Origin, StationPacket, identity_of

_TOLD = 63  # packets back, of which a station that repeats nothing is told


class Inbox:
    """It holds fewer than `WINDOW` packets.

    Attributes:
        oldest: the first packet that it still waits for.
    """

    def __init__(self, first: Origin) -> None:
        self.oldest = first.number - (first.outstanding or 0)
        self._held: dict[int, StationPacket | None] = {}  # None once it has been handed on

    @property
    def arrived(self) -> int:
        """As in `Feedback`."""
        return sum(1 << number - self.oldest for number in self._held)

    def add(self, packet: StationPacket, origin: Origin) -> list[StationPacket]:
        """Those that are due now."""
        number = unwrapped(origin.number, self.oldest)
        if origin.outstanding is None:
            if number < self.oldest:  # another pass of a file
                self.oldest, self._held = number, {}
            self._held[number] = None
            self._release(number - _TOLD)
            return [packet]
        due = []
        if number >= self.oldest and number not in self._held:
            packet.origin, self._held[number] = origin._replace(number=number), packet
            if identity_of(packet) is not None:  # a file's parts may come in any order
                due, self._held[number] = [packet], None
        return due + self._release(number - origin.outstanding)

    def _release(self, given_up: int) -> list[StationPacket]:
        """All before the number `given_up`, and those that then follow without a gap."""
        numbers = sorted(number for number in self._held if number < given_up) if given_up > self.oldest else []
        self.oldest = max(given_up, self.oldest)
        while self.oldest in self._held:
            numbers.append(self.oldest)
            self.oldest += 1
        return [packet for packet in map(self._held.pop, numbers) if packet is not None]
