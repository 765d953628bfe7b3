"""The random number generator, with Python's integers and float64."""

import numpy as np

WORD = 2**32 - 1


def threefry(key, a, b):
    keys = [key & WORD, key >> 32 & WORD]
    keys.append(keys[0] ^ keys[1] ^ 0x1BD11BDA)
    a, b = a + keys[0] & WORD, b + keys[1] & WORD
    for step in range(20):
        rotation = (13, 15, 26, 6, 17, 29, 16, 24)[step % 8]
        a = a + b & WORD
        b = (b << rotation & WORD | b >> 32 - rotation) ^ a
        if step % 4 == 3:
            group = step // 4 + 1
            a, b = a + keys[group % 3] & WORD, b + keys[(group + 1) % 3] + group & WORD
    return a, b


def normal(key, row, size):
    first = row * -(-size // 16) * 16
    a, b = np.array([threefry(key, counter & WORD, counter >> 32) for counter in range(first, first + size)]).T
    z = np.sqrt(-np.log(((a >> 1) + 0.5) / 2**31)) * np.exp(1j * np.pi * b.astype(np.int32) / 2**32)
    return np.where(a & 1, -z.conj(), z)
