"""Searching a stream for our bursts, in hops of an eighth of a symbol."""

from collections.abc import Callable
from typing import TypeVar

from ...stream.info import DamagedBurst
from ...stream.samples import SampleBuffer
from ...stream.stretches import Find, Scan
from .acquisition import AcquiredBurst, Announcements
from .candidates import CLEAR_GUARD, GUARD, PEAK_HOPS, SYMBOL_HOPS, Candidate, Candidates, Condition, SearchTables
from .format import BurstFormat, check_burst
from .grid import Grid
from .shapes import longest_of
from .sync import LEAD, TRAIL, Synchroniser

Result = TypeVar("Result")

_LONGEST_CELL = 512  # hops that share one whitener; else a third of a burst does


class BurstSearch:
    """The `Search` for one format. Threads may share it.

    Attributes:
        hop: the samples from one position of the search to the next.
        cell_hops: that share one whitener.
        usual, layout, pilots: the tables of the format itself. In version 2 each burst comes with its own.
    """

    first_position = -PEAK_HOPS

    def __init__(self, burst: BurstFormat) -> None:
        self.burst, announcements = check_burst(burst), Announcements(burst)
        self.antennas, self.usual = burst.link.antennas, announcements.usual
        self.layout, self.pilots = self.usual.layout, self.usual.pilots
        self.hop, longest = burst.fft_size // 8, longest_of(burst)
        self.burst_positions = longest.length // self.hop
        self._shortest, self._longest = announcements.shortest, longest.span
        self.cell_hops = min(burst.span // burst.fft_size * 8 // 3, _LONGEST_CELL)
        sync = Synchroniser(burst, Grid(burst), most_hops=max(self.cell_hops, SYMBOL_HOPS + 1) + GUARD)
        longest_window = max(longest.span + 2 * burst.prefix, (sync.most_hops + LEAD + TRAIL) * self.hop)
        self._tables = SearchTables(sync, announcements, self.cell_hops, longest_window)

    def searchable(self, samples: int) -> int:
        """A burst's peak lies up to a symbol after its start, so this leads the last complete start by that."""
        return (samples - self._shortest) // self.hop + SYMBOL_HOPS

    def samples_needed(self, positions: range) -> range:
        before = max(self.cell_hops + PEAK_HOPS, GUARD + LEAD)
        after = CLEAR_GUARD + TRAIL
        return range((positions.start - before) * self.hop, (positions.stop + after) * self.hop + self._longest)

    def candidates(self, samples: SampleBuffer) -> Candidates:
        return Candidates(self._tables, samples)

    def scan(
        self, samples: SampleBuffer, hops: range, handle: Callable[[AcquiredBurst], Result], may_skip: bool = False
    ) -> Scan[Result | DamagedBurst]:
        """What `handle` makes of each burst whose preamble peaks at these hops, while that is still in the cache."""
        candidates = self.candidates(samples)
        # A search that begins inside a burst takes it for an interferer, and spends several bursts' time on that.
        if may_skip and (preamble := candidates.first_sure_preamble(hops[: self.burst_positions + GUARD])):
            hops = range(max(preamble.hop - GUARD, hops.start), hops.stop)
        finds: list[Find[Result | DamagedBurst]] = []
        position = hops.start
        while position < hops.stop:
            cell_end = min((position // self.cell_hops + 1) * self.cell_hops, hops.stop)
            found = candidates.next_in_cell(range(position, cell_end))
            if found is None:
                position = cell_end
            elif found.condition is Condition.INCOMPLETE:
                return Scan(hops, finds, max(found.hop - GUARD, position))
            elif found.hop >= hops.stop:
                position = hops.stop
            else:
                position = self.hop_after(found)
                result = DamagedBurst(found.start) if found.acquired is None else handle(found.acquired)
                finds.append(Find(found.hop, position, result))
        return Scan(hops, finds, position)

    def acquire(self, samples: SampleBuffer, hops: range, may_skip: bool = False) -> Scan[AcquiredBurst | DamagedBurst]:
        """A `Scanner` that goes no further than the first estimate."""
        return self.scan(samples, hops, lambda burst: burst, may_skip)

    def is_inside_burst(self, samples: SampleBuffer, position: int) -> bool:
        """Whether a burst has begun after the hop `position`, where the search waits for more samples."""
        hops = range(position, samples.position // self.hop - TRAIL)
        return self.candidates(samples).first_sure_preamble(hops) is not None

    def hop_after(self, found: Candidate) -> int:
        """The search goes on inside a damaged burst: after lost samples, the next one comes early."""
        symbol = self.burst.symbol_length
        skipped = symbol if found.acquired is None else found.acquired.tables.burst.span - 3 * symbol // 4
        return max((found.start + skipped) // self.hop, found.hop + 1)
