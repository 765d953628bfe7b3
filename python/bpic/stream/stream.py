"""Taking a search through a stream of samples.

The result depends neither on how the stream is cut into calls, nor on who scans which stretch of it.
"""

from ..parallel.processes import ProcessPool
from .delegation import Delegation
from .samples import Ports, SampleBuffer
from .search import Result, Scanner, Search
from .stretches import Scan, merge


class BurstStream:
    """The state of one stream.

    Attributes:
        samples: those that are still needed.
        position: up to which the search's results have been returned.
        delegation: the stretches after that position which are with helper processes.
    """

    def __init__(self, search: Search, grain: int = 1) -> None:
        """Stretches for helpers begin at multiples of `grain`."""
        self.search, self.position, self.grain = search, search.first_position, grain
        self.samples, self.delegation = SampleBuffer(search.antennas), Delegation(search, grain)

    @property
    def first_open_sample(self) -> int:
        """No burst that is still to be returned begins before it."""
        return self._first_sample_for(self.position)

    @property
    def has_unreturned(self) -> bool:
        """Whether some whole bursts wait for more samples, or for `pause` or `finish`. Here none ever do."""
        return False

    @property
    def wants_helpers(self) -> bool:
        """For the next samples."""
        return True

    def push(
        self,
        ports: Ports,
        scan: Scanner[Result],
        helpers: ProcessPool | None = None,
        more_follows: bool = False,
        is_paced: bool = False,
    ) -> list[Result]:
        """Take samples, and return the results of the bursts that they complete.

        This process scans the first stretch of them, and each of the `helpers` one more.

        Args:
            more_follows: the helpers' results may wait for the next call, so that nobody waits for the slowest.
            is_paced: the source sets the speed, and not this receiver.
        """
        self.samples.borrow(ports)
        helpers = helpers if self.wants_helpers else None
        first = self.delegation.stop if self.delegation else self.position
        positions = range(first, self.reach(is_shared=helpers is not None))
        scan = self.planned(scan)
        # The helpers get their next stretches before their last ones are collected, which keeps them busy.
        with self.delegation.hand_out(helpers, scan, self.samples, positions) as own_positions:
            own = scan(self.samples, own_positions, may_skip=bool(self.delegation))
        results = self.collect(scan) + self.take(own, scan, self.samples)
        self.delegation.next_turn(is_paced)
        if not more_follows:
            results += self.collect(scan)
        self.forget_old_samples()
        self.samples.give_back()
        return results

    def reach(self, is_shared: bool) -> int:
        """The position up to which the samples so far are scanned, alone or together with other processes."""
        return self.search.searchable(self.samples.position)

    def planned(self, scan: Scanner[Result]) -> Scanner[Result]:
        """With what it must know of the stream so far. Most searches need only their samples."""
        return scan

    def hold(self, ports: Ports) -> None:
        """Take a copy of samples, which the next `push` scans together with its own."""
        self.samples.borrow(ports)
        self.samples.give_back()

    def collect(self, scan: Scanner[Result]) -> list[Result]:
        """The results that are with the helpers."""
        return [
            result for found, samples in self.delegation.collect(scan) for result in self.take(found, scan, samples)
        ]

    def pause(self, scan: Scanner[Result]) -> list[Result]:
        """The results that need not wait, when no samples come for now."""
        return self.collect(scan)

    def finish(self, scan: Scanner[Result]) -> list[Result]:
        """All that are left at the end. More samples may still follow."""
        return self.collect(scan)

    def take(self, stretch: Scan[Result], scan: Scanner[Result], samples: SampleBuffer) -> list[Result]:
        """Go on through the next stretch, whoever has scanned it. What that has left out is scanned here."""
        merged = merge(self.position, stretch, lambda positions: scan(samples, positions))
        self.position = merged.resume
        return merged.results

    def forget_old_samples(self) -> None:
        """A helper may leave the last burst of its stretch for lack of samples, so those of that one are kept."""
        first = self.position
        if self.delegation:
            first = max(self.delegation.stop - self.search.burst_positions, first)
        self.samples.forget_before(self._first_sample_for(first))
        self.samples.settle_bad_rows(self.first_open_sample)

    def _first_sample_for(self, position: int) -> int:
        return self.search.samples_needed(range(position, position)).start
