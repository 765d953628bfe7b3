"""How a transport block is cut into code blocks, and which of their bits are sent: TS 38.212 §5.2.2 and §5.4.2.1."""

import bisect
import math
from typing import NamedTuple

from .checksum import CRC_16, CRC_24A, CRC_24B
from .graph import COLUMNS, INFORMATION_COLUMNS, LIFTING_SETS, PUNCTURED_COLUMNS

_LONGEST_WITH_CRC_16 = 3824  # §6.2.1
_LARGEST_BLOCK = {1: 8448, 2: 3840}  # K_cb of each base graph
_BLOCK_CRC = 24
_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # table 5.4.2.1-2, in columns of a whole buffer
_LIFTINGS = sorted(LIFTING_SETS)


class Segmentation(NamedTuple):
    """Places count in a whole codeword, with its punctured columns."""

    base_graph: int
    lifting: int  #: Z
    blocks: int  #: C
    size: int  #: A: the bits of the transport block
    share: int  #: of a code block in those and their CRC
    checked: int  #: K': the bits of a code block with its own CRC. Filler bits follow.
    information: int  #: K
    length: int  #: of a whole codeword
    buffer_end: int  #: of the circular buffer, which begins after the punctured columns
    outer_crc: int  #: of the transport block
    inner_crc: int  #: that ends a code block, which is the same if there is only one
    bits_a_symbol: int
    layers: int
    elements: int  #: resource elements, each with a symbol of every layer


def _base_graph(size: int, code_rate: float) -> int:
    """§6.2.2."""
    return 2 if size <= 292 or (size <= 3824 and code_rate <= 0.67) or code_rate <= 0.25 else 1


def _used_columns(base_graph: int, total: int) -> int:
    """K_b."""
    if base_graph == 1:
        return 22
    return next(columns for least, columns in ((640, 10), (560, 9), (192, 8), (0, 6)) if total > least)


def segment(
    size: int, code_rate: float, bits_a_symbol: int, layers: int, elements: int, lbrm_size: int | None
) -> Segmentation:
    base_graph, has_short_crc = _base_graph(size, code_rate), size <= _LONGEST_WITH_CRC_16
    total, outer_crc = size + (16 if has_short_crc else 24), CRC_16 if has_short_crc else CRC_24A
    blocks, own_crc, inner_crc = 1, 0, outer_crc
    if total > _LARGEST_BLOCK[base_graph]:
        blocks, own_crc, inner_crc = math.ceil(total / (_LARGEST_BLOCK[base_graph] - _BLOCK_CRC)), _BLOCK_CRC, CRC_24B
    if total % blocks:
        raise ValueError(f"a transport block of {size} bits and its CRC do not divide into {blocks} equal code blocks")
    checked = total // blocks + own_crc
    lifting = _LIFTINGS[bisect.bisect_left(_LIFTINGS, checked / _used_columns(base_graph, total))]
    information, length = INFORMATION_COLUMNS[base_graph] * lifting, COLUMNS[base_graph] * lifting
    buffer_end = length
    if lbrm_size is not None:  # N_ref, at R_LBRM = 2/3
        buffer_end = min(PUNCTURED_COLUMNS * lifting + 3 * lbrm_size // (2 * blocks), length)
    if buffer_end < information:
        raise ValueError(f"tb_size_lbrm {lbrm_size} leaves no room for a transport block of {size} bits")
    sizes = blocks, size, total // blocks, checked, information, length, buffer_end
    return Segmentation(base_graph, lifting, *sizes, outer_crc, inner_crc, bits_a_symbol, layers, elements)


def start_of(cut: Segmentation, rv: int) -> int:
    """k0 of a redundancy version."""
    punctured = PUNCTURED_COLUMNS * cut.lifting
    columns = _STARTS[cut.base_graph][rv] * (cut.buffer_end - punctured) // (cut.length - punctured)
    return punctured + columns * cut.lifting
