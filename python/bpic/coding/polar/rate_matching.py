"""Rate matching, TS 38.212 §5.4.1, as a table of which codeword bit is sent when."""

import numpy as np

from .tables import SUB_BLOCK_INTERLEAVER


def sub_block_order(n: int) -> np.ndarray:
    """§5.4.1.1."""
    return np.arange(n).reshape(32, -1)[list(SUB_BLOCK_INTERLEAVER)].ravel()


def is_punctured(k: int, e: int) -> bool:
    """Whether a code that is too long loses its first bits, unknown, or its last ones, known to be zero."""
    return 16 * k <= 7 * e


def channel_order(e: int) -> np.ndarray:
    """The triangular interleaver of §5.4.1.3: written in rows, read in columns."""
    side = int(np.ceil((np.sqrt(8 * e + 1) - 1) / 2))
    triangle = np.full((side, side), e)
    triangle[np.add.outer(np.arange(side), np.arange(side)) < side] = np.arange(side * (side + 1) // 2)
    return triangle.T[e > triangle.T]


def select(k: int, e: int, n: int, interleave: bool) -> tuple[np.ndarray, np.ndarray]:
    """The codeword position of each of the `e` sent bits (§5.4.1.2), and the shortened positions."""
    order = sub_block_order(n)
    if e < n and is_punctured(k, e):
        sent, shortened = order[n - e :], order[:0]
    else:
        sent, shortened = order[np.arange(e) % n], order[e:]
    return (sent[channel_order(e)] if interleave else sent), shortened
