"""Between codewords and slots."""

import numpy as np
from numpy.typing import ArrayLike

from ..simd import kernel
from ..support import checks
from .link import Link, check_link


@kernel
def _gather(source: np.ndarray, order: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        for i in range(len(order)):
            target[row, i] = source[row, order[i]]


class Interleaver:
    """Shuffles each codeword, ``sent[i] = coded[permutation[i]]``, and lays the result out in slots.

    Symbol s of a joint codeword goes to slot s // K and user s % K. With a codeword for each user, a frame's coded
    bits are those codewords end to end, and symbol s of each goes to slot s.
    """

    def __init__(self, link: Link) -> None:
        self.link = check_link(link)
        size = link.codeword_bits
        if link.interleaver == "random":
            self.permutation = np.random.RandomState(link.interleaver_seed).permutation(size)
        else:
            self.permutation = np.arange(size) if link.interleaver == "none" else np.array(link.interleaver)
        order = size * np.arange(link.codewords_per_frame)[:, None] + self.permutation
        if link.per_user:
            order = order.reshape(link.users, link.slots, -1).swapaxes(0, 1)
        self._order = order.ravel().astype(np.uint32)
        self._inverse = np.argsort(self._order).astype(np.uint32)

    def interleave(self, coded: ArrayLike) -> np.ndarray:
        """Bits or LLRs of frames [F, E] to those of slots [F·Θ, m·K]."""
        return _reorder(checks.rows("coded", np.asarray(coded), self.link.coded_bits), self._order).reshape(
            -1, self.link.slot_bits
        )

    def deinterleave(self, sent: ArrayLike) -> np.ndarray:
        """Slots [F·Θ, m·K] to frames [F, E]."""
        sent = checks.rows("sent", np.asarray(sent), self.link.slot_bits)
        if len(sent) % self.link.slots:
            raise ValueError(f"sent must hold whole frames of {self.link.slots} slots, got {len(sent)} slots")
        return _reorder(sent.reshape(-1, self.link.coded_bits), self._inverse)


def _reorder(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    if rows.dtype not in (np.uint8, np.float32):
        return rows[:, order]
    out = np.empty(rows.shape, rows.dtype)
    _gather(rows if rows.flags.carray else rows.copy(order="C"), order, out)
    return out
