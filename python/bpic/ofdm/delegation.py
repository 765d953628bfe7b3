"""Handing a stretch of a stream to a helper process, with a copy of its samples in shared memory."""

import itertools
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeVar

from ..parallel.processes import ProcessPool
from ..parallel.shared_memory import SharedArrays, SharedMemory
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


class _SharedExcerpt(NamedTuple):
    start: int
    port_counts: list[int]  # of each piece
    ports: SharedArrays  # those of all pieces, end to end

    def excerpt(self) -> Excerpt:
        ports = iter(self.ports.arrays)
        return Excerpt(self.start, [list(itertools.islice(ports, count)) for count in self.port_counts])


def _scan_shared(
    scan: Scanner[Result], antennas: int, copy: _SharedExcerpt, positions: range
) -> tuple[Scan[Result], set[int]]:
    return scan_excerpt(scan, antennas, copy.excerpt(), positions)


class Delegated(NamedTuple):
    """A stretch that a helper has been given. Its samples last until it is released."""

    positions: range
    future: Future[Any]  #: of the helper's `scan_excerpt`
    copy: _SharedExcerpt
    memory: SharedMemory


class Dispatcher:
    """The shared memory of one stream, and the threads that fill it. Those copy side by side, and hold no GIL."""

    def __init__(self, antennas: int) -> None:
        self._antennas = antennas
        self._threads = ThreadPoolExecutor(MAX_WORKERS, "bpic-copy")  # each starts only when the others are busy
        self._free: list[SharedMemory] = []

    def send(self, helpers: ProcessPool, scan: Scanner[Any], excerpt: Excerpt, positions: range) -> Future[Delegated]:
        """The `excerpt` must not change until the future is done."""
        memory = self._free.pop() if self._free else SharedMemory()

        def copy_and_submit() -> Delegated:
            ports = memory.share([port for piece in excerpt.pieces for port in piece])
            copy = _SharedExcerpt(excerpt.start, [len(piece) for piece in excerpt.pieces], ports)
            return Delegated(
                positions, helpers.submit(_scan_shared, scan, self._antennas, copy, positions), copy, memory
            )

        return self._threads.submit(copy_and_submit)

    def samples_of(self, stretch: Delegated) -> SampleBuffer:
        return SampleBuffer.of(stretch.copy.excerpt(), self._antennas)

    def release(self, stretch: Delegated) -> None:
        self._free.append(stretch.memory)
