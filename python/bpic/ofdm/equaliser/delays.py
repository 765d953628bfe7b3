"""The channels across frequency that paths within a range of delays can make."""

import itertools
import math
from typing import Protocol

import numpy as np

from ...simd import LANES, aligned
from ...simd.products import multiply
from ..layout import Layout

_TAPS_A_RESOLUTION = 2  # delays tried in each 1/bandwidth, so that a path between two of them is still modelled well
_EDGE_SHAPES = 5  # beyond one for each resolution, down to 50 dB below the strongest
_MOST_TAPS = 48  # of one tile. A fit's time grows with their cube, and each tile's edges cost it a tap or two of noise.


class Delays(Protocol):
    """What a fit needs. It takes each tile of each user for a user of its own, with the tiles outermost."""

    delays: np.ndarray  #: [D]
    rank: int  #: about how many independent shapes across frequency these delays make

    def lags_of(self, weights: np.ndarray) -> np.ndarray:
        """The diagonals [tiles·K, 2·D - 1] of the paths' Gram matrices, under the weights [K, width]."""

    def to_taps(self, h: np.ndarray) -> np.ndarray:
        """The matched filter, from [K, ..., width] to [tiles·K, ..., D]."""

    def to_subcarriers(self, taps: np.ndarray, out: np.ndarray) -> None:
        """The channel that these taps make."""


def _tap_count(carriers: np.ndarray, width: float) -> int:
    return math.ceil(width * np.ptp(carriers) * _TAPS_A_RESOLUTION) + 1


class DelayGrid:
    """Evenly spaced delays from `earliest` to `latest`, in FFT lengths, for all users and as one tile.

    Args:
        places: the subcarriers that it covers, if not all.
        count: of the delays; None takes what those subcarriers can resolve.

    Attributes:
        synthesis: [D, width]: a path of each delay, across the subcarriers.
        analysis: [width, D]: its adjoint.
        lags: [width, 2·D - 1]: the same for the differences of two delays, from the most negative on.
    """

    def __init__(
        self, layout: Layout, earliest: float, latest: float, places: slice = slice(None), count: int | None = None
    ) -> None:
        self.places, carriers, used = places, layout.carriers[places].astype(float), layout.used[places]
        count = count or _tap_count(carriers[used > 0], latest - earliest)
        self.delays = np.linspace(earliest, latest, count)

        def paths(delays: np.ndarray) -> np.ndarray:
            out = aligned(len(delays), len(carriers), dtype=np.complex64)
            return np.multiply(np.exp(-2j * np.pi * np.outer(delays, carriers)), used, out=out)

        self.rank = min(count // _TAPS_A_RESOLUTION + _EDGE_SHAPES, count)
        self.synthesis = paths(self.delays)
        self.analysis = _adjoint(self.synthesis)
        self.lags = _adjoint(paths(np.linspace(earliest - latest, latest - earliest, 2 * count - 1)))

    def lags_of(self, weights: np.ndarray) -> np.ndarray:
        return multiply(weights, self.lags)

    def to_taps(self, h: np.ndarray) -> np.ndarray:
        return multiply(h, self.analysis)

    def to_subcarriers(self, taps: np.ndarray, out: np.ndarray) -> None:
        multiply(taps, self.synthesis, out=out)


def tile_grids(layout: Layout, width: float) -> list[DelayGrid]:
    """For delays within `width` around 0. A wide band is cut into tiles, so that a fit's time grows only linearly."""
    carriers, vectors = layout.carriers[: layout.subcarriers], layout.width // LANES
    tiles = min(math.ceil(width * layout.subcarriers * _TAPS_A_RESOLUTION / _MOST_TAPS), vectors) or 1
    edges = [LANES * (vectors * tile // tiles) for tile in range(tiles + 1)]
    places = list(itertools.starmap(slice, itertools.pairwise(edges)))
    count = max(_tap_count(carriers[each], width) for each in places)
    return [DelayGrid(layout, -width / 2, width / 2, each, count) for each in places]


class UserDelays:
    """The grids of `tile_grids`, with each user's moved to its own centre, and limited to its own subcarriers."""

    def __init__(self, layout: Layout, grids: list[DelayGrid], centres: np.ndarray) -> None:
        self._grids, self.delays, self.rank = grids, grids[0].delays, sum(grid.rank for grid in grids)
        ramps = (np.exp(-2j * np.pi * np.outer(centres, layout.carriers)) * layout.bands).astype(np.complex64)
        self._synthesis = [grid.synthesis * ramps[:, None, grid.places] for grid in grids]
        self._analysis = [grid.analysis * ramps[:, grid.places, None].conj() for grid in grids]

    def lags_of(self, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([grid.lags_of(weights[:, grid.places]) for grid in self._grids])

    def to_taps(self, h: np.ndarray) -> np.ndarray:
        rows = h.reshape(len(h), -1, h.shape[-1])
        taps = aligned(len(self._grids), *rows.shape[:2], len(self.delays), dtype=np.complex64)
        for grid, analysis, own in zip(self._grids, self._analysis, taps):
            multiply(rows[..., grid.places], analysis, out=own)
        return taps.reshape(-1, *h.shape[1:-1], len(self.delays))

    def to_subcarriers(self, taps: np.ndarray, out: np.ndarray) -> None:
        rows = out.reshape(len(out), -1, out.shape[-1])
        for grid, synthesis, own in zip(
            self._grids, self._synthesis, taps.reshape(-1, *rows.shape[:2], taps.shape[-1])
        ):
            rows[..., grid.places] = multiply(own, synthesis)


def _adjoint(matrix: np.ndarray) -> np.ndarray:
    return np.conjugate(matrix.T, out=aligned(*matrix.shape[::-1], dtype=np.complex64))
