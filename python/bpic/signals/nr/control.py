"""The code of one kind of control information: TS 38.212 §6.3.1.2 to §6.3.1.5."""

import functools

import numpy as np

from ...coding import small_block
from ...coding.polar import standard
from ...coding.polar.code import PolarCode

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
    return polar_code(len(bits), coded_bits).encode(bits).view(np.int8)


def scrambled(coded: np.ndarray, sequence: np.ndarray) -> np.ndarray:
    """By TS 38.211 §6.3.1.1, which fills in the placeholders."""
    bits = np.where(coded == small_block.X, 1, coded & 1 ^ sequence).astype(np.uint8)
    repeating = np.flatnonzero(coded == small_block.Y)
    bits[repeating] = bits[repeating - 1]
    return bits
