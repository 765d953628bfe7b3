"""The header of a burst of version 2: its bits, its code, and reading it. `docs/file-formats.md` specifies it."""

import binascii
import cmath
import functools
import math
from typing import NamedTuple

import numpy as np

from ...coding.polar import PolarCode, PolarDecoder
from ...ofdm.demodulate import demodulate
from ...ofdm.equaliser.delays import DelayGrid
from ...qam import ORDERS, Qam
from ...simd import kernel, per_thread, scratch, typed_once
from ...simd.products import multiply, pairs, power_of, product
from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .known_fit import KnownFit
from .pilots import MARGIN
from .shapes import STEPS_OF_RATES, Scheme, Shape, format_of, longest_of

FRONT = PREAMBLE + 1  #: the known symbols before it
_QAM_BITS, _RATE_BITS, _STATION_BITS, _TAG_BITS = 2, 6, 6, 14
STATION_MODULUS = 1 << _STATION_BITS


class Header(NamedTuple):
    shape: Shape
    station: int  #: modulo `STATION_MODULUS`, so that a receiver knows whose packet has failed
    tag: int  #: of the packet's content, so its repeats have the same header

    @classmethod
    def of(cls, shape: Shape, station: int, bits: np.ndarray) -> "Header":
        """Of the burst whose frames have these payload `bits`."""
        return cls(
            shape, station % STATION_MODULUS, binascii.crc_hqx(np.packbits(bits).tobytes(), 0) % (1 << _TAG_BITS)
        )


class HeaderCode:
    """Between a header and its QPSK symbols, [header symbols, subcarriers]."""

    def __init__(self, burst: BurstFormat) -> None:
        self._burst, self._most_symbols = burst, longest_of(burst).data_symbols
        self._widths = _QAM_BITS, _RATE_BITS, (self._most_symbols - 1).bit_length(), _STATION_BITS, _TAG_BITS
        self._code = PolarCode(sum(self._widths), 2 * burst.header_symbols * burst.subcarriers)
        self._decoder, self._points = PolarDecoder(self._code, plausibility=False).unchecked(), Qam(4).points
        self._weights = 1 << np.arange(self._code.payload_bits)[::-1]

    def symbols(self, header: Header) -> np.ndarray:
        (scheme, data_symbols), word = header.shape, 0
        fields = ORDERS.index(scheme.qam), scheme.rate_steps, data_symbols - 1, header.station, header.tag
        for value, width in zip(fields, self._widths):
            word = word << width | value
        coded = np.zeros((1, self._code.coded_bits), np.uint8)
        self._code.blocks[0].encode((self._weights & word > 0).view(np.uint8)[None], coded)
        return self._points.take(2 * coded[0, ::2] + coded[0, 1::2]).reshape(-1, self._burst.subcarriers)

    def decode(self, matched: np.ndarray) -> Header | None:
        """From its symbols, each times its SINR, at any common scale. None if there is no such header."""
        found = self._decoder.decode_rows(matched.view(np.float32).reshape(1, -1))
        if not found.crc_ok[0]:
            return None
        word, fields = int(found.bits[0] @ self._weights), []
        for width in reversed(self._widths):
            word, value = divmod(word, 1 << width)
            fields.append(value)
        tag, station, last_symbol, rate_steps, order = fields
        if rate_steps not in STEPS_OF_RATES or last_symbol >= self._most_symbols:
            return None
        shape = Shape(Scheme(ORDERS[order], rate_steps), last_symbol + 1)
        try:
            format_of(self._burst, shape)
        except ValueError:  # it would hold no packet
            return None
        return Header(shape, station, tag)


header_code = functools.lru_cache(maxsize=8)(HeaderCode)


def take_out_header(y: np.ndarray, symbols: np.ndarray) -> None:
    """From the first rows of y [T, N, width]. They then hold the same known values in every burst, as pilots do."""
    y[: len(symbols), :, : symbols.shape[1]] *= symbols.conj()[:, None]


