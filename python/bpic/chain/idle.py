"""Telling an idle link from a payload of zeros, by the LLRs alone.

Noise lies near the middle of a dense QAM, so its amplitude bits look like zeros, and all zeros meet the uplink's CRC.
Only the two bits of each symbol that give its quadrant are as random as a decoder's own check takes all bits to be.
"""

import numpy as np

from .interleaver import Interleaver
from .link import Link

_DEVIATIONS = 3.6  # that noise reaches once in 6000 frames, a third of what CRC-11 lets pass
_CLEAN = 0.8  # of the √n deviations that n bits can show at all


class IdleCheck:
    """For a link with 16-QAM or more."""

    def __init__(self, link: Link) -> None:
        gives_quadrant = np.arange(link.coded_bits) % link.bits_per_symbol < 2
        in_codeword = Interleaver(link).deinterleave(gives_quadrant.reshape(link.slots, -1))
        self._quadrant_bits = np.flatnonzero(in_codeword.ravel()[: link.codeword_bits])
        self._bar = min(_DEVIATIONS, _CLEAN * len(self._quadrant_bits) ** 0.5)

    def is_idle(self, llr: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """For each codeword [..., E] whose payload is `bits`: whether that is zeros, and the quadrants disagree."""
        is_idle = ~bits.any(axis=-1)
        quadrants = np.nan_to_num(llr[is_idle][:, self._quadrant_bits].astype(float))
        is_idle[is_idle] = quadrants.sum(axis=1) <= self._bar * np.linalg.norm(quadrants, axis=1)
        return is_idle
