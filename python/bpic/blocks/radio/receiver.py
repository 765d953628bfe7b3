"""The whole receive side as one block: samples in, and PDUs or files out."""

from functools import partial
from typing import Any

import numpy as np

from ...detection.detector import DetectorChoice
from ...inspection import Finding
from ...packets import FileAssembler, Packet
from ...packets.signal import PacketSignal
from ...packets.tally import arrival_of
from ...signals.burst.decoder import DecodedBurst
from ...signals.burst.format import BurstFormat
from ...stream.receiver import DecodeOptions, StreamReceiver
from ...stream.search import Scanner
from ...support.file_io import PathLike
from ..runtime.block import setter
from ..runtime.ports import Port
from .delivery import PacketCounts, PacketOutput
from .reports import burst_report, tag_burst
from .status import ReceiverStatus
from .stream_block import StreamBlock


class packet_receiver(PacketCounts, StreamBlock[DecodedBurst[Packet]]):
    """N sample streams, or one of vectors, to PDUs and files, as `packet_deframer` delivers them.

    It has the message outputs `pdus`, `reports` and `status`, and an optional stream of equalised symbols x[K].
    Behind a `live` source it keeps to its air time, by shedding hard packets. None takes a radio for live, and
    never a file.

    With `radios` above 1, up to so many one-user bursts may overlap. Beams then take the place of the `detector`, and
    cancellation that of the `rounds`.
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
        radios: int = 1,
    ) -> None:
        signal = PacketSignal(burst, radios)
        self.burst, self.radios = burst, signal.radios
        outputs = [Port(np.complex64, signal.users, optional=True)]
        options = {"detector": detector, "list_size": list_size, "rounds": rounds, "workers": workers}
        super().__init__(signal, burst.link.antennas, vector, outputs, live, **options)
        self._output = PacketOutput(self, burst, file, keep_listening, self.radios)
        self._status = ReceiverStatus(self, burst, self.tally, self.radios)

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
        """Lost samples; and while little or nothing decodes, what `bpic inspect` says of the latest ones."""
        overflow = [Finding("overflow", text)] if (text := self.overflow_text()) else []
        return [finding._asdict() for finding in overflow + self._status.findings]

    def is_busy(self) -> bool:
        return not self.detail().done() and self._output.wants_more

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._output.restart()
        self._status.reset()
        super().restart(new_run)

    def scanner(self, receiver: StreamReceiver[Any], ports: int, seconds: float | None) -> Scanner[Any]:
        return receiver.scanner(DecodeOptions(keep_symbols=ports > 0), self._status.wants_details(), seconds)

    def deliver(self, burst: DecodedBurst[Packet], ports: int) -> None:
        report = partial(burst_report, self.burst, burst, self.bursts() - 1, self.damaged_bursts(), self.clock)
        if ports and burst.symbols is not None:
            tag_burst(self, self.nitems_written(0) + len(self.queue), report(), self.clock.time_of_burst(burst.start))
            self.queue.add([burst.symbols])
        arrival = arrival_of(self.burst, burst)
        messages = self._output.deliver(self, burst.packets, burst.crc_ok, report, burst.shed, arrival)
        self._status.after_burst(burst, messages)

    def note_skipped(self, samples: int) -> None:
        self.tally.skipped_samples += samples

    def after_call(self, samples: list[np.ndarray]) -> None:
        self._status.after_call(samples, self.inflow.is_live)

    def stop(self) -> bool:
        super().stop()
        self._status.finish()
        self._output.finish(self)
        return True
