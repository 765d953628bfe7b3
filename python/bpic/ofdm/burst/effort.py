"""How much work our burst needs, by the margin that its code has."""

import math

import numpy as np

from ...chain.link import Link
from ...detection import Detector
from ...qam import Qam
from ...simd import LANES, floats, kernel, lane_sum, load, log
from ..equaliser.delays import DelayBasis
from ..equaliser.detection import SymbolEstimates
from ..equaliser.equaliser import DRASTIC, Equaliser
from ..equaliser.estimate import Estimate
from .pilots import MARGIN
from .search import BurstSearch

# In bits a symbol above the code's rate. These codes reach an FER of 1e-2 at about 0.7, and 1e-5 at 1.2.
COMFORTABLE, HOPELESS = 1.3, -0.3
_UNCODED_MARGIN = 4.0  # 12 dB above Shannon's limit; uncoded QAM needs about 9 dB for a BER of 1e-6


@kernel
def _margins(
    variance: np.ndarray, rows: np.ndarray, used: np.ndarray, offset: np.ndarray, rate: float, out: np.ndarray
) -> None:
    """Each stream's mean of log2(1 + SINR) in its worst symbol, less `rate`. An `offset` ε leaks (πε)²/3."""
    users = variance.shape[1] // len(out)
    for stream in range(len(out)):
        out[stream] = np.inf
        for t in rows:
            total = count = floats(0.0)
            for k in range(stream * users, (stream + 1) * users):
                leaked = (math.pi * offset[k]) ** 2 / 3 + 1e-12
                for at in range(0, len(used), LANES):
                    total += log(1.0 + 1.0 / (load(variance, t, k, at) + leaked)) * load(used, at)
                    count += load(used, at)
            out[stream] = min(out[stream], lane_sum(total) / (lane_sum(count) * math.log(2)) - rate)


class Effort:
    """The margins of one format's codewords, and the equalisers for its bursts."""

    def __init__(self, search: BurstSearch) -> None:
        burst, self._pilots, self._layout = search.burst, search.pilots, search.layout
        self._link: Link = burst.link
        self.qam = Qam(self._link.qam)
        self.decider = Detector(self.qam.order, "ep")  #: for the decisions that the estimate learns from
        self._basis = DelayBasis(self._layout, -MARGIN / burst.fft_size, (burst.prefix + MARGIN) / burst.fft_size)
        self._rate = self._link.frame_bits / (self._link.users * self._link.slots)
        self._rate += 0 if self._link.code else _UNCODED_MARGIN - COMFORTABLE

    def margins(self, symbols: SymbolEstimates, offset: np.ndarray | None = None) -> np.ndarray:
        """Of each codeword stream: its capacity less the code's rate, in bits a symbol.

        With each user's carrier `offset`, `symbols` is from a first estimate, whose symbols are all alike.
        """
        layout, margins = self._layout, np.empty(self._link.codewords_per_frame)
        rows = layout.data_rows if offset is None else layout.data_rows[:1]
        _margins(
            symbols.variance,
            rows,
            layout.used,
            np.zeros(layout.users) if offset is None else offset,
            self._rate,
            margins,
        )
        return margins

    def equaliser(self, estimate: Estimate) -> Equaliser:
        return Equaliser(estimate, self._basis, self.qam)

    def refitted(self, equaliser: Equaliser) -> Equaliser:
        """An equaliser that has learnt what it can from the pilots."""
        estimate = equaliser.estimate
        if equaliser.whiten_pilots() > DRASTIC:
            # An interferer has upset the first estimate's phases, so they are taken again without it.
            fresh = self._pilots.estimate(estimate.y, 0.0).estimate
            fresh.whitener = fresh.whitener[:, None] * estimate.whitener
            equaliser = self.equaliser(fresh)
        equaliser.fit_pilots()
        return equaliser
