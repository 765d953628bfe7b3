"""From a preamble in a collision to its burst's grid and first estimate."""

from typing import NamedTuple

import numpy as np

from ....ofdm.demodulate import demodulate
from ....ofdm.equaliser.delays import DelayGrid
from ....ofdm.equaliser.estimate import Estimate
from ....simd import aligned
from ....simd.products import multiply
from ..format import PREAMBLE, BurstFormat
from ..grid import Grid
from ..pilots import MARGIN
from .beamformer import beamform
from .search import PreamblePeak

#: Of the beams, while there are no decisions. With four times as much, a radio 15 dB below another needs a second try.
FIRST_LOADING = 0.05
_FIRST_ROWS = PREAMBLE + 1  # the known symbols in a row, over which the preamble's offset is exact enough
_MOST_OFFSET = 0.08  # subcarriers, by which that offset may be wrong: five times its usual error
_OFFSET_ERROR = 0.05  # radians at the end of the burst, that the grid of offsets may leave
_FIRST_SINR = 0.3  # on one antenna, for which the first fits across frequency are made
_LEAST_AGREEMENT = 0.1  # of the later pilots with the first symbols: 1 in a still channel, and 0 after lost samples


class AcquiredCollision(NamedTuple):
    estimate: Estimate
    preamble: PreamblePeak  #: with the offset that the pilots show


class _PilotFit:
    """The LMMSE estimate of H from some known symbols, for paths anywhere in the prefix, and likelier in its middle."""

    def __init__(self, known: np.ndarray, rows: np.ndarray, delays: DelayGrid) -> None:
        self._rows, self._conjugate = rows, known[rows].conj()
        profile = np.hanning(len(delays.delays) + 2)[1:-1] ** 2
        profile *= _FIRST_SINR / profile.sum()
        energy = (np.abs(known[rows, 0]) ** 2).sum(axis=0)
        gram = (delays.synthesis * energy) @ delays.analysis + np.diag(1 / profile)
        self._analysis = (delays.analysis @ np.linalg.inv(gram)).astype(np.complex64)
        self._synthesis = delays.synthesis

    def apply(self, y: np.ndarray) -> np.ndarray:
        """[1, 1, N, width]."""
        matched = (y[self._rows] * self._conjugate).sum(axis=0)
        return multiply(multiply(matched, self._analysis), self._synthesis)[None, None]


class CollisionAcquisition:
    """The tables for one format.

    Attributes:
        layout: of all symbols. With one user, the preamble is as good as pilots.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self._burst, grid = burst, Grid(burst)
        self.layout = layout = grid.layout(first_symbol=0)
        self.delays = DelayGrid(layout, -MARGIN / burst.fft_size, (burst.prefix + MARGIN) / burst.fft_size)
        self._bins = grid.bins.astype(np.uint32)
        self._fft_starts = np.arange(burst.symbols) * burst.symbol_length + burst.prefix
        self._known_rows = rows = np.concatenate([np.arange(PREAMBLE), grid.block_starts])
        self._first_fit = _PilotFit(layout.known, rows[:_FIRST_ROWS], self.delays)
        self._whole_fit = _PilotFit(layout.known, rows, self.delays)
        self._pilots = layout.known[rows[_FIRST_ROWS:], 0].conj() / np.float32(burst.subcarriers)
        lever = layout.times[rows[_FIRST_ROWS:]] - layout.times[:_FIRST_ROWS].mean()
        step = _OFFSET_ERROR / (np.pi * lever[-1])
        self._offsets = np.arange(-_MOST_OFFSET, _MOST_OFFSET, step)  # in subcarriers
        self._derotations = np.exp(-2j * np.pi * np.outer(self._offsets, lever)) / len(lever)
        self._one_point = np.zeros(layout.symbols, np.int64)

    def acquire(self, samples: np.ndarray, preamble: PreamblePeak) -> AcquiredCollision | None:
        """From samples [T, N] that hold the whole burst. None if the later pilots do not bear the preamble out."""
        first = self._estimate(samples, preamble, self._first_fit)
        symbols = aligned(*self.layout.known.shape, dtype=np.complex64)
        beamform(first, first.y, FIRST_LOADING, symbols)
        pilots = (symbols[self._known_rows[_FIRST_ROWS:], 0] * self._pilots).sum(axis=1)
        agreement = (self._derotations @ pilots).real
        best = agreement.argmax()
        if not agreement[best] > _LEAST_AGREEMENT:
            return None
        exact = preamble._replace(carrier_offset=preamble.carrier_offset + float(self._offsets[best]))
        return AcquiredCollision(self._estimate(samples, exact, self._whole_fit), exact)

    def _estimate(self, samples: np.ndarray, preamble: PreamblePeak, fit: _PilotFit) -> Estimate:
        """Each antenna is scaled to unit power. Until there are decisions, all of that counts as noise."""
        burst, layout = self._burst, self.layout
        window = samples[preamble.start : preamble.start + burst.length - burst.gap]
        y = demodulate(window, self._fft_starts, preamble.carrier_offset, burst.fft_size, self._bins)
        parts = y[: 2 * _FIRST_ROWS].view(np.float32)
        power = np.einsum("tnf,tnf->n", parts, parts) / np.float32(len(parts) * layout.subcarriers)
        scale = (power + np.float32(1e-30)) ** np.float32(-0.5)
        y.view(np.float32)[:] *= scale[:, None]
        return Estimate(
            layout,
            y,
            fit.apply(y),
            self._one_point,
            phase=np.zeros((layout.symbols, 1)),
            tilt=np.zeros((layout.symbols, 1)),
            offset=np.zeros(1),
            noise=np.ones((layout.symbols, layout.width), np.float32),
            error=np.zeros(layout.width, np.float32),
            whitener=scale,
        )
