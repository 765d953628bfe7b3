"""The first try at a burst: from MMSE's output on the grid straight to each codeword's LLRs, and a short search."""

import math

import numpy as np

from ...chain.interleaver import Interleaver
from ...chain.link import Link
from ...polar import PolarDecoder
from ...qam import ERASED
from ...simd import LANES, evens, kernel, load, maximum, odds, per_thread, scratch, store, where
from ..equaliser.detection import SymbolEstimates
from ..equaliser.layout import Layout

_LIST_SIZE = 4  # what this cannot decode is better left to a better estimate


@kernel
def _demap(mean: np.ndarray, variance: np.ndarray, planes: np.ndarray, order: np.ndarray, llr: np.ndarray) -> None:
    """Each bit's distance from its nearest boundary, which is the max-log LLR wherever the bit is in doubt."""
    bits = len(planes) // 2
    step = np.float32(math.sqrt(1.5 / (4**bits - 1)))  # the smallest level
    for at in range(0, len(variance), LANES):
        low, high, sigma = load(mean, 2 * at), load(mean, 2 * at + LANES), load(variance, at)
        slope = where(sigma < ERASED, (4 * step) / maximum(sigma, 1e-5), 0.0)
        re, im = evens(low, high), odds(low, high)
        for bit in range(bits):
            store(re * slope, planes, 2 * bit, at)
            store(im * slope, planes, 2 * bit + 1, at)
            boundary = step * (1 << (bits - 1 - bit))
            re, im = boundary - abs(re), boundary - abs(im)
    flat = planes.reshape(planes.size)
    for index in range(len(order)):
        llr[index] = flat[order[index]]


_planes = per_thread(scratch)


class QuickDecoder:
    """It goes by the CRC alone, so a packet's own check must confirm what it gives."""

    def __init__(self, link: Link, layout: Layout, list_size: int) -> None:
        self._shape = -1, link.codewords_per_frame, link.codeword_bits
        self._planes = link.bits_per_symbol, layout.known.size
        element = (layout.rows[:, None] * link.users + np.arange(link.users)) * layout.width + layout.places[:, None]
        sent = element[..., None] + np.arange(link.bits_per_symbol) * layout.known.size
        self._order = Interleaver(link).deinterleave(sent.reshape(-1, link.slot_bits)).ravel().astype(np.uint32)
        self._decoder = link.code and PolarDecoder(link.code, "sequential", min(list_size, _LIST_SIZE)).unchecked()

    def decode(self, symbols: SymbolEstimates) -> tuple[np.ndarray, np.ndarray]:
        """Bits [frames, streams, A], and whether each codeword has met its CRC."""
        llr = np.empty(len(self._order), np.float32)
        _demap(
            symbols.mean.view(np.float32).ravel(), symbols.variance.ravel(), _planes(*self._planes), self._order, llr
        )
        llr = llr.reshape(self._shape)
        if not self._decoder:
            return (llr < 0).view(np.uint8), np.ones(llr.shape[:2], bool)
        decoded = self._decoder.decode(llr.reshape(-1, llr.shape[2]))
        return decoded.bits.reshape(*llr.shape[:2], -1), decoded.crc_ok.reshape(llr.shape[:2])