class _Tables(NamedTuple):
    conjugates: np.ndarray  # [symbol, subcarrier]: of the known values
    analysis: np.ndarray  # as in `KnownFit`, and as pairs of floats
    synthesis: np.ndarray


class _Scratch(NamedTuple):
    """Pairs of floats, with a row for each antenna in each of the known symbols."""

    matched: np.ndarray
    taps: np.ndarray
    parts: np.ndarray  # of H


@per_thread
def _workspace(antennas: int, width: int, delays: int) -> _Scratch:
    return _Scratch(*(scratch(FRONT * antennas, 2 * size) for size in (width, delays, width)))


@kernel
def _combine(y: np.ndarray, t: _Tables, w: _Scratch, out: np.ndarray) -> float:
    """The antennas' maximum-ratio sum of the header, added to `out`. Returns the turn, in radians a symbol."""
    antennas, subcarriers = y.shape[1], t.conjugates.shape[1]
    matched, parts = w.matched.view(np.complex64), w.parts.view(np.complex64)
    for n in range(antennas):  # each counts by its own power, so that a loud one does not rule
        power = np.float32(1e-30)
        for f in range(subcarriers):
            power += power_of(y[1, n, f])
        scale = np.float32(math.sqrt(subcarriers / power))
        for row in range(len(y)):
            for f in range(subcarriers):
                y[row, n, f] *= t.conjugates[row, f] * scale
        for row in range(FRONT):
            for f in range(subcarriers):
                matched[row * antennas + n, f] = y[row, n, f]
    product(w.matched, t.analysis, w.taps)
    product(w.taps, t.synthesis, w.parts)
    step = np.complex64(0)
    for row in range((FRONT - 1) * antennas):
        for f in range(subcarriers):
            step += parts[row + antennas, f] * np.conj(parts[row, f])
    turn = cmath.phase(step)
    back = np.complex64(cmath.exp(-1j * turn))
    for n in range(antennas):
        for f in range(subcarriers):
            h = parts[n, f] + (parts[antennas + n, f] + parts[2 * antennas + n, f] * back) * back
            weight = np.conj(h) * back * back
            for row in range(len(out)):
                weight *= back
                out[row, f] += y[FRONT + row, n, f] * weight
    return turn


class HeaderReader:
    """For a burst that is alone, or whose interferer has been whitened."""

    def __init__(self, burst: BurstFormat) -> None:
        grid, rows = Grid(burst), FRONT + burst.header_symbols
        layout = grid.layout(first_symbol=0)
        delays = DelayGrid(layout, -MARGIN / burst.fft_size, (burst.prefix + MARGIN) / burst.fft_size)
        fit = KnownFit((np.abs(layout.known[:FRONT, 0]) ** 2).sum(axis=0), delays)
        conjugates = np.ascontiguousarray(layout.known[:rows, 0, : burst.subcarriers].conj())
        self._tables = typed_once(_Tables(conjugates, pairs(fit.analysis), pairs(fit.synthesis)))
        self._burst, self.code, self._bins = burst, header_code(burst), grid.bins.astype(np.uint32)
        self._fft_starts = np.arange(rows) * burst.symbol_length + burst.prefix
        self._sizes = burst.link.antennas, layout.width, len(delays.delays)
        self.span = rows * burst.symbol_length

    def read(self, samples: np.ndarray, offset: float, whitener: np.ndarray | None) -> tuple[Header | None, float]:
        """From a burst's first `span` samples. It also gives the carrier `offset` more exactly, in subcarriers."""
        burst = self._burst
        y = demodulate(samples, self._fft_starts, offset, burst.fft_size, self._bins)
        matched = np.zeros((burst.header_symbols, burst.subcarriers), np.complex64)
        turn = _combine(
            y if whitener is None else multiply(whitener, y), self._tables, _workspace(*self._sizes), matched
        )
        return self.code.decode(matched), offset + turn / math.tau * burst.fft_size / burst.symbol_length
