"""The CRCs of TS 38.212 §5.1 inside kernels, 64 bits at a time. Bits are bytes of 0 and 1, with `OCTETS` to spare."""

import numpy as np

from ...simd import inline, routine
from ...simd.octets import OCTETS, minus, octets, read, sign_bits
from ..crc import POLYNOMIALS

CRC_16, CRC_24A, CRC_24B = range(3)


def _slices(name: str) -> np.ndarray:
    """[8, 256]: the register after a byte and then 7, 6 and so on of zeros. Its first bit is lowest."""
    generator = int(f"{POLYNOMIALS[name]:b}"[:0:-1], 2)
    register, tables = np.arange(256), []
    for _ in range(8):
        for _ in range(8):
            register = register >> 1 ^ (register & 1) * generator
        tables.append(register)
    return np.array(tables[::-1], np.int32)


_TABLES = np.array([_slices(name) for name in ("crc16", "crc24a", "crc24b")])


@inline
def _word(bits: np.ndarray, at: int) -> int:
    return sign_bits(minus(octets(0), read(bits, at)))


@inline
def _advanced(word: int, kind: int) -> int:
    register = 0
    for byte in range(8):
        register ^= _TABLES[kind, byte, word >> 8 * byte & 255]
    return register


@routine
def remainder(bits: np.ndarray, count: int, kind: int) -> int:
    """Of the first `count` bits, with its first bit lowest. It is 0 if they end in their CRC."""
    head = count % OCTETS
    register = _advanced(_word(bits, 0) << OCTETS - head, kind) if head else 0  # leading zeros change nothing
    for at in range(head, count, OCTETS):
        register = _advanced(_word(bits, at) ^ register, kind)
    return register


@routine
def attach(bits: np.ndarray, count: int, kind: int) -> None:
    """Write the CRC of the first `count` bits after them."""
    register = remainder(bits, count, kind)
    for place in range(16 if kind == CRC_16 else 24):
        bits[count + place] = register >> place & 1
