"""The frames that a decoder works on at one time."""

from typing import NamedTuple

import numpy as np

from ....simd import LANES, inline, padded, per_thread, scratch
from ..standard import LONGEST
from ..words import passes

FRAMES = 256  # few enough for their LLRs to stay in the cache between the stages


class Chances(NamedTuple):
    """A packet needs all of its frames. Once so many of them have failed, the others get SC alone, and no search.

    A packet has a check of its own, so a word of SC that meets its CRC is taken without proof that it is the likeliest.
    """

    packet: np.ndarray  #: [frames]: to which each frame belongs; empty if all frames stand alone
    left: np.ndarray  #: [packets]: the searches that may still fail


ALONE = Chances(np.empty(0, np.int64), np.empty(0, np.int64))


class Decoding(NamedTuple):
    bits: np.ndarray  #: [F, A]; a failed frame holds the best guess
    crc_ok: np.ndarray  #: [F]
    steps: np.ndarray  #: [F]: extensions of a path by one bit; a node of n bits counts n
    operations: np.ndarray  #: [F]: additions, comparisons and multiplications
    margin: np.ndarray  #: [F]: of a passed frame, the bits of evidence beyond A, followed only as far as `SURE`


class Buffers(NamedTuple):
    """The first five have `FRAMES` rows."""

    mother: np.ndarray  #: the mother code's LLRs
    moments: np.ndarray  #: mean |LLR| and mean LLR²
    words: np.ndarray  #: the decoded codewords
    regret: np.ndarray  #: of successive cancellation: its path's metric less that of the best path not taken
    rivals: np.ndarray  #: the words of plain successive cancellation, which need not meet the CRC
    clean: np.ndarray  #: one frame's LLRs as they were sent
    nodes: np.ndarray  #: the LLRs of successive cancellation, with a frame in each lane
    sums: np.ndarray  #: and its partial sums


@inline
def is_settled(w: Buffers, frame: int, tolerated: float, crc_masks: np.ndarray, crc_value: int) -> bool:
    """Whether a first pass has left a word that meets the CRC, with a regret of at most so many mean |LLR|s."""
    is_tolerated = tolerated >= 0 and w.regret[frame] <= tolerated * w.moments[frame, 0]
    return is_tolerated and passes(w.words, frame, crc_masks, crc_value)


@per_thread
def buffers(size: int) -> Buffers:
    """For a code block of this size."""
    words = padded(size // 16)
    return Buffers(
        scratch(FRAMES, size),
        scratch(FRAMES, 2),
        scratch(FRAMES, words, dtype=np.int32),
        scratch(FRAMES),
        scratch(FRAMES, words, dtype=np.int32),
        scratch(max(size, LONGEST) + LANES),
        scratch(2 * size, LANES),
        scratch(words, LANES, dtype=np.int32),
    )


class Batch(NamedTuple):
    """One block of each of some frames."""

    steps: np.ndarray  #: [frames]: decoders add the bits by which they extend paths
    operations: np.ndarray  #: decoders add their arithmetic operations
    variance: np.ndarray  #: the detector's prediction for each frame, or empty
    chances: Chances  #: only the stack search heeds them
    buffers: Buffers
