"""The channels across frequency that paths within a range of delays can make."""

import copy

import numpy as np

from .layout import Layout

_TAPS_A_RESOLUTION = 2  # delays tried in each 1/bandwidth, so that a path between two of them is still modelled well
_WEAKEST = 3e-3  # the amplitude, against the strongest, below which a direction is dropped; -50 dB


class DelayBasis:
    """Delays are in FFT lengths, from `earliest` to `latest`.

    Attributes:
        delays: [D].
        synthesis: [B, width]: orthonormal rows that span those channels.
        analysis: [width, B]: its adjoint.
        taps: [B, D]: a path of each delay in that basis.
    """

    def __init__(self, layout: Layout, earliest: float, latest: float) -> None:
        self._carriers = layout.carriers.astype(float)
        carriers = layout.carriers[: layout.subcarriers].astype(float)
        count = int(np.ceil((latest - earliest) * np.ptp(carriers) * _TAPS_A_RESOLUTION)) + 1
        self.delays = np.linspace(earliest, latest, count)
        paths = np.exp(-2j * np.pi * np.outer(carriers, self.delays))
        left, sizes, _ = np.linalg.svd(paths, full_matrices=False)
        left = left[:, sizes > _WEAKEST * sizes[0]]
        self.taps = left.conj().T @ paths
        self.synthesis = layout.pad(left.T.astype(np.complex64))
        self.analysis = np.ascontiguousarray(self.synthesis.conj().T)

    def shifted(self, delay: float) -> "DelayBasis":
        """The same range, later by `delay`."""
        other, ramp = copy.copy(self), np.exp(-2j * np.pi * delay * self._carriers).astype(np.complex64)
        other.delays, other.synthesis, other.analysis = (
            self.delays + delay,
            self.synthesis * ramp,
            self.analysis * ramp.conj()[:, None],
        )
        return other
