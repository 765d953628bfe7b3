"""The code of one kind of control information: TS 38.212 §6.3.1.2 to §6.3.1.5."""

import functools

import numpy as np

from ...coding import small_block
from ...coding.polar import standard
from ...coding.polar.code import PolarCode
from ...qam import Qam
from ...simd import kernel

MOST_BITS = standard.PAYLOADS["uplink"][-1]


def crc_bits(bits: int) -> int:
    return 0 if bits <= small_block.MOST_BITS else 6 if bits < 20 else 11


def check_sizes(name: str, bits: int, coded_bits: int) -> None:
    if bits <= small_block.MOST_BITS:
        fits = coded_bits >= bits
    else:
        fits = standard.is_legal(bits, coded_bits, "uplink")
    if not fits:
        raise ValueError(
            f"{name} is {bits}, and gets {coded_bits} coded bits; they must hold it with any CRC, and be at most "
            f"{standard.LONGEST} for each polar code block"
        )


polar_code = functools.lru_cache(maxsize=256)(PolarCode)


def encode(bits: np.ndarray, coded_bits: int, bits_a_symbol: int) -> np.ndarray:
    """As int8, with any placeholders of `small_block`."""
    if len(bits) <= small_block.MOST_BITS:
        return small_block.encode(bits, coded_bits, bits_a_symbol)
    coded = np.zeros((1, coded_bits), np.uint8)
    for block in polar_code(len(bits), coded_bits).blocks:
        block.encode(bits[None], coded)
    return coded[0].view(np.int8)


@kernel
def _modulate(coded: np.ndarray, sequence: np.ndarray, points: np.ndarray, symbols: np.ndarray) -> None:
    bits = len(coded) // len(symbols)
    for symbol in range(len(symbols)):
        label = 0
        for at in range(symbol * bits, (symbol + 1) * bits):
            if coded[at] == small_block.Y:
                label = label << 1 | label & 1
            else:
                label = label << 1 | (1 if coded[at] == small_block.X else (coded[at] ^ sequence[at]) & 1)
        symbols[symbol] = points[label]


def modulated(coded: np.ndarray, sequence: np.ndarray, qam: Qam) -> np.ndarray:
    """Scrambled by TS 38.211 §6.3.1.1, which fills in the placeholders."""
    symbols = np.empty(len(coded) // qam.bits_per_symbol, np.complex64)
    _modulate(coded, sequence, qam.points, symbols)
    return symbols
