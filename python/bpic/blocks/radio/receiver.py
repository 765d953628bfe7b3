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
from ...packets import FileAssembler, Packet
from ...packets.receiver import PacketReceiver
from ...parallel.processes import ProcessPool
from ...support import checks
from ...support.file_io import PathLike
from ..runtime.block import Block, setter
from ..runtime.output_queue import OutputQueue
from ..runtime.ports import Port
from .clock import SourceClock
from .delivery import PacketCounts, PacketOutput
from .ports import sample_ports
from .reports import burst_report, tag_burst
from .status import ReceiverStatus

_BATCH_BYTES = 6 << 20  # of samples for each worker; they should still be in the cache when their turn comes
# The share of the input buffer that waits. A call takes half, so a full one shows just under half until it is refilled.
_BEHIND, _CAUGHT_UP = 0.45, 0.25
_HIGH_LOAD = 0.8  # below this, a full buffer is only a passing one


class _Engine(NamedTuple):
    receiver: PacketReceiver
    helpers: ProcessPool | None


class packet_receiver(PacketCounts, Block[_Engine]):
    """N sample streams, or one of vectors, to PDUs and files, as `packet_deframer` delivers them.

    It has the message outputs `pdus`, `reports` and `status`, and an optional stream of equalised symbols x[K].
    Behind a `live` source it gives up retries when it falls behind; None takes a source with `rx_time` tags for one.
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
    ) -> None:
        self.burst, self._live = check_burst(burst), live
        self._helpers: ProcessPool | None = None
        bursts = int(np.clip(_BATCH_BYTES // (8 * burst.length * burst.link.antennas), 3, 24))
        self._batch = bursts * burst.length * min(checks.integer("workers", workers, 1, checks.MAX_WORKERS), 16)
        super().__init__(
            sample_ports(burst.link.antennas, vector),
            [Port(np.complex64, burst.link.users, optional=True)],
            self._batch,
            detector=detector,
            list_size=list_size,
            rounds=rounds,
            workers=workers,
        )
        self._stream, self._clock = self.engine.receiver.new_stream(), SourceClock(burst)
        self._output = PacketOutput(self, burst, file, keep_listening)
        self._status, self._symbols = ReceiverStatus(self, burst, self.tally), OutputQueue()
        self._bursts = self._damaged = self._hurried_bursts = 0
        self._is_hurried = False

    def build(self, detector: DetectorChoice, list_size: int, rounds: int, workers: int) -> _Engine:
        workers = checks.integer("workers", workers, 1, checks.MAX_WORKERS)
        receiver, separate_streams = PacketReceiver(self.burst, detector, list_size, rounds), len(self.inputs) > 1
        receiver.warm_up(separate_streams)
        self._helpers = receiver.start_helpers(workers, separate_streams, running=self._helpers)
        if self._helpers:
            self._helpers.wait_until_started()
        return _Engine(receiver, self._helpers)

    def bursts(self) -> int:
        """Bursts received so far."""
        return self._bursts

    def damaged_bursts(self) -> int:
        """Bursts found but given up, since samples were lost inside them."""
        return self._damaged

    def hurried_bursts(self) -> int:
        """Bursts that came while the block was behind, and so could have no retries."""
        return self._hurried_bursts

    def overflows(self) -> int:
        """Jumps in the source's `rx_time`."""
        return self._clock.overflows

    def frames(self) -> int:
        """Frames decoded so far."""
        return self.tally.frames

    def failed_frames(self) -> int:
        """Frames in which a codeword has failed."""
        return self.tally.failed_frames

    def load(self) -> float:
        """The time that the latest samples took here, over their time on the air. Above 1 it cannot keep up."""
        return self._status.load

    def findings(self) -> list[dict[str, str]]:
        """While little or nothing decodes: what `bpic inspect` says of the latest samples."""
        return [finding._asdict() for finding in self._status.findings]

    def is_busy(self) -> bool:
        return not self.detail().done() and self._output.wants_more

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._output.restart()
        self._stream, self._symbols = self.engine.receiver.new_stream(), OutputQueue()
        self._clock.reset()
        self._status.reset()

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0 if self._symbols else 1] * inputs

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._symbols:
            return self._symbols.write(outputs)
        began, waiting = time.perf_counter(), min(map(len, inputs))
        count = min(waiting, self._batch)
        ports = [items[:count] for items in inputs]
        self._clock.read(self, self._stream.samples.position, count)
        self._is_hurried = self._is_behind(waiting)
        receiver, helpers = self.engine
        options = DecodeOptions(keep_symbols=bool(outputs))
        for burst in self._stream.push(ports, receiver.scanner(options, self._status.wants_details()), helpers):
            if isinstance(burst, DamagedBurst):
                self._damaged += 1
            else:
                self._deliver(burst, with_symbols=bool(outputs))
        self._status.after_call(ports, time.perf_counter() - began)
        self.consume_each(count)
        return self._symbols.write(outputs) if outputs else count

    def _is_behind(self, waiting: int) -> bool:
        is_live = self._clock.is_set if self._live is None else self._live
        buffer_share = waiting / (2 * self._batch)
        if not is_live or self.load() <= _HIGH_LOAD or buffer_share <= (_CAUGHT_UP if self._is_hurried else _BEHIND):
            return False
        if not self._hurried_bursts:
            self.log.warn(
                f"falling behind at a load of {self.load():.2f}, so retries are shed; add workers, or lower the rate"
            )
        return True

    def _deliver(self, burst: DecodedBurst[Packet], with_symbols: bool) -> None:
        report = partial(burst_report, burst, self._bursts, self._damaged, self._clock)
        self._bursts += 1
        if self._is_hurried:
            self._hurried_bursts += 1
        if with_symbols and burst.symbols is not None:
            item = self.nitems_written(0) + len(self._symbols)
            tag_burst(self, item, report(), self._clock.time_of_burst(burst.start))
            self._symbols.add([burst.symbols])
        messages = self._output.deliver(self, burst.packets, burst.crc_ok, report)
        self._status.after_burst(burst, messages)

    def stop(self) -> bool:
        self._status.finish()
        self._output.finish(self)
        return super().stop()
