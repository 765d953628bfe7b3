"""From a burst that has been found to its payload bits, with no more work than the burst needs.

MMSE on the first estimate is enough for a clean burst. One that has no margin, or fails, gets the thorough estimate and
the chosen detector. After that, each further try refits the channel to the codewords that have passed.
"""

import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...chain.receiver import Receiver
from ...chain.transmitter import Transmitter
from ...chain.verdict import Verdict
from ...detection.detector import DetectorChoice
from ...qam import ERASED
from ...support import checks
from ..equaliser.detection import SymbolEstimates, detect, linear, slots
from ..equaliser.equaliser import Equaliser
from ..equaliser.estimate import Estimate
from .effort import COMFORTABLE, HOPELESS, Effort
from .format import BurstFormat
from .quick import QuickDecoder
from .search import AcquiredBurst, BurstSearch, carrier_offsets, snr_db

Packet = TypeVar("Packet")
#: from a burst's bits [frames, streams, A] to each stream's packet, or None where its own check fails
Unpack = Callable[[np.ndarray], list[Packet | None]]

_MOST_REFITS = 3
_SHORT_LIST = 2  # for a burst that has no hope, or no time


class DecodeOptions(NamedTuple):
    hurried: bool = False  #: a burst gets no further tries after the thorough one
    keep_symbols: bool = False
    keep_estimate: bool = False


@dataclasses.dataclass
class DecodedBurst(Generic[Packet]):
    packets: list[Packet | None]  #: what `unpack` made of each codeword stream; None where that failed
    bits: np.ndarray  #: [frames, streams, A]
    crc_ok: np.ndarray  #: [frames, streams]
    start: int  #: the index of its first sample in the stream, to within half a prefix
    snr_db: np.ndarray  #: [K]: each user's power on one antenna over the noise
    carrier_offset: np.ndarray  #: [K], in Hz
    tries: int  #: 1 for a clean burst
    symbols: np.ndarray | None  #: [slots, K], equalised; only with `keep_symbols`
    estimate: Estimate | None  #: only with `keep_estimate`


class _Codewords(Generic[Packet]):
    """The codewords of one burst over its tries."""

    def __init__(self, burst: BurstFormat, is_on_air: list[bool], unpack: Unpack[Packet]) -> None:
        self._link, self._unpack, self._frames = burst.link, unpack, burst.frames
        self.missing = (
            is_on_air if burst.link.per_user else [True]
        )  #: the streams that are on the air and have no packet
        self.packets: list[Packet | None] = [None] * len(self.missing)
        self.tries = 0

    def open(self) -> np.ndarray:
        """[frames, streams]: the codewords to try next. A packet that fails with all of its own passed reopens them."""
        if not self.tries:
            return np.broadcast_to(self.missing, (self._frames, len(self.missing)))
        return self.missing & (~self.passed | self.passed.all(axis=0))

    def has_margin(self, margins: np.ndarray, least: float) -> bool:
        return all(margin > least for margin, missing in zip(margins.tolist(), self.missing) if missing)

    def decode(self, receiver: Receiver, mean: np.ndarray, variance: np.ndarray) -> None:
        """Try the open codewords."""
        link, wanted = self._link, self.open()
        frames = np.flatnonzero(wanted.any(axis=1)) if self.tries else np.arange(self._frames)
        mean, variance = (values.reshape(-1, link.slots, link.users)[frames] for values in (mean, variance))
        variance = np.where(wanted[frames, None, :], variance, np.float32(ERASED))  # erasures cost the decoder nothing
        decoded = receiver.decode(mean.reshape(-1, link.users), variance.reshape(-1, link.users))[1]
        self.take(decoded.bits, decoded.crc_ok, frames)

    def take(self, bits: np.ndarray, crc_ok: np.ndarray, frames: np.ndarray | None = None) -> None:
        """The result of a try. The first has all frames."""
        bits, crc_ok = bits.reshape(len(bits), len(self.missing), -1), crc_ok.reshape(len(bits), -1)
        if self.tries:
            wanted = self.open()[frames]
            self.bits[frames] = np.where(wanted[..., None], bits, self.bits[frames])
            self.passed[frames] = np.where(wanted, crc_ok, self.passed[frames])
        else:
            self.bits: np.ndarray = bits
            self.passed: np.ndarray = crc_ok if all(self.missing) else crc_ok & self.missing
        self.tries, self.packets = self.tries + 1, self._unpack(self.bits)
        self.missing = [missing and packet is None for missing, packet in zip(self.missing, self.packets)]

    def payloads(self) -> np.ndarray:
        return self.bits.reshape(-1, *self._link.payload_shape)


