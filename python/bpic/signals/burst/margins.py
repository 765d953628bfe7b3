"""How far a burst's users are from what their code needs."""

import functools
import math
from statistics import NormalDist

import numpy as np

from ...ofdm.equaliser.decisions import SymbolEstimates
from ...ofdm.layout import Layout
from ...qam import Qam
from ...simd import LANES, floats, kernel, lane_sum, load, log
from .format import BurstFormat

#: In bits a symbol above the code's rate. At 16-QAM these codes reach an FER of 1e-2 at about 0.7, and 1e-5 at 1.2.
COMFORTABLE, HOPELESS = 1.3, -0.3
_UNCODED_MARGIN = 4.0  # 12 dB above Shannon's limit; uncoded QAM needs about 9 dB for a BER of 1e-6
_LEAKAGE_AS_NOISE = 0.6  # of the noise that leaves a comfortable margin
# That a whole packet passes, at the least SINR that is worth work. It is far less in truth, since that SINR is compared
# with a ceiling which leaves out fading, the other users and the estimate's error.
_FAINT_CHANCE = 0.1
# By the normal approximation, a codeword of E bits at rate R needs a mutual information of I = R + z·√(4I(1-I)/E)
# a bit, where z is the normal deviate of its FER. Our decoder needs about so much more than z at a list size of 16, and
# so much less for each doubling. That is measured in Gaussian noise, for E = 32 to 1024, R = 0.1 to 0.9 and all QAM.
_DECODER_GAP, _GAIN_A_DOUBLING = 0.2, 0.125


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


@functools.cache
def _information_curve(order: int) -> tuple[np.ndarray, np.ndarray]:
    """A bit's mutual information with its LLR, and the SINR at which QAM has that, by Gauss-Hermite quadrature."""
    levels, sinr = Qam(order).levels.astype(float), np.geomspace(0.01, 10 * order, 40)
    nodes, weights = np.polynomial.hermite.hermgauss(16)
    # [SINR, node, sent level, level], in units of the noise
    distance = nodes[:, None, None] + np.sqrt(sinr)[:, None, None, None] * (levels[:, None] - levels)
    likelihood, labels = np.exp(-(distance**2)), np.arange(len(levels))
    bits, loss = len(levels).bit_length() - 1, np.zeros(len(sinr))
    for bit in range(bits):
        agrees = (labels[:, None] & (1 << bit)) == (labels & (1 << bit))
        loss += np.log2(likelihood.sum(axis=3) / (likelihood * agrees).sum(axis=3)).mean(axis=2) @ weights
    return 1 - loss / (bits * math.sqrt(math.pi)), sinr


def sinr_for(burst: BurstFormat, chance: float, list_size: int = 16) -> float:
    """After the detector, at which a packet has this `chance`. Uncoded bits are always worth a try."""
    link = burst.link
    if link.payload_bits is None:
        return 0.0
    rate, gap = link.payload_shape[-1] / link.codeword_bits, _DECODER_GAP
    gap -= _GAIN_A_DOUBLING * math.log2(max(list_size / 16, 1))
    spread = 2 * (NormalDist().inv_cdf(chance ** (1 / burst.frames)) + gap) / math.sqrt(link.codeword_bits)
    root = math.sqrt(spread**2 + 4 * rate * (1 - rate))
    information = (2 * rate + spread**2 + spread * root) / (2 * (1 + spread**2))  # that equation, solved for I
    return float(np.interp(information, *_information_curve(link.qam)))


class Margins:
    """The margins of one format's codeword streams: their capacity less the code's rate, in bits a symbol.

    Attributes:
        least: the margin below which a packet has next to no chance.
        tolerated_leakage: the share of its power that a user may leak between subcarriers, at little cost to the code.
    """

    def __init__(self, burst: BurstFormat, layout: Layout, list_size: int = 16) -> None:
        link = self._link = burst.link
        self._layout, self._no_offset = layout, np.zeros(link.users)
        self._rate = link.frame_bits / (link.users * link.slots)
        if link.code is None:
            self._rate += _UNCODED_MARGIN - COMFORTABLE
        self.least = math.log2(1 + sinr_for(burst, _FAINT_CHANCE, list_size)) - self._rate
        self.tolerated_leakage = _LEAKAGE_AS_NOISE * 2 ** -(self._rate + COMFORTABLE)

    def of_first_estimate(self, symbols: SymbolEstimates, offset: np.ndarray) -> list[float]:
        """All of its symbols are alike, so the first with data stands for them. `offset` is each user's."""
        return self._of_rows(symbols, self._layout.data_rows[:1], offset)

    def of(self, symbols: SymbolEstimates) -> list[float]:
        """In each stream's worst symbol."""
        return self._of_rows(symbols, self._layout.data_rows, self._no_offset)

    def sinr_db(self, margin: float) -> float:
        """That would leave this margin, if it were the same on all subcarriers."""
        return 10 * math.log10(max(2 ** (margin + self._rate) - 1, 1e-3))

    def ceilings(self, snr: np.ndarray, gain_db: float) -> list[float]:
        """The matched filter bound, which no detector passes, if each user's `snr` were to rise by `gain_db`."""
        gain = self._link.antennas * 10 ** (gain_db / 10)
        margins = [math.log2(1 + gain * own) - self._rate for own in snr.tolist()]
        return margins if self._link.per_user else [sum(margins) / len(margins)]

    def _of_rows(self, symbols: SymbolEstimates, rows: np.ndarray, offset: np.ndarray) -> list[float]:
        margins = np.empty(self._link.codewords_per_frame)
        _margins(symbols.variance, rows, self._layout.used, offset, self._rate, margins)
        return margins.tolist()
