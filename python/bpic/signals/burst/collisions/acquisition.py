"""From a preamble in a collision to its burst's grid and first estimate."""

from typing import NamedTuple

import numpy as np

from ....ofdm.demodulate import demodulate
from ....ofdm.equaliser.delays import DelayGrid
from ....ofdm.equaliser.estimate import Estimate
from ....simd import aligned, kernel
from ..antenna_weights import energy_of, scale_line
from ..format import PREAMBLE, BurstFormat
from ..grid import Grid
from ..header import FRONT, Header, HeaderCode
from ..known_fit import KnownFit
from ..pilots import MARGIN
from .beamformer import beamform
from .search import PreamblePeak

#: Of the beams, while there are no decisions. With four times as much, a radio 15 dB below another needs a second try.
FIRST_LOADING = 0.05
_NEAR_HEADER = 4  # symbols from its first on, which even the shortest burst has
_MOST_OFFSET = 0.08  # subcarriers, by which the preamble's offset may be wrong: five times its usual error
_OFFSET_ERROR = 0.05  # radians at the end of the burst, that the grid of offsets may leave
_LEAST_AGREEMENT = 0.1  # of the later pilots with the first symbols: 1 in a still channel, and 0 after lost samples


class AcquiredCollision(NamedTuple):
    estimate: Estimate
    preamble: PreamblePeak  #: with the offset that the pilots show


@kernel
def _to_unit_power(y: np.ndarray, subcarriers: int, scale: np.ndarray) -> None:
    """By each antenna's power in the first symbols. It gets the factor `scale`."""
    for n in range(len(scale)):
        energy = 0.0
        for t in range(2 * FRONT):
            energy += energy_of(y[t, n])
        scale[n] = (energy / (2 * FRONT * subcarriers) + 1e-30) ** -0.5
        for t in range(len(y)):
            scale_line(y[t, n], scale[n])


class CollisionAcquisition:
    """The tables for one format, or in version 2 for one shape of it.

    Attributes:
        layout: of all symbols. With one user, the preamble is as good as pilots.
    """

    def __init__(self, burst: BurstFormat, code: HeaderCode | None = None) -> None:
        self._burst, self._code, grid = burst, code, Grid(burst)
        self.layout = layout = grid.layout(first_symbol=0)
        self.delays = DelayGrid(layout, -MARGIN / burst.fft_size, (burst.prefix + MARGIN) / burst.fft_size)
        self._bins = grid.bins.astype(np.uint32)
        self._fft_starts = np.arange(burst.symbols) * burst.symbol_length + burst.prefix
        self._known_rows = rows = np.unique([*range(PREAMBLE), *grid.block_starts, *grid.header_rows])
        energies = np.abs(layout.known[:, 0]) ** 2
        self._first_fit = KnownFit(energies, rows[:FRONT], self.delays)
        self._pilot_fit = KnownFit(energies, rows, self.delays)
        self._whole_fit = KnownFit(energies + layout.is_data[:, 0], layout.all_rows, self.delays)
        self._pilots = layout.known[rows[FRONT:], 0].conj() / energies[rows[FRONT:]].sum(axis=1, keepdims=True)
        lever = layout.times[rows[FRONT:]] - layout.times[:FRONT].mean()
        step = _OFFSET_ERROR / (np.pi * lever[-1])
        self._offsets = np.arange(-_MOST_OFFSET, _MOST_OFFSET, step)  # in subcarriers
        self._derotations = np.exp(-2j * np.pi * np.outer(self._offsets, lever)) / len(lever)
        self._one_point = np.zeros(layout.symbols, np.int64)

    def first_symbols(self, samples: np.ndarray, preamble: PreamblePeak) -> np.ndarray:
        """[T, 1, width], from beams that only the first known symbols steer. The samples are [T, N]."""
        first = self._estimate(self._grid(samples, preamble), self._first_fit)
        symbols = aligned(*self.layout.known.shape, dtype=np.complex64)
        beamform(first, first.y, FIRST_LOADING, symbols)
        return symbols

    def header_in(self, symbols: np.ndarray) -> Header | None:
        """Of the `first_symbols`. Their power on a subcarrier tells how much of the others is left there."""
        burst, rows = self._burst, slice(FRONT, FRONT + self._burst.header_symbols)
        near = symbols[FRONT : FRONT + _NEAR_HEADER, 0, : burst.subcarriers]
        weights = self.layout.known[rows, 0, : burst.subcarriers].conj() / ((np.abs(near) ** 2).sum(axis=0) + 1)
        return None if self._code is None else self._code.decode(symbols[rows, 0, : burst.subcarriers] * weights)

    def acquire(
        self, samples: np.ndarray, preamble: PreamblePeak, symbols: np.ndarray, header: Header | None
    ) -> AcquiredCollision | None:
        """With its `first_symbols`, and any `header`. None if the later pilots disagree."""
        if header and self._code:
            self._code.take_out(header, symbols[FRONT:])
        pilots = (symbols[self._known_rows[FRONT:], 0] * self._pilots).sum(axis=1)
        agreement = (self._derotations @ pilots).real
        best = agreement.argmax()
        if not agreement[best] > _LEAST_AGREEMENT:
            return None
        exact = preamble._replace(carrier_offset=preamble.carrier_offset + float(self._offsets[best]))
        y = self._grid(samples, exact)
        if header and self._code:
            self._code.take_out(header, y[FRONT:])
        return AcquiredCollision(self._estimate(y, self._pilot_fit), exact)

    def fit_whole(self, estimate: Estimate, sent: np.ndarray) -> None:
        """A still channel, to all symbols of a burst that has passed."""
        estimate.set_channel(self._whole_fit.apply(estimate.y, estimate.on_air(sent)))

    def _grid(self, samples: np.ndarray, preamble: PreamblePeak) -> np.ndarray:
        window = samples[preamble.start : preamble.start + self._burst.span]
        return demodulate(window, self._fft_starts, preamble.carrier_offset, self._burst.fft_size, self._bins)

    def _estimate(self, y: np.ndarray, fit: KnownFit) -> Estimate:
        """Each antenna is scaled to unit power. Until there are decisions, all of that counts as noise."""
        layout, scale = self.layout, np.empty(y.shape[1], np.float32)
        _to_unit_power(y.view(np.float32), layout.subcarriers, scale)
        return Estimate(
            layout,
            y,
            fit.apply(y, layout.known),
            self._one_point,
            phase=np.zeros((layout.symbols, 1)),
            tilt=np.zeros((layout.symbols, 1)),
            offset=np.zeros(1),
            noise=np.ones((layout.symbols, layout.width), np.float32),
            error=np.zeros(layout.width, np.float32),
            whitener=scale,
        )
