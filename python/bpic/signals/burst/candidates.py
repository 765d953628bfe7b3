"""Choosing the next burst among the preambles that show.

There are two ways to find a burst at a hop:

- in the plain samples;
- in samples that are whitened by the covariance of their *cell*, which takes out an interferer. This counts only if no
  plain burst follows closely, so clean air that is full of bursts never pays for it.

Both depend only on the samples around that hop, as `stream/stretches.py` requires.
"""

import enum
from typing import NamedTuple

import numpy as np

from ...detection.covariance import is_white
from ...simd import LANES, aligned, per_thread
from ...simd.products import outer_sum
from ...stream.samples import SampleBuffer
from .acquisition import CLEAR_SHARE, AcquiredBurst, Announcements
from .sync import LEAD, TRAIL, Preamble, Synchroniser
from .whitening import SampleColour, measure_colour, whiten

# These are in hops.
SYMBOL_HOPS = 10  #: no symbol is longer, even with the longest prefix
PEAK_HOPS = 4  #: how far a preamble's peak may lie from its burst's start, or from its peak after whitening
#: What "follows closely" means. After a burst, the search goes on 3/4 of a symbol before its end, so this reaches over
#: the least gap to the next one's peak. It must stop short of the first pilots, 20 hops in, which can mimic a preamble.
GUARD = 16
#: The same before a clear preamble, which shows that there is no interferer. It reaches over a station's longest pause,
#: but no further than `GUARD` beyond a cell.
CLEAR_GUARD = 36
_FIRST_LOOK = 20  # searched first, since after a burst the next is often this close

_SUSPECT_SNR = 4.0  # of all users on a subcarrier, below which a burst may have an interferer on it
_WHITENING_GAIN = 1.5  # by which whitening must then raise that SNR
_BURIED_SHARE = 1 / 3  # of the power, that a preamble explains under twice its power of noise or interference
_HARMLESS_COLOUR = 0.2  # in the sense of `is_white`; whitening gains about 1 plus that


class Condition(enum.Enum):
    WHOLE = enum.auto()
    DAMAGED = enum.auto()  #: its pilot blocks disagree, or its header fails
    INCOMPLETE = enum.auto()  #: its last samples have not arrived


class Candidate(NamedTuple):
    condition: Condition
    hop: int
    start: int  #: as the preamble gives it
    is_clear: bool  #: that explains most of the power
    acquired: AcquiredBurst | None = None  #: if it is whole


class SearchTables(NamedTuple):
    sync: Synchroniser
    announcements: Announcements
    cell_hops: int
    longest_window: int  #: in samples


@per_thread
def _window_spaces(rows: int, antennas: int) -> list[np.ndarray]:
    """For plain samples and for whitened ones."""
    return [aligned(rows + LANES, antennas, dtype=np.complex64) for _ in range(2)]


