"""The whole receive side as one block: samples in, and PDUs or files out."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from ...detection.detector import DetectorChoice
from ...ofdm import BurstFormat
from ...ofdm.burst.decoder import DecodedBurst, DecodeOptions
from ...ofdm.burst.format import check_burst
from ...ofdm.burst.search import DamagedBurst
from ...ofdm.collisions.resolver import SkippedAir
from ...ofdm.collisions.segments import check_radios
from ...ofdm.delegation import Scanner
from ...packets import FileAssembler, Packet
from ...packets.receiver import receiver_for
from ...packets.scanning import AnyReceiver, ReceivedBurst
from ...packets.tally import arrival_of
from ...parallel.processes import ProcessPool
from ...support import checks
from ...support.file_io import PathLike
from ..runtime.block import Block, setter
from ..runtime.output_queue import OutputQueue
from ..runtime.ports import Port
from .batches import call_samples, fewest_samples, room_samples
from .clock import SourceClock
from .collector import FREEZE
from .delivery import PacketCounts, PacketOutput
from .inflow import Inflow
from .neighbours import Source, edges_around, source_of
from .pacing import LaterKernels, Pacing
from .pauses import Pause, PauseWatch
from .ports import sample_ports
from .reports import burst_report, tag_burst
from .status import ReceiverStatus

_POLL_SECONDS = 1e-3  # for which a call with few samples waits for the helpers, before it looks for more


class _Engine(NamedTuple):
    receiver: AnyReceiver
    helpers: ProcessPool | None
    workers: int
    call_samples: int
    later_kernels: LaterKernels


class packet_receiver(PacketCounts, Block[_Engine]):
    """N sample streams, or one of vectors, to PDUs and files, as `packet_deframer` delivers them.

    It has the message outputs `pdus`, `reports` and `status`, and an optional stream of equalised symbols x[K].
    Behind a `live` source it keeps to its air time, by shedding hard packets. None takes a radio for live, and
    never a file.

    With `radios` above 1, up to so many one-user bursts may overlap. Beams then take the place of the `detector`, and
    cancellation that of the `rounds`.
    """

    set_detector = setter("detector")
    set_list_size = setter("list_size")
    set_rounds = setter("rounds")
    set_workers = setter("workers")
    frontend = receiver = deframer = property(
        lambda self: self, doc="The block itself, which does the work of that part."
    )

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
        self.burst, self._live = check_burst(burst), live
        self.radios = check_radios(burst, radios)
        self._helpers: ProcessPool | None = None
        super().__init__(
            sample_ports(burst.link.antennas, vector),
            [Port(np.complex64, burst.link.users, optional=True)],
            room_samples(burst, checks.integer("workers", workers, 1, checks.MAX_WORKERS), self.radios),
            detector=detector,
            list_size=list_size,
            rounds=rounds,
            workers=workers,
        )
        self._stream, self._clock = self.engine.receiver.new_stream(), SourceClock(burst)
        self._output = PacketOutput(self, burst, file, keep_listening, self.radios)
        self._buffer_samples = self.input_buffer_items  # as of the start of the run
        self._inflow = Inflow(Source.STORED, live, burst.sample_rate, self._buffer_samples)
        self._pauses = PauseWatch()
        self._status, self._symbols = ReceiverStatus(self, burst, self.tally, self.radios), OutputQueue()
        self._bursts = self._damaged = self._hurried_bursts = 0
        self._held_samples = self._tagged_loss_before = 0
        self._has_warned = self._knows_source = False

    def build(self, detector: DetectorChoice, list_size: int, rounds: int, workers: int) -> _Engine:
        workers = checks.integer("workers", workers, 1, checks.MAX_WORKERS)
        receiver = receiver_for(self.burst, self.radios, detector, list_size, rounds)
        separate_streams = len(self.inputs) > 1
        later_kernels = LaterKernels(receiver, separate_streams)
        self._helpers = receiver.start_helpers(workers, separate_streams, running=self._helpers)
        if self._helpers:
            self._helpers.wait_until_started()
        self.make_room_for(room_samples(self.burst, workers, self.radios))
        return _Engine(receiver, self._helpers, workers, call_samples(self.burst, workers, self.radios), later_kernels)

    def bursts(self) -> int:
        """Bursts received so far."""
        return self._bursts

    def damaged_bursts(self) -> int:
        """Bursts found but given up, since samples were lost inside them."""
        return self._damaged

    def hurried_bursts(self) -> int:
        """Bursts in which a packet was shed."""
        return self._hurried_bursts

    def shed_packets(self) -> int:
        """Packets that still had hope when a live receiver's time ran out. They count in `failed_packets` too."""
        return sum(self.tally.shed)

    def overflows(self) -> int:
        """Jumps in the source's `rx_time`; or without those, the times in this run that it has lost samples."""
        return self._clock.overflows or self._inflow.congestions

    def lost_samples(self) -> int:
        """That the source has dropped in this run: by its `rx_time` tags, or else estimated by the clock."""
        return (self._clock.lost_samples - self._tagged_loss_before) or self._inflow.lost_samples

    def frames(self) -> int:
        """Frames decoded so far."""
        return self.tally.frames

    def failed_frames(self) -> int:
        """Frames in which a codeword has not passed. Once a packet is lost, its other codewords may go untried."""
        return self.tally.failed_frames

    def load(self) -> float:
        """The time that the latest samples took here, over their time on the air. Above 1 it cannot keep up."""
        return self._status.load

    def findings(self) -> list[dict[str, str]]:
        """Lost samples; and while little or nothing decodes, what `bpic inspect` says of the latest ones."""
        return [finding._asdict() for finding in self._status.findings]

    def is_busy(self) -> bool:
        return not self.detail().done() and self._output.wants_more

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._output.restart()
            self._buffer_samples = self.input_buffer_items
        self._stream, self._symbols = self.engine.receiver.new_stream(), OutputQueue()
        self._held_samples = 0
        self._clock.reset()
        self._pauses, self._knows_source = PauseWatch(), False

    def _meet_source(self) -> None:
        """At the first samples, since the flowgraph's edges cannot be read while it starts."""
        source = source_of(edges_around(self), self.alias())
        self._inflow = Inflow(source, self._live, self.burst.sample_rate, self._buffer_samples)
        self._pacing = Pacing(self.burst, self._buffer_samples, self._inflow, self.radios)
        self._status.reset(self._pacing.saved_samples)
        self._knows_source, self._tagged_loss_before = True, self._clock.lost_samples

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0 if self._symbols else 1] * inputs

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._symbols:
            return self._symbols.write(outputs)
        engine, waiting = self.engine, min(map(len, inputs))
        if not self._knows_source:
            self._meet_source()
        self._inflow.look(self._stream.samples.position, waiting, time.perf_counter())
        if self._inflow.is_opening(waiting, time.perf_counter()):
            time.sleep(_POLL_SECONDS)
            return 0
        if waiting == 1 and self._pauses.has_left_sample and self._stream.has_unreturned:
            self._deliver_in_pause(engine, with_symbols=bool(outputs))
            return 0
        if self._inflow.is_live:
            FREEZE.hold(self)
            if self._pacing.gather(waiting, engine.workers):
                return 0
        began, shed_before = time.perf_counter(), self._shed_so_far
        count = self._samples_to_take(waiting, engine)
        ports = [items[:count] for items in inputs]
        self._clock.read(self, self._stream.samples.position, count, self._stream.first_open_sample)
        if self._buffer_is_too_short(count, waiting, engine):
            self._stream.hold(ports)
            self._held_samples += count
        elif count:
            self._held_samples = 0
            scan = self._scanner(engine, count, with_symbols=bool(outputs))
            left = waiting - count
            has_caught_up = left <= 1  # `_samples_to_take` may have left one on purpose
            bursts = self._stream.push(ports, scan, engine.helpers, more_follows=left > 0, is_paced=has_caught_up)
            self._deliver_all(bursts, bool(outputs))
        self._after_call(ports, engine, time.perf_counter() - began, has_shed=self._shed_so_far != shed_before)
        self.consume_each(count)
        self._pauses.after_call(has_left_sample=count < waiting)
        return self._symbols.write(outputs) if outputs else count

    def _deliver_in_pause(self, engine: _Engine, with_symbols: bool) -> None:
        """The bursts of a segment that is not complete. With no samples coming, time is not short."""
        time.sleep(_POLL_SECONDS)
        pause = self._pauses.pause()
        if pause is not Pause.NONE:
            scan = engine.receiver.scanner(DecodeOptions(keep_symbols=with_symbols), self._status.wants_details())
            self._deliver_all(
                self._stream.pause(scan) if pause is Pause.SHORT else self._stream.finish(scan), with_symbols
            )
            self._status.publish_if_due()

    def _scanner(self, engine: _Engine, samples: int, with_symbols: bool) -> Scanner[ReceivedBurst]:
        if not self._inflow.is_live:
            seconds = None
        elif engine.later_kernels.ask_for(self.log.warn):
            seconds = self._pacing.allowance(samples)
        else:
            seconds = 0.0
        return engine.receiver.scanner(DecodeOptions(keep_symbols=with_symbols), self._status.wants_details(), seconds)

    def _after_call(self, ports: list[np.ndarray], engine: _Engine, busy_seconds: float, has_shed: bool) -> None:
        self._pacing.after_call(len(ports[0]), busy_seconds, has_shed, self.load())
        self._status.after_call(ports, busy_seconds, self._inflow)
        if self._inflow.is_live and (lost := self.lost_samples()):
            self._status.note_lost_samples(lost, self._stream.samples.position)
        if has_shed and not engine.later_kernels.are_compiling and not self._has_warned:
            self._has_warned = True
            self.log.warn("falling behind, so the hardest packets are shed; add workers, or lower the rate")

    @property
    def _shed_so_far(self) -> tuple[int, int]:
        return self._hurried_bursts, self.tally.skipped_samples

    def _samples_to_take(self, waiting: int, engine: _Engine) -> int:
        """While results are to come, a sample is left in the buffer. So the scheduler calls again, even at the end."""
        most = min(engine.call_samples, self._buffer_samples // 2)  # the source fills the other half meanwhile
        if (engine.helpers and waiting > engine.workers * self.burst.length) or (self.radios > 1 and waiting > 1):
            return min(waiting - 1, most)
        if self._stream.is_with_helpers and not self._stream.wait_for_helpers(_POLL_SECONDS):
            return 0
        return min(waiting, most)

    def _buffer_is_too_short(self, count: int, waiting: int, engine: _Engine) -> bool:
        """For a call to keep all workers busy, as after `set_workers` in a running flowgraph."""
        is_backlog = count == self._buffer_samples // 2 and count < waiting
        return is_backlog and self._held_samples + count < fewest_samples(self.burst, engine.workers, self.radios)

    def _deliver_all(self, bursts: list[ReceivedBurst], with_symbols: bool) -> None:
        for burst in bursts:
            if isinstance(burst, SkippedAir):
                self.tally.skipped_samples += burst.samples
            elif isinstance(burst, DamagedBurst):
                self._damaged += 1
            else:
                self._deliver(burst, with_symbols)

    def _deliver(self, burst: DecodedBurst[Packet], with_symbols: bool) -> None:
        report = partial(burst_report, burst, self._bursts, self._damaged, self._clock)
        self._bursts += 1
        if any(burst.shed):
            self._hurried_bursts += 1
        if with_symbols and burst.symbols is not None:
            item = self.nitems_written(0) + len(self._symbols)
            tag_burst(self, item, report(), self._clock.time_of_burst(burst.start))
            self._symbols.add([burst.symbols])
        messages = self._output.deliver(self, burst.packets, burst.crc_ok, report, burst.shed, arrival_of(burst))
        self._status.after_burst(burst, messages)

    def stop(self) -> bool:
        FREEZE.release(self)
        if not self.error:
            self._deliver_all(self._stream.finish(self.engine.receiver.scanner()), with_symbols=False)
        self._status.finish()
        self._output.finish(self)
        return super().stop()
