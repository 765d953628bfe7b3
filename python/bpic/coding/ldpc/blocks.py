"""Kernels that take all code blocks of a transport block through their CRCs, the code and rate matching."""

from typing import NamedTuple

import numpy as np

from ...simd import (
    LANES,
    ROUNDER,
    Vec,
    inline,
    kernel,
    load,
    load_first,
    maximum,
    minimum,
    per_thread,
    routine,
    scratch,
    where,
)
from ...simd.octets import OCTETS, first_of, read, write, write_floats
from .checksum import attach, remainder
from .decoder import LARGEST_INPUT, STEPS, Effort, Memory, decode_block, subtract_input
from .encoder import add_parity
from .graph import COLUMNS, LARGEST_LIFTING, Graph
from .rate_matching import match, recover
from .segmentation import Segmentation

# The columns of `Progress.blocks`
PASSED, ITERATIONS, FAILED_SHARE = range(3)


class Progress(NamedTuple):
    """Of decoding one transport block."""

    bits: np.ndarray  #: the transport block and its CRC, with `OCTETS` to spare
    blocks: np.ndarray  #: [C, 3]: whether each has passed, all iterations so far, and as in `Outcome`
    llr: np.ndarray  #: [C, whole codeword + OCTETS]: the decoder's latest input, which HARQ keeps

    @classmethod
    def at_start(cls, cut: Segmentation) -> "Progress":
        bits, llr = (
            np.empty(cut.blocks * cut.share + OCTETS, np.uint8),
            np.empty((cut.blocks, cut.length + OCTETS), np.int8),
        )
        return cls(bits, np.zeros((cut.blocks, 3), np.float32), llr)


word = per_thread(lambda: scratch(COLUMNS[1] * LARGEST_LIFTING + OCTETS, dtype=np.int8))
NOTHING = np.empty((0, 0), np.int8)  #: for an array that a kernel can do without


@inline
def _copy(source: np.ndarray, first: int, target: np.ndarray, to: int, count: int) -> None:
    for at in range(0, count, OCTETS):
        write(first_of(count - at, read(source, first + at), read(target, to + at)), target, to + at)


@kernel
def attach_outer_crc(cut: Segmentation, bits: np.ndarray) -> None:
    attach(bits, cut.size, cut.outer_crc)


@routine
def _encode_block(graph: Graph, cut: Segmentation, bits: np.ndarray, block: int, word: np.ndarray) -> None:
    word[: cut.length + OCTETS] = 0
    _copy(bits, block * cut.share, word, 0, cut.share)
    if cut.blocks > 1:
        attach(word, cut.share, cut.inner_crc)
    add_parity(graph, word)


@kernel
def encode_blocks(
    graph: Graph,
    cut: Segmentation,
    start: int,
    bits: np.ndarray,
    wanted: np.ndarray,
    word: np.ndarray,
    planes: np.ndarray,
) -> None:
    """The `wanted` code blocks of `bits`, which are as in `Progress`."""
    for block in wanted:
        _encode_block(graph, cut, bits, block, word)
        match(cut, start, block, word, planes)


@inline
def quantised(llr: Vec) -> Vec:
    """In the decoder's steps. NaN gives 0."""
    steps = where(llr == llr, llr * STEPS, 0.0)
    return (maximum(minimum(steps, LARGEST_INPUT), -LARGEST_INPUT) + ROUNDER) - ROUNDER


@kernel
def to_planes(llr: np.ndarray, work: np.ndarray, planes: np.ndarray) -> None:
    """From float LLRs in the order of a codeword."""
    bits, step = len(planes), 64 * len(planes) * LANES
    for first in range(0, len(llr), step):
        count = min(step, len(llr) - first)
        for at in range(0, count, LANES):
            values = load(llr, first + at) if count - at >= LANES else load_first(count - at, llr, first + at)
            write_floats(quantised(values), work, at)
        for bit in range(bits):
            plane = planes[bit, first // bits :]
            for symbol in range(np.uint64(count // bits)):
                plane[symbol] = work[symbol * np.uint64(bits) + np.uint64(bit)]


@kernel
def decode_blocks(
    graph: Graph,
    cut: Segmentation,
    start: int,
    planes: np.ndarray,
    earlier: np.ndarray,
    limit: int,
    patience: int,
    m: Memory,
    word: np.ndarray,
    bits: np.ndarray,
    blocks: np.ndarray,
    llr: np.ndarray,
    extrinsic: np.ndarray,
) -> bool:
    """Try the code blocks that have not passed. Returns whether the transport block has.

    Args:
        earlier: the `Progress.llr` of earlier transmissions, or `NOTHING`.
        limit, patience: as in `Effort`.
        bits, blocks, llr: those of `Progress`.
        extrinsic: planes for all that is known of a failed block's bits without their own LLRs; or `NOTHING`.
    """
    open_blocks = 0
    for block in range(cut.blocks):
        if blocks[block, PASSED]:
            continue
        if len(earlier):
            _copy(earlier[block], 0, llr[block], 0, cut.length)
        else:
            llr[block] = 0
        recover(cut, start, block, planes, llr[block])
        outcome = decode_block(graph, llr[block], cut.checked, cut.inner_crc, Effort(limit, patience), m, word)
        _copy(word, 0, bits, block * cut.share, cut.share)
        blocks[block, PASSED], blocks[block, FAILED_SHARE] = outcome.has_passed, outcome.failed_share
        blocks[block, ITERATIONS] += outcome.iterations
        open_blocks += not outcome.has_passed
        if len(extrinsic) and not outcome.has_passed:
            subtract_input(graph, llr[block], outcome.rows, m, word[: cut.length + OCTETS])
            match(cut, start, block, word, extrinsic)
    if open_blocks:
        return False
    if cut.blocks > 1 and remainder(bits, cut.blocks * cut.share, cut.outer_crc):
        blocks[:, PASSED] = 0  # one of them has passed wrongly
        return False
    return True


_SAMPLED = 5  # every so many bits count for the information
_ODDS = 1 / (1 + np.exp(np.arange(129) / STEPS))
_INFORMATION = 1 + _ODDS * np.log2(_ODDS) + (1 - _ODDS) * np.log2(1 - _ODDS)  # bits, in an LLR of each magnitude


@kernel
def margin(cut: Segmentation, llr: np.ndarray) -> float:
    """The information that a code block's LLRs claim to hold, over its bits. It decodes from about 1.05 to 1.3 on."""
    total = 0.0
    for place in range(0, cut.length, _SAMPLED):
        if not cut.checked <= place < cut.information:
            total += _INFORMATION[abs(np.int64(llr[place]))]
    return total * _SAMPLED / cut.checked
