"""What one burst shows of signal and noise."""

from typing import NamedTuple

import numpy as np


class Powers(NamedTuple):
    """On a subcarrier."""

    channel: np.ndarray  #: H [subcarriers, N, K]
    signal: np.ndarray  #: [K, N]
    doubt: np.ndarray  #: [K, N]: the standard deviation of `signal`
    residual: np.ndarray  #: [N]: noise, interference and distortion
    floor: np.ndarray  #: [N]: what is there without the signal too. One burst gives only a rough figure.
    coherence: float  #: of the residual between antennas: 0 for noise, and towards 1 for a signal from one place

    @property
    def pilot_sinr(self) -> float:
        """All users' signal over the residual, on all antennas together."""
        return float(self.signal.sum() / max(self.residual.sum(), 1e-30))

    @property
    def floor_share(self) -> float:
        """Of the residual."""
        is_live = self.residual > 0
        return float((self.floor[is_live] / self.residual[is_live]).mean()) if is_live.any() else 0.0
