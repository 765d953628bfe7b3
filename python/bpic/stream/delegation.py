"""Handing stretches of a stream to helper processes, with a copy of their samples in shared memory."""

import contextlib
import dataclasses
import functools
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from ..parallel.pickling import pickled
from ..parallel.processes import ProcessPool
from ..parallel.shared_memory import SharedArray, SharedMemory
from ..support.checks import MAX_WORKERS
from .balance import Balance
from .samples import SampleBuffer
from .search import Result, Scanner, Search
from .stretches import Scan, cut


def _scan_shared(scan: Scanner[Result], start: int, window: SharedArray, positions: range) -> bytes:
    """The result stays pickled until it is collected, so that the pool's thread hardly needs the GIL."""
    return pickled(scan(SampleBuffer.of_clean(start, window.array), positions, may_skip=True))


def memory_for(helpers: ProcessPool, call_bytes: int) -> list[SharedMemory]:
    """For two turns of calls of up to that size. Allocating it as it is needed stalls a live receiver for too long."""
    memories = [SharedMemory(call_bytes // helpers.count) for _ in range(2 * helpers.count)]
    # A helper removes the files that it has seen, if this process is killed.
    wait([helpers.submit(len, [each.empty((1,), np.uint8) for each in memories])])
    return memories


@dataclasses.dataclass
class _Stretch:
    """That a helper has been given."""

    positions: range
    samples: SampleBuffer
    memory: SharedMemory
    reply: Future[bytes]  # the pickled `Scan`
    ended: float | None = None  # the time of `time.perf_counter` at which the reply came, once it has

    def note_end(self, reply: Future[bytes]) -> None:
        self.ended = time.perf_counter()


class Delegation:
    """The stretches of one stream that are with helpers. It is true while there are any.

    Attributes:
        free: memory for the next ones, as `memory_for` gives it. Without any, it is allocated when it is needed.
    """

    def __init__(self, search: Search, grain: int) -> None:
        self._search, self._grain, self.balance, self.was_used = search, grain, Balance(), False
        self._due: list[_Stretch] = []  # of the last turn, which are collected next
        self._new: list[_Stretch] = []  # of this turn
        self.free: list[SharedMemory] = []
        self._began = self._own_seconds = self._last_reply = 0.0

    def __bool__(self) -> bool:
        return bool(self._due)

    @property
    def stop(self) -> int:
        """The position at which the last of them ends."""
        return self._due[-1].positions.stop

    def wait(self, seconds: float) -> bool:
        """Returns whether `collect` would return at once."""
        return not wait([stretch.reply for stretch in self._due], seconds).not_done

    @contextlib.contextmanager
    def hand_out(
        self, helpers: ProcessPool | None, scan: Scanner[Any], samples: SampleBuffer, positions: range
    ) -> Iterator[range]:
        """Give each helper that is ready a stretch of at least a burst. The caller scans the first one inside."""
        self._last_reply = 0.0
        shortest = max(self._search.burst_positions, self._grain)
        count = min(helpers.ready() + 1, len(positions) // shortest) if helpers else 1
        if helpers is None or count < 2:
            yield positions
            return
        self.was_used = True
        own, *others = cut(positions, count, self.balance.own_share, self._grain)
        self._began, send = time.perf_counter(), functools.partial(self._send, helpers, scan, samples)
        if helpers.count == 1:  # a thread would only take turns with this one
            self._new = [send(others[0], self._memory())]
            yield own
        else:
            copies = [self._copying_threads.submit(send, each, self._memory()) for each in others]
            try:
                yield own
            finally:
                wait(copies)  # they read the borrowed samples
            self._new = [copy.result() for copy in copies]
        self._own_seconds = time.perf_counter() - self._began

    def collect(self, scan: Scanner[Result]) -> Iterator[tuple[Scan[Result], SampleBuffer]]:
        """Each due stretch's scan, and its samples. One that has failed is scanned here, which shows any real error."""
        while self._due:
            stretch = self._due.pop(0)
            has_failed = stretch.reply.exception() is not None
            self._last_reply = max(self._last_reply, stretch.ended or time.perf_counter())
            found = scan(stretch.samples, stretch.positions) if has_failed else pickle.loads(stretch.reply.result())
            yield found, stretch.samples
            self.free.append(stretch.memory)

    def next_turn(self, is_paced: bool) -> None:
        """After `collect`: the stretches that have just been handed out become due."""
        if self._new and self._last_reply:
            self.balance.update((self._last_reply - self._began) / self._own_seconds, is_paced)
        self._due, self._new = self._new, []

    @functools.cached_property
    def _copying_threads(self) -> ThreadPoolExecutor:
        """They copy side by side, and hold no GIL. Each starts only when the others are busy."""
        return ThreadPoolExecutor(MAX_WORKERS, "bpic-copy")

    def _memory(self) -> SharedMemory:
        return self.free.pop() if self.free else SharedMemory()

    def _send(
        self, helpers: ProcessPool, scan: Scanner[Any], samples: SampleBuffer, positions: range, memory: SharedMemory
    ) -> _Stretch:
        """The copy is clean, so the helper makes no other."""
        needed = self._search.samples_needed(positions)
        start, stop = needed.start, min(needed.stop, samples.position)
        window = memory.empty((stop - start, samples.antennas), np.complex64)
        samples.window(start, stop, window.array)
        reply = helpers.submit(_scan_shared, scan, start, window, positions)
        stretch = _Stretch(positions, SampleBuffer.of_clean(start, window.array), memory, reply)
        reply.add_done_callback(stretch.note_end)
        return stretch
