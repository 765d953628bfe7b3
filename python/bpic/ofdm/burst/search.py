"""Searching a stream for our bursts, and acquiring each: its timing, its grid and its first estimate.

The search goes in hops of an eighth of a symbol. There are two ways to find a burst at a hop:

- in the plain samples;
- in samples that are whitened by their own covariance, which takes out an interferer. This counts only if no plain
  burst follows closely, so clean air that is full of bursts never pays for it.

Both depend only on the samples around that hop, as `parallel/stretches.py` requires.
"""

import dataclasses
import enum
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...detection.covariance import is_white
from ...parallel.stretches import Find, Scan
from ...simd import LANES, aligned, per_thread
from ...simd.products import multiply, outer_sum
from ..equaliser.estimate import Estimate
from ..samples import SampleBuffer
from .fft import spectra
from .format import PREAMBLE, BurstFormat, check_burst
from .grid import Grid
from .pilots import PilotEstimator
from .sync import LEAD, TRAIL, Preamble, Synchroniser
from .timing import Timing
from .whitening import SampleColour, measure_colour, whiten

Result = TypeVar("Result")

# These are in hops.
_SYMBOL_HOPS = 10  # no symbol is longer, even with the longest prefix
_PEAK_HOPS = 4  # how far a preamble's peak may lie from its burst's start, or from its peak after whitening
_FIRST_LOOK = 20  # searched first, since after a burst the next is often this close
# What "follows closely" means. After a burst, the search goes on 3/4 of a symbol before its end, so this reaches over
# the least gap to the next one's peak. It must stop short of the first pilots, 20 hops in, which can mimic a preamble.
_GUARD = 16
_LONGEST_CELL = 512  # that share one whitener; else a third of a burst does

_SUSPECT_SNR = 4.0  # of all users on a subcarrier, below which a burst may have an interferer on it
_WHITENING_GAIN = 1.5  # by which whitening must then raise that SNR
CLEAR_SHARE = 0.7  #: of the power, that a preamble explains at that SNR: 4/5, less an allowance for its fading
_BURIED_SHARE = 1 / 3  # the same under twice its power of noise or interference
_HARMLESS_COLOUR = 0.2  # in the sense of `is_white`; whitening gains about 1 plus that


class AcquiredBurst(NamedTuple):
    """A burst that has been found, with its grid and its first estimate."""

    estimate: Estimate
    start: int  #: the index of its first sample in the stream, to within half a prefix
    phase_step: float  #: the carrier offset that was removed before the FFT, in radians a sample
    snr: np.ndarray  #: [K], on a subcarrier, as the pilots give it
    preamble_share: float  #: of the received power, that the preamble explains
    prewhitener: np.ndarray | None  #: [N, N]: what the grid was whitened with before the first estimate


@dataclasses.dataclass
class DamagedBurst:
    """A sure preamble whose pilot blocks disagree, as they do after lost samples."""

    start: int


class _State(enum.Enum):
    WHOLE = enum.auto()
    DAMAGED = enum.auto()
    INCOMPLETE = enum.auto()  # its last samples have not arrived


class _Candidate(NamedTuple):
    state: _State
    hop: int
    start: int  # as the preamble gives it
    acquired: AcquiredBurst | None = None  # if it is whole


class _ScanMemory(NamedTuple):
    """The samples, and what has lately been made of them, since the search may come back to a preamble."""

    samples: SampleBuffer
    colours: dict[int, SampleColour]  # by the first hop of their cell
    acquired: dict[tuple[Preamble, int], AcquiredBurst | None]  # by the preamble and the `id` of its whitener

    def forget_before(self, hop: int) -> None:
        """An `id` may be used again, so what was acquired with a whitener goes no later than that does."""
        old = [self.colours.pop(cell) for cell in list(self.colours) if cell < hop]
        gone = [id(colour.whitener) for colour in old if colour.whitener is not None]
        for preamble, whitener_id in list(self.acquired):
            if preamble.hop < hop or whitener_id in gone:
                del self.acquired[preamble, whitener_id]


def snr_db(burst: BurstFormat, snr: np.ndarray) -> np.ndarray:
    """From the SNR on a subcarrier to that over the noise of the whole sampled band."""
    share = burst.subcarriers / burst.fft_size
    return np.array([10 * math.log10(max(own * share, 1e-30)) for own in snr.tolist()])  # quicker than NumPy for so few


