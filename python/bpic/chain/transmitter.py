"""From payload bits to symbols."""

import numpy as np
from numpy.typing import ArrayLike

from ..qam import Qam
from ..support import checks
from .interleaver import Interleaver
from .link import Link, check_link


class Transmitter:
    """Polar encoder, interleaver and QAM mapper.

    >>> Transmitter(Link(64, 16, 4, 8, 128)).transmit(np.zeros((2, 128))).shape
    (16, 16)
    """

    def __init__(self, link: Link) -> None:
        self.link = check_link(link)
        self._code, self._interleaver, self._qam = link.code, Interleaver(link), Qam(link.qam)

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Payloads [F, A], or [F, K, A] with a codeword for each user, to coded bits [F, E]."""
        bits = checks.bits("bits", bits, "frames", *self.link.payload_shape)
        return (bits if self._code is None else self._code.encode(bits)).reshape(len(bits), self.link.coded_bits)

    def transmit(self, bits: ArrayLike) -> np.ndarray:
        """Payloads to symbols [F·Θ, K]."""
        return self._qam.map(self._interleaver.interleave(self.encode(bits)))
