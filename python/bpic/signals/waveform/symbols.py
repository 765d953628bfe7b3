"""What the receiver of a described waveform gives: each data symbol's mean and variance."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...ofdm.equaliser.constellations import Constellations
from ...ofdm.equaliser.estimate import Estimate
from ...qam import ERASED
from ...stream.info import BurstInfo

READABLE_BER = 0.05  #: from which a burst with no code to ask counts as failed


@dataclasses.dataclass
class Equalised(BurstInfo):
    """One burst. Its symbols are observations in Gaussian noise, ready for `Qam.llr`."""

    mean: np.ndarray  #: [data elements, K], by symbol and then subcarrier
    variance: np.ndarray  #: likewise; 1e30 where the samples were unusable, or that user has no data
    estimate: Estimate | None  #: channel and noise; from samples, only with `keep_estimate`
    lacks_refits: bool = False  #: for which a live receiver had no time
    slot_number = None  #: which only the bursts of an uplink have

    @property
    def is_hurried(self) -> bool:
        return self.lacks_refits

    def codewords(self) -> list["Codeword"]:
        return []

    def typical_variance(self) -> np.ndarray:
        """[K]; 1 for a user who has no data."""
        return np.array([np.median(own[own < ERASED]) if (own < ERASED).any() else 1.0 for own in self.variance.T])

    def is_readable(self, qam: Constellations) -> np.ndarray:
        """[K]: whether the variances promise few wrong bits."""
        return qam.bit_error_rates(self.typical_variance()) < READABLE_BER


class Codeword(NamedTuple):
    """One user's in one burst, where the format says how its bits lie on the symbols."""

    llr: np.ndarray
    labels: dict[str, int]  #: that tell whose it is
