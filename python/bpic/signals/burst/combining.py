"""Adding up the failed copies of a packet. Each has the same header and the same symbols, so their SINRs add."""

import collections
import functools
from typing import Any, Generic, NamedTuple

import numpy as np

from ...chain.interleaver import Interleaver
from ...chain.link import Link
from ...coding.polar import PolarDecoder
from ...qam import Qam
from .codewords import Packet, Unpacker
from .decoder import DecodedBurst
from .format import BurstFormat
from .header import Header
from .margins import sinr_for
from .shapes import KEPT_SHAPES, format_of

MOST_BYTES = 64 << 20  #: 2300 failed packets of the default size
_FAINT_CHANCE = 0.01  # below which a sum is not worth decoding
# The correlation of two copies' symbols, over what their SINRs promise. With less, two packets share a tag.
_LEAST_LIKENESS = 0.3


class _Sum(NamedTuple):
    """Over the copies, for each slot."""

    weighted: np.ndarray  # the mean over its variance
    sinr: np.ndarray
    copies: int

    @property
    def bytes(self) -> int:
        return self.weighted.nbytes + self.sinr.nbytes

    def is_like(self, other: "_Sum") -> bool:
        scale = 1 / ((1 + self.sinr) * (1 + other.sinr))
        promised = float(np.sum(self.sinr * other.sinr * scale))
        return np.vdot(self.weighted * scale, other.weighted).real > _LEAST_LIKENESS * promised


@functools.lru_cache(maxsize=KEPT_SHAPES)
def _tools_for(link: Link, list_size: int) -> tuple[Qam, Interleaver, PolarDecoder]:
    assert link.code is not None
    return Qam(link.qam), Interleaver(link), PolarDecoder(link.code, list_size=list_size, plausibility=False)


class Combiner(Generic[Packet]):
    """Of one stream's bursts, in order. Beyond `MOST_BYTES`, the packets that have waited the longest are forgotten."""

    def __init__(self, burst: BurstFormat, unpacker: Unpacker[Packet], list_size: int) -> None:
        self._burst, self._unpacker, self._list_size = burst, unpacker, list_size
        self._sums, self.bytes = collections.OrderedDict[Header, _Sum](), 0

    def add(self, burst: Any) -> Any:
        """The same result, with its packet if earlier copies make up for what it lacks."""
        if not isinstance(burst, DecodedBurst) or burst.header is None:
            return burst
        if earlier := self._sums.pop(burst.header, None):
            self.bytes -= earlier.bytes
        if burst.soft is None:
            return burst
        (mean, variance), burst.soft = burst.soft, None
        total = _Sum(mean / variance, 1 / variance, 1)
        if earlier and earlier.is_like(total):
            total = _Sum(total.weighted + earlier.weighted, total.sinr + earlier.sinr, earlier.copies + 1)
            if self._decode(total, burst, format_of(self._burst, burst.header.shape)):
                return burst
        self._sums[burst.header], self.bytes = total, self.bytes + total.bytes
        while self.bytes > MOST_BYTES:
            self.bytes -= self._sums.popitem(last=False)[1].bytes
        return burst

    def _decode(self, total: _Sum, burst: DecodedBurst[Packet], own: BurstFormat) -> bool:
        """Into the `burst`, if the packet's own check passes."""
        if np.log1p(total.sinr).mean() < np.log1p(sinr_for(own, _FAINT_CHANCE, self._list_size)):
            return False
        qam, interleaver, decoder = _tools_for(own.link, self._list_size)
        found = decoder.decode(interleaver.deinterleave(qam.llr(total.weighted / total.sinr, 1 / total.sinr)))
        bits = found.bits.reshape(own.frames, 1, -1)
        packets = self._unpacker(own)(bits)
        if packets[0] is None:
            return False
        burst.packets, burst.bits, burst.crc_ok = packets, bits, found.crc_ok.reshape(-1, 1)
        burst.copies, burst.shed = total.copies, [False]
        return True
