"""What becomes of decoded bursts: counts, messages and files."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..signals.burst.decoder import DecodedBurst, Leftover
from ..signals.burst.format import BurstFormat
from ..signals.burst.shapes import shortest_of
from .acknowledging import Acknowledger
from .assembler import FileAssembler
from .packet import Packet
from .senders import UNMEASURED, Arrival, Collisions, Sender, Senders

# A leftover counts if it shows around half of the latest bursts, and at least so many. One lost burst leaves one too.
_LATEST_BURSTS, _FEWEST_LEFTOVERS = 200, 10


class Message(NamedTuple):
    data: bytes
    last_packet: Packet
    sender: Sender


def arrival_of(burst_format: BurstFormat, burst: DecodedBurst[Packet]) -> Arrival:
    """Only a burst of one user has one SNR and one offset."""
    if len(burst.snr_db) > 1:
        return UNMEASURED
    snr_db, hertz = burst_format.band_snr_db(burst.snr_db).item(), burst_format.hertz(burst.carrier_offset).item()
    return Arrival(burst.start, snr_db, hertz, burst.header, burst.sinr_db, burst.copies)


class Tally:
    """Counts one stream of bursts after another, and hands their packets on.

    Attributes:
        good, failed: packets of each stream that met their CRC-32, and that arrived and failed it.
        shed: those of the failed that a live receiver had no time for.
        skipped_samples: of colliding radios, that it had no time even to search.
        frames, failed_frames: frames decoded, and those in which a codeword has not passed.
        assembler: where files go, if anywhere.
        senders, acknowledger: those of the present stream.
        latest_sender: of the last burst's last packet; None if it had none.
    """

    def __init__(self, burst: BurstFormat, radios: int | None = 1, assembler: FileAssembler | None = None) -> None:
        streams = burst.link.codewords_per_frame
        self.good, self.failed, self.shed = [0] * streams, [0] * streams, [0] * streams
        self.frames = self.failed_frames = self.bytes = self.skipped_samples = 0
        self.latest_sender: Sender | None = None
        least_period = shortest_of(burst).span - burst.prefix  # a start is known to within the prefix
        self._collisions = Collisions(least_period, burst.sample_rate / burst.fft_size)
        self._burst, self._expects_several = burst, radios is not None and radios > 1
        self.restart(assembler)

    def restart(self, assembler: FileAssembler | None) -> None:
        """A new stream. The counts go on, but for those of the senders, which include the missing packets."""
        self.assembler, self.senders = assembler, Senders(len(self.good), self._collisions, self._expects_several)
        self.acknowledger = Acknowledger(self._burst)
        self._leftovers = collections.deque[Leftover | None](maxlen=_LATEST_BURSTS)

    @property
    def leftover(self) -> Leftover | None:
        """What has lately been in the air beside the bursts that were decoded."""
        seen = [each for each in self._leftovers.copy() if each]
        return seen[-1] if len(seen) >= max(len(self._leftovers) / 2, _FEWEST_LEFTOVERS) else None

    @property
    def missing(self) -> list[int]:
        """Sequence numbers skipped in each stream, whether the packet failed or its burst was never found."""
        missing = [user.missing for user in self.senders.users]
        missing[0] += sum(sender.missing for sender in self.senders.independent())
        return missing

    def add_burst(self, burst: DecodedBurst[Packet]) -> list[Message]:
        """As `add`, with all that a receiver has found."""
        self.senders.are_several |= burst.has_company
        self._leftovers.append(burst.leftover)
        return self.add(burst.packets, burst.crc_ok, burst.shed, arrival_of(self._burst, burst))

    def add(
        self,
        packets: Sequence[Packet | None],
        crc_ok: np.ndarray,
        shed: Sequence[bool] = (),
        arrival: Arrival = UNMEASURED,
    ) -> list[Message]:
        """One burst. Returns each message that it completes."""
        self.frames += len(crc_ok)
        if np.count_nonzero(crc_ok) < crc_ok.size:
            self.failed_frames += len(crc_ok) - np.count_nonzero(crc_ok.all(axis=1))
        for stream, is_shed in enumerate(shed):
            self.shed[stream] += is_shed
        messages, self.latest_sender = [], None
        for stream, packet in enumerate(packets):
            if packet is None:
                self.failed[stream] += 1
                if not any(shed):
                    self.acknowledger.add_failure(arrival)
                continue
            self.good[stream] += 1
            sender = self.latest_sender = self.senders.of(packet, arrival)
            for due in self.acknowledger.add(packet, arrival):
                messages += self._hand_on(due, sender, arrival)
        return messages

    def _hand_on(self, packet: Packet, sender: Sender, arrival: Arrival) -> list[Message]:
        self.bytes += len(packet.data)
        if self.assembler:
            self.assembler.add(packet, None if sender in self.senders.users else sender.name)
        if self.skipped_samples > sender.skipped_samples:
            completed = self._add_after_skipped_air(sender, packet, arrival)
        else:
            completed = sender.add(packet, arrival)
        return [Message(data, packet, sender) for data in completed]

    def _add_after_skipped_air(self, sender: Sender, packet: Packet, arrival: Arrival) -> list[bytes]:
        """Nobody has seen the packets that are missing since the sender's last, so they are taken to have come evenly.

        Those that fall in the air that was skipped count as shed.
        """
        share = (self.skipped_samples - sender.skipped_samples) / max(arrival.start - sender.latest.start, 1)
        missing_before, completed = sender.missing, sender.add(packet, arrival)
        missed = sender.missing - missing_before
        shed = max(min(round(share * (missed + 1)), missed), 0)
        self.shed[0] += shed
        self.failed[0] += shed
        sender.skipped_samples = self.skipped_samples
        return completed
