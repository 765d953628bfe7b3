"""What the receivers from samples to packets share: scanning a stream, warming up, and helper processes."""

import abc
import gc
import logging
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from ..ofdm.burst.decoder import DecodedBurst, DecodeOptions
from ..ofdm.burst.search import DamagedBurst
from ..ofdm.delegation import Scanner
from ..ofdm.samples import SampleBuffer
from ..ofdm.stream import BurstStream
from ..parallel.processes import ProcessPool
from ..parallel.shipment import Shipment
from ..parallel.stretches import Scan
from ..simd import cache_folder
from ..simd.compiler import NotCached, from_cache_only
from ..support.heap import keep_freed_memory
from .packet import Packet

ReceivedBurst = DecodedBurst[Packet] | DamagedBurst


class Request(NamedTuple):
    """How to scan one stretch."""

    options: DecodeOptions
    first_options: DecodeOptions  #: for its first burst
    seconds: float | None  #: that it may take


class AnyReceiver(abc.ABC):
    """It keeps nothing of a stream, so threads may share it. A stream's state is a `BurstStream`."""

    def __init__(self) -> None:
        self._shipment: Shipment[AnyReceiver] = Shipment(self)
        keep_freed_memory()

    @abc.abstractmethod
    def new_stream(self) -> BurstStream: ...

    @abc.abstractmethod
    def scan(self, samples: SampleBuffer, positions: range, request: Request, may_skip: bool, /) -> Scan[ReceivedBurst]:
        """What a `Scanner` does."""

    @abc.abstractmethod
    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        """Take small bursts through the kernels that a scan of so many `seconds` reaches."""

    def ends_inside_burst(self, stream: BurstStream) -> bool:
        """Whether it knows of a burst whose last samples have not come."""
        return False

    def scanner(
        self, options: DecodeOptions | None = None, show_first: bool = False, seconds: float | None = None
    ) -> Scanner[ReceivedBurst]:
        """For `BurstStream.push`.

        Args:
            show_first: a stretch's first burst, or each in a collision, keeps its symbols and its estimate.
            seconds: that a stretch may take. Every burst gets its first step however long that takes.
        """
        options = options or DecodeOptions()
        first_options = options._replace(keep_symbols=True, keep_estimate=True) if show_first else options
        return partial(_scan, self._shipment, Request(options, first_options, seconds))

    def receive(self, samples: np.ndarray, options: DecodeOptions | None = None) -> list[ReceivedBurst]:
        """Every whole burst in samples [T, N]."""
        stream, scan = self.new_stream(), self.scanner(options)
        return stream.push([np.ascontiguousarray(samples, np.complex64)], scan) + stream.finish(scan)

    def warm_up(self, separate_streams: bool = False) -> bool:
        """Load or compile the kernels of the search and the first step. Those of later steps are only loaded.

        Returns whether the cache has had those. If not, they compile when they are first needed. With no cache
        at all, they compile now.
        """
        if cache_folder() is None:
            self.rehearse(separate_streams, seconds=None)
            return True
        self.rehearse(separate_streams, seconds=0.0)
        try:
            with from_cache_only():
                self.rehearse(separate_streams, seconds=None)
        except NotCached:
            return False
        return True

    def compile_later_steps(self) -> Future[None]:
        """In a process of its own, since compiling holds the GIL. `warm_up` can then load them from the cache."""
        process = ProcessPool(1, attempts=1, is_background=True)
        future = process.submit(_rehearse_all, self._shipment)
        future.add_done_callback(lambda _: process.shutdown())
        return future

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


def _warm_up(shipment: Shipment[AnyReceiver], separate_streams: bool) -> None:
    """In a helper. Its objects so far last as long as it does, and a collection that visits them takes 0.1 s."""
    shipment.open().warm_up(separate_streams)
    gc.freeze()


def _rehearse_all(shipment: Shipment[AnyReceiver]) -> None:
    shipment.open().rehearse(separate_streams=False, seconds=None)


def _scan(
    shipment: Shipment[AnyReceiver], request: Request, samples: SampleBuffer, positions: range, may_skip: bool = False
) -> Scan[ReceivedBurst]:
    return shipment.open().scan(samples, positions, request, may_skip)
