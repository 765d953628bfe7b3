"""The whole receive side as one block: samples in, and PDUs or files out."""

from functools import partial
from typing import Any

import numpy as np

from ...detection.detector import DetectorChoice
from ...inspection import Finding
from ...inspection.rules.stations import of_the_air
from ...packets import FileAssembler, Packet
from ...packets.signal import PacketSignal
from ...signals.burst.decoder import DecodedBurst
from ...signals.burst.format import BurstFormat
from ...stream.receiver import DecodeOptions, StreamReceiver
from ...stream.search import Scanner
from ...support.file_io import PathLike
from ..runtime.block import setter
from ..runtime.messages import FEEDBACK, PDUS, REPORTS, Pmt, dictionary, has_subscribers, pdu, with_fields
from ..runtime.ports import Port
from .delivery import PacketCounts, PacketOutput
from .reports import burst_report, tag_burst
from .status import ReceiverStatus
from .stream_block import StreamBlock

_PACKETS_A_FEEDBACK = 4  # the most of one station. Each tells of all before it, so some may be lost.


class packet_receiver(PacketCounts, StreamBlock[DecodedBurst[Packet]]):
    """N sample streams, or one of vectors, to PDUs and files, as `packet_deframer` delivers them.

    It has the message outputs `pdus`, `reports` and `status`, and an optional stream of equalised symbols x[K].
    Behind a `live` source it keeps to its air time, by shedding hard packets. None takes a radio for live, and
    never a file.

    On a link of one user, the bursts of several radios may overlap. It finds that out, and beams then take the place of
    the `detector`, and cancellation that of the `rounds`. `radios` is the most that send at once, if that is known;
    with 1 it never looks. The message output `feedback` is for stations with bursts of version 2.
    """

    set_list_size = setter("list_size")
    set_rounds = setter("rounds")

    def __init__(
        self,
        burst: BurstFormat,
        file: PathLike | FileAssembler = "",
        detector: DetectorChoice = "auto",
        list_size: int = 16,
        rounds: int = 1,
        workers: int = 1,
        vector: bool = False,
        keep_listening: bool = False,
        live: bool | None = None,
        radios: int | None = None,
    ) -> None:
        signal = PacketSignal(burst, radios)
        self.burst, self.radios, self.has_feedback = burst, signal.radios, burst.has_header
        outputs = [Port(np.complex64, signal.users, optional=True)]
        options = {"detector": detector, "list_size": list_size, "rounds": rounds, "workers": workers}
        super().__init__(signal, burst.link.antennas, vector, outputs, live, **options)
        self._output = PacketOutput(self, burst, file, keep_listening, self.radios)
        self._status = ReceiverStatus(self, burst, self.tally, self.radios)
        self._told: set[str] = set()
        self.message_port_register_out(FEEDBACK)

    def shed_packets(self) -> int:
        """Packets that still had hope when a live receiver's time ran out. They count in `failed_packets` too."""
        return sum(self.tally.shed)

    def frames(self) -> int:
        """Frames decoded so far."""
        return self.tally.frames

    def failed_frames(self) -> int:
        """Frames in which a codeword has not passed. Once a packet is lost, its other codewords may go untried."""
        return self.tally.failed_frames

    def findings(self) -> list[dict[str, str]]:
        """Lost samples; what else is in the air; and while little or nothing decodes, what `bpic inspect` says."""
        overflow = [Finding("overflow", text)] if (text := self.overflow_text()) else []
        return [finding._asdict() for finding in overflow + self._of_the_air() + self._status.findings]

    def _of_the_air(self) -> list[Finding]:
        twins = [sender.name for sender in self.tally.senders.independent() if sender.has_twin]
        return of_the_air(twins, self.tally.leftover)

    def is_busy(self) -> bool:
        return not self.detail().done() and self._output.wants_more

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._output.restart()
        self._status.reset()
        super().restart(new_run)

    def scanner(self, receiver: StreamReceiver[Any], ports: int, seconds: float | None) -> Scanner[Any]:
        options = DecodeOptions(
            keep_symbols=ports > 0,
            keep_channel=has_subscribers(self, PDUS) or has_subscribers(self, REPORTS),
            measures_sinr=self.burst.has_header and has_subscribers(self, FEEDBACK),
        )
        return receiver.scanner(options, self._status.wants_details(), seconds)

    def deliver(self, burst: DecodedBurst[Packet], ports: int) -> None:
        report = partial(self._report, burst)
        if ports and burst.symbols is not None:
            tag_burst(self, self.nitems_written(0) + len(self.queue), report(), self.clock.time_of_burst(burst.start))
            self.queue.add([burst.symbols])
        messages = self.tally.add_burst(burst)
        self._output.publish(self, messages, burst.packets, burst.crc_ok, report, burst.shed, burst.channel)
        self._status.after_burst(burst, messages)
        self._give_feedback(_PACKETS_A_FEEDBACK)
        sender = self.tally.latest_sender
        if (burst.leftover and burst.leftover.has_prefixes) or (sender and sender.has_twin):
            self._tell_of_the_air()

    def _report(self, burst: DecodedBurst[Packet]) -> Pmt:
        report = burst_report(self.burst, burst, self.bursts() - 1, self.damaged_bursts(), self.clock)
        rate = burst.header.shape.scheme if burst.header else self.burst.link
        return with_fields(report, qam=rate.qam, code_rate=rate.code_rate, copies=burst.copies)

    def _give_feedback(self, least_untold: int) -> None:
        if self.tally.acknowledger.untold and has_subscribers(self, FEEDBACK):
            for each in self.tally.acknowledger.feedback(least_untold):
                advice = dictionary(station=each.station, qam=each.scheme.qam, code_rate=each.scheme.code_rate)
                self.message_port_pub(FEEDBACK, pdu(advice, each.to_bytes()))

    def _tell_of_the_air(self) -> None:
        for finding in self._of_the_air():
            if finding.code not in self._told:
                self._told.add(finding.code)
                self.log.warn(finding.text)

    def note_skipped(self, samples: int) -> None:
        self.tally.skipped_samples += samples

    def after_call(self, samples: list[np.ndarray]) -> None:
        self._give_feedback(1)
        self._status.after_call(samples, self.inflow.is_live)

    def stop(self) -> bool:
        super().stop()
        self._status.finish()
        self._output.finish(self)
        return True
