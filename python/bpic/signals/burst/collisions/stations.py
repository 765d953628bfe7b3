"""Searching a stream of one-user bursts: as a lone radio's, until a sign shows another.

From that sign to the end of its segment, the bursts are then resolved together. Each cancellation depends on earlier
ones, without end. So that a recording's packets depend neither on its cuts nor on the workers, the segments lie at
fixed places, and each is resolved from the samples alone.
"""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

from ....stream.info import DamagedBurst
from ....stream.receiver import DecodeOptions
from ....stream.samples import SampleBuffer
from ....stream.stretches import Find, Scan
from ....support import checks
from ..acquisition import AcquiredBurst
from ..candidates import GUARD, PEAK_HOPS, Candidate, Candidates, Condition
from ..codewords import Packet, Unpacker
from ..decoder import DecodedBurst
from ..format import BurstFormat
from ..search import BurstSearch
from ..sync import TRAIL
from .repeats import Resolved
from .segments import SegmentReceiver, margins_of
from .signs import has_prefixes, shows_another

#: Burst lengths in a segment. Longer ones spend less on their margins, and make a packet wait longer.
SEGMENT_BURSTS = 16
MOST_RADIOS = 32
_LOOK_BACK = 2  # burst lengths before a sign, in which a burst may have gone unnoticed


def check_radios(burst: BurstFormat, radios: int) -> int:
    radios = checks.integer("radios", radios, 1, MOST_RADIOS)
    if radios > 1 and burst.link.users != 1:
        raise ValueError(
            f"each of {radios} independent radios sends bursts of its own, so the link must have 1 user, "
            f"got {burst.link.users}"
        )
    return radios


@dataclasses.dataclass
class Segment(Generic[Packet]):
    """The bursts that have been resolved together, which are one find."""

    bursts: list[Resolved[Packet]]


class Handling(NamedTuple):
    """What one scan does with what it finds."""

    begin: Callable[[AcquiredBurst], Any]  #: with a lone burst; it may leave later steps
    decode: Callable[[AcquiredBurst], DecodedBurst[Any]]  #: with all steps
    options: DecodeOptions  #: of collisions
    seconds: float | None  #: behind a live source
    is_last: bool  #: no more samples come for now, so no segment waits for them


