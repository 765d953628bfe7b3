"""Counter-based random numbers: Threefry-2x32 with 20 rounds (Salmon et al., SC 2011), then Box-Muller.

A number depends only on its key and its position, so streams can be cut anywhere and shared among workers.
"""

import math

import numpy as np

from ..simd import (
    LANES,
    SIGN,
    Vec,
    as_bits,
    cos_sin,
    from_bits,
    inline,
    ints,
    kernel,
    lane_index,
    log,
    routine,
    sqrt,
    store_first,
    to_floats,
    zip_high,
    zip_low,
)


def stream_key(seed: int, stream: int) -> int:
    """The key of one of a seed's independent streams."""
    return int(np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64).view(np.int64)[0])


@inline
def _round(a: Vec, b: Vec, rotation: int) -> tuple[Vec, Vec]:
    a += b
    return a, ((b << rotation) | (b >> (32 - rotation))) ^ a


@inline
def threefry(key: int, a: Vec, b: Vec) -> tuple[Vec, Vec]:
    """Two random words for each counter (a, b)."""
    k0, k1 = ints(key), ints(key >> 32)
    k2 = k0 ^ k1 ^ 0x1BD11BDA
    a, b = a + k0, b + k1
    for group in range(1, 6):
        odd = group & 1
        a, b = _round(a, b, 13 if odd else 17)
        a, b = _round(a, b, 15 if odd else 29)
        a, b = _round(a, b, 26 if odd else 16)
        a, b = _round(a, b, 6 if odd else 24)
        k0, k1, k2 = k1, k2, k0
        a, b = a + k0, b + k1 + group
    return a, b


@inline
def _words(key: int, block: int) -> tuple[Vec, Vec]:
    return threefry(key, lane_index() + block * LANES, ints(block >> 28))


@inline
def _box_muller(a: Vec, b: Vec) -> tuple[Vec, Vec]:
    """A complex normal number of unit variance. Its parts reach 6.6 standard deviations."""
    radius = sqrt(abs(log((to_floats(a >> 1) + 0.5) * 2.0**-31)))
    cos, sin = cos_sin(to_floats(b) * (math.pi * 2.0**-32))
    return from_bits(as_bits(radius * cos) ^ ((a << 31) & SIGN)), radius * sin


@routine
def fill_normal(key: int, row: int, scale: float, out: np.ndarray) -> None:
    """Fill `out`, pairs of floats, with row number `row` of a stream of complex normal numbers."""
    size = len(out)
    blocks = (size + 2 * LANES - 1) // (2 * LANES)
    # Two blocks a pass: one block alone is a single chain of dependent steps, which leaves the core idle.
    for block in range(0, blocks, 2):
        a, b = _words(key, row * blocks + block)
        c, d = _words(key, row * blocks + block + 1)
        at = 2 * LANES * block
        re, im = _box_muller(a, b)
        store_first(zip_low(re, im) * scale, size - at, out, at)
        store_first(zip_high(re, im) * scale, size - at - LANES, out, at + LANES)
        re, im = _box_muller(c, d)
        store_first(zip_low(re, im) * scale, size - at - 2 * LANES, out, at + 2 * LANES)
        store_first(zip_high(re, im) * scale, size - at - 3 * LANES, out, at + 3 * LANES)


@kernel
def _fill_rows(key: int, first: int, out: np.ndarray) -> None:
    for row in range(len(out)):
        fill_normal(key, first + row, np.float32(1), out[row])


def normal(key: int, first: int, rows: int, size: int) -> np.ndarray:
    """Rows `first` onwards of a stream of unit-variance complex normal numbers, [rows, size]."""
    out = np.empty((rows, size), np.complex64)
    _fill_rows(key, first, out.view(np.float32))
    return out


def random_bits(seed: int, first: int, rows: int, size: int) -> np.ndarray:
    """Rows `first` onwards of a stream of bits, [rows, size]."""
    blocks = -(-size // 256)  # each step of Philox's counter gives 256 bits
    words = np.random.Philox(seed, counter=first * blocks).random_raw(rows * blocks * 4)
    return np.unpackbits(words.astype("<u8").view(np.uint8).reshape(rows, blocks * 32), axis=1, count=size)
