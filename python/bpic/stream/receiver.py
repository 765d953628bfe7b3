"""What all receivers on samples share: streams, workers and warming up."""

import abc
import contextlib
import logging
import time
from collections.abc import Generator, Iterable
from concurrent.futures import Future
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..parallel.processes import ProcessPool
from ..parallel.shipment import Shipment
from ..simd import cache_folder
from ..simd.compiler import NotCached, from_cache_only
from ..support import checks, process
from .samples import SampleBuffer
from .search import Scanner, Search
from .stream import BurstStream
from .stretches import Scan

Result = TypeVar("Result")

_WORTH_HELPERS = 0.5  # seconds of work alone; a helper takes a few times that to start


class DecodeOptions(NamedTuple):
    """What is wanted of a burst. A receiver heeds those that mean something for its signal."""

    hurried: bool = False  #: the channel is not fitted again to the decisions
    #: go on with the codewords of a lost packet, for their error rate. The packets are the same either way.
    every_codeword: bool = False
    keep_symbols: bool = False
    keep_estimate: bool = False
    keep_channel: bool = False
    measures_sinr: bool = False  #: as exactly as choosing a rate needs
    keep_failed: bool = False  #: the grid of a burst in which something has failed
    only_bytes: bool = False  #: a signal that usually gives its symbols leaves them out


class Request(NamedTuple):
    """How to scan one stretch."""

    options: DecodeOptions
    first_options: DecodeOptions  #: for its first burst
    seconds: float | None  #: that it may take, behind a live source
    may_skip: bool = False  #: as for a `Scanner`
    plan: Any = None  #: from `BurstStream.planned`


class StreamReceiver(abc.ABC, Generic[Result]):
    """A subclass gives its `search`, `scan` and `rehearse`.

    It keeps nothing of a stream, so threads may share it. A stream's state is a `BurstStream`.
    """

    #: whether hard air needs kernels that take long to compile, and that a scan of 0 seconds never reaches
    has_later_kernels = False

    def __init__(self, *arguments: object) -> None:
        """With the `arguments` of the subclass, from which a worker builds its own."""
        self._arguments = arguments
        self._shipment: Shipment[StreamReceiver[Result]] = Shipment(self)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), self._arguments

    @property
    @abc.abstractmethod
    def search(self) -> Search: ...

    @abc.abstractmethod
    def scan(self, samples: SampleBuffer, positions: range, request: Request, /) -> Scan[Result]:
        """What a `Scanner` does."""

    @abc.abstractmethod
    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        """Take made-up samples through the kernels that a scan of so many `seconds` reaches."""

    def new_stream(self) -> BurstStream:
        return BurstStream(self.search)

    def ends_inside_burst(self, stream: BurstStream) -> bool:
        """Whether it knows of a burst whose last samples have not come."""
        return False

    def scanner(
        self, options: DecodeOptions | None = None, show_first: bool = False, seconds: float | None = None
    ) -> Scanner[Result]:
        """For `BurstStream.push`.

        Args:
            show_first: a stretch's first burst, or each in a collision, keeps its symbols and its estimate.
            seconds: that a stretch may take. Every burst gets its first step however long that takes.
        """
        options = options or DecodeOptions()
        first_options = options._replace(keep_symbols=True, keep_estimate=True) if show_first else options
        return partial(_scan, self._shipment, Request(options, first_options, seconds))

    def receive(self, samples: ArrayLike, options: DecodeOptions | None = None) -> list[Result]:
        """Every whole burst in samples [T, N]."""
        stream, scan = self.new_stream(), self.scanner(options)
        checked = checks.array("samples", samples, np.complex64, "samples", self.search.antennas)
        return stream.push([checked], scan) + stream.finish(scan)

    def receive_chunks(
        self, stream: BurstStream, chunks: Iterable[tuple[np.ndarray, bool]], scan: Scanner[Result], workers: int
    ) -> Generator[list[Result], None, None]:
        """The results that have come after each chunk, and at last the rest. A chunk says whether the next is at hand.

        Helpers start only once the stream has proved long enough for them to pay.
        """
        helpers, may_start, busy_seconds = None, True, 0.0
        with contextlib.ExitStack() as stack:
            for number, (chunk, more_follows) in enumerate(chunks):
                if may_start and busy_seconds > _WORTH_HELPERS:
                    helpers, may_start = self.start_helpers(workers), False
                    stack.enter_context(helpers or contextlib.nullcontext())
                began = time.perf_counter()
                results = stream.push([chunk], scan, helpers, more_follows)
                if number:  # the first loads the kernels, so its time says nothing
                    busy_seconds += time.perf_counter() - began
                yield results
            yield stream.finish(scan)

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
        prepare = partial(_prepare_helper, self._shipment, separate_streams)
        return ProcessPool(workers - 1, prepare, attempts=1, depth=2)

    def warm_up(self, separate_streams: bool = False) -> bool:
        """Load or compile the kernels, but only load the later ones. Returns whether all are ready.

        Those that are not compile when they are first needed.
        """
        if not self.has_later_kernels or cache_folder() is None:
            self.rehearse(separate_streams, seconds=None)
            return True
        self.rehearse(separate_streams, seconds=0.0)
        try:
            with from_cache_only():
                self.rehearse(separate_streams, seconds=None)
        except NotCached:
            return False
        return True

    def compile_later_kernels(self) -> Future[None]:
        """In a process of its own, since compiling holds the GIL. `warm_up` can then load them from the cache."""
        pool = ProcessPool(1, attempts=1, is_background=True)
        future = pool.submit(_rehearse_all, self._shipment)
        future.add_done_callback(lambda _: pool.shutdown())
        return future

    def play(self, samples: np.ndarray, separate_streams: bool, seconds: float | None) -> None:
        """For `rehearse`: receive samples [T, N] as a block would."""
        ports = [column[:, None].copy() for column in samples.T] if separate_streams else [samples]
        stream, scan = self.new_stream(), self.scanner(DecodeOptions(keep_symbols=True), seconds=seconds)
        stream.push(ports, scan)
        stream.finish(scan)


def _prepare_helper(shipment: Shipment[StreamReceiver[Any]], separate_streams: bool) -> None:
    shipment.open().warm_up(separate_streams)
    process.freeze_objects()  # a helper process is ours


def _rehearse_all(shipment: Shipment[StreamReceiver[Any]]) -> None:
    shipment.open().rehearse(separate_streams=False, seconds=None)


def _scan(
    shipment: Shipment[StreamReceiver[Result]],
    request: Request,
    samples: SampleBuffer,
    positions: range,
    may_skip: bool = False,
    plan: Any = None,
) -> Scan[Result]:
    return shipment.open().scan(samples, positions, request._replace(may_skip=may_skip, plan=plan))