class StationSearch(Generic[Packet]):
    """A `Search` with the positions of the `lone` one. Threads may share it.

    Args:
        radios: the most that send at once; it then needs no sign. None finds out, and 1 heeds no sign.

    Attributes:
        segment_hops: a multiple of the lone search's cell.
    """

    def __init__(self, lone: BurstSearch, radios: int | None, unpacker: Unpacker[Packet], list_size: int) -> None:
        self.lone, self.burst, self.radios, self._arguments = lone, lone.burst, radios, (unpacker, list_size)
        self.antennas, self.burst_positions = lone.antennas, lone.burst_positions
        self.expects_collisions = radios is not None and radios > 1
        self.first_position = 0 if self.expects_collisions else lone.first_position
        self.segment_hops = round(SEGMENT_BURSTS * self.burst.length / lone.hop / lone.cell_hops) * lone.cell_hops
        self._before, self._after = margins_of(self.burst)
        self._look_back = _LOOK_BACK * self.burst.length if radios is None else 0

    @functools.cached_property
    def _segments(self) -> SegmentReceiver[Packet]:
        """A lone radio never needs it."""
        most = (self.segment_hops + PEAK_HOPS) * self.lone.hop
        return SegmentReceiver(self.burst, self.radios, *self._arguments, most)

    def searchable(self, samples: int) -> int:
        """It ends with a cell, since only a whole one is looked at for a sign."""
        cell, lone = self.lone.cell_hops, self.lone
        return min(-(-lone.searchable(samples) // cell), (samples // lone.hop - GUARD - TRAIL) // cell) * cell

    def whole_segments(self, samples: int) -> int:
        """The position up to which no segment need wait for more samples."""
        return (samples - self._after) // self.lone.hop // self.segment_hops * self.segment_hops

    def samples_needed(self, positions: range) -> range:
        hop, stop = self.lone.hop, -(-positions.stop // self.segment_hops) * self.segment_hops
        return range((positions.start - PEAK_HOPS) * hop - self._look_back - self._before, stop * hop + self._after)

    def scan(self, samples: SampleBuffer, hops: range, handling: Handling, may_skip: bool) -> Scan[Any]:
        """Each segment gets its share of the seconds that are left."""
        deadline = math.inf if handling.seconds is None else time.perf_counter() + handling.seconds
        candidates, finds = self.lone.candidates(samples), list[Find[Any]]()
        heeds_signs = self.radios is None and handling.seconds != 0  # with no time at all, a first step is worth more
        if may_skip and not self.expects_collisions:
            hops = self._from_first_lone_burst(candidates, hops)
        position = hops.start
        while position < hops.stop:
            if not self.expects_collisions:
                position, sign = self._scan_alone(
                    candidates, range(position, hops.stop), handling.begin, finds, heeds_signs
                )
                if sign is None:
                    break
            else:
                sign = position
            stop = (max(sign, 0) // self.segment_hops + 1) * self.segment_hops
            if stop > self.whole_segments(samples.position) and not handling.is_last:
                break
            now, share = time.perf_counter(), min((stop - position) / (hops.stop - position), 1)
            bursts = self._receive_together(samples, range(sign, stop), handling, now + (deadline - now) * share)
            finds.append(Find(sign, stop, Segment(bursts)))
            position = stop
        return Scan(hops, finds, position)

    def _from_first_lone_burst(self, candidates: Candidates, hops: range) -> range:
        """The data of a burst in which the `hops` begin would pass for a sign."""
        preamble = candidates.first_sure_preamble(hops[: self.burst_positions + GUARD])
        if preamble is None or preamble.hop - GUARD <= hops.start:
            return hops
        start = preamble.hop - GUARD
        found = candidates.next_in_cell(range(start, self._cell_end(start)))
        found = found or candidates.next_in_cell(range(self._cell_end(start), self._cell_end(self._cell_end(start))))
        return range(start, hops.stop) if found and found.acquired and not self._is_sign(candidates, found) else hops

    def _cell_end(self, position: int) -> int:
        return (position // self.lone.cell_hops + 1) * self.lone.cell_hops

    def _scan_alone(
        self,
        candidates: Candidates,
        hops: range,
        handle: Callable[[AcquiredBurst], Any],
        finds: list[Find[Any]],
        heeds_signs: bool,
    ) -> tuple[int, int | None]:
        """Add to `finds`. Returns the position that it has reached, and that of any sign which has stopped it there."""
        position, hop = hops.start, self.lone.hop
        while position < hops.stop:
            cell = range(position, min(self._cell_end(position), hops.stop))
            found = candidates.next_in_cell(cell)
            if found is None:
                is_whole = heeds_signs and len(cell) == self.lone.cell_hops
                if is_whole and has_prefixes(candidates.read(cell.start * hop, cell.stop * hop), self.burst):
                    return position, position
                position = cell.stop
            elif found.condition is Condition.INCOMPLETE:
                break
            elif found.hop >= hops.stop:
                position = hops.stop
            elif heeds_signs and self._is_sign(candidates, found):
                return position, found.hop
            else:
                position = self.lone.hop_after(found)
                finds.append(
                    Find(found.hop, position, handle(found.acquired) if found.acquired else DamagedBurst(found.start))
                )
        return position, None

    def _is_sign(self, candidates: Candidates, found: Candidate) -> bool:
        """Whitening hides the radio that has buried a burst, but its prefixes still show in the samples."""
        if found.acquired is None:
            return True
        burst = found.acquired.tables.burst
        if shows_another(found.acquired.estimate, burst):
            return True
        is_buried = found.acquired.prewhitener is not None
        return is_buried and has_prefixes(candidates.read(found.start, found.start + burst.span), burst)

    def _receive_together(
        self, samples: SampleBuffer, hops: range, handling: Handling, deadline: float
    ) -> list[Resolved[Packet]]:
        hop = self.lone.hop
        first = max(hops.start * hop - self._look_back, (hops.stop - self.segment_hops) * hop)

        def alone(starts: range) -> list[Resolved[Packet]]:
            stop = min(starts.stop // hop + PEAK_HOPS, self.lone.searchable(samples.position))
            return self.lone.scan(samples, range(starts.start // hop - PEAK_HOPS, stop), handling.decode).results

        # A burst's peak may lie in this segment, though it begins in the one before.
        starts = range(first - (PEAK_HOPS * hop if self.radios is None else 0), hops.stop * hop)
        return self._segments.receive(samples, starts, handling.options, deadline, alone)
