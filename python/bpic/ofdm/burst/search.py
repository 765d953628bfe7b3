"""Searching a stream for our bursts.

Each worker takes a stretch of the stream and delivers the bursts that begin in it. What is found at one place depends
only on the samples around it, so neither the workers nor the cuts between calls change the result.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...simd import per_thread
from ...simd.products import multiply
from ..equaliser.estimate import Estimate
from ..samples import Samples
from .fft import spectra
from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .pilots import PilotEstimator
from .sync import LEAD, TRAIL, Preamble, Synchroniser
from .timing import Timing
from .whitening import whitener

_FIRST_LOOK = 20  # hops searched first after a burst, since the next is often close
_SYMBOL_HOPS = 10  # no symbol is longer
_LONGEST_CELL = 512
_SUSPECT = 4.0  # all users' SNR on a subcarrier below which a burst may have an interferer on it
_BETTER = 1.5  # by which whitening must raise that SNR


class Heard(NamedTuple):
    """A burst that has been found."""

    estimate: Estimate
    start: int  #: the index of its first sample in the stream, to within half a prefix
    turn: float  #: the carrier offset that was removed before the FFT, in radians a sample
    snr: np.ndarray  #: [K], on a subcarrier, as the pilots give it
    mixer: np.ndarray | None  #: [N, N]: what the samples were whitened with to find it


class Outcome(NamedTuple):
    hop: int  #: at which it was found
    start: int
    resume: int  #: the hop at which the search goes on
    result: Any  #: what `handle` made of it; None for a burst in which samples were lost


class Scan(NamedTuple):
    outcomes: list[Outcome]
    resume: int  #: the hop at which the search goes on
    waiting: bool  #: a burst has begun there, and is not yet complete


def snr_db(burst: BurstFormat, snr: np.ndarray) -> np.ndarray:
    """From the SNR on a subcarrier to that over the noise of the whole sampled band."""
    return 10 * np.log10(snr * (burst.subcarriers / burst.fft_size))


def carrier_offsets(burst: BurstFormat, turn: float, estimate: Estimate) -> np.ndarray:
    """Each user's, in Hz."""
    return (turn / (2 * np.pi) + estimate.offset / burst.fft_size) * burst.sample_rate


@per_thread
def _space(rows: int, antennas: int) -> np.ndarray:
    return np.empty((rows, antennas), np.complex64)


