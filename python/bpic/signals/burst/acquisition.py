"""From a preamble to its burst's timing, grid and first estimate."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...ofdm.demodulate import demodulate
from ...ofdm.equaliser.estimate import Estimate
from ...simd.products import multiply
from .format import PREAMBLE, BurstFormat
from .grid import FRONT_GAIN, Grid
from .header import Front, Header, HeaderCode, HeaderReader, header_code
from .pilots import FirstEstimate, PilotEstimator
from .shapes import KEPT_SHAPES, Shape, format_of, shortest_of
from .sync import Preamble
from .timing import Timing

CLEAR_SHARE = 0.7  #: of the power, that a preamble explains at an SNR of 4: 4/5, less an allowance for its fading

_FAINT_SHARE = 0.2  # below it, pilots may disagree by chance, and a header that has passed is the better witness


class AcquiredBurst(NamedTuple):
    """A burst that has been found, with its grid and its first estimate."""

    estimate: Estimate
    start: int  #: the index of its first sample in the stream, to within half a prefix
    carrier_offset: float  #: that was removed before the FFT, in subcarriers
    snr: np.ndarray  #: [K], on a subcarrier, as the pilots give it
    preamble_share: float  #: of the received power, that the preamble explains
    prewhitener: np.ndarray | None  #: [N, N]: what the grid was whitened with before the first estimate
    tables: "BurstAcquisition"  #: of its own format
    header: Header | None = None


class BurstAcquisition:
    """The tables for one format, or in version 2 for one shape of it."""

    def __init__(self, burst: BurstFormat, code: HeaderCode | None = None) -> None:
        self.burst, self._code, grid = burst, code, Grid(burst)
        self.layout = grid.layout()
        self.pilots, self._timing = PilotEstimator(burst, grid, self.layout), Timing(burst, grid)
        self._bins = grid.bins.astype(np.uint32)
        self._fft_starts = np.arange(PREAMBLE, burst.symbols) * burst.symbol_length + 2 * burst.prefix

    def samples_for(self, preamble: Preamble) -> range:
        """The burst without its gap, and a prefix on either side."""
        return range(preamble.start - self.burst.prefix, preamble.start + self.burst.span + self.burst.prefix)

    def acquire(
        self, window: np.ndarray, announced: "Announced", prewhitener: np.ndarray | None
    ) -> AcquiredBurst | None:
        """From the samples that `samples_for` names. None if the pilot blocks disagree."""
        burst, (preamble, _, front) = self.burst, announced
        offset = front.carrier_offset if front else preamble.carrier_offset

        def grid_of(samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
            """Whitening comes after the FFT, where a vector holds subcarriers and so is full even with few antennas."""
            grid = demodulate(samples, starts, offset, burst.fft_size, self._bins)
            return grid if prewhitener is None else multiply(prewhitener, grid)

        starts = self._fft_starts[: burst.block_symbols]
        first_block = front.first_block if front else grid_of(window[: starts[-1] + burst.fft_size], starts)
        move = self._timing.correction(first_block)
        y = grid_of(window, self._fft_starts + move)
        if front and self._code:
            self._code.take_out(front.header, y[burst.block_symbols :])
        share = _at_usual_level(preamble.share) if burst.has_header else preamble.share
        if burst.has_header and share < _FAINT_SHARE:
            first: FirstEstimate | None = self.pilots.estimate(y)
        else:
            first = self.pilots.estimate_if_whole(y, share)
        if first is None:
            return None
        start = max(preamble.start + move + burst.prefix // 2, 0)
        return AcquiredBurst(
            first.estimate, start, offset, first.snr, preamble.share, prewhitener, self, front.header if front else None
        )


def _at_usual_level(share: float) -> float:
    """Of the power, that a preamble would explain without its gain."""
    return share / (share + FRONT_GAIN**2 * (1 - share))


class Announced(NamedTuple):
    """What the front of a burst says of it."""

    preamble: Preamble
    tables: BurstAcquisition
    front: Front | None = None  #: in version 2


class Announcements:
    """Of one format. In version 1 all bursts are alike, and nothing need be read.

    Attributes:
        usual: the tables of the format itself.
        shortest: the samples of any burst.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self.usual, self.shortest = BurstAcquisition(burst), shortest_of(burst).span
        self._reader = HeaderReader(burst) if burst.has_header else None
        self._tables_of = functools.lru_cache(maxsize=KEPT_SHAPES)(self._new_tables)

    def _new_tables(self, shape: Shape) -> BurstAcquisition:
        return BurstAcquisition(format_of(self.usual.burst, shape), header_code(self.usual.burst))

    def read(
        self, window_of: Callable[[int, int], np.ndarray], preamble: Preamble, prewhitener: np.ndarray | None
    ) -> Announced | None:
        """`window_of` gives the samples from a start to a stop. None if the header fails."""
        if self._reader is None:
            return Announced(preamble, self.usual)
        samples = window_of(preamble.start, preamble.start + self._reader.span)
        if (front := self._reader.read(samples, preamble.carrier_offset, prewhitener)) is None:
            return None
        return Announced(preamble, self._tables_of(front.header.shape), front)
