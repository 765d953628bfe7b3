"""One try at one burst of a collision: beams, decoding, and refits while those help."""

import dataclasses
from typing import Generic

import numpy as np

from ....ofdm.equaliser.decisions import KnownSymbols
from ....ofdm.equaliser.equaliser import Equaliser
from ....ofdm.refine import Judge, refine
from ....qam import Qam
from ....stream.info import in_db
from ....stream.receiver import DecodeOptions
from ..codewords import CodewordDecoder, Codewords, Packet, Unpack
from ..decoder import DecodedBurst
from ..format import BurstFormat
from ..margins import COMFORTABLE, Margins
from .acquisition import CollisionAcquisition
from .beamformer import LocalNoise
from .cancellation import Canceller, Path, Replica
from .equaliser import BeamEqualiser
from .search import PreamblePeak

_MOST_REFITS = 8
# These are in bits a symbol, and those of a margin are above `Margins.least`.
_USEFUL_GAIN = 0.05  # that a refit must add to the margin, unless it lets more codewords pass
_WORTH_A_FIRST_TRY = 0.8  # the first beams' margin from which two in three packets pass at once
_WORTH_DECODING = 0.3  # while refits raise the margin, they are the better use of the time below this
_SOME_PASS = -0.7  # down to which a few codewords pass
_WORTH_A_REFIT, _WORTH_A_PATIENT_REFIT = 0.0, -1.5  # of the first beams


@dataclasses.dataclass
class BurstAttempt(Generic[Packet]):
    """What is kept of a try."""

    result: DecodedBurst[Packet]  #: whose SNR counts the other radios as noise
    preamble: PreamblePeak
    path: Path
    power: np.ndarray  #: [N]: the burst's, in the samples

    @property
    def has_passed(self) -> bool:
        return self.result.packets[0] is not None


class _CodeJudge(Judge, Generic[Packet]):
    """It decodes where the margin makes that the better use of the time, and ends the refits that no longer help.

    Attributes:
        margin: of the symbols that it has last seen, above `Margins.least`.
    """

    def __init__(self, codewords: Codewords[Packet], margins: Margins) -> None:
        self.codewords, self._margins, self.margin = codewords, margins, 0.0

    @property
    def is_missing(self) -> bool:
        return self.codewords.missing[0]

    def measure(self, equaliser: Equaliser) -> None:
        self.margin = self._margins.of(equaliser.symbols)[0] - self._margins.least

    def try_first(self, equaliser: Equaliser) -> None:
        self.measure(equaliser)
        if self.margin <= _WORTH_A_FIRST_TRY:
            return
        if self.margin + self._margins.least > COMFORTABLE:
            self.codewords.try_quickly(equaliser.symbols, [True])
        else:
            self.codewords.try_thoroughly(equaliser.symbols, [True], is_patient=False)

    def teach(self, equaliser: Equaliser) -> None:
        if self.codewords.passed.any():
            equaliser.known = KnownSymbols.pilots(equaliser.estimate.layout).copy()
            self.codewords.make_known(self.codewords.trusted(), equaliser.known)

    def is_content(self, equaliser: Equaliser) -> bool:
        earlier_margin, earlier_passed = self.margin, np.count_nonzero(self.codewords.passed)
        self.measure(equaliser)
        is_rising = self.margin > earlier_margin + _USEFUL_GAIN
        if self.margin > (_WORTH_DECODING if is_rising else _SOME_PASS):
            self.codewords.try_thoroughly(equaliser.symbols, [True], is_patient=False)
        has_helped = is_rising or np.count_nonzero(self.codewords.passed) > earlier_passed
        return not self.is_missing or not has_helped


class CollisionDecoder(Generic[Packet]):
    """The tables for one format. It keeps nothing of a burst, so threads may share it."""

    def __init__(self, burst: BurstFormat, unpack: Unpack[Packet], list_size: int) -> None:
        self._burst, self._acquisition = burst, CollisionAcquisition(burst)
        self._layout, self._qam = self._acquisition.layout, Qam(burst.link.qam)
        self._codewords = CodewordDecoder(burst, self._layout, unpack, list_size)
        self._margins, self._noise = Margins(burst, self._layout, list_size), LocalNoise(self._layout, self._qam)
        self.canceller = Canceller(burst, self._acquisition.delays)

    def attempt(
        self, samples: np.ndarray, preamble: PreamblePeak, options: DecodeOptions, is_patient: bool
    ) -> BurstAttempt[Packet] | None:
        """None if no whole burst is there. Unless it `is_patient`, it leaves a weak burst until others have gone."""
        acquired = self._acquisition.acquire(samples, preamble)
        if acquired is None:
            return None
        equaliser = BeamEqualiser(acquired.estimate, self._acquisition.delays, self._qam, self._noise)
        judge = _CodeJudge(Codewords(self._codewords, [True]), self._margins)
        equaliser.first_beams()
        judge.try_first(equaliser)
        if judge.is_missing and is_patient:
            equaliser.follow_motion()
            judge.measure(equaliser)
        if judge.is_missing and judge.margin > (_WORTH_A_PATIENT_REFIT if is_patient else _WORTH_A_REFIT):
            refine(equaliser, judge, _MOST_REFITS)
        return self._finish(equaliser, judge.codewords, acquired.preamble, options)

    def untried(self, preamble: PreamblePeak) -> DecodedBurst[Packet]:
        """The result of a burst for which there was no time."""
        burst = self._burst
        return DecodedBurst(
            packets=[None],
            shed=[True],
            bits=np.zeros(self._codewords.shape, np.uint8),
            crc_ok=np.zeros((burst.frames, 1), bool),
            start=preamble.start + burst.prefix // 2,
            snr_db=np.array([np.nan]),
            carrier_offset=np.array([preamble.carrier_offset]),
            is_faint=False,
            tries=0,
            symbols=None,
            estimate=None,
        )

    def replica(self, attempt: BurstAttempt[Packet]) -> Replica:
        """Of a burst that has passed."""
        assert attempt.result.bits is not None
        sent = KnownSymbols.pilots(self._layout).copy()
        payloads = attempt.result.bits.reshape(self._burst.frames, -1)
        self._codewords.map.make_known(payloads, self._codewords.all_codewords, sent)
        return self.canceller.replica(sent.values, attempt.path, attempt.preamble)

    def _finish(
        self, equaliser: BeamEqualiser, codewords: Codewords[Packet], preamble: PreamblePeak, options: DecodeOptions
    ) -> BurstAttempt[Packet]:
        burst, estimate = self._burst, equaliser.estimate
        parts = estimate.h[0, estimate.h.shape[1] // 2].view(np.float32)
        energy = np.einsum("nf,nf->n", parts, parts)  # of a symbol, on antennas that are scaled to unit power
        share = min(float(energy.sum()) / (len(energy) * burst.subcarriers), 0.999)
        result = DecodedBurst(
            packets=codewords.packets,
            shed=[False],
            bits=codewords.bits,
            crc_ok=codewords.crc_ok(),
            start=preamble.start + burst.prefix // 2,
            snr_db=in_db(np.array([share / (1 - share)])),
            carrier_offset=preamble.carrier_offset + estimate.offset,
            is_faint=False,
            tries=codewords.tries,
            symbols=self._layout.gather(*equaliser.symbols)[0] if options.keep_symbols else None,
            estimate=estimate if options.keep_estimate else None,
        )
        power = energy / (estimate.whitener.astype(float) * burst.fft_size) ** 2
        return BurstAttempt(result, preamble, Path.of(estimate), power)
