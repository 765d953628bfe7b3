"""The codes for 1 to 11 bits of control information: TS 38.212 §5.3.3."""

import functools

import numpy as np

MOST_BITS = 11
#: Placeholders, which scrambling turns into a 1 and into the bit before. They push a symbol to a corner.
X, Y = -1, -2
# Table 5.3.3.3-1: for each coded bit, which of the bits it sums
_BASIS = np.array([list(row) for row in (
    "11000000001", "11100000011", "10010010111", "10110000101", "11110001001", "11001011101", "10101010111",
    "10011001101", "11011001011", "10111010011", "10100111011", "11100110101", "10010101111", "11010101011",
    "10001101001", "11001111011", "11101110010", "10011100100", "11011111000", "10000110000", "10100010001",
    "11010000011", "10001001101", "11101000111", "11111011110", "11000111001", "10110100110", "11110101110",
    "10101110100", "10111111100", "11111111111", "10000000000",
)], int).T  # fmt: skip


def encode(bits: np.ndarray, coded_bits: int, bits_a_symbol: int) -> np.ndarray:
    """As int8, with any placeholders, repeated to that length."""
    if len(bits) > 2:
        return np.resize(bits @ _BASIS[: len(bits)] & 1, coded_bits).astype(np.int8)
    sent = [bits[0], Y] if len(bits) == 1 else [bits[0], bits[1], bits[0] ^ bits[1]] * 2
    if bits_a_symbol == 1:
        return np.resize(np.array([bit for bit in sent if bit != Y], np.int8), coded_bits)
    symbols = np.full((len(sent) // 2, bits_a_symbol), X, np.int8)
    symbols[:, :2] = np.reshape(sent, (-1, 2))
    return np.resize(symbols, coded_bits)


@functools.cache
def messages(count: int) -> np.ndarray:
    """[2^count, count]: all that there are."""
    return (np.arange(1 << count)[:, None] >> np.arange(count) & 1).astype(np.uint8)


@functools.cache
def _signs(count: int) -> np.ndarray:
    return (1 - 2 * (messages(count) @ _BASIS[:count] & 1)).astype(np.float32)


def likeliest(llr: np.ndarray, count: int) -> np.ndarray:
    """The message of 3 to 11 bits whose codeword fits the LLRs best."""
    length = _BASIS.shape[1]
    sums = np.bincount(np.arange(len(llr)) % length, llr, length).astype(np.float32)
    return messages(count)[np.einsum("mc,c->m", _signs(count), sums).argmax()]
