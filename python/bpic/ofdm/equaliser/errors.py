"""Each user's errors against the symbols that were sent."""

from typing import NamedTuple

import numpy as np

from ...qam import ERASED, Qam
from .constellations import Constellations


class SymbolErrors(NamedTuple):
    """Each field has one value for each user. Erased symbols are left out."""

    evm: np.ndarray  #: the RMS error, for symbols of unit energy
    ser: np.ndarray
    ber: np.ndarray
    bit_errors: np.ndarray
    variance_ratio: np.ndarray  #: the mean squared error over the mean variance that the detector gave


class ErrorCounter:
    """Adds up the errors of one burst after another, by the nearest constellation point.

    Attributes:
        symbols: each user's that have been counted.
    """

    def __init__(self, qam: Constellations) -> None:
        self._qam = qam
        self.symbols, self._wrong_symbols, self._wrong_bits = np.zeros((3, len(qam.bits)), int)
        self._squared, self._predicted = np.zeros((2, len(qam.bits)))

    def add(self, mean: np.ndarray, variance: np.ndarray, sent: np.ndarray) -> None:
        """Each is [S, K]."""
        usable = (variance < ERASED) & np.isfinite(sent)
        for user, own in enumerate(usable.T):
            got, wanted = (self._qam.llr_of(user, each[own, user, None], 1.0, True) < 0 for each in (mean, sent))
            self._wrong_symbols[user] += np.count_nonzero((got != wanted).any(axis=1))
            self._wrong_bits[user] += np.count_nonzero(got != wanted)
        self.symbols += usable.sum(axis=0)
        self._squared += np.where(usable, np.abs(mean - sent) ** 2, 0).sum(axis=0, dtype=float)
        self._predicted += np.where(usable, variance, 0).sum(axis=0, dtype=float)

    def result(self) -> SymbolErrors:
        count = np.maximum(self.symbols, 1)
        return SymbolErrors(
            np.sqrt(self._squared / count),
            self._wrong_symbols / count,
            self._wrong_bits / (count * self._qam.bits),
            self._wrong_bits.copy(),
            self._squared / np.maximum(self._predicted, 1e-30),
        )


def symbol_errors(qam: Qam | Constellations, mean: np.ndarray, variance: np.ndarray, sent: np.ndarray) -> SymbolErrors:
    """Compare a detector's output [S, K] with the `sent` symbols."""
    counter = ErrorCounter(Constellations(qam.order, mean.shape[1]) if isinstance(qam, Qam) else qam)
    counter.add(mean, variance, sent)
    return counter.result()
