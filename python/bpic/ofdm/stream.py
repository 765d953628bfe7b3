"""Taking a search through a stream of samples: in this process, with worker processes, or on a cluster.

The result depends neither on how the stream is cut into calls, nor on who scans which stretch of it.
"""

import collections
import concurrent.futures
import functools
import pickle
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import Protocol

from ..parallel.balance import Balance
from ..parallel.pools import Pool
from ..parallel.processes import ProcessPool
from ..parallel.stretches import Scan, cut, merge
from .delegation import Delegated, Dispatcher, Result, Scanner, scan_excerpt
from .samples import Ports, SampleBuffer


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
        position: up to which the search's results have been returned.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self.samples = SampleBuffer(search.antennas)
        self.position = search.first_position
        self._delegated: list[Delegated] = []  # the stretches that follow `position`
        self._balance = Balance()

    @functools.cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher()

    @property
    def first_open_sample(self) -> int:
        """No burst that is still to be returned begins before it."""
        return self._search.samples_needed(range(self.position, self.position)).start

    @property
    def is_with_helpers(self) -> bool:
        """Whether some results are still to come from the helpers."""
        return bool(self._delegated)

    def push(
        self,
        ports: Ports,
        scan: Scanner[Result],
        helpers: ProcessPool | None = None,
        more_follows: bool = False,
        is_paced: bool = False,
    ) -> list[Result]:
        """Take samples, and return the results of the bursts that they complete.

        This process scans the first stretch, and each of the `helpers` one more of at least a burst. If `more_follows`,
        theirs are returned by the next call or by `collect`, so that nobody waits for the slowest. The stream
        `is_paced` if its source sets the speed, and not this receiver.
        """
        self.samples.borrow(ports)
        first = self._delegated[-1].positions.stop if self._delegated else self.position
        positions = range(first, self._search.searchable(self.samples.position))
        count = min(helpers.ready() + 1, len(positions) // self._search.burst_positions) if helpers else 1
        if helpers and count > 1:
            stretches = cut(positions, count, self._balance.own_share)
            results = self._scan_with_helpers(scan, stretches, helpers, is_paced)
            if not more_follows:
                results += self.collect(scan)
        else:
            own = scan(self.samples, positions, may_skip=self.is_with_helpers)
            results = self.collect(scan) + self._merge(own, scan, self.samples)
        self._forget_old_samples()
        self.samples.give_back()
        return results

    def hold(self, ports: Ports) -> None:
        """Take a copy of samples, which the next `push` scans together with its own."""
        self.samples.borrow(ports)
        self.samples.give_back()

    def wait_for_helpers(self, seconds: float) -> bool:
        """Returns whether `collect` would return at once."""
        return not concurrent.futures.wait([stretch.future for stretch in self._delegated], seconds).not_done

    def collect(self, scan: Scanner[Result]) -> list[Result]:
        """The results that are with the helpers. A failed stretch is scanned here, which shows any real error."""
        results: list[Result] = []
        while self._delegated:
            stretch = self._delegated.pop(0)
            has_failed = stretch.future.exception() is not None
            found = scan(stretch.samples, stretch.positions) if has_failed else pickle.loads(stretch.future.result())
            results += self._merge(found, scan, stretch.samples)
            self._dispatcher.release(stretch)
        return results

    @property
    def has_unreturned(self) -> bool:
        """Whether some whole bursts wait for more samples, or for `pause` or `finish`. Here none ever do."""
        return False

    def pause(self, scan: Scanner[Result]) -> list[Result]:
        """The results that need not wait, when no samples come for now."""
        return self.collect(scan)

    def finish(self, scan: Scanner[Result]) -> list[Result]:
        """All that are left at the end. More samples may still follow."""
        return self.collect(scan)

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
                yield from self._merge(self._take(pool, under_way.popleft()), scan, self.samples)
                self._forget_old_samples()
        rest = range(handed_out, self._search.searchable(self.samples.position))
        for future in (*under_way, self._submit(pool.executor, scan, rest)):
            yield from self._merge(self._take(pool, future), scan, self.samples)
        self._forget_old_samples()
        self.samples.give_back()
        yield from self.finish(scan)

    def _scan_with_helpers(
        self, scan: Scanner[Result], stretches: list[range], helpers: ProcessPool, is_paced: bool
    ) -> list[Result]:
        """The helpers get their next stretches before the last ones are collected, which keeps them busy."""
        earlier, began = list(self._delegated), time.perf_counter()
        sent = [
            self._dispatcher.send(helpers, scan, self.samples, self._search.samples_needed(positions), positions)
            for positions in stretches[1:]
        ]
        try:
            own = scan(self.samples, stretches[0], may_skip=self.is_with_helpers)
        finally:
            concurrent.futures.wait(sent)  # they read the borrowed samples
        own_seconds = time.perf_counter() - began
        results = self.collect(scan) + self._merge(own, scan, self.samples)
        if earlier:
            helpers_ended = max(stretch.ended or time.perf_counter() for stretch in earlier)
            self._balance.update((helpers_ended - began) / own_seconds, is_paced)
        self._delegated = [future.result() for future in sent]
        return results

    def _submit(
        self, executor: concurrent.futures.Executor, scan: Scanner[Result], positions: range
    ) -> Future[tuple[Scan[Result], set[int]]]:
        excerpt = self.samples.excerpt(self._search.samples_needed(positions))
        return executor.submit(scan_excerpt, scan, self.samples.antennas, excerpt, positions)

    def _take(self, pool: Pool, future: Future[tuple[Scan[Result], set[int]]]) -> Scan[Result]:
        stretch, bad_rows = pool.result(future)
        self.samples.note_bad_rows(bad_rows)
        return stretch

    def _merge(self, stretch: Scan[Result], scan: Scanner[Result], samples: SampleBuffer) -> list[Result]:
        merged = merge(self.position, stretch, lambda positions: scan(samples, positions))
        self.position = merged.resume
        return [find.result for find in merged.finds]

    def _forget_old_samples(self) -> None:
        """A helper may leave the last burst of its stretch for lack of samples, so those of that one are kept."""
        first = self.position
        if self._delegated:
            first = max(self._delegated[-1].positions.stop - self._search.burst_positions, first)
        self.samples.forget_before(self._search.samples_needed(range(first, first)).start)
        self.samples.settle_bad_rows(self.first_open_sample)
