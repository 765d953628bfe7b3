"""Sharing the stretches of a stream between this process and helpers. Who takes one does not change its result."""

import functools
import os
import pickle
import time
from typing import Any

from ...parallel.processes import Helper, Memory
from ...support import checks
from ..samples import Samples
from .decoder import BurstDecoder, warm_up
from .search import Scan, Search

_WORTH_STARTING = 0.5  # seconds of work alone; a helper takes a few times that to start
_LONGEST_START = 120.0  # seconds; with no cache, it has to compile


class Crew:
    """`count` workers, of which this process is one. Until helpers are ready, or if they die, it does their share.

    A copy, or a forked child, starts its own helpers.
    """

    def __init__(self, count: int) -> None:
        self.count = checks.integer("workers", count, 1, 1024)
        self.helpers: list[Helper] = []
        self._owner, self._alone = os.getpid(), 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Crew, (self.count,)

    def start(self, decoder: BurstDecoder, count: int, wait: bool = False) -> None:
        """Have helpers for `count` workers."""
        if self._owner != os.getpid():
            self._owner, self.helpers = os.getpid(), []
        new = [Helper() for _ in range(count - 1 - len(self.helpers))] if count > 1 and decoder.recipe else []
        for helper in new:
            helper.call(_prepare, decoder.recipe)
        for helper in new if wait else ():
            helper.is_free(_LONGEST_START)
        self.helpers = self.helpers + new

    def scan(self, search: Search, decoder: BurstDecoder, first: int, stop: int) -> list[Scan]:
        """`search.scan`, in stretches of at least one burst."""
        if self._alone > _WORTH_STARTING:
            self.start(decoder, self.count)
        wanted = max(min((stop - first) * search.hop // search.burst.length, self.count) - 1, 0)
        usable = self.helpers if wanted and self._owner == os.getpid() and decoder.recipe else []
        helpers = [helper for helper in usable if helper.is_free()][:wanted]
        edges = [first + (stop - first) * index // (len(helpers) + 1) for index in range(len(helpers) + 2)]
        for helper, low, high in zip(helpers, edges, edges[1:]):
            start, end = search.needed(low, high)
            search.samples.window(start, end, helper.memory.samples(end - start, search.samples.antennas))
            helper.call(_scan, decoder.recipe, decoder.switches, (start, end), (low, high))
        began = time.perf_counter()
        last = search.scan(edges[-2], stop, decoder)
        self._alone += time.perf_counter() - began if wanted else 0
        stretches = zip(helpers, edges, edges[1:])
        theirs = [helper.answer() or search.scan(low, high, decoder) for helper, low, high in stretches]
        return [*theirs, last]


@functools.lru_cache(maxsize=1)
def _built(recipe: bytes) -> tuple[Search, BurstDecoder]:
    burst, unpack, detector, list_size, rounds = pickle.loads(recipe)
    search = Search(burst)
    warm_up(burst.link.qam, detector, rounds, separate_streams=False)
    return search, BurstDecoder(search, unpack, detector, list_size, rounds)


def _prepare(memory: Memory, recipe: bytes) -> None:
    _built(recipe)


def _scan(
    memory: Memory, recipe: bytes, switches: dict[str, bool], span: tuple[int, int], hops: tuple[int, int]
) -> Scan:
    (search, decoder), (start, end) = _built(recipe), span
    vars(decoder).update(switches)
    search.samples = Samples(search.samples.antennas, start)
    search.samples.borrow([memory.samples(end - start, search.samples.antennas)])
    return search.scan(*hops, decoder)
