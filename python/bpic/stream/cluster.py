"""Scanning a stream on a cluster. Each chunk becomes a stretch, whose samples travel with it to a worker."""

import collections
from collections.abc import Iterable, Iterator
from concurrent.futures import Future

from ..parallel.pools import Pool
from .samples import Ports, SampleBuffer, SamplePieces
from .search import Result, Scanner
from .stream import BurstStream
from .stretches import Scan

_STRETCHES_A_WORKER = 2  # that are under way, so that it always has one waiting


def _scan_excerpt(
    scan: Scanner[Result], antennas: int, excerpt: SamplePieces, positions: range
) -> tuple[Scan[Result], set[int]]:
    """A worker's part. Returns its scan, and the bad rows that it has met."""
    samples = SampleBuffer.of(excerpt, antennas)
    return scan(samples, positions, may_skip=True), samples.bad_rows


def scan_on(pool: Pool, stream: BurstStream, chunks: Iterable[Ports], scan: Scanner[Result]) -> Iterator[list[Result]]:
    """The results that have come after each chunk, and at last the rest."""
    search, samples = stream.search, stream.samples
    under_way: collections.deque[Future[tuple[Scan[Result], set[int]]]] = collections.deque()

    def hand_out(positions: range) -> None:
        excerpt = samples.excerpt(search.samples_needed(positions))
        under_way.append(
            pool.executor.submit(_scan_excerpt, stream.planned(scan), samples.antennas, excerpt, positions)
        )

    def take_all_but(count: int) -> list[Result]:
        results: list[Result] = []
        while len(under_way) > count:
            stretch, bad_rows = pool.result(under_way.popleft())
            samples.note_bad_rows(bad_rows)
            results += stream.take(stretch, stream.planned(scan), samples)
            stream.forget_old_samples()
        return results

    handed_out = stream.position
    for ports in chunks:
        samples.borrow(ports)
        # It stops short by a burst, so that the worker need not leave its last one for lack of samples.
        stop = min(search.searchable(samples.position) - search.burst_positions, stream.reach(is_shared=True))
        stop -= stop % stream.grain
        if stop > handed_out:
            hand_out(range(handed_out, stop))
            handed_out = stop
        yield take_all_but(_STRETCHES_A_WORKER * pool.size())
    hand_out(range(handed_out, stream.reach(is_shared=True)))
    results = take_all_but(0)
    samples.give_back()
    yield results + stream.finish(scan)
