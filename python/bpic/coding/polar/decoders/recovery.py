"""The two ends of every decoder: from sent LLRs to the mother code's, and from its codeword to the payload."""

from typing import NamedTuple

import numpy as np

from ....simd import LANES, floats, inline, kernel, lane_sum, load, load_first, maximum, minimum, store, where
from ..block import CodeBlock
from ..words import passes
from .batch import Buffers
from .plausibility import evidence

LIMIT = 1e12
KNOWN = 1e20  # the LLR of a shortened bit


@kernel
def recover(llr: np.ndarray, first: int, sent: np.ndarray, shortened: np.ndarray, w: Buffers) -> None:
    """Undo rate matching, and note each frame's mean |LLR| and mean LLR². NaN counts as 0.

    With an empty `sent`, the LLRs are in the mother code's order already.
    """
    clean, mother, moments, size = w.clean, w.mother, w.moments, w.mother.shape[1]
    count = len(sent) or size
    for frame in range(len(llr)):
        total = squares = floats(0.0)
        row = mother[frame]
        target = clean if len(sent) else row
        for at in range(0, count, LANES):
            value = load_first(count - at, llr, frame, first + at)
            value = where(value == value, maximum(minimum(value, LIMIT), -LIMIT), 0.0)
            total, squares = total + abs(value), squares + value * value
            store(value, target, at)
        moments[frame, 0], moments[frame, 1] = lane_sum(total) / count, lane_sum(squares) / count
        if count != size:
            for at in range(0, size, LANES):
                store(floats(0.0), row, at)
        if count > size:
            for i in range(count):
                row[sent[i]] += clean[i]
        else:
            for i in range(len(sent)):
                row[sent[i]] = clean[i]
        for position in shortened:
            row[position] = KNOWN


class BlockPlaces(NamedTuple):
    """What `extract` needs of a code block."""

    crc_masks: np.ndarray
    crc_value: int
    payload: np.ndarray  # the channels of the payload bits
    sent: int  # coded bits
    first_bit: int  # within the frame's payload


def places_of(block: CodeBlock) -> BlockPlaces:
    return BlockPlaces(block.crc_masks, block.crc_value, block.payload, len(block.sent), block.first_bit)


class Thresholds(NamedTuple):
    """In bits of evidence."""

    enough: float  # the margin beyond which the search for evidence stops; -inf for no search
    least: float  # the margin that a pass needs
    outdone: float  # a pass is taken back if its rival has this much more


@inline
def _is_outdone(mother: np.ndarray, word: np.ndarray, rival: np.ndarray, by: float) -> bool:
    differs = False
    for at in range(len(mother) // 16):
        differs |= word[at] != rival[at]
    return differs and evidence(mother, rival, np.inf)[1] > evidence(mother, word, np.inf)[1] + by


@kernel
def extract(
    w: Buffers,
    layout: BlockPlaces,
    thresholds: Thresholds,
    bits: np.ndarray,
    crc_ok: np.ndarray,
    margin: np.ndarray,
) -> None:
    """Check each codeword and read its payload. It overwrites the words."""
    words, rivals, mother = w.words, w.rivals, w.mother
    count, payload, first = mother.shape[1] // 16, layout.payload, layout.first_bit
    for frame in range(len(bits)):
        if first == 0:  # a second block can only take away from the first one's verdict
            crc_ok[frame], margin[frame] = True, thresholds.enough
        crc_ok[frame] = crc_ok[frame] and passes(words, frame, layout.crc_masks, layout.crc_value)
        if crc_ok[frame] and thresholds.enough > -np.inf:
            informed, found = evidence(mother[frame], words[frame], len(payload) + thresholds.enough)
            # With no more non-zero LLRs than payload bits, the CRC has checked nothing.
            crc_ok[frame] = informed > len(payload) or informed == layout.sent
            crc_ok[frame] &= found >= len(payload) + thresholds.least
            if thresholds.outdone < np.inf:
                crc_ok[frame] &= not _is_outdone(mother[frame], words[frame], rivals[frame], thresholds.outdone)
            margin[frame] = min(margin[frame], found - len(payload))
        for at in range(0, count, LANES):
            word = load(words, frame, at)
            word ^= (word >> 1) & 0x5555
            word ^= (word >> 2) & 0x3333
            word ^= (word >> 4) & 0x0F0F
            store(word ^ (word >> 8), words, frame, at)
        u, out = words[frame], bits[frame, first:]
        half = 1
        while half < count:
            for start in range(0, count, 2 * half):
                for at in range(start, start + half):
                    u[np.uint64(at)] ^= u[np.uint64(at + half)]
            half *= 2
        for i in range(len(payload)):
            channel = np.uint64(payload[np.uint64(i)])
            out[np.uint64(i)] = np.uint64(u[channel >> np.uint64(4)]) >> (channel & np.uint64(15)) & np.uint64(1)
