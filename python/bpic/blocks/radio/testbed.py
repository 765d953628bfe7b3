"""One block a side: PDUs in and samples out; samples in and PDUs out."""

import time
from functools import partial
from typing import Any

import numpy as np

from ...chain.transmitter import Transmitter
from ...ofdm import BurstFormat, Modulator
from ...ofdm.burst.decoder import BurstDecoder, Decoded, warm_up
from ...ofdm.burst.format import check_burst
from ...ofdm.burst.receiver import BurstReceiver
from ...packets import PacketCodec
from ...packets.outbox import USUAL_QUEUE
from ...support import checks
from ..runtime.block import DONE, Port, setter
from ..runtime.messages import BURST, RX_TIME, burst_report, time_tuple
from .burst_output import Airing
from .clock import Clock
from .delivery import Delivery
from .ofdm import batch_bursts, check_user
from .packet_source import Posting
from .sources import Spill, sample_ports
from .status import Status

_BATCH_BYTES = 6 << 20  # of samples for each worker; they should still be in the cache when their turn comes
# The share of the input buffer that waits. A call takes half, so a full one shows just under half until it is refilled.
_BEHIND, _CAUGHT_UP = 0.45, 0.25


class packet_transmitter(Posting, Airing):
    """`packet_framer`, `transmitter` and `ofdm_modulator` in one, with their options."""

    framer = modulator = property(lambda self: self, doc="The block itself, which does the work of that part.")

    def __init__(
        self,
        burst: BurstFormat,
        file: str = "",
        user: int | None = None,
        amplitude: float | None = 1.0,
        vector: bool = False,
        repeats: int = 1,
        max_queue: int = USUAL_QUEUE,
        burst_tags: bool = True,
        start_time: float | None = None,
        period: float | None = None,
        buffer_size: int = 0,
        flush: int = 0,
    ) -> None:
        self.burst, self.user = check_burst(burst), check_user(burst, user)
        ports = sample_ports(burst.link.users if user is None else 1, vector, burst.length)
        super().__init__([], ports, batch_bursts(burst), amplitude=amplitude)
        self.prepare(burst_tags, start_time, period, buffer_size, flush)
        self.open_outbox(file, self.user, repeats, max_queue)

    def build(self, **options: Any) -> tuple[Transmitter, Modulator]:
        transmitter = Transmitter(self.burst.link)
        transmitter.transmit(np.zeros((1, *self.burst.link.payload_shape)))
        return transmitter, Modulator(self.burst, **options)

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._zeros:
            return self.pad(outputs)
        (transmitter, modulator), (bits, times) = self.engine, self.take(len(outputs[0]) // self.burst.length)
        if not times:
            return DONE if self.file else 0
        for items, samples in zip(
            outputs, self.air(modulator, transmitter.transmit(bits), times, self._outbox.is_empty)
        ):
            items[: len(samples)] = samples
        return len(times) * self.burst.length


class packet_receiver(Delivery):
    """N sample streams, or one of vectors, to PDUs and files, as `packet_deframer` delivers them.

    It has the message outputs `pdus`, `reports` and `status`, and an optional stream of equalised symbols x[K].
    Behind a `live` source it gives up retries when it falls behind; None takes a source with `rx_time` tags for one.
    """

    set_detector, set_list_size = setter("detector"), setter("list_size")
    set_rounds, set_workers = setter("rounds"), setter("workers")
    frontend = receiver = deframer = property(
        lambda self: self, doc="The block itself, which does the work of that part."
    )

    def __init__(
        self,
        burst: BurstFormat,
        file: Any = "",
        detector: Any = "auto",
        list_size: int = 16,
        rounds: int = 1,
        workers: int = 1,
        vector: bool = False,
        keep_listening: bool = False,
        live: bool | None = None,
    ) -> None:
        self.burst, self._live, self._vector = check_burst(burst), live, vector or burst.link.antennas == 1
        self._codec, self._clock = PacketCodec(burst), Clock(burst)
        self._receiver = BurstReceiver(burst, self._codec.unpack, workers=workers)
        bursts = int(np.clip(_BATCH_BYTES // (8 * burst.length * burst.link.antennas), 3, 24))
        self._batch = bursts * burst.length * min(self._receiver.crew.count, 16)
        super().__init__(
            sample_ports(burst.link.antennas, vector),
            [Port(np.complex64, burst.link.users, optional=True)],
            self._batch,
            detector=detector,
            list_size=list_size,
            rounds=rounds,
            workers=workers,
        )
        self.open_ports(file, keep_listening)
        self._status, self._symbols = Status(self, burst, self.tally), Spill()
        self._bursts = self._damaged = self._hurried_bursts = 0
        self._hurried = False

    def build(self, **options: Any) -> tuple[BurstDecoder, int]:
        workers = checks.integer("workers", options.pop("workers"), 1, 1024)
        decoder = BurstDecoder(self._receiver.search, self._codec.unpack, **options)
        warm_up(self.burst.link.qam, options["detector"], options["rounds"], not self._vector)
        self._receiver.crew.start(decoder, workers, wait=True)
        return decoder, workers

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
        return self._status.findings

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        self._receiver.search.reset()
        self._clock.reset()
        self._status.reset()
        self._symbols = Spill()

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0 if self._symbols else 1] * inputs

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._symbols:
            return self._symbols.pour(outputs)
        began, receiver, waiting = time.perf_counter(), self._receiver, min(map(len, inputs))
        ports = [items[: min(waiting, self._batch)] for items in inputs]
        self._clock.read(self, receiver.search.samples.position, len(ports[0]))
        receiver.decoder, receiver.crew.count = self.engine
        receiver.decoder.hurried = self._is_behind(waiting)
        receiver.decoder.show_next = self._status.wants_details()
        receiver.decoder.keep_symbols = bool(outputs)
        for outcome in receiver.push(ports):
            if outcome.result is None:
                self._damaged += 1
            else:
                self._take(outcome.result, bool(outputs))
        self._status.heard(ports, time.perf_counter() - began)
        self.consume_each(len(ports[0]))
        return self._symbols.pour(outputs) if outputs else len(ports[0])

    def _is_behind(self, waiting: int) -> bool:
        if not (self._clock.is_set if self._live is None else self._live):
            return False
        self._hurried = self.load() > 0.8 and waiting > (_CAUGHT_UP if self._hurried else _BEHIND) * 2 * self._batch
        if self._hurried and not self._hurried_bursts:
            self.log.warn(
                f"falling behind at a load of {self.load():.2f}, so retries are shed; add workers, or lower the rate"
            )
        return self._hurried

    def _take(self, burst: Decoded, with_symbols: bool) -> None:
        self._bursts, self._hurried_bursts = self._bursts + 1, self._hurried_bursts + self._hurried
        describe = partial(burst_report, burst, self._bursts - 1, self._damaged, self._clock)
        if with_symbols:
            item = self.nitems_written(0) + len(self._symbols)
            self.add_item_tag(0, item, RX_TIME, time_tuple(*self._clock.of_burst(burst.start)))
            self.add_item_tag(0, item, BURST, describe())
            self._symbols.add([burst.symbols])
        self._status.decoded(burst, self.deliver(burst.packets, burst.crc_ok, describe))

    def stop(self) -> bool:
        self._status.finish()
        return super().stop()
