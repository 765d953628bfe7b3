"""Sequential decoding (Miloslavskaya and Trifonov, 2014): a stack search with min-sum scores and a bias function."""

import math

from ..block import CodeBlock
from .batch import Batch, Chances
from .first_pass import FirstPass
from .stack import Stack
from .tree import FREE, FROZEN, REPETITION, SINGLE_PARITY, leaves

# A first pass whose regret is not positive has found the most likely codeword. With a CRC of 11 bits or more it
# may fall short of that proof by this many mean |LLR|s; wrong paths that meet the CRC by chance fall far shorter.
_TOLERATED_REGRET = 0.5


class Sequential:
    """With `bit_by_bit`, the search as the paper counts it. Otherwise SC goes first, and steps take whole nodes."""

    def __init__(self, block: CodeBlock, list_size: int, bit_by_bit: bool, bias: str) -> None:
        table = leaves(block, 0 if bit_by_bit else 4, (FROZEN, FREE, REPETITION, SINGLE_PARITY))
        self._search = Stack(block, list_size, table, bias, exact=False)
        self.first_pass = None if bit_by_bit else FirstPass(block)
        self._tolerated = _TOLERATED_REGRET if block.crc_bits >= 11 else 0.0

    def tolerated(self, chances: Chances) -> float:
        """The regret of a first pass that needs no search."""
        is_checked_later = len(chances.packet) > 0 and self._tolerated > 0
        return math.inf if is_checked_later else self._tolerated

    def __call__(self, batch: Batch) -> None:
        """After its `first_pass`, if it has one."""
        self._search(batch, self.tolerated(batch.chances) if self.first_pass else -1.0)