class BurstDecoder(Generic[Packet]):
    """Decodes bursts that have been acquired. It keeps nothing from one to the next, so threads may share it."""

    def __init__(
        self,
        search: BurstSearch,
        unpack: Unpack[Packet],
        detector: DetectorChoice = "auto",
        list_size: int = 16,
        rounds: int = 1,
    ) -> None:
        link = search.burst.link
        self._burst, self._layout, self._least_snr = search.burst, search.layout, search.pilots.least_snr
        self._unpack, self._effort = unpack, Effort(search)
        self._receiver = Receiver(link, detector, list_size, rounds)
        self._short_list_receiver = Receiver(link, "mmse", _SHORT_LIST)
        self._quick = QuickDecoder(link, self._layout, checks.integer("list_size", list_size))
        self._detector, self._transmitter, self._verdict = self._receiver.detector, Transmitter(link), Verdict(link)
        is_auto = self._detector.algorithm == "auto"
        self._first_detector = self._short_list_receiver.detector if is_auto else self._detector

    def decode(self, acquired: AcquiredBurst, options: DecodeOptions) -> DecodedBurst[Packet]:
        estimate, snr = acquired.estimate, acquired.snr
        codewords = _Codewords(self._burst, [level > self._least_snr for level in snr.tolist()], self._unpack)
        symbols = linear(estimate, estimate.y, self._layout.data_rows)
        if comfortable := codewords.has_margin(self._effort.margins(symbols, estimate.offset), COMFORTABLE):
            symbols = (
                symbols
                if self._first_detector.algorithm == "mmse"
                else detect(estimate, estimate.y, self._first_detector)
            )
            self._try_quickly(symbols, codewords)
        if any(codewords.missing):
            equaliser, symbols = self._take_cheap_steps(self._effort.equaliser(estimate), comfortable, codewords)
            if any(codewords.missing):
                symbols = self._refit_and_decode(equaliser, codewords, options.hurried)
            estimate = equaliser.estimate
            snr = snr if any(codewords.missing) else estimate.snr  # wrong decisions would bias it
        return DecodedBurst(
            packets=codewords.packets,
            bits=codewords.bits,
            crc_ok=codewords.passed,
            start=acquired.start,
            snr_db=snr_db(self._burst, snr),
            carrier_offset=carrier_offsets(self._burst, acquired.phase_step, estimate),
            tries=codewords.tries,
            symbols=self._layout.gather(*symbols)[0] if options.keep_symbols else None,
            estimate=estimate if options.keep_estimate else None,
        )

    def _try_quickly(self, symbols: SymbolEstimates, codewords: _Codewords[Packet]) -> None:
        if self._burst.link.per_user and not all(codewords.missing):
            symbols = symbols._replace(
                variance=np.where(np.c_[codewords.missing], symbols.variance, np.float32(ERASED))
            )
        codewords.take(*self._quick.decode(symbols), np.arange(self._burst.frames) if codewords.tries else None)

    def _take_cheap_steps(
        self, equaliser: Equaliser, comfortable: bool, codewords: _Codewords[Packet]
    ) -> tuple[Equaliser, SymbolEstimates]:
        """Take the cheap steps in turn, with a quick try after each that leaves a margin, until one is enough.

        Where the pilots looked `comfortable`, the trouble lies between them, and fitting them again would not help.
        """

        def is_enough(symbols: SymbolEstimates) -> bool:
            if self._first_detector.algorithm == "mmse" and codewords.has_margin(
                self._effort.margins(symbols), COMFORTABLE
            ):
                self._try_quickly(symbols, codewords)
            return not any(codewords.missing)

        if not comfortable:
            equaliser = self._effort.refitted(equaliser)
        symbols = equaliser.track()
        if not is_enough(symbols):
            if not codewords.has_margin(self._effort.margins(symbols), COMFORTABLE):
                symbols = equaliser.detect_again(symbols, self._effort.decider)
            is_enough(symbols := equaliser.learn_noise(symbols))
        return equaliser, symbols

    def _refit_and_decode(self, equaliser: Equaliser, codewords: _Codewords[Packet], hurried: bool) -> SymbolEstimates:
        """The chosen detector and list size, and after each failure a fit to the decisions and the passed codewords."""
        link, layout, failed = self._burst.link, self._layout, np.inf
        for refits in range(_MOST_REFITS + 1):
            symbols = equaliser.detect(self._detector)
            hopeless = (self._effort.margins(symbols)[codewords.missing] < HOPELESS).all()
            codewords.decode(
                self._short_list_receiver if hopeless or hurried else self._receiver, *layout.gather(*symbols)
            )
            before, failed = failed, np.count_nonzero(~codewords.passed & codewords.missing)
            if not any(codewords.missing) or hurried or failed >= before or refits == _MOST_REFITS:
                break
            if link.code is not None:
                certain = np.broadcast_to(codewords.passed.repeat(link.slots, axis=0), (len(layout.rows), link.users))
                equaliser.set_confirmed(certain, self._transmitter.transmit(codewords.payloads()))
            equaliser.update_decisions(symbols)
            equaliser.fit_decisions()
            equaliser.track_and_learn_noise(self._effort.decider)
        if link.code is not None and any(codewords.missing):
            self._feed_back_and_verify(equaliser, codewords, hurried)
        return symbols

    def _feed_back_and_verify(self, equaliser: Equaliser, codewords: _Codewords[Packet], hurried: bool) -> None:
        """Rounds with the decoder's feedback; then the verdict on the codewords that no packet vouches for."""
        rounds = self._receiver.rounds > 1 and not hurried
        if not rounds and not codewords.passed[:, codewords.missing].any():
            return
        problem = slots(equaliser.estimate, equaliser.without_leakage())
        if rounds:
            frames = np.flatnonzero(codewords.open().any(axis=1))
            result = self._receiver.solve(problem.frames(frames, self._burst.link.slots))
            codewords.take(result.bits, result.crc_ok, frames)
        erased = np.zeros((len(codewords.passed), self._burst.link.slots), bool)
        codewords.passed &= self._verdict.holds(problem, codewords.payloads(), codewords.passed, erased) | ~np.array(
            codewords.missing
        )
