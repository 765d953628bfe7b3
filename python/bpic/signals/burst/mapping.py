"""Between a burst's codewords and its grid, in both directions, for any choice of the codewords.

Codeword number c is that of frame c // streams and stream c % streams.
"""

import math

import numpy as np

from ...chain.interleaver import Interleaver
from ...chain.link import Link
from ...ofdm.equaliser.decisions import KnownSymbols, SymbolEstimates
from ...ofdm.layout import Layout
from ...qam import ERASED, Qam
from ...simd import (
    LANES,
    Vec,
    decay,
    evens,
    floats,
    inline,
    kernel,
    lane_sum,
    load,
    log,
    maximum,
    minimum,
    odds,
    per_thread,
    scratch,
    store,
    where,
)
from ...simd.products import fetch, pairs

_LEAST_VARIANCE = 1e-5


@kernel
def _demap_roughly(mean: np.ndarray, variance: np.ndarray, planes: np.ndarray) -> None:
    """Each bit's distance from its nearest boundary, which is the max-log LLR wherever the bit is in doubt."""
    bits = len(planes) // 2
    step = np.float32(math.sqrt(1.5 / (4**bits - 1)))  # the smallest level
    for at in range(0, len(variance), LANES):
        low, high, sigma = load(mean, 2 * at), load(mean, 2 * at + LANES), load(variance, at)
        slope = where(sigma < ERASED, (4 * step) / maximum(sigma, _LEAST_VARIANCE), 0.0)
        re, im = evens(low, high), odds(low, high)
        for bit in range(bits):
            store(re * slope, planes, 2 * bit, at)
            store(im * slope, planes, 2 * bit + 1, at)
            boundary = step * (1 << (bits - 1 - bit))
            re, im = boundary - abs(re), boundary - abs(im)


@inline
def _weigh_levels(z: Vec, precision: Vec, levels: np.ndarray, weights: np.ndarray) -> None:
    """Each level's likelihood, against that of the nearest."""
    nearest = floats(3e38)
    for level in levels:
        nearest = minimum((z - level) * (z - level), nearest)
    for label, level in enumerate(levels):
        store(decay(abs((z - level) * (z - level) - nearest) * precision), weights, label)


@kernel
def _demap_exactly(
    mean: np.ndarray,
    variance: np.ndarray,
    lines: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    planes: np.ndarray,
) -> None:
    """The exact LLRs of some `lines` of [T·K, width], up to ±40."""
    bits, width = len(planes) // 2, variance.shape[1]
    for line in lines:
        for at in range(0, width, LANES):
            low, high, sigma = load(mean, line, 2 * at), load(mean, line, 2 * at + LANES), load(variance, line, at)
            precision = where(sigma < ERASED, 1.0 / maximum(sigma, _LEAST_VARIANCE), 0.0)
            for axis in range(2):
                _weigh_levels(odds(low, high) if axis else evens(low, high), precision, levels, weights)
                for bit in range(bits):
                    zeros = ones = floats(0.0)
                    for label in range(len(levels)):
                        if label >> (bits - 1 - bit) & 1:
                            ones += load(weights, label)
                        else:
                            zeros += load(weights, label)
                    store(log(zeros / ones), planes, 2 * bit + axis, line * width + at)


@kernel
def _collect(planes: np.ndarray, places: np.ndarray, codewords: np.ndarray, llr: np.ndarray) -> None:
    for row, codeword in enumerate(codewords):
        own_places, out = places[codeword], llr[row]
        for bit in range(len(out)):
            out[np.uint64(bit)] = planes[own_places[np.uint64(bit)]]


@kernel
def _variances_for_bias(llr: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(llr)):
        total = floats(0.0)
        for at in range(0, llr.shape[1], LANES):
            total += abs(fetch(llr, row, at))
        out[row] = 2 * llr.shape[1] / (lane_sum(total) + 1e-9)


def variances_for_bias(llr: np.ndarray) -> np.ndarray:
    """For each row of exact LLRs, the variance at which those of 4-QAM are as large. It sets the decoder's bias.

    Without it the decoder goes by the shape of the LLRs. Where some of a codeword's users are far stronger than others,
    that shape looks like noise, and the search turns greedy.
    """
    variances = np.empty(len(llr), np.float32)
    _variances_for_bias(llr, variances)
    return variances


