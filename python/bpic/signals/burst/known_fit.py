"""One user's channel from symbols that are known."""

import numpy as np

from ...ofdm.equaliser.delays import DelayGrid
from ...simd import LANES, floats, kernel, load, store
from ...simd.products import pairs, product, times_conjugate

_SINR = 0.3  # on one antenna, for which the fit is made


@kernel
def _fit(
    y: np.ndarray,
    sent: np.ndarray,
    rows: np.ndarray,
    analysis: np.ndarray,
    synthesis: np.ndarray,
    taps: np.ndarray,
    h: np.ndarray,
) -> None:
    received, known, out = y.view(np.float32), sent.view(np.float32), h[0, 0].view(np.float32)
    for n in range(len(out)):
        for at in range(0, out.shape[1], LANES):
            matched = floats(0.0)
            for t in rows:
                matched += times_conjugate(load(received, t, n, at), load(known, t, 0, at))
            store(matched, out, n, at)
    product(out, analysis, taps)
    product(taps, synthesis, out)


class KnownFit:
    """The LMMSE estimate of H for paths anywhere in the prefix, and likelier in its middle.

    Args:
        energy: [T, width]: of the symbols.
        rows: those symbols that are known.

    Attributes:
        analysis, synthesis: from the matched filter's output to the taps, and from those to H; as pairs of floats.
    """

    def __init__(self, energy: np.ndarray, rows: np.ndarray, delays: DelayGrid) -> None:
        profile = np.hanning(len(delays.delays) + 2)[1:-1] ** 2
        profile *= _SINR / profile.sum()
        gram = (delays.synthesis * energy[rows].sum(axis=0)) @ delays.analysis + np.diag(1 / profile)
        self.analysis, self.synthesis = pairs(delays.analysis @ np.linalg.inv(gram)), pairs(delays.synthesis)
        self._rows = rows

    def apply(self, y: np.ndarray, sent: np.ndarray) -> np.ndarray:
        """From y [T, N, width] and what was sent, [T, 1, width], to H as [1, 1, N, width]."""
        h, taps = (
            np.empty((1, 1, *y.shape[1:]), np.complex64),
            np.empty((y.shape[1], self.analysis.shape[1]), np.float32),
        )
        _fit(y, sent, self._rows, self.analysis, self.synthesis, taps, h)
        return h