class Search:
    """Finds bursts in `samples`, and passes each to `handle`.

    Where no preamble shows in the plain samples, it looks again after whitening them by their own covariance, which
    takes out an interferer.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self.burst, grid = burst, Grid(burst)
        self.layout = grid.layout()
        self._span = burst.symbols * burst.symbol_length
        self._cell = min(self._span // burst.fft_size * 8 // 3, _LONGEST_CELL)  # hops that share one whitener
        self._sync = Synchroniser(burst, grid, self._cell + max(_SYMBOL_HOPS, _FIRST_LOOK))
        self.hop = self._sync.hop  #: samples from one look for a preamble to the next
        self._timing = Timing(burst, grid, self._sync.window)
        self.pilots = PilotEstimator(burst, grid, self.layout)
        self._bins = grid.bins.astype(np.uint32)
        self._starts = np.arange(PREAMBLE, burst.symbols) * burst.symbol_length + 2 * burst.prefix
        #: samples before a burst's start that finding it may need
        self.history = (self._cell + LEAD + 2 * _SYMBOL_HOPS) * self._sync.hop
        self._bad_before, self.samples = 0, Samples(burst.link.antennas)
        self.reset()

    @property
    def bad_samples(self) -> int:
        """Rows that held NaN, infinity or more than 1e12, in all streams so far."""
        return self._bad_before + self.samples.bad_samples

    def reset(self, position: int = 0) -> None:
        """Begin a new stream, whose first sample has the index `position`."""
        self._bad_before, self.samples = self.bad_samples, Samples(self.burst.link.antennas, position)
        self._next_hop = position // self._sync.hop - 4

    def advance(self, handle: Callable[[Heard], Any]) -> list[Outcome]:
        """The bursts that the samples so far complete. Borrowed samples are given back."""
        return self.advance_by(lambda first, stop: [self.scan(first, stop, handle)])

    def advance_by(self, scan: Callable[[int, int], list[Scan]]) -> list[Outcome]:
        """The same, by a function that scans a range of hops in any number of stretches."""
        hop, outcomes = self.hop, []
        # A burst's peak lies up to a symbol after its start, so the search must lead the last complete start by that.
        scans = scan(self._next_hop, (self.samples.position - self._span) // hop + _SYMBOL_HOPS)
        for found, resume, waiting in scans:
            for outcome in found:
                if outcome.hop >= self._next_hop:  # else it lies inside a burst of the stretch before
                    outcomes.append(outcome)
                    self._next_hop = outcome.resume
            self._next_hop = max(self._next_hop, resume)
            if waiting:
                break
        self.samples.keep_from(self._next_hop * hop - self.history)
        return outcomes

    @property
    def inside_burst(self) -> bool:
        """Whether a burst has begun whose end has not arrived."""
        first, stop = self._next_hop, self.samples.position // self._sync.hop - TRAIL
        while first < stop:
            last = min(first + self._cell, stop)
            found = self._find(first, last, None)
            if found is not None and self._sync.is_certain(found):
                return True
            first = last if found is None else found.hop + 1
        return False

    def needed(self, first: int, stop: int) -> tuple[int, int]:
        """The range of samples on which a scan of these hops depends."""
        return first * self.hop - self.history, min(stop * self.hop + self._span + self.history, self.samples.position)

    def scan(self, first: int, stop: int, handle: Callable[[Heard], Any]) -> Scan:
        """The bursts that peak from hop `first` to `stop`."""
        outcomes: list[Outcome] = []
        while first < stop:
            cell_end = min((first // self._cell + 1) * self._cell, stop)
            found = self._next(first, cell_end)
            if found is None:
                first = cell_end
                continue
            preamble, heard = found
            if not self._is_complete(preamble):
                return Scan(outcomes, max(preamble.hop - _SYMBOL_HOPS, first), True)
            # The search goes on inside a damaged burst: after lost samples, the next one comes early.
            length = self._span - 3 * self.burst.symbol_length // 4 if heard else self.burst.symbol_length
            first = max((preamble.start + length) // self._sync.hop, preamble.hop + 1)
            outcomes.append(Outcome(preamble.hop, preamble.start, first, None if heard is None else handle(heard)))
        return Scan(outcomes, first, False)

    def _next(self, first: int, cell_end: int) -> tuple[Preamble, Heard | None] | None:
        """The first burst of a cell. A plain find goes before a whitened one of the same burst."""
        ahead = cell_end + _SYMBOL_HOPS
        near = min(first + _FIRST_LOOK, ahead)
        plain = self._first(first, near, None) or self._first(near, ahead, None)
        if plain is None or (plain[1] is None and self._is_complete(plain[0])):
            limit = cell_end if plain is None else plain[0].hop + _SYMBOL_HOPS
        else:
            limit = plain[0].hop - _SYMBOL_HOPS - (_FIRST_LOOK if plain[0].hop < near else 0)
        if limit > first and (mixer := self._mixer(first // self._cell)) is not None:
            whitened = self._first(first, min(limit, ahead), mixer)
            if whitened is not None and (plain is None or whitened[1] or not self._is_complete(whitened[0])):
                return whitened
        if plain is not None and plain[1] is not None and plain[1].snr.sum() < _SUSPECT:
            return self._better(plain[0], plain[1])
        return plain

    def _better(self, preamble: Preamble, heard: Heard) -> tuple[Preamble, Heard]:
        """An interferer that is too weak to hide a burst can still upset its timing and its carrier offset."""
        mixer = self._mixer(preamble.hop // self._cell)
        again = None if mixer is None else self._first(preamble.hop - 4, preamble.hop + 5, mixer)
        if again is not None and again[1] is not None and again[1].snr.sum() > _BETTER * heard.snr.sum():
            return preamble, again[1]
        return preamble, heard

    def _first(self, first: int, stop: int, mixer: np.ndarray | None) -> tuple[Preamble, Heard | None] | None:
        """The first preamble that is surely one, or whose burst is whole, or is not yet complete."""
        while first < stop and (preamble := self._find(first, stop, mixer)) is not None:
            if not self._is_complete(preamble):
                return preamble, None
            if (heard := self._listen(preamble, mixer)) is not None or self._sync.is_certain(preamble):
                return preamble, heard
            first = preamble.hop + 1
        return None

    def _is_complete(self, preamble: Preamble) -> bool:
        return preamble.start + self._span + self.burst.prefix <= self.samples.position

    def _window(self, start: int, stop: int, mixer: np.ndarray | None) -> np.ndarray:
        rows = max(self._span + 2 * self.burst.prefix, (self._sync.most_hops + LEAD + TRAIL) * self._sync.hop)
        window = self.samples.window(start, stop, _space(rows, self.samples.antennas))
        return window if mixer is None else multiply(window, mixer.T)

    def _find(self, first: int, stop: int, mixer: np.ndarray | None) -> Preamble | None:
        return self._sync.find(self._window(*self._sync.span(first, stop), mixer), first)

    def _mixer(self, cell: int) -> np.ndarray | None:
        """A whitener from the samples of a cell and just after it; None if they are white already."""
        first, stop = cell * self._cell - 4, (cell + 1) * self._cell + TRAIL
        return whitener(self._window(first * self.hop, stop * self.hop, None))

    def _listen(self, preamble: Preamble, mixer: np.ndarray | None) -> Heard | None:
        """The burst's grid and first estimate; None if its pilot blocks disagree."""
        burst, turn = self.burst, preamble.turn
        window = self._window(preamble.start - burst.prefix, preamble.start + self._span + burst.prefix, mixer)
        sizes = burst.fft_size, self._bins, self.layout.width
        early = self._starts[: burst.block_symbols]
        move = self._timing.correction(spectra(window[: early[-1] + burst.fft_size], early, turn, *sizes))
        first = self.pilots.estimate(spectra(window, self._starts + move, turn, *sizes), preamble.share)
        start = max(preamble.start + move + burst.prefix // 2, 0)
        return Heard(first.estimate, start, turn, first.snr, mixer) if first.whole else None
