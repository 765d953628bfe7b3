"""Codewords in kernels: sixteen bits to an int32 word, lowest position in the lowest bit."""

import numpy as np

from ...simd import LANES, Vec, inline, ints, lane_index, load, mask_bits, padded


def transform(u: np.ndarray) -> np.ndarray:
    """u·F^⊗n along the last axis, without bit reversal. It is its own inverse."""
    x = u.copy()
    half = 1
    while half < x.shape[-1]:
        pairs = x.reshape(*x.shape[:-1], x.shape[-1] // (2 * half), 2, half)
        pairs[..., 0, :] ^= pairs[..., 1, :]
        half *= 2
    return x


def pack(bits: np.ndarray) -> np.ndarray:
    """Rows of bits as rows of words, padded to whole vectors."""
    words = np.zeros((len(bits), padded(bits.shape[1] // 16)), np.int32)
    words[:, : bits.shape[1] // 16] = np.packbits(bits, axis=1, bitorder="little").copy(order="C").view("<u2")
    return words


@inline
def signs(word: int) -> Vec:
    """Bit i of `word` as the sign bit of lane i."""
    return (ints(word) >> lane_index()) << 31


@inline
def parity(word: Vec) -> Vec:
    """1 in the lanes that hold an odd number of ones."""
    for distance in (8, 4, 2, 1):
        word ^= word >> distance
    return word & 1


@inline
def passes(words: np.ndarray, row: int, masks: np.ndarray, expected: int) -> bool:
    """Whether a codeword meets its CRC. Each lane evaluates one of the up to 32 parity equations."""
    low = high = ints(0)
    for at in range(len(masks)):
        low ^= load(masks, at, 0) & words[row, at]
        high ^= load(masks, at, LANES) & words[row, at]
    syndrome = mask_bits(parity(low) == 1) | (mask_bits(parity(high) == 1) << LANES)
    return syndrome == expected


@inline
def merge(words: np.ndarray, row: int, start: int, level: int) -> None:
    """After the node at `start` is decided, complete the partial sums of each node that ends with it."""
    while start >> level & 1:
        half = 1 << level
        start -= half
        if half < 16:
            word = words[row, start >> 4]
            words[row, start >> 4] = word ^ ((word >> half) & (((1 << half) - 1) << (start & 15)))
        else:
            for at in range(start >> 4, (start + half) >> 4):
                words[row, at] ^= words[row, at + (half >> 4)]
        level += 1
