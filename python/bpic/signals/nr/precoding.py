"""The DFT that spreads each OFDM symbol's modulation symbols, and π/2-BPSK: TS 38.211 §6.3.1.4 and §6.3.2.6.

Everywhere else, π/2-BPSK is plain BPSK. The quarter turn of every second symbol is made and undone here.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...qam import Qam
from .dmrs import SUBCARRIERS


class Bpsk(Qam):
    """The two points of 4-QAM whose bits are equal."""

    def __init__(self) -> None:
        self._qpsk, self.order, self.bits_per_symbol = Qam(4), 2, 1
        self.points = self._qpsk.points[[0, 3]]

    def nearest(self, z: ArrayLike) -> np.ndarray:
        return self.points[(np.real(z) + np.imag(z) < 0).astype(int)]

    def llr(self, mean: ArrayLike, variance: ArrayLike, max_log: bool = False) -> np.ndarray:
        of_axes = self._qpsk.llr(mean, variance)
        return of_axes[..., 0::2] + of_axes[..., 1::2]

    def bit_error_rate(self, variance: ArrayLike) -> np.ndarray:
        return self._qpsk.bit_error_rate(np.divide(variance, 2))


@functools.cache
def constellation(order: int) -> Qam:
    return Bpsk() if order == 2 else Qam(order)


class Precoding(NamedTuple):
    """Between symbols and subcarriers, both as [OFDM symbol, size]."""

    twist: np.ndarray  #: what the symbols are multiplied by before the DFT
    power: int  #: on each subcarrier, which is more than 1 on a comb

    def spread(self, symbols: np.ndarray) -> np.ndarray:
        return np.fft.fft(symbols.reshape(self.twist.shape) * self.twist, norm="ortho") * math.sqrt(self.power)

    def despread(self, values: np.ndarray) -> np.ndarray:
        return np.fft.ifft(values, norm="ortho") / (self.twist * math.sqrt(self.power))


def precoding_of(symbols: int, resource_blocks: int, comb: range, is_pi2_bpsk: bool) -> Precoding:
    """For so many `symbols` of a codeword. A cover code shifts the DFT onto its `comb`."""
    size = resource_blocks * len(comb)
    turns = -comb.start / SUBCARRIERS * (np.arange(symbols) % size) + is_pi2_bpsk * (np.arange(symbols) % 2) / 4
    return Precoding(np.exp(2j * np.pi * turns).astype(np.complex64).reshape(-1, size), comb.step)
