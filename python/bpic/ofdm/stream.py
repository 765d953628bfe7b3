"""Taking a search through a stream of samples: in this process, with worker processes, or on a cluster.

The result depends neither on how the stream is cut into calls, nor on who scans which stretch of it.
"""

import collections
import concurrent.futures
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Protocol, TypeVar

import numpy as np

from ..parallel.pools import Pool
from ..parallel.processes import ProcessPool
from ..parallel.stretches import Scan, cut, merge
from .samples import Excerpt, Ports, SampleBuffer

Result = TypeVar("Result")
#: searches some positions of the samples, and handles each burst there. To reach workers it must be picklable.
Scanner = Callable[[SampleBuffer, range], Scan[Result]]

# A helper starts late, since its samples are copied, and its results have to travel back. So this process takes a
# longer stretch. The best ratio depends on the air, so it moves by a step after each call, towards whoever was idle.
_BALANCE_STEP, _MOST_OWN_SHARE = 0.02, 1.5


class Search(Protocol):
    """What a stream must know of a search, whose positions are samples or hops of several samples."""

    antennas: int
    first_position: int
    burst_positions: int  #: the length of a burst

    def searchable(self, samples: int) -> int:
        """The position up to which a burst could be complete, after so many samples."""

    def samples_needed(self, positions: range) -> range:
        """The samples on which a scan of these positions depends."""


class BurstStream:
    """The state of one stream.

    Attributes:
        samples: those that are still needed.
        position: where the search goes on.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self.samples = SampleBuffer(search.antennas)
        self.position = search.first_position
        self._own_share = 1.0  # this process's stretch over a helper's

    def push(self, ports: Ports, scan: Scanner[Result], helpers: ProcessPool | None = None) -> list[Result]:
        """Take samples, and return the results of the bursts that they complete.

        Each of the `helpers` that is idle takes a stretch of at least one burst, and this process takes the last.
        """
        self.samples.borrow(ports)
        positions = range(self.position, self._search.searchable(self.samples.position))
        count = min(helpers.idle() + 1, len(positions) // self._search.burst_positions) if helpers else 1
        if helpers and count > 1:
            scans = self._scan_with_helpers(scan, cut(positions, count, self._own_share), helpers)
        else:
            scans = [scan(self.samples, positions)]
        results = [result for stretch in scans for result in self._merge(stretch, scan)]
        self._forget_old_samples()
        self.samples.give_back()
        return results

    def run_on(self, pool: Pool, chunks: Iterable[Ports], scan: Scanner[Result]) -> Iterator[Result]:
        """The results of a whole stream. Each chunk becomes a stretch, whose samples travel with it to a worker."""
        under_way: collections.deque[Future[tuple[Scan[Result], set[int]]]] = collections.deque()
        handed_out = self.position
        for ports in chunks:
            self.samples.borrow(ports)
            # It stops short by a burst, so that the worker need not leave its last one for lack of samples.
            stop = self._search.searchable(self.samples.position) - self._search.burst_positions
            if stop > handed_out:
                under_way.append(self._submit(pool.executor, scan, range(handed_out, stop)))
                handed_out = stop
            while len(under_way) > 2 * pool.size():
                yield from self._merge(self._collect(under_way.popleft()), scan)
                self._forget_old_samples()
        rest = range(handed_out, self._search.searchable(self.samples.position))
        for future in (*under_way, self._submit(pool.executor, scan, rest)):
            yield from self._merge(self._collect(future), scan)
        self._forget_old_samples()
        self.samples.give_back()

    def _scan_with_helpers(
        self, scan: Scanner[Result], stretches: list[range], helpers: ProcessPool
    ) -> list[Scan[Result]]:
        """A helper's stretch that fails is left out. `merge` then scans it here, which shows any real error."""
        futures = [self._submit(helpers, scan, positions) for positions in stretches[:-1]]
        try:
            last = scan(self.samples, stretches[-1])
            step = -_BALANCE_STEP if all(future.done() for future in futures) else _BALANCE_STEP
            self._own_share = min(max(self._own_share + step, 1.0), _MOST_OWN_SHARE)
        finally:
            concurrent.futures.wait(futures)  # they read the borrowed samples
        return [*(self._collect(future) for future in futures if future.exception() is None), last]

    def _submit(
        self, executor: concurrent.futures.Executor, scan: Scanner[Result], positions: range
    ) -> Future[tuple[Scan[Result], set[int]]]:
        excerpt = self.samples.excerpt(self._search.samples_needed(positions))
        return executor.submit(_scan_excerpt, scan, self.samples.antennas, excerpt, positions)

    def _collect(self, future: Future[tuple[Scan[Result], set[int]]]) -> Scan[Result]:
        stretch, bad_rows = future.result()
        self.samples.note_bad_rows(bad_rows)
        return stretch

    def _merge(self, stretch: Scan[Result], scan: Scanner[Result]) -> list[Result]:
        merged = merge(self.position, stretch, lambda positions: scan(self.samples, positions))
        self.position = merged.resume
        return [find.result for find in merged.finds]

    def _forget_old_samples(self) -> None:
        self.samples.forget_before(self._search.samples_needed(range(self.position, self.position)).start)


def _scan_excerpt(
    scan: Scanner[Result], antennas: int, excerpt: Excerpt, positions: range
) -> tuple[Scan[Result], set[int]]:
    """A worker's part. Returns its scan, and the bad rows that it has met."""
    samples = SampleBuffer(antennas, excerpt.start)
    for ports in excerpt.pieces:
        samples.borrow([np.require(port, requirements=("C", "W")) for port in ports])  # Dask's arrays may be read-only
    return scan(samples, positions), samples.bad_rows