def carrier_offsets(burst: BurstFormat, phase_step: float, estimate: Estimate) -> np.ndarray:
    """Each user's, in Hz."""
    shared, spacing = phase_step / (2 * math.pi) * burst.sample_rate, burst.sample_rate / burst.fft_size
    return np.array([shared + own * spacing for own in estimate.offset.tolist()])


@per_thread
def _window_spaces(rows: int, antennas: int) -> list[np.ndarray]:
    """For plain samples and for whitened ones."""
    return [aligned(rows + LANES, antennas, dtype=np.complex64) for _ in range(2)]


class BurstSearch:
    """The tables for one format. It keeps nothing of a stream, so threads may share it.

    Attributes:
        hop: the samples from one position of the search to the next.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self.burst, grid = check_burst(burst), Grid(burst)
        self.antennas = burst.link.antennas
        self.layout = grid.layout()
        self.pilots = PilotEstimator(burst, grid, self.layout)
        self.hop = burst.fft_size // 8
        self.first_position = -_PEAK_HOPS
        self.burst_positions = burst.length // self.hop
        self._span = burst.symbols * burst.symbol_length  # the samples of a burst without its gap
        self._cell = min(self._span // burst.fft_size * 8 // 3, _LONGEST_CELL)
        self._sync = Synchroniser(burst, grid, most_hops=max(self._cell, _SYMBOL_HOPS + 1) + _GUARD)
        self._timing = Timing(burst, grid, self._sync.window)
        self._bins = grid.bins.astype(np.uint32)
        self._fft_starts = np.arange(PREAMBLE, burst.symbols) * burst.symbol_length + 2 * burst.prefix
        self._longest_window = max(self._span + 2 * burst.prefix, (self._sync.most_hops + LEAD + TRAIL) * self.hop)

    def __reduce__(self) -> tuple[type, tuple[BurstFormat]]:
        return BurstSearch, (self.burst,)

    def searchable(self, samples: int) -> int:
        """A burst's peak lies up to a symbol after its start, so this leads the last complete start by that."""
        return (samples - self._span) // self.hop + _SYMBOL_HOPS

    def samples_needed(self, positions: range) -> range:
        before = max(self._cell + _PEAK_HOPS, _GUARD + LEAD)
        after = _GUARD + TRAIL
        return range((positions.start - before) * self.hop, (positions.stop + after) * self.hop + self._span)

    def acquire(self, samples: SampleBuffer, hops: range, may_skip: bool = False) -> Scan[AcquiredBurst | DamagedBurst]:
        """The bursts whose preambles peak at these hops. It is a `Scanner`."""
        return self.scan(samples, self.from_next_burst(samples, hops) if may_skip else hops, lambda burst: burst)

    def scan(
        self, samples: SampleBuffer, hops: range, handle: Callable[[AcquiredBurst], Result]
    ) -> Scan[Result | DamagedBurst]:
        """The same, with what `handle` makes of each whole burst while that is still in the cache."""
        finds: list[Find[Result | DamagedBurst]] = []
        position, memory = hops.start, _ScanMemory(samples, {}, {})
        while position < hops.stop:
            memory.forget_before(position - self._cell - _GUARD)
            cell_end = min((position // self._cell + 1) * self._cell, hops.stop)
            found = self._next_in_cell(memory, position, cell_end)
            if found is None:
                position = cell_end
            elif found.state is _State.INCOMPLETE:
                return Scan(hops, finds, max(found.hop - _GUARD, position))
            elif found.hop >= hops.stop:
                position = hops.stop
            else:
                position = self._hop_after(found)
                result = DamagedBurst(found.start) if found.acquired is None else handle(found.acquired)
                finds.append(Find(found.hop, position, result))
        return Scan(hops, finds, position)

    def from_next_burst(self, samples: SampleBuffer, hops: range) -> range:
        """The `hops` from just before a sure preamble on, if there is one within a burst's length.

        A search that begins inside a burst takes it for an interferer, and spends several bursts' time on that.
        """
        preamble = self._first_sure_preamble(samples, hops[: self.burst_positions + _GUARD])
        return hops if preamble is None else range(max(preamble.hop - _GUARD, hops.start), hops.stop)

    def is_inside_burst(self, samples: SampleBuffer, position: int) -> bool:
        """Whether a burst has begun after the hop `position`, where the search waits for more samples."""
        return self._first_sure_preamble(samples, range(position, samples.position // self.hop - TRAIL)) is not None

    def _first_sure_preamble(self, samples: SampleBuffer, hops: range) -> Preamble | None:
        while hops:
            preamble = self._find_preamble(samples, hops[: self._cell], None)
            if preamble is None:
                hops = hops[self._cell :]
            elif self._sync.is_certain(preamble):
                return preamble
            else:
                hops = range(preamble.hop + 1, hops.stop)
        return None

    def _hop_after(self, found: _Candidate) -> int:
        """The search goes on inside a damaged burst: after lost samples, the next one comes early."""
        symbol = self.burst.symbol_length
        skipped = symbol if found.state is _State.DAMAGED else self._span - 3 * symbol // 4
        return max((found.start + skipped) // self.hop, found.hop + 1)

    def _next_in_cell(self, scan: _ScanMemory, first: int, stop: int) -> _Candidate | None:
        """The first burst from the hop `first` on, if there is one before `stop` or a plain one closely after it."""
        ahead = stop + _GUARD
        follows_burst = first % self._cell != 0
        near = min(first + _FIRST_LOOK, ahead) if follows_burst else ahead
        plain = self._first_candidate(scan, range(first, near), None)
        if plain is None:
            plain = self._first_candidate(scan, range(near, ahead), None)

        far_from_plain = range(first, stop if plain is None else plain.hop - _GUARD)
        if whitened := self._first_whitened(scan, far_from_plain, first):
            return whitened

        if plain is None or plain.state is _State.INCOMPLETE:
            return plain
        if plain.acquired is None:
            return self._retry_damaged(scan, plain)
        if self._may_be_interfered(plain.acquired):
            return self._retry_weak(scan, plain, plain.acquired.snr.sum())
        return plain

    def _may_be_interfered(self, burst: AcquiredBurst) -> bool:
        """Noise lowers the pilots' SNR too, but it is white. So does motion, but it leaves the preamble clear."""
        if burst.prewhitener is not None:
            return False
        if burst.preamble_share > CLEAR_SHARE or sum(burst.snr.tolist()) >= _SUSPECT_SNR:
            return False
        estimate, rows = burst.estimate, self.layout.training_rows
        residual = estimate.residual(estimate.on_air(self.layout.known), rows)
        return not is_white(outer_sum(residual), len(rows) * self.layout.subcarriers, _HARMLESS_COLOUR)

    def _retry_damaged(self, scan: _ScanMemory, plain: _Candidate) -> _Candidate:
        """An interferer can make the pilots of a whole burst disagree, or put its peak in the wrong place."""
        nearby = range(plain.hop - _GUARD, plain.hop + _SYMBOL_HOPS)
        whitened = self._first_whitened(scan, nearby, plain.hop)
        if whitened is None or whitened.state is _State.DAMAGED:
            return plain
        return whitened._replace(hop=plain.hop)

    def _retry_weak(self, scan: _ScanMemory, plain: _Candidate, plain_snr: float) -> _Candidate:
        """An interferer that is too weak to hide a burst can still upset its timing and its carrier offset."""
        nearby = range(plain.hop - _PEAK_HOPS, plain.hop + _PEAK_HOPS + 1)
        whitened = self._first_whitened(scan, nearby, plain.hop)
        if whitened is None:
            return plain
        if whitened.state is _State.INCOMPLETE:
            return plain._replace(state=_State.INCOMPLETE)
        if whitened.acquired and whitened.acquired.snr.sum() > _WHITENING_GAIN * plain_snr:
            return plain._replace(acquired=whitened.acquired)
        return plain

    def _unburied(self, scan: _ScanMemory, plain: Preamble) -> _Candidate | None:
        """A faint preamble's burst in whitened samples, if it is much clearer there. That spares acquiring it twice."""
        if plain.share > _BURIED_SHARE:
            return None
        whitened = self._first_whitened(scan, range(plain.hop - _PEAK_HOPS, plain.hop + _PEAK_HOPS + 1), plain.hop)
        if whitened is None or whitened.state is _State.DAMAGED:
            return None
        if whitened.acquired and whitened.acquired.preamble_share < _WHITENING_GAIN * plain.share:
            return None
        return whitened._replace(hop=plain.hop)

    def _colour(self, scan: _ScanMemory, hop_in_cell: int) -> SampleColour:
        """Of the samples of one cell and just after it."""
        cell_start = hop_in_cell // self._cell * self._cell
        if cell_start not in scan.colours:
            start, stop = (cell_start - _PEAK_HOPS) * self.hop, (cell_start + self._cell + TRAIL) * self.hop
            scan.colours[cell_start] = measure_colour(self._window(scan.samples, start, stop, None))
        return scan.colours[cell_start]

    def _may_be_chance(self, scan: _ScanMemory, plain: Preamble) -> bool:
        """An interferer, or a lost burst's data, is alike on all antennas, and so makes dozens of faint peaks."""
        if self._sync.is_certain(plain):
            return False
        return plain.share < self._sync.least_share(self._colour(scan, plain.hop).independent_antennas)

    def _first_whitened(self, scan: _ScanMemory, hops: range, hop_in_cell: int) -> _Candidate | None:
        """White samples are not searched again."""
        if not hops:
            return None
        prewhitener = self._colour(scan, hop_in_cell).whitener
        return None if prewhitener is None else self._first_candidate(scan, hops, prewhitener)

    def _first_candidate(self, scan: _ScanMemory, hops: range, prewhitener: np.ndarray | None) -> _Candidate | None:
        """The first preamble whose burst is not yet complete, or is whole, or that is surely one all the same."""
        while hops and (preamble := self._find_preamble(scan.samples, hops, prewhitener)):
            if preamble.start + self._span + self.burst.prefix > scan.samples.position:
                return _Candidate(_State.INCOMPLETE, preamble.hop, preamble.start)
            if prewhitener is None and (unburied := self._unburied(scan, preamble)):
                return unburied
            hops = range(preamble.hop + 1, hops.stop)
            if prewhitener is None and self._may_be_chance(scan, preamble):
                continue
            if (key := (preamble, id(prewhitener))) not in scan.acquired:
                scan.acquired[key] = self._acquire(scan.samples, preamble, prewhitener)
            if acquired := scan.acquired[key]:
                return _Candidate(_State.WHOLE, preamble.hop, preamble.start, acquired)
            if self._sync.is_certain(preamble):
                return _Candidate(_State.DAMAGED, preamble.hop, preamble.start)
        return None

    def _find_preamble(self, samples: SampleBuffer, hops: range, prewhitener: np.ndarray | None) -> Preamble | None:
        window = self._window(samples, (hops.start - LEAD) * self.hop, (hops.stop + TRAIL) * self.hop, prewhitener)
        return self._sync.find(window, hops.start)

    def _acquire(
        self, samples: SampleBuffer, preamble: Preamble, prewhitener: np.ndarray | None
    ) -> AcquiredBurst | None:
        """The burst's grid and first estimate; None if its pilot blocks disagree."""
        burst, phase_step = self.burst, preamble.phase_step
        start, stop = preamble.start - burst.prefix, preamble.start + self._span + burst.prefix
        window = self._window(samples, start, stop, None)
        block_starts = self._fft_starts[: burst.block_symbols]
        first_block = self._spectra(window[: block_starts[-1] + burst.fft_size], block_starts, phase_step, prewhitener)
        move = self._timing.correction(first_block)
        grid = self._spectra(window, self._fft_starts + move, phase_step, prewhitener)
        first = self.pilots.estimate_if_whole(grid, preamble.share)
        if first is None:
            return None
        start = max(preamble.start + move + burst.prefix // 2, 0)
        return AcquiredBurst(first.estimate, start, phase_step, first.snr, preamble.share, prewhitener)

    def _spectra(
        self, window: np.ndarray, starts: np.ndarray, phase_step: float, prewhitener: np.ndarray | None
    ) -> np.ndarray:
        """Whitening comes after the FFT, where a vector holds subcarriers and so is full even with few antennas."""
        grid = spectra(window, starts, phase_step, self.burst.fft_size, self._bins, self.layout.width)
        return grid if prewhitener is None else multiply(prewhitener, grid)

    def _window(self, samples: SampleBuffer, start: int, stop: int, prewhitener: np.ndarray | None) -> np.ndarray:
        for_plain, for_whitened = _window_spaces(self._longest_window, self.antennas)
        window = samples.read(start, stop, for_plain)
        return window if prewhitener is None else whiten(window, prewhitener, for_whitened)
