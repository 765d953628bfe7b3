"""Handing a stretch of a stream to a helper process, with a copy of its samples in shared memory."""

import dataclasses
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import numpy as np

from ..parallel.pickling import pickled
from ..parallel.processes import ProcessPool
from ..parallel.shared_memory import SharedArray, SharedMemory
from ..parallel.stretches import Scan
from ..support.checks import MAX_WORKERS
from .samples import Excerpt, SampleBuffer

Result = TypeVar("Result", covariant=True)


class Scanner(Protocol[Result]):
    """Searches some positions of the samples, and handles each burst there. To reach workers it must be picklable.

    Where the positions may begin inside a burst, it `may_skip` the first ones. Its `Scan` then has fewer.
    """

    def __call__(self, samples: SampleBuffer, positions: range, /, may_skip: bool = False) -> Scan[Result]: ...


def scan_excerpt(
    scan: Scanner[Result], antennas: int, excerpt: Excerpt, positions: range
) -> tuple[Scan[Result], set[int]]:
    """A worker's part. Returns its scan, and the bad rows that it has met."""
    samples = SampleBuffer.of(excerpt, antennas)
    return scan(samples, positions, may_skip=True), samples.bad_rows


def _scan_shared(scan: Scanner[Result], start: int, window: SharedArray, positions: range) -> bytes:
    """The result stays pickled until it is collected, so that the pool's thread hardly needs the GIL."""
    return pickled(scan(SampleBuffer.of_clean(start, window.array), positions, may_skip=True))


@dataclasses.dataclass
class Delegated:
    """A stretch that a helper has been given. Its samples last until it is released."""

    positions: range
    samples: SampleBuffer
    memory: SharedMemory
    future: Future[bytes]  #: of the pickled `Scan`
    ended: float | None = None  #: the time of `time.perf_counter` at which the helper's reply came, once it has

    def note_end(self, reply: Future[bytes]) -> None:
        self.ended = time.perf_counter()


class Dispatcher:
    """The shared memory of one stream, and the threads that fill it. Those copy side by side, and hold no GIL."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(MAX_WORKERS, "bpic-copy")  # each starts only when the others are busy
        self._free: list[SharedMemory] = []

    def send(
        self, helpers: ProcessPool, scan: Scanner[Any], samples: SampleBuffer, needed: range, positions: range
    ) -> Future[Delegated]:
        """The `samples` must not change until the future is done. The copy is clean, so the helper makes no other."""
        memory = self._free.pop() if self._free else SharedMemory()
        start, stop = needed.start, min(needed.stop, samples.position)

        def copy_and_submit() -> Delegated:
            window = memory.empty((stop - start, samples.antennas), np.complex64)
            samples.window(start, stop, window.array)
            future = helpers.submit(_scan_shared, scan, start, window, positions)
            stretch = Delegated(positions, SampleBuffer.of_clean(start, window.array), memory, future)
            future.add_done_callback(stretch.note_end)
            return stretch

        if helpers.count > 1:
            return self._threads.submit(copy_and_submit)
        done: Future[Delegated] = Future()  # for a lone helper, a thread would only take turns with this one
        done.set_result(copy_and_submit())
        return done

    def release(self, stretch: Delegated) -> None:
        self._free.append(stretch.memory)
