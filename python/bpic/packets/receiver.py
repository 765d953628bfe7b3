"""The receiver from antenna samples to packets: the search for our bursts, their decoder, and the packets' CRC-32."""

import itertools
import logging
import time
from concurrent.futures import Future
from functools import partial

import numpy as np

from ..detection import Detector
from ..detection.detector import DetectorChoice
from ..ofdm.burst.budget import take_later_steps
from ..ofdm.burst.decoder import BurstDecoder, DecodedBurst, DecodeOptions
from ..ofdm.burst.format import BurstFormat
from ..ofdm.burst.rehearsal import rehearsal_samples, small_format
from ..ofdm.burst.search import AcquiredBurst, BurstSearch, DamagedBurst
from ..ofdm.burst.state import BurstState
from ..ofdm.delegation import Scanner
from ..ofdm.samples import SampleBuffer
from ..ofdm.stream import BurstStream
from ..parallel.processes import ProcessPool
from ..parallel.shipment import Shipment
from ..parallel.stretches import Scan
from ..simd.compiler import NotCached, cache_folder, from_cache_only
from .codec import Packet, PacketCodec

ReceivedBurst = DecodedBurst[Packet] | DamagedBurst


class PacketReceiver:
    """It keeps nothing of a stream, so threads may share it. A stream's state is a `BurstStream`."""

    def __init__(
        self, burst: BurstFormat, detector: DetectorChoice = "auto", list_size: int = 16, rounds: int = 1
    ) -> None:
        self.search = BurstSearch(burst)
        self._detector, self._list_size, self._rounds = Detector.of(burst.link.qam, detector), list_size, rounds
        self.decoder = BurstDecoder(self.search, PacketCodec(burst).unpack, self._detector, list_size, rounds)
        self._shipment = Shipment(self)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return PacketReceiver, (self.search.burst, self._detector, self._list_size, self._rounds)

    def new_stream(self) -> BurstStream:
        return BurstStream(self.search)

    def scanner(
        self, options: DecodeOptions | None = None, show_first: bool = False, seconds: float | None = None
    ) -> Scanner[ReceivedBurst]:
        """For `BurstStream.push`.

        Args:
            show_first: a stretch's first burst keeps its symbols and its estimate.
            seconds: that a stretch may take. Every burst gets its first step however long that takes.
        """
        return partial(_scan, self._shipment, options or DecodeOptions(), show_first, seconds)

    def receive(self, samples: np.ndarray, options: DecodeOptions | None = None) -> list[ReceivedBurst]:
        """Every whole burst in samples [T, N]."""
        return self.new_stream().push([np.ascontiguousarray(samples, np.complex64)], self.scanner(options))

    def warm_up(self, separate_streams: bool = False) -> bool:
        """Load or compile the kernels of the search and the first step. Those of later steps are only loaded.

        Returns whether the cache has had those. If not, they compile when they are first needed. With no cache
        at all, they compile now.
        """
        if cache_folder() is None:
            self._rehearse(separate_streams, seconds=None)
            return True
        self._rehearse(separate_streams, seconds=0.0)
        try:
            with from_cache_only():
                self._rehearse(separate_streams, seconds=None)
        except NotCached:
            return False
        return True

    def compile_later_steps(self) -> Future[None]:
        """In a process of its own, since compiling holds the GIL. `warm_up` can then load them from the cache."""
        process = ProcessPool(1, attempts=1, is_background=True)
        future = process.submit(_rehearse_all, self._shipment)
        future.add_done_callback(lambda _: process.shutdown())
        return future

    def _rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        small = small_format(self.search.burst.link.qam)
        samples = rehearsal_samples(small, with_codewords=seconds is None)
        ports = [samples[:, [0]].copy(), samples[:, [1]].copy()] if separate_streams else [samples]
        receiver = PacketReceiver(small, self._detector, 2, min(self._rounds, 2))
        receiver.new_stream().push(ports, receiver.scanner(DecodeOptions(keep_symbols=True), seconds=seconds))

    def start_helpers(
        self, workers: int, separate_streams: bool = False, running: ProcessPool | None = None
    ) -> ProcessPool | None:
        """The processes that make `workers` together with this one, or those already `running` if they are as many."""
        if workers == 1:
            return None
        try:
            self._shipment.pack()
        except ValueError as error:
            logging.getLogger("bpic").warning("gr-bpic: only one worker runs, since %s", error)
            return None
        if running and running.count == workers - 1:
            return running
        prepare = partial(_warm_up, self._shipment, separate_streams)
        return ProcessPool(workers - 1, prepare, attempts=1, depth=2)


def _warm_up(shipment: Shipment[PacketReceiver], separate_streams: bool) -> None:
    shipment.open().warm_up(separate_streams)


def _rehearse_all(shipment: Shipment[PacketReceiver]) -> None:
    shipment.open()._rehearse(separate_streams=False, seconds=None)


def _scan(
    shipment: Shipment[PacketReceiver],
    options: DecodeOptions,
    show_first: bool,
    seconds: float | None,
    samples: SampleBuffer,
    hops: range,
    may_skip: bool = False,
) -> Scan[ReceivedBurst]:
    receiver = shipment.open()
    search, decoder = receiver.search, receiver.decoder
    if may_skip:
        hops = search.from_next_burst(samples, hops)
    first_options = options._replace(keep_symbols=True, keep_estimate=True) if show_first else options
    each_options = itertools.chain([first_options], itertools.repeat(options))
    if seconds is None:
        return search.scan(samples, hops, lambda burst: decoder.decode(burst, next(each_options)))

    began, unfinished = time.perf_counter(), []

    def begin(burst: AcquiredBurst) -> DecodedBurst[Packet] | BurstState[Packet]:
        state = decoder.begin(burst)
        if not any(state.hopeful):
            return decoder.finish(state, next(each_options))
        unfinished.append(state)
        return state

    begun = search.scan(samples, hops, begin)
    if unfinished:
        # Silence between the bursts has taken time too, but a step's cost does not grow with it.
        lengths = max(len(begun.finds), len(hops) / search.burst_positions)
        take_later_steps(unfinished, began + seconds, unit=(time.perf_counter() - began) / lengths)
    return begun.map(lambda each: decoder.finish(each, next(each_options)) if isinstance(each, BurstState) else each)
