"""One user's channel from symbols that are known."""

import numpy as np

from ...ofdm.equaliser.delays import DelayGrid
from ...simd.products import multiply

_SINR = 0.3  # on one antenna, for which the fit is made


class KnownFit:
    """The LMMSE estimate of H for paths anywhere in the prefix, and likelier in its middle.

    Args:
        energy: [width]: of the known symbols on each subcarrier.

    Attributes:
        analysis, synthesis: from the matched filter's output to the taps, and from those to H.
    """

    def __init__(self, energy: np.ndarray, delays: DelayGrid) -> None:
        profile = np.hanning(len(delays.delays) + 2)[1:-1] ** 2
        profile *= _SINR / profile.sum()
        gram = (delays.synthesis * energy) @ delays.analysis + np.diag(1 / profile)
        self.analysis = (delays.analysis @ np.linalg.inv(gram)).astype(np.complex64)
        self.synthesis = delays.synthesis

    def apply(self, y: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """From y [T, N, width] and what was sent, [T, 1, width], to H as [1, 1, N, width]."""
        return multiply(multiply((y * sent.conj()).sum(axis=0), self.analysis), self.synthesis)[None, None]
