"""Each user's errors against the symbols that were sent."""

from typing import NamedTuple

import numpy as np

from ..qam import ERASED, Qam


class SymbolErrors(NamedTuple):
    """Each field has one value for each user. Erased symbols are left out."""

    evm: np.ndarray  #: the RMS error, for symbols of unit energy
    ser: np.ndarray
    ber: np.ndarray
    bit_errors: np.ndarray
    variance_ratio: np.ndarray  #: the mean squared error over the mean variance that the detector gave


def symbol_errors(qam: Qam, mean: np.ndarray, variance: np.ndarray, sent: np.ndarray) -> SymbolErrors:
    """Compare a detector's output [S, K] with the `sent` symbols, by the nearest constellation point."""
    usable = (variance < ERASED) & np.isfinite(sent)
    count = np.maximum(usable.sum(axis=0), 1)
    wrong = (qam.llr(mean, 1.0, max_log=True) < 0) != (qam.llr(sent, 1.0, max_log=True) < 0)
    wrong = wrong.reshape(*mean.shape, qam.bits_per_symbol).sum(axis=2) * usable
    squared = np.where(usable, np.abs(mean - sent) ** 2, 0).sum(axis=0, dtype=float)
    predicted = np.where(usable, variance, 0).sum(axis=0, dtype=float)
    return SymbolErrors(
        np.sqrt(squared / count),
        (wrong > 0).sum(axis=0) / count,
        wrong.sum(axis=0) / (count * qam.bits_per_symbol),
        wrong.sum(axis=0),
        squared / np.maximum(predicted, 1e-30),
    )
