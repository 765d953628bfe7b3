"""The Gold sequence of 5G NR."""

import numpy as np

_GOLD_SKIP = 1600  # N_c of TS 38.211 §5.2.1


def gold_qpsk(seed: int, count: int) -> np.ndarray:
    """The QPSK reference sequence of TS 38.211 §5.2.1 and §6.4.1.1.1, for c_init = `seed`."""
    first, second = 1, seed  # the two shift registers, with x(n) as the lowest of their 31 bits
    bits = []
    for _ in range(_GOLD_SKIP + 2 * count):
        bits.append((first ^ second) & 1)
        first_feedback = (first ^ (first >> 3)) & 1
        second_feedback = (second ^ (second >> 1) ^ (second >> 2) ^ (second >> 3)) & 1
        first, second = (first >> 1) | (first_feedback << 30), (second >> 1) | (second_feedback << 30)
    return (1 - 2 * np.reshape(bits[_GOLD_SKIP:], (-1, 2))) @ np.array([1, 1j]) / np.sqrt(2)
