"""The Gold sequence of 5G NR."""

import numpy as np

from ..simd import inline, routine

_GOLD_SKIP = 1600  # N_c of TS 38.211 §5.2.1
_REGISTER = 31  # bits


def _m_sequence(seed: int, taps: tuple[int, ...], count: int) -> np.ndarray:
    """x(n + 31) is the sum of x(n + tap). Squaring that polynomial doubles every lag, so the steps can grow."""
    x = np.zeros(max(count, _REGISTER), np.uint8)
    x[:_REGISTER] = seed >> np.arange(_REGISTER) & 1
    done = _REGISTER
    while done < count:
        scale = 2 ** ((done // _REGISTER).bit_length() - 1)
        step, first = min((_REGISTER - max(taps)) * scale, count - done), done - _REGISTER * scale
        for tap in taps:
            x[done : done + step] ^= x[first + tap * scale :][:step]
        done += step
    return x


def gold_bits(seed: int, count: int) -> np.ndarray:
    """The sequence c(n) of TS 38.211 §5.2.1, for c_init = `seed`."""
    total = _GOLD_SKIP + count
    return (_m_sequence(1, (0, 3), total) ^ _m_sequence(seed, (0, 1, 2, 3), total))[_GOLD_SKIP:]


def gold_qpsk(seed: int, count: int, offset: int = 0) -> np.ndarray:
    """The QPSK reference sequence of §6.4.1.1.1, from its value number `offset` on."""
    bits = gold_bits(seed, 2 * (offset + count))[2 * offset :]
    return ((1.0 - 2.0 * bits) / np.sqrt(2)).view(complex)


# For kernels: the two registers, which give sixteen bits at a time.
WORD = 16


@inline
def next_word(first: int, second: int) -> tuple[int, int, int]:
    """The bits, with the first lowest, and the registers after them."""
    mask, place = (1 << WORD) - 1, _REGISTER - WORD
    new_first, new_second = first ^ first >> 3, second ^ second >> 1 ^ second >> 2 ^ second >> 3
    return (
        (first ^ second) & mask,
        first >> WORD | (new_first & mask) << place,
        second >> WORD | (new_second & mask) << place,
    )


@routine
def registers_at(seed: int, word: int) -> tuple[int, int]:
    first, second = 1, seed
    for _ in range(_GOLD_SKIP // WORD + word):
        _, first, second = next_word(first, second)
    return first, second