@kernel
def _place(
    coded: np.ndarray,
    codewords: np.ndarray,
    permutation: np.ndarray,
    elements: np.ndarray,
    points: np.ndarray,
    out: KnownSymbols,
) -> None:
    """`permutation` is the interleaver's, as [symbol, bit], and `out` is flat."""
    for row, codeword in enumerate(codewords):
        for symbol in range(len(permutation)):
            label = 0
            for position in permutation[symbol]:
                label = 2 * label + coded[row, position]
            element = elements[codeword, symbol]
            out.values[element], out.is_open[element] = points[np.uint64(label)], 0


@per_thread
def _workspace(bits: int, elements: int) -> tuple[np.ndarray, np.ndarray]:
    """A plane of the grid for each bit of a symbol, and a vector for each level."""
    return scratch(bits, elements), scratch(1 << bits // 2, LANES)


class CodewordMap:
    """The tables for one format. A codeword's LLRs come in the `order` of coded bits that is given."""

    def __init__(self, link: Link, layout: Layout, order: np.ndarray) -> None:
        self._link, self._layout, self._qam, interleaver = link, layout, Qam(link.qam), Interleaver(link)
        self._code, bits = link.code, link.bits_per_symbol
        line = layout.rows[:, None] * link.users + np.arange(link.users)
        element = line * layout.width + layout.places[:, None]  # [slot, K], in the flat grid
        place = element[..., None] + np.arange(bits) * layout.known.size
        place = interleaver.deinterleave(place.reshape(-1, link.slot_bits))
        self._places = place.reshape(-1, link.codeword_bits)[:, order].astype(np.uint32, order="C")
        by_frame = element.reshape(-1, link.slots, link.users)
        by_codeword = by_frame.swapaxes(1, 2) if link.per_user else by_frame
        self._elements = by_codeword.reshape(len(self._places), -1).astype(np.uint32, order="C")
        self._permutation = interleaver.permutation.reshape(-1, bits).astype(np.uint32)
        self._is_in_row = np.zeros((len(by_frame), layout.symbols), bool)  # [frame, T]
        self._is_in_row[np.arange(len(layout.rows)) // link.slots, layout.rows] = True

    def rows_of(self, chosen: np.ndarray) -> np.ndarray:
        """The symbols in which the `chosen` codewords [frames, streams] lie."""
        return (chosen.any(axis=1) @ self._is_in_row).nonzero()[0]

    def rough_llrs(self, symbols: SymbolEstimates, codewords: np.ndarray) -> np.ndarray:
        """[codewords, E]."""
        planes, _ = _workspace(self._link.bits_per_symbol, symbols.variance.size)
        _demap_roughly(pairs(symbols.mean).ravel(), symbols.variance.ravel(), planes)
        return self._collected(planes, codewords)

    def exact_llrs(self, symbols: SymbolEstimates, chosen: np.ndarray) -> np.ndarray:
        """Those of the `chosen` codewords [frames, streams], in order."""
        planes, weights = _workspace(self._link.bits_per_symbol, symbols.variance.size)
        is_needed = self._is_in_row.T @ chosen
        lines = np.flatnonzero(is_needed if self._link.per_user else is_needed.repeat(self._link.users, axis=1))
        width = self._layout.width
        mean, variance = pairs(symbols.mean).reshape(-1, 2 * width), symbols.variance.reshape(-1, width)
        _demap_exactly(mean, variance, lines, self._qam.levels, weights, planes)
        return self._collected(planes, np.flatnonzero(chosen))

    def _collected(self, planes: np.ndarray, codewords: np.ndarray) -> np.ndarray:
        llr = np.empty((len(codewords), self._places.shape[1]), np.float32)
        _collect(planes.ravel(), self._places, codewords, llr)
        return llr

    def make_known(self, payloads: np.ndarray, codewords: np.ndarray, known: KnownSymbols) -> None:
        """Write the symbols of these codewords, whose `payloads` are [codewords, A], into `known`."""
        coded = payloads if self._code is None else self._code.encode(payloads)
        flat = KnownSymbols(known.values.ravel(), known.is_open.ravel())
        _place(coded, codewords, self._permutation, self._elements, self._qam.points, flat)