class Candidates:
    """Of one scan. It keeps what it has lately made of the samples, since it may come back to a preamble."""

    def __init__(self, tables: SearchTables, samples: SampleBuffer) -> None:
        self._sync, self._announcements, self._cell_hops, longest_window = tables
        self._samples = samples
        self._plain_space, self._whitened_space = _window_spaces(longest_window, samples.antennas)
        self._colours: dict[int, SampleColour] = {}  # by the number of their cell
        self._acquired: dict[tuple[Preamble, int | None], Candidate | None] = {}  # and the cell that has whitened

    def next_in_cell(self, hops: range) -> Candidate | None:
        """The first burst at these hops, which end with their cell; or a plain one closely after them."""
        self._forget_before(hops.start - self._cell_hops - GUARD)
        cell_end = (hops.start // self._cell_hops + 1) * self._cell_hops
        ahead = min(hops.stop + CLEAR_GUARD, cell_end + GUARD)
        follows_burst = hops.start % self._cell_hops != 0
        near = min(hops.start + _FIRST_LOOK, ahead) if follows_burst else ahead
        plain = self._first_plain(range(hops.start, near)) or self._first_plain(range(near, ahead))

        stop = hops.stop if plain is None else min(plain.hop - (CLEAR_GUARD if plain.is_clear else GUARD), hops.stop)
        if whitened := self._first_whitened(range(hops.start, stop), hops.start):
            return whitened
        if plain is None or plain.hop >= hops.stop + GUARD:
            return None
        if plain.condition is Condition.INCOMPLETE:
            return plain
        if plain.acquired is None:
            return self._retry_damaged(plain)
        if _may_be_interfered(plain.acquired):
            return self._retry_weak(plain, plain.acquired.snr.sum())
        return plain

    def first_sure_preamble(self, hops: range) -> Preamble | None:
        """In the plain samples."""
        while hops:
            preamble = self._find_preamble(hops[: self._cell_hops])
            if preamble is None:
                hops = hops[self._cell_hops :]
            elif self._sync.is_certain(preamble):
                return preamble
            else:
                hops = range(preamble.hop + 1, hops.stop)
        return None

    # The two ways

    def _first_plain(self, hops: range) -> Candidate | None:
        while hops and (preamble := self._find_preamble(hops)):
            hops = range(preamble.hop + 1, hops.stop)
            if found := self._if_incomplete(preamble) or self._if_buried(preamble):
                return found
            if not self._may_be_chance(preamble) and (found := self._if_burst(preamble)):
                return found
        return None

    def _first_whitened(self, hops: range, hop_in_cell: int) -> Candidate | None:
        """White samples are not searched again."""
        cell = hop_in_cell // self._cell_hops
        if not hops or (prewhitener := self._colour(cell).whitener) is None:
            return None
        while hops and (preamble := self._find_preamble(hops, prewhitener)):
            hops = range(preamble.hop + 1, hops.stop)
            if found := self._if_incomplete(preamble) or self._if_burst(preamble, cell):
                return found
        return None

    # What a preamble leads to

    def _candidate(self, condition: Condition, preamble: Preamble, acquired: AcquiredBurst | None = None) -> Candidate:
        is_clear = preamble.share > CLEAR_SHARE and self._sync.is_certain(preamble)
        return Candidate(condition, preamble.hop, preamble.start, is_clear, acquired)

    def _if_incomplete(self, preamble: Preamble) -> Candidate | None:
        if (
            preamble.start + self._announcements.shortest + self._announcements.usual.burst.prefix
            > self._samples.position
        ):
            return self._candidate(Condition.INCOMPLETE, preamble)
        return None

    def _if_burst(self, preamble: Preamble, whitened_by: int | None = None) -> Candidate | None:
        """If its pilots agree, or it is surely one all the same."""
        if (preamble, whitened_by) not in self._acquired:
            prewhitener = None if whitened_by is None else self._colour(whitened_by).whitener
            self._acquired[preamble, whitened_by] = self._acquire(preamble, prewhitener)
        return self._acquired[preamble, whitened_by]

    def _acquire(self, preamble: Preamble, prewhitener: np.ndarray | None) -> Candidate | None:
        if announced := self._announcements.read(self.read, preamble, prewhitener):
            needed = announced.tables.samples_for(preamble)
            if needed.stop > self._samples.position:
                return self._candidate(Condition.INCOMPLETE, preamble)
            if acquired := announced.tables.acquire(self.read(needed.start, needed.stop), announced, prewhitener):
                return self._candidate(Condition.WHOLE, preamble, acquired)
        return self._candidate(Condition.DAMAGED, preamble) if self._sync.is_certain(preamble) else None

    def _if_buried(self, plain: Preamble) -> Candidate | None:
        """A faint preamble's burst in whitened samples, if it is much clearer there. That spares acquiring it twice."""
        if plain.share > _BURIED_SHARE:
            return None
        whitened = self._whitened_near(plain.hop)
        if whitened is None or whitened.condition is Condition.DAMAGED:
            return None
        if whitened.acquired and whitened.acquired.preamble_share < _WHITENING_GAIN * plain.share:
            return None
        return whitened._replace(hop=plain.hop, is_clear=False)

    def _may_be_chance(self, plain: Preamble) -> bool:
        """An interferer, or a lost burst's data, is alike on all antennas, and so makes dozens of faint peaks."""
        if self._sync.is_certain(plain):
            return False
        return plain.share < self._sync.least_share(self._colour(plain.hop // self._cell_hops).independent_antennas)

    # Second tries at a plain burst

    def _retry_damaged(self, plain: Candidate) -> Candidate:
        """An interferer can make the pilots of a whole burst disagree, or put its peak in the wrong place."""
        whitened = self._first_whitened(range(plain.hop - GUARD, plain.hop + SYMBOL_HOPS), plain.hop)
        if whitened is None or whitened.condition is Condition.DAMAGED:
            return plain
        return whitened._replace(hop=plain.hop)

    def _retry_weak(self, plain: Candidate, plain_snr: float) -> Candidate:
        """An interferer that is too weak to hide a burst can still upset its timing and its carrier offset."""
        whitened = self._whitened_near(plain.hop)
        if whitened is None:
            return plain
        if whitened.condition is Condition.INCOMPLETE:
            return plain._replace(condition=Condition.INCOMPLETE)
        if whitened.acquired and whitened.acquired.snr.sum() > _WHITENING_GAIN * plain_snr:
            return plain._replace(acquired=whitened.acquired)
        return plain

    def _whitened_near(self, hop: int) -> Candidate | None:
        return self._first_whitened(range(hop - PEAK_HOPS, hop + PEAK_HOPS + 1), hop)

    # The samples

    def read(self, start: int, stop: int) -> np.ndarray:
        """Up to a burst's, which hold until the next are read."""
        return self._samples.read(start, stop, self._plain_space)

    def _window(self, first_hop: int, stop_hop: int) -> np.ndarray:
        return self.read(first_hop * self._sync.hop, stop_hop * self._sync.hop)

    def _find_preamble(self, hops: range, prewhitener: np.ndarray | None = None) -> Preamble | None:
        window = self._window(hops.start - LEAD, hops.stop + TRAIL)
        if prewhitener is not None:
            window = whiten(window, prewhitener, self._whitened_space)
        return self._sync.find(window, hops.start)

    def _colour(self, cell: int) -> SampleColour:
        """Of the samples of one cell and just after it."""
        if cell not in self._colours:
            first = cell * self._cell_hops
            self._colours[cell] = measure_colour(self._window(first - PEAK_HOPS, first + self._cell_hops + TRAIL))
        return self._colours[cell]

    def _forget_before(self, hop: int) -> None:
        self._colours = {cell: each for cell, each in self._colours.items() if cell * self._cell_hops >= hop}
        self._acquired = {key: each for key, each in self._acquired.items() if key[0].hop >= hop}


def _may_be_interfered(burst: AcquiredBurst) -> bool:
    """Noise lowers the pilots' SNR too, but it is white. So does motion, but it leaves the preamble clear."""
    if burst.prewhitener is not None:
        return False
    if burst.preamble_share > CLEAR_SHARE or sum(burst.snr.tolist()) >= _SUSPECT_SNR:
        return False
    estimate, layout = burst.estimate, burst.estimate.layout
    residual = estimate.residual(estimate.on_air(layout.known), layout.training_rows)
    return not is_white(outer_sum(residual), len(layout.training_rows) * layout.subcarriers, _HARMLESS_COLOUR)
