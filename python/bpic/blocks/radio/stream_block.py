"""What all blocks share that receive a signal from samples: workers, live sources and their time budget."""

import time
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ...parallel.processes import ProcessPool
from ...parallel.shared_memory import SharedMemory
from ...signals.signal import ReceiverSettings, Signal
from ...stream.delegation import memory_for
from ...stream.info import BurstInfo, DamagedBurst, SkippedAir
from ...stream.receiver import StreamReceiver
from ...stream.search import Scanner
from ...stream.stream import BurstStream
from ...support import checks
from ..runtime.block import Block, setter
from ..runtime.grc import prepare_for_live
from ..runtime.output_queue import OutputQueue
from ..runtime.ports import Port
from .batches import Batches
from .clock import SourceClock
from .inflow import Inflow
from .neighbours import Source, edges_around, source_of
from .pacing import LaterKernels, Pacing
from .pauses import Pause, PauseWatch
from .ports import sample_ports

Burst = TypeVar("Burst", bound=BurstInfo)

_POLL_SECONDS = 1e-3  # for which a call with few samples waits for the helpers, before it looks for more


class Engine(NamedTuple):
    receiver: StreamReceiver[Any]
    helpers: ProcessPool | None
    workers: int
    later_kernels: LaterKernels


class StreamBlock(Block[Engine], Generic[Burst]):
    """A subclass gives `scanner` and `deliver`. Its options are `workers`, and those of `ReceiverSettings`.

    Attributes:
        queue: for the items that `deliver` has for the output streams.
    """

    set_detector = setter("detector")
    set_workers = setter("workers")
    has_feedback = False  #: as in `Batches`
    longest_stall = 0.0  #: in seconds, where that is more than a few bursts take

    def __init__(
        self,
        signal: Signal[Any, Any],
        antennas: int,
        vector: bool,
        outputs: Sequence[Port],
        live: bool | None,
        **options: Any,
    ) -> None:
        self._signal, self._antennas, self._live = signal, antennas, live
        stall_samples = round(self.longest_stall * signal.sample_rate)
        self._batches = Batches(signal.length, antennas, signal.segment_bursts, stall_samples, self.has_feedback)
        self._helpers: ProcessPool | None = None
        self._shared_memory: list[SharedMemory] = []  # which each run's stream takes over
        room = self._batches.room_samples(checks.integer("workers", options["workers"], 1, checks.MAX_WORKERS))
        super().__init__(sample_ports(antennas, vector), outputs, room, **options)
        self.clock, self._buffer_samples = SourceClock(signal), self.input_buffer_items
        self._bursts = self._damaged_bursts = self._hurried_bursts = 0
        self._has_shed = self._has_warned = False
        self._begin_stream()
        self._follow(Source.STORED)

    def build(self, workers: int, **settings: Any) -> Engine:
        workers = checks.integer("workers", workers, 1, checks.MAX_WORKERS)
        receiver = self._signal.receiver(self._antennas, ReceiverSettings(**settings))
        separate_streams = len(self.inputs) > 1
        later_kernels = LaterKernels(receiver, separate_streams)
        running, self._helpers = self._helpers, receiver.start_helpers(workers, separate_streams, running=self._helpers)
        if self._helpers and self._helpers is not running:
            self._helpers.wait_until_started()
            self._shared_memory[:] = memory_for(self._helpers, 8 * self._antennas * self._batches.call_samples(workers))
        self.make_room_for(self._batches.room_samples(workers))
        return Engine(receiver, self._helpers, workers, later_kernels)

    # For subclasses

    def new_stream(self) -> BurstStream:
        return self.engine.receiver.new_stream()

    def scanner(self, receiver: StreamReceiver[Any], ports: int, seconds: float | None) -> Scanner[Any]:
        """That keeps what so many connected output `ports` need."""
        return receiver.scanner(seconds=seconds)

    def deliver(self, burst: Burst, ports: int) -> None:
        raise NotImplementedError

    def note_arrival(self, samples: int) -> None:
        """At the start of each call, with all that have reached the input buffer so far."""

    def note_skipped(self, samples: int) -> None:
        """That there was no time to search."""

    def after_call(self, samples: list[np.ndarray]) -> None:
        """With those that the call has taken from each input."""

    # For users

    def bursts(self) -> int:
        """Bursts received so far."""
        return self._bursts

    def damaged_bursts(self) -> int:
        """Bursts found but given up, since samples were lost inside them."""
        return self._damaged_bursts

    def hurried_bursts(self) -> int:
        """Bursts for which a live receiver's time ran out."""
        return self._hurried_bursts

    def overflows(self) -> int:
        """Jumps in the source's `rx_time`; or without those, the times in this run that it has lost samples."""
        return self.clock.overflows or self.inflow.congestions

    def lost_samples(self) -> int:
        """That the source has dropped in this run: by its `rx_time` tags, or else estimated by the clock."""
        return (self.clock.lost_samples - self._tagged_loss_before) or self.inflow.lost_samples

    def load(self) -> float:
        """The time that the latest samples took here, over their time on the air. Above 1 it cannot keep up."""
        return self._pacing.load

    # For the scheduler

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._buffer_samples = self.input_buffer_items
        self._begin_stream()

    def _begin_stream(self) -> None:
        self.stream, self.queue = self.new_stream(), OutputQueue()
        self.stream.delegation.free = self._shared_memory
        self._pauses, self._held_samples = PauseWatch(), 0
        self._knows_source = self._has_told_of_loss = False
        self.clock.reset()

    def _follow(self, source: Source) -> None:
        self.inflow = Inflow(source, self._live, self._signal.sample_rate, self._buffer_samples)
        self._pacing = Pacing(self._batches, self._buffer_samples, self.inflow)
        self._tagged_loss_before = self.clock.lost_samples

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0 if self.queue else 1] * inputs

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self.queue:
            return self.queue.write(outputs)
        engine, waiting = self.engine, min(map(len, inputs))
        if self._should_wait(waiting, engine, len(outputs)):
            return 0
        began, self._has_shed = time.perf_counter(), False
        count = self._samples_to_take(waiting, engine)
        samples = [items[:count] for items in inputs]
        self.clock.read(self, self.stream.samples.position, count, self.stream.first_open_sample)
        self._take(samples, waiting - count, engine, len(outputs))
        self._pacing.after_call(count, time.perf_counter() - began, self._has_shed)
        self._warn_if_behind(engine)
        self.after_call(samples)
        self.consume_each(count)
        self._pauses.after_call(has_left_sample=count < waiting)
        return self.queue.write(outputs) if outputs else count

    def stop(self) -> bool:
        if not self.error:
            self._deliver_all(self.stream.finish(self.engine.receiver.scanner()), ports=0)
        return super().stop()

    # One call

    def _should_wait(self, waiting: int, engine: Engine, ports: int) -> bool:
        """Whether this call leaves the samples where they are. It has then slept."""
        if not self._knows_source:  # the flowgraph's edges cannot be read while it starts
            self._follow(source_of(edges_around(self), self.alias()))
            self._knows_source = True
        self.inflow.look(self.stream.samples.position, waiting, time.perf_counter())
        self.note_arrival(self.stream.samples.position + waiting)
        if self.inflow.is_live:
            prepare_for_live(self)
        if self.inflow.is_opening(waiting, time.perf_counter()):
            time.sleep(_POLL_SECONDS)
            return True
        if waiting == 1 and self._pauses.has_left_sample and self.stream.has_unreturned:
            time.sleep(_POLL_SECONDS)
            self._deliver_in_pause(engine, ports)
            return True
        return self.inflow.is_live and self._pacing.gather(waiting, engine.workers)

    def _deliver_in_pause(self, engine: Engine, ports: int) -> None:
        """The bursts of a segment that is not complete. With no samples coming, time is not short."""
        if (pause := self._pauses.pause()) is not Pause.NONE:
            flush = self.stream.pause if pause is Pause.SHORT else self.stream.finish
            self._deliver_all(flush(self.scanner(engine.receiver, ports, None)), ports)
            self._pauses.after_results()
            self.after_call([])

    def _samples_to_take(self, waiting: int, engine: Engine) -> int:
        """While results are to come, a sample is left in the buffer. So the scheduler calls again, even at the end."""
        half_buffer = self._buffer_samples // 2  # the source fills the other half meanwhile
        most = min(self._batches.call_samples(engine.workers), half_buffer)
        is_worth_sharing = engine.helpers is not None and waiting > engine.workers * self._signal.length
        if is_worth_sharing or (self._signal.segment_bursts > 1 and waiting > 1):
            return min(waiting - 1, most)
        if self.stream.delegation and not self.stream.delegation.wait(_POLL_SECONDS):
            return 0
        return min(waiting, most)

    def _take(self, samples: list[np.ndarray], left: int, engine: Engine, ports: int) -> None:
        """Scan them. `left` more are waiting, of which `_samples_to_take` may have left one on purpose."""
        count = len(samples[0])
        is_backlog = count == self._buffer_samples // 2 and left > 0
        if is_backlog and self._held_samples + count < self._batches.fewest_samples(engine.workers):
            self.stream.hold(samples)  # the buffer is too short to keep all workers busy, as after `set_workers`
            self._held_samples += count
        elif count:
            self._held_samples = 0
            scan = self.scanner(engine.receiver, ports, self._seconds_for(count, engine))
            bursts = self.stream.push(samples, scan, engine.helpers, more_follows=left > 0, is_paced=left <= 1)
            self._deliver_all(bursts, ports)
            if bursts:
                self._pauses.after_results()

    def _seconds_for(self, samples: int, engine: Engine) -> float | None:
        if not self.inflow.is_live:
            return None
        return self._pacing.allowance(samples) if engine.later_kernels.ask_for(self.log.warn) else 0.0

    def _deliver_all(self, bursts: list[Any], ports: int) -> None:
        for burst in bursts:
            if isinstance(burst, SkippedAir):
                self._has_shed = True
                self.note_skipped(burst.samples)
            elif isinstance(burst, DamagedBurst):
                self._damaged_bursts += 1
            else:
                self._bursts += 1
                if burst.is_hurried:
                    self._hurried_bursts += 1
                    self._has_shed = True
                self.deliver(burst, ports)

    def overflow_text(self) -> str:
        """What a live source has lost in this run, and what to do about that; empty if it has lost nothing."""
        if not self.inflow.is_live or not (lost := self.lost_samples()):
            return ""
        return (
            f"the source has lost about {lost} samples ({lost / (lost + self.stream.samples.position):.1%}), at a load "
            f"of {self.load():.2f}; add workers, lower the rate, or record first and decode later"
        )

    def _warn_if_behind(self, engine: Engine) -> None:
        if not self._has_told_of_loss and (text := self.overflow_text()):
            self._has_told_of_loss = True
            self.log.warn(text)
        if self._has_shed and not engine.later_kernels.are_compiling and not self._has_warned:
            self._has_warned = True
            self.log.warn("falling behind, so work on the hardest bursts is shed; add workers, or lower the rate")
