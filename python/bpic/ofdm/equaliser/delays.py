"""The channels across frequency that paths within a range of delays can make."""

import copy

import numpy as np

from ...simd import aligned
from .layout import Layout

_TAPS_A_RESOLUTION = 2  # delays tried in each 1/bandwidth, so that a path between two of them is still modelled well
_EDGE_SHAPES = 5  # beyond one for each resolution, down to 50 dB below the strongest


class DelayGrid:
    """Evenly spaced delays from `earliest` to `latest`, in FFT lengths.

    Attributes:
        delays: [D].
        rank: about how many independent shapes across frequency these delays make.
        synthesis: [D, width]: a path of each delay, across the subcarriers.
        analysis: [width, D]: its adjoint.
        lags: [width, 2·D - 1]: the same for the differences of two delays, from the most negative on.
    """

    def __init__(self, layout: Layout, earliest: float, latest: float) -> None:
        self._carriers = layout.carriers.astype(float)
        carriers = self._carriers[: layout.subcarriers]
        count = int(np.ceil((latest - earliest) * np.ptp(carriers) * _TAPS_A_RESOLUTION)) + 1
        self.delays = np.linspace(earliest, latest, count)

        def paths(delays: np.ndarray) -> np.ndarray:
            return layout.pad(np.exp(-2j * np.pi * np.outer(delays, carriers)).astype(np.complex64))

        self.rank = min(count // _TAPS_A_RESOLUTION + _EDGE_SHAPES, count)
        self.synthesis = paths(self.delays)
        self.analysis = _adjoint(self.synthesis)
        self.lags = _adjoint(paths(np.linspace(earliest - latest, latest - earliest, 2 * count - 1)))

    def shifted(self, delay: float) -> "DelayGrid":
        """The same range, later by `delay`."""
        other, ramp = copy.copy(self), np.exp(-2j * np.pi * delay * self._carriers).astype(np.complex64)
        other.delays = self.delays + delay
        other.synthesis = self.synthesis * ramp
        other.analysis = _adjoint(other.synthesis)
        return other


def _adjoint(matrix: np.ndarray) -> np.ndarray:
    return np.conjugate(matrix.T, out=aligned(*matrix.shape[::-1], dtype=np.complex64))
