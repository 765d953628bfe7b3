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
from ...ofdm.fft import scaled
from ...qam import ORDERS
from ...simd import LANES, floats, kernel, lane_sum, load, per_thread, scratch, store, store_first, times_j, typed_once
from ...simd.products import multiply, pairs, product, times_conjugate
from .antenna_weights import energy_of
from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .known_fit import KnownFit
from .pilots import MARGIN
from .shapes import KEPT_SHAPES, STEPS_OF_RATES, Scheme, Shape, format_of, longest_of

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


@kernel
def _multiply_by_header(word: int, generator: np.ndarray, sign: float, coded: np.ndarray, y: np.ndarray) -> None:
    """With a `sign` of -1, by its conjugate. `coded` [header symbols, 2·subcarriers] holds zeros."""
    flat, level = coded.reshape(-1), np.float32(0.5**0.5)
    for bit in range(len(generator)):
        if word >> bit & 1:
            for at in range(len(flat)):
                flat[at] ^= generator[bit, at]
    for row in range(len(coded)):
        for f in range(coded.shape[1] // 2):
            symbol = np.complex64(complex(1 - 2.0 * coded[row, 2 * f], sign * (1 - 2.0 * coded[row, 2 * f + 1])))
            for n in range(y.shape[1]):
                y[row, n, f] *= symbol * level


class HeaderCode:
    """Between a header and its QPSK symbols."""

    def __init__(self, burst: BurstFormat) -> None:
        self._burst, self._most_symbols = burst, longest_of(burst).data_symbols
        self._length_bits = (self._most_symbols - 1).bit_length()
        bits = _QAM_BITS + _RATE_BITS + self._length_bits + _STATION_BITS + _TAG_BITS
        self._coded_shape = burst.header_symbols, 2 * burst.subcarriers
        code = PolarCode(bits, math.prod(self._coded_shape))
        self._decoder = PolarDecoder(code, plausibility=False).unchecked()
        self._generator = np.ascontiguousarray(code.encode(np.eye(bits)[::-1]))  # from the word's lowest bit on
        self._weights = 1 << np.arange(bits)[::-1]
        self._shape_of = functools.lru_cache(maxsize=KEPT_SHAPES)(self._new_shape)

    def symbols(self, header: Header) -> np.ndarray:
        """[header symbols, subcarriers]."""
        ones = np.ones((self._burst.header_symbols, 1, self._burst.subcarriers), np.complex64)
        self.put_in(header, ones)
        return ones[:, 0]

    def put_in(self, header: Header, y: np.ndarray, sign: float = 1.0) -> None:
        """Multiply the first rows of y [T, N, width] by its symbols."""
        (scheme, data_symbols), word = header.shape, ORDERS.index(header.shape.scheme.qam)
        word = (word << _RATE_BITS | scheme.rate_steps) << self._length_bits | data_symbols - 1
        word = (word << _STATION_BITS | header.station) << _TAG_BITS | header.tag
        _multiply_by_header(word, self._generator, sign, np.zeros(self._coded_shape, np.uint8), y)

    def take_out(self, header: Header, y: np.ndarray) -> None:
        """Those rows then hold the same known values in every burst, as pilots do."""
        self.put_in(header, y, -1.0)

    def decode(self, matched: np.ndarray) -> Header | None:
        """From its symbols, each times its SINR, at any common scale. None if there is no such header."""
        found = self._decoder.decode_rows(matched.view(np.float32).reshape(1, -1))
        if not found.crc_ok[0]:
            return None
        word, tag = divmod(int(self._weights.dot(found.bits[0])), 1 << _TAG_BITS)
        word, station = divmod(word, STATION_MODULUS)
        shape = self._shape_of(word)
        return None if shape is None else Header(shape, station, tag)

    def _new_shape(self, word: int) -> Shape | None:
        word, last_symbol = divmod(word, 1 << self._length_bits)
        order, rate_steps = divmod(word, 1 << _RATE_BITS)
        if rate_steps not in STEPS_OF_RATES or last_symbol >= self._most_symbols:
            return None
        shape = Shape(Scheme(ORDERS[order], rate_steps), last_symbol + 1)
        try:
            format_of(self._burst, shape)
        except ValueError:  # it would hold no packet
            return None
        return shape


header_code = functools.lru_cache(maxsize=8)(HeaderCode)


class _Tables(NamedTuple):
    """Pairs of floats."""

    known: np.ndarray  # [symbol, width]
    analysis: np.ndarray  # as in `KnownFit`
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
    """The antennas' maximum-ratio sum of the header, into `out`. Returns the turn, in radians a symbol."""
    antennas, width = y.shape[1], y.shape[2]
    for n in range(antennas):  # each counts by its own power, so that a loud one does not rule
        scale = np.float32(math.sqrt(width / (energy_of(y[1, n]) + 1e-30)))
        for row in range(len(y)):
            target = w.matched[row * antennas + n] if row < FRONT else y[row, n]
            for at in range(0, width, LANES):
                store(times_conjugate(load(y, row, n, at), load(t.known, row, at)) * scale, target, at)
    product(w.matched, t.analysis, w.taps)
    product(w.taps, t.synthesis, w.parts)
    re = im = floats(0.0)
    for row in range((FRONT - 1) * antennas):
        for at in range(0, width, LANES):
            earlier, later = load(w.parts, row, at), load(w.parts, row + antennas, at)
            re, im = re + later * earlier, im + later * times_j(earlier)
    turn = math.atan2(lane_sum(im), lane_sum(re))
    for row in range(len(out)):
        for at in range(0, out.shape[1], LANES):
            total = floats(0.0)
            for known_row in range(FRONT):
                along = floats(0.0)
                for n in range(antennas):
                    along += times_conjugate(load(y, FRONT + row, n, at), load(w.parts, known_row * antennas + n, at))
                total += scaled(along, np.complex64(cmath.exp(-1j * turn * (FRONT + row - known_row))))
            store_first(total, out.shape[1] - at, out, row, at)
    return turn


class Front(NamedTuple):
    header: Header
    carrier_offset: float  #: more exact than the preamble's
    first_block: np.ndarray  #: the spectra of the pilots before the header, [1, N, width]


class HeaderReader:
    """For a burst that is alone, or whose interferer has been whitened."""

    def __init__(self, burst: BurstFormat) -> None:
        grid, rows = Grid(burst), FRONT + burst.header_symbols
        layout = grid.layout(first_symbol=0)
        delays = DelayGrid(layout, -MARGIN / burst.fft_size, (burst.prefix + MARGIN) / burst.fft_size)
        fit = KnownFit(np.abs(layout.known[:, 0]) ** 2, np.arange(FRONT), delays)
        self._tables = typed_once(_Tables(pairs(layout.known[:rows, 0]), fit.analysis, fit.synthesis))
        self._burst, self._code, self._bins = burst, header_code(burst), grid.bins.astype(np.uint32)
        self._fft_starts = np.arange(rows) * burst.symbol_length + burst.prefix
        self._sizes = burst.link.antennas, layout.width, len(delays.delays)
        self.span = rows * burst.symbol_length

    def read(self, samples: np.ndarray, offset: float, whitener: np.ndarray | None) -> Front | None:
        """From a burst's first `span` samples, and its carrier `offset` in subcarriers. None if the header fails."""
        burst = self._burst
        y = demodulate(samples, self._fft_starts, offset, burst.fft_size, self._bins)
        y = y if whitener is None else multiply(whitener, y)
        matched = np.empty((burst.header_symbols, 2 * burst.subcarriers), np.float32)
        turn = _combine(y.view(np.float32), self._tables, _workspace(*self._sizes), matched)
        if (header := self._code.decode(matched)) is None:
            return None
        return Front(header, offset + turn / math.tau * burst.fft_size / burst.symbol_length, y[PREAMBLE:FRONT])
