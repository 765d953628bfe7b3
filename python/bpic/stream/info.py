"""What every receiver says of a burst."""

import dataclasses
import math

import numpy as np


@dataclasses.dataclass
class BurstInfo:
    """The base of each signal's result."""

    start: int  #: the index of its first sample in the stream, to within half a prefix; 0 for a grid
    carrier_offset: np.ndarray  #: [K], in subcarriers
    snr_db: np.ndarray  #: [K]: each user's power on one antenna and subcarrier, over the noise after whitening

    @property
    def is_hurried(self) -> bool:
        """Whether a live receiver's time ran out while more work could have helped."""
        return False


@dataclasses.dataclass
class DamagedBurst:
    """A burst that surely begins here, but whose pilots disagree, as they do after lost samples."""

    start: int


@dataclasses.dataclass
class SkippedAir(DamagedBurst):
    """Samples that there was no time to search. As of a damaged burst, nothing is known but the place."""

    samples: int


def in_db(snr: np.ndarray) -> np.ndarray:
    return np.array([10 * math.log10(max(own, 1e-30)) for own in snr.tolist()])  # quicker than NumPy for so few
