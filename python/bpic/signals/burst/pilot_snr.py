"""Each user's SNR within single pilot symbols, which a moving channel does not lower as it does the first estimate's.

A channel within the prefix has fewer modes across frequency than a user has pilots. What lies outside those is noise.
"""

import numpy as np

from ...simd.products import multiply, pairs
from .format import PREAMBLE
from .grid import Grid

_DEVIATIONS = 3.0  # that are added to the measured power, so that it is an upper bound


def _energy(values: np.ndarray) -> np.ndarray:
    """Of complex values, summed over the last axis."""
    floats = pairs(values)
    return np.einsum("...i,...i", floats, floats)


class PilotSnr:
    """The tables for one format. `modes` [K, pilot, mode] are each user's eigenvectors of the channel's correlation."""

    def __init__(self, grid: Grid, modes: np.ndarray, antennas: int, width: int) -> None:
        self._boost, self._analysis = grid.boost, modes.conj().astype(np.complex64, order="C")
        rows, places = grid.pilot_symbols.T - PREAMBLE, grid.pilot_places
        lines = rows[:, :, None] * antennas + np.arange(antennas)
        self._elements = lines[..., None] * width + places[:, None, None]  # [K, block, N, pilot], of the flattened grid
        self._unit_pilots = (grid.pilots.conj() / np.abs(grid.pilots)).swapaxes(0, 1)[:, :, None].astype(np.complex64)

    def upper_bound(self, y: np.ndarray) -> np.ndarray:
        """[K]: the mean power on a subcarrier of the grid `y`, over the noise of the user's quietest block."""
        (users, pilots, modes), antennas = self._analysis.shape, y.shape[1]
        if modes == pilots:
            return np.full(users, np.inf)
        channel = y.take(self._elements) * self._unit_pilots
        in_modes = multiply(channel.reshape(users, -1, pilots), self._analysis)
        blocks = channel.shape[1]
        total, inside = _energy(channel.reshape(users, blocks, -1)), _energy(in_modes.reshape(users, blocks, -1))
        noise = np.maximum(total - inside, 1e-6 * total + 1e-30) / (pilots - modes)  # [K, block]
        signal = np.maximum((inside - modes * noise).sum(axis=1), 0)
        doubt = np.sqrt((noise**2).sum(axis=1) * (modes * pilots / (pilots - modes) / antennas))
        return (signal + _DEVIATIONS * doubt) / (noise.min(axis=1) * (blocks * pilots * self._boost))
