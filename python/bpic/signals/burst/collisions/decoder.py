"""One try at one burst of a collision: beams, decoding, and refits while those help."""

import dataclasses
import functools
from typing import Generic

import numpy as np

from ....ofdm.equaliser.decisions import KnownSymbols
from ....ofdm.equaliser.equaliser import Equaliser
from ....ofdm.refine import Judge, refine
from ....qam import Qam
from ....stream.info import in_db
from ....stream.receiver import DecodeOptions
from ..codewords import CodewordDecoder, Codewords, Packet, Unpack, Unpacker
from ..decoder import DecodedBurst, channel_of
from ..format import BurstFormat
from ..header import FRONT, HeaderCode, header_code
from ..margins import COMFORTABLE, Margins
from ..shapes import KEPT_SHAPES, Shape, format_of
from .acquisition import AcquiredCollision, CollisionAcquisition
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
# The first beams' SINR from which they mostly suffer from the burst itself, so that refits may gain 10 dB.
_SELF_LIMITED_DB = 12.0
# Of the SINR in dB that beams have with every symbol known: what refits reach from decisions, at the highest rate.
_REACHED = 0.93


@dataclasses.dataclass
class BurstAttempt(Generic[Packet]):
    """What is kept of a try."""

    result: DecodedBurst[Packet]  #: whose SNR counts the other radios as noise
    preamble: PreamblePeak
    path: Path
    power: np.ndarray  #: [N]: the burst's, in the samples
    span: int  #: its samples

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
        self.refits = 0

    @property
    def is_missing(self) -> bool:
        return self.codewords.missing[0]

    @property
    def sinr_db(self) -> float:
        return self._margins.sinr_db(self.margin + self._margins.least)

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
        self.refits += 1
        self.measure(equaliser)
        is_rising = self.margin > earlier_margin + _USEFUL_GAIN
        if self.margin > (_WORTH_DECODING if is_rising else _SOME_PASS):
            self.codewords.try_thoroughly(equaliser.symbols, [True], is_patient=False)
        has_helped = is_rising or np.count_nonzero(self.codewords.passed) > earlier_passed
        return not self.is_missing or not has_helped


class _ShapeDecoder(Generic[Packet]):
    """The tables for one format, or in version 2 for one shape of it."""

    def __init__(self, burst: BurstFormat, code: HeaderCode | None, unpack: Unpack[Packet], list_size: int) -> None:
        self.burst, self.acquisition = burst, CollisionAcquisition(burst, code)
        self._layout, self._qam = self.acquisition.layout, Qam(burst.link.qam)
        self._codewords = CodewordDecoder(burst, self._layout, unpack, list_size)
        self._margins, self._noise = Margins(burst, self._layout, list_size), LocalNoise(self._layout, self._qam)
        self.canceller = Canceller(burst, self.acquisition.delays)

    def decode(self, acquired: AcquiredCollision, options: DecodeOptions, is_patient: bool) -> BurstAttempt[Packet]:
        equaliser = BeamEqualiser(acquired.estimate, self.acquisition.delays, self._qam, self._noise)
        judge = _CodeJudge(Codewords(self._codewords, [True]), self._margins)
        equaliser.first_beams()
        judge.try_first(equaliser)
        if judge.is_missing and is_patient:
            equaliser.follow_motion()
            judge.measure(equaliser)
        is_promising = judge.margin > (_WORTH_A_PATIENT_REFIT if is_patient else _WORTH_A_REFIT)
        if judge.is_missing and (is_promising or judge.sinr_db > _SELF_LIMITED_DB):
            refine(equaliser, judge, _MOST_REFITS)
        measures_sinr = options.measures_sinr and self.burst.has_header
        if not judge.is_missing and (options.keep_channel or measures_sinr):
            self._learn_from_packet(equaliser, judge, measures_sinr)
        return self._finish(equaliser, judge, acquired.preamble, options)

    def _learn_from_packet(self, equaliser: BeamEqualiser, judge: _CodeJudge[Packet], measures_sinr: bool) -> None:
        """The first beams pass a packet long before they show the channel, or all the SINR that refits would bring."""
        judge.teach(equaliser)
        if not judge.refits and not equaliser.estimate.doppler:
            self.acquisition.fit_whole(equaliser.estimate, equaliser.known.values)
        if measures_sinr:
            equaliser.update_decisions()
            equaliser.detect_again()
            judge.measure(equaliser)

    def sent(self, bits: np.ndarray) -> np.ndarray:
        """[T, 1, width], with the header taken out."""
        sent = KnownSymbols.pilots(self._layout).copy()
        self._codewords.map.make_known(bits.reshape(self.burst.frames, -1), self._codewords.all_codewords, sent)
        return sent.values

    def _finish(
        self, equaliser: BeamEqualiser, judge: _CodeJudge[Packet], preamble: PreamblePeak, options: DecodeOptions
    ) -> BurstAttempt[Packet]:
        burst, estimate, codewords = self.burst, equaliser.estimate, judge.codewords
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
            channel=channel_of(burst, estimate) if options.keep_channel else None,
            sinr_db=judge.sinr_db * _REACHED if judge.sinr_db > 0 else judge.sinr_db,
            soft=self._layout.gather(*equaliser.symbols) if burst.has_header and judge.is_missing else None,
        )
        power = energy / (estimate.whitener.astype(float) * burst.fft_size) ** 2
        return BurstAttempt(result, preamble, Path.of(estimate), power, burst.span)


class CollisionDecoder(Generic[Packet]):
    """Of one format. It keeps nothing of a burst, so threads may share it.

    Attributes:
        reach: as in `Canceller`.
    """

    def __init__(self, burst: BurstFormat, unpacker: Unpacker[Packet], list_size: int) -> None:
        self._code = code = header_code(burst) if burst.has_header else None

        @functools.lru_cache(maxsize=KEPT_SHAPES)
        def of_shape(shape: Shape | None) -> _ShapeDecoder[Packet]:
            own = format_of(burst, shape)
            return _ShapeDecoder(own, code, unpacker(own), list_size)

        self._burst, self._of_shape, self._usual = burst, of_shape, of_shape(None)
        self.reach = self._usual.canceller.reach

    def attempt(
        self, samples: np.ndarray, preamble: PreamblePeak, options: DecodeOptions, is_patient: bool
    ) -> BurstAttempt[Packet] | None:
        """None if no whole burst is there. Unless it `is_patient`, it leaves a weak burst until others have gone."""
        own, header = self._usual, None
        symbols = own.acquisition.first_symbols(samples, preamble)
        if self._burst.has_header:
            if (header := own.acquisition.header_in(symbols)) is None:
                return None
            own = self._of_shape(header.shape)
            if own.burst.symbols > len(symbols):
                symbols = own.acquisition.first_symbols(samples, preamble)
        acquired = own.acquisition.acquire(samples, preamble, symbols, header)
        if acquired is None:
            return None
        attempt = own.decode(acquired, options, is_patient)
        attempt.result.header = header
        return attempt

    def untried(self, preamble: PreamblePeak) -> DecodedBurst[Packet]:
        """The result of a burst for which there was no time."""
        burst = self._burst
        return DecodedBurst(
            packets=[None],
            shed=[True],
            bits=np.zeros((burst.frames, 1, *burst.link.payload_shape[-1:]), np.uint8),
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
        bits, header = attempt.result.bits, attempt.result.header
        assert bits is not None
        own = self._of_shape(header and header.shape)
        sent = own.sent(bits)
        if header and self._code:
            self._code.put_in(header, sent[FRONT:])
        return own.canceller.replica(sent, attempt.path, attempt.preamble)
