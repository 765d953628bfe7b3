"""The codewords of one burst over its tries: which have passed, and which streams have their packet."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from ...coding.polar import Decoding, PolarDecoder
from ...coding.polar.decoder import PLAUSIBLE
from ...coding.polar.decoders.batch import ALONE, Chances
from ...ofdm.equaliser.decisions import KnownSymbols, SymbolEstimates
from ...ofdm.layout import Layout
from .format import BurstFormat
from .mapping import CodewordMap, variances_for_bias

Packet = TypeVar("Packet")
#: from a burst's bits [frames, streams, A] to each stream's packet, or None where its own check fails
Unpack = Callable[[np.ndarray], list[Packet | None]]
Unpacker = Callable[[BurstFormat], Unpack[Packet]]  #: that for the bursts of a format

_QUICK_LIST = 4  # what this cannot decode is better left to a better estimate
# Failed searches after which a packet is lost for this try. The first shows that; the others let more codewords pass,
# from which the next try learns. One chance delivers 5% fewer packets at the edge, and any number no more than three.
_CHANCES = 3


class CodewordDecoder(Generic[Packet]):
    """The tables and the decoders for one format."""

    def __init__(self, burst: BurstFormat, layout: Layout, unpack: Unpack[Packet], list_size: int) -> None:
        link, code = burst.link, burst.link.code
        self.shape = burst.frames, link.codewords_per_frame, link.payload_shape[-1]
        self.unpack, order = unpack, np.arange(link.codeword_bits)
        self.all_codewords = np.arange(burst.frames * link.codewords_per_frame)
        self.streams = self.all_codewords % link.codewords_per_frame  #: of each codeword
        self.quick = self.thorough = None
        if code is not None:
            self.quick, _ = PolarDecoder(code, "sequential", min(list_size, _QUICK_LIST)).unchecked().in_own_order()
            self.thorough, order = PolarDecoder(code, "sequential", list_size, plausibility=False).in_own_order()
        self.map = CodewordMap(link, layout, order)


def without_search(bits: np.ndarray, crc_ok: np.ndarray) -> Decoding:
    """For bits [codewords, A] that come from elsewhere. No work is counted, and those that have passed are trusted."""
    uncounted = np.zeros(len(bits), np.int64)
    return Decoding(bits, crc_ok, steps=uncounted, operations=uncounted, margin=np.full(len(bits), np.inf))


def _decode(
    decoder: PolarDecoder | None, llr: np.ndarray, chances: Chances, variances: np.ndarray | None = None
) -> Decoding:
    if decoder is None:
        return without_search((llr < 0).view(np.uint8), np.ones(len(llr), bool))
    if variances is None:
        return decoder.decode_rows(llr, chances=chances)
    return decoder.decode_rows(llr, variances, chances)


class Codewords(Generic[Packet]):
    """Streams are given as one flag for each.

    Attributes:
        bits: [frames, streams, A]: each codeword's last decoding, or zeros.
        passed: [frames, streams]: whether that has met its CRC.
        missing: the streams that are on the air and have no packet.
    """

    def __init__(self, decoder: CodewordDecoder[Packet], on_air: list[bool]) -> None:
        self._decoder, self.missing, self.tries = decoder, on_air, 0
        self.packets: list[Packet | None] = [None] * len(on_air)
        self.bits, self.passed = np.zeros(decoder.shape, np.uint8), np.zeros(decoder.shape[:2], bool)
        self._is_plausible = np.zeros(decoder.shape[:2], bool)

    def open(self, streams: Sequence[bool]) -> np.ndarray:
        """[frames, streams]: the codewords to try next. A packet that fails with all of its own passed reopens them."""
        return ~self.trusted() & np.array(streams)

    def trusted(self) -> np.ndarray:
        """[frames, streams]: those that have passed, unless their packet has shown one of them to be wrong."""
        return self.passed & ~(self.passed.all(axis=0) & np.array(self.missing))

    def failed_shares(self) -> list[float]:
        """Of each stream's codewords."""
        return [1 - count / len(self.passed) for count in np.count_nonzero(self.passed, axis=0).tolist()]

    def crc_ok(self) -> np.ndarray:
        """`passed`, less the codewords that no packet vouches for and that noise could have fitted as well."""
        if not any(self.missing):
            return self.passed
        return self.passed & (self._is_plausible | ~np.array(self.missing))

    def try_quickly(self, symbols: SymbolEstimates, streams: Sequence[bool]) -> None:
        """The first try, with rough LLRs and a short list. Only whole packets are kept of it."""
        decoder = self._decoder
        chosen, packet = decoder.all_codewords, decoder.streams
        if not all(streams):
            chosen = np.flatnonzero(np.array(streams)[packet])
            packet = packet[chosen]
        chances = Chances(packet, np.array([1] * len(streams)))
        self.take(chosen, _decode(decoder.quick, decoder.map.rough_llrs(symbols, chosen), chances))
        if any(self.missing):
            self.passed[:, self.missing] = False

    def try_thoroughly(self, symbols: SymbolEstimates, streams: Sequence[bool], is_patient: bool) -> None:
        """Exact LLRs and the full list. Unless it `is_patient`, it stops searching a packet that is lost."""
        decoder, is_open = self._decoder, self.open(streams)
        chosen = np.flatnonzero(is_open)
        chances = ALONE if is_patient else Chances(decoder.streams[chosen], np.full(len(streams), _CHANCES))
        llr = decoder.map.exact_llrs(symbols, is_open)
        self.take(chosen, _decode(decoder.thorough, llr, chances, variances_for_bias(llr)))
        if is_patient or not any(self.missing):
            return
        # In its haste the decoder takes about one in 2000 wrong words for right. The packet's own check shows that.
        has_false_pass = self.passed.all(axis=0) & self.missing & streams
        if has_false_pass.any() and decoder.thorough:
            self.try_thoroughly(symbols, has_false_pass.tolist(), is_patient=True)

    def take(self, chosen: np.ndarray, decoded: Decoding) -> None:
        """The result of a try at some codewords, by their numbers."""
        if len(chosen) == self.passed.size:
            self.bits, self.passed = decoded.bits.reshape(self.bits.shape), decoded.crc_ok.reshape(self.passed.shape)
        else:
            self.bits.reshape(self.passed.size, -1)[chosen] = decoded.bits
            self.passed.ravel()[chosen] = decoded.crc_ok
        self.tries, self.packets = self.tries + 1, self._decoder.unpack(self.bits)
        self.missing = [missing and packet is None for missing, packet in zip(self.missing, self.packets)]
        if any(self.missing):
            self._is_plausible.ravel()[chosen] = decoded.margin >= PLAUSIBLE

    def set_plausible(self, is_plausible: np.ndarray) -> None:
        """[frames, streams], by a better test than that of the LLRs."""
        self._is_plausible = is_plausible

    def make_known(self, chosen: np.ndarray, known: KnownSymbols) -> None:
        """Write the symbols of the `chosen` codewords [frames, streams] into `known`."""
        numbers = np.flatnonzero(chosen)
        self._decoder.map.make_known(self.bits.reshape(chosen.size, -1)[numbers], numbers, known)
