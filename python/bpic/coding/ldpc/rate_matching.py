"""Between a code block's circular buffer and the symbols: TS 38.212 §5.4.2.

The bit interleaver of §5.4.2.2 gives each symbol's first bit from the first part of what is sent, its second bit from
the second part, and so on. So coded bits are kept as *planes* [bit of a symbol, symbol], and need only be copied in
runs.
"""

import numpy as np

from ...simd import inline, routine
from ...simd.octets import OCTETS, first_of, larger, octets, plus, read, smaller, write
from .decoder import LARGEST_INPUT
from .graph import PUNCTURED_COLUMNS
from .segmentation import Segmentation


def new_planes(bits_a_symbol: int, symbols: int) -> np.ndarray:
    """Each has room for a vector at its last symbol."""
    return np.zeros((bits_a_symbol, symbols + OCTETS), np.int8)


@inline
def symbols_of(cut: Segmentation, block: int) -> tuple[int, int]:
    """The first symbol of a code block, and the one after its last. The last blocks take an element more."""
    each, shorter = cut.elements // cut.blocks, cut.blocks - cut.elements % cut.blocks
    first, stop = each * block + max(block - shorter, 0), each * (block + 1) + max(block + 1 - shorter, 0)
    return first * cut.layers, stop * cut.layers


@routine
def _next_run(cut: Segmentation, place: int, wanted: int) -> tuple[int, int]:
    """Where the next bits from `place` on are in the buffer, and how many of the `wanted` follow each other."""
    if cut.checked <= place < cut.information:
        place = cut.information
    if place >= cut.buffer_end:
        place = PUNCTURED_COLUMNS * cut.lifting
    return place, min(wanted, (cut.checked if place < cut.checked else cut.buffer_end) - place)


@routine
def match(cut: Segmentation, start: int, block: int, word: np.ndarray, planes: np.ndarray) -> None:
    """Copy what is sent of a code block's `word`, whether that holds bits or LLRs."""
    (first, stop), place = symbols_of(cut, block), start
    for bit in range(len(planes)):
        plane, symbol = planes[bit], first
        while symbol < stop:
            place, count = _next_run(cut, place, stop - symbol)
            for at in range(0, count, OCTETS):
                write(first_of(count - at, read(word, place + at), read(plane, symbol + at)), plane, symbol + at)
            place, symbol = place + count, symbol + count


@routine
def recover(cut: Segmentation, start: int, block: int, planes: np.ndarray, llr: np.ndarray) -> None:
    """Add the received LLRs to those of a code block's whole codeword."""
    (first, stop), place = symbols_of(cut, block), start
    for bit in range(len(planes)):
        plane, symbol = planes[bit], first
        while symbol < stop:
            place, count = _next_run(cut, place, stop - symbol)
            for at in range(0, count, OCTETS):
                held = read(llr, place + at)
                total = larger(
                    smaller(plus(held, read(plane, symbol + at)), octets(LARGEST_INPUT)), octets(-LARGEST_INPUT)
                )
                write(first_of(count - at, total, held), llr, place + at)
            place, symbol = place + count, symbol + count
    llr[cut.checked : cut.information] = 127  # filler bits are 0
