"""The frames that a decoder works on at one time."""

import dataclasses
from typing import NamedTuple

import numpy as np

from ....simd import padded, per_thread, scratch

FRAMES = 256  # few enough for their LLRs to stay in the cache between the stages


class Chances(NamedTuple):
    """A packet needs all of its frames. Once so many of them have failed, the others get SC alone, and no search.

    A packet has a check of its own, so a word of SC that meets its CRC is taken without proof that it is the likeliest.
    """

    packet: np.ndarray  #: [frames]: to which each frame belongs; empty if all frames stand alone
    left: np.ndarray  #: [packets]: the searches that may still fail


ALONE = Chances(np.empty(0, np.int64), np.empty(0, np.int64))


@dataclasses.dataclass
class Batch:
    """One block of each of `frames` frames. The scratch arrays have `FRAMES` rows."""

    frames: int
    steps: np.ndarray  #: decoders add the bits by which they extend paths
    operations: np.ndarray  #: decoders add their arithmetic operations
    variance: np.ndarray  #: the detector's prediction for each frame, or empty
    chances: Chances  #: only the stack search heeds them
    mother: np.ndarray  #: the mother code's LLRs
    moments: np.ndarray  #: mean |LLR| and mean LLR²
    words: np.ndarray  #: the decoded codewords
    regret: np.ndarray  #: of successive cancellation: its path's metric less that of the best path not taken
    rivals: np.ndarray  #: the words of plain successive cancellation, which need not meet the CRC


@per_thread
def buffers(size: int) -> tuple[np.ndarray, ...]:
    """The scratch arrays of a `Batch`."""
    return (
        scratch(FRAMES, size),
        scratch(FRAMES, 2),
        scratch(FRAMES, padded(size // 16), dtype=np.int32),
        scratch(FRAMES),
        scratch(FRAMES, padded(size // 16), dtype=np.int32),
    )
