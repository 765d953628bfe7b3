"""CRCs of TS 38.212 §5.1, as matrices over GF(2)."""

import numpy as np

from ..support import checks

# Generator polynomials with their leading term.
POLYNOMIALS = {"crc6": 0x61, "crc11": 0xE21, "crc16": 0x11021, "crc24a": 0x1864CFB, "crc24b": 0x1800063,
               "crc24c": 0x1B2B117}  # fmt: skip


def polynomial(crc: str | int | None) -> int:
    """The generator for a name, for a polynomial with its leading term (up to degree 32), or for None."""
    if crc is None:
        return 1
    if isinstance(crc, str):
        return POLYNOMIALS[checks.choice("crc", crc.lower().replace("-", ""), POLYNOMIALS)]
    generator = checks.integer("crc", crc, 3, 2**33 - 1)
    if not generator & 1:
        raise ValueError(f"crc must be a polynomial with its leading and constant terms, such as 0xE21, got {crc:#x}")
    return generator


def parity_matrix(length: int, generator: int) -> np.ndarray:
    """P, [length, degree], such that a message's CRC is message·P. The register starts at zero."""
    degree = generator.bit_length() - 1
    rows = np.empty(length, np.int64)
    remainder = generator ^ (1 << degree)
    for position in range(length - 1, -1, -1):
        rows[position] = remainder
        remainder <<= 1
        if remainder >> degree:
            remainder ^= generator
    return (rows[:, None] >> np.arange(degree)[::-1] & 1).astype(np.uint8)
