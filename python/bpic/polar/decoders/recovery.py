"""The two ends of every decoder: from sent LLRs to the mother code's, and from its codeword to the payload."""

import numpy as np

from ...simd import LANES, floats, kernel, lane_sum, load, load_first, maximum, minimum, store, where
from ..words import passes
from .plausibility import evidence

LIMIT = 1e12
KNOWN = 1e20  # the LLR of a shortened bit


@kernel
def recover(
    llr: np.ndarray,
    first: int,
    sent: np.ndarray,
    shortened: np.ndarray,
    clean: np.ndarray,
    mother: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Undo rate matching, and note each frame's mean |LLR| and mean LLR². NaN counts as 0."""
    count, size = len(sent), mother.shape[1]
    for frame in range(len(llr)):
        total = squares = floats(0.0)
        for at in range(0, count, LANES):
            value = load_first(count - at, llr, frame, first + at)
            value = where(value == value, maximum(minimum(value, LIMIT), -LIMIT), 0.0)
            total, squares = total + abs(value), squares + value * value
            store(value, clean, at)
        moments[frame, 0], moments[frame, 1] = lane_sum(total) / count, lane_sum(squares) / count
        row = mother[frame]
        if count != size:
            for at in range(0, size, LANES):
                store(floats(0.0), row, at)
        if count > size:
            for i in range(count):
                row[sent[i]] += clean[i]
        else:
            for i in range(count):
                row[sent[i]] = clean[i]
        for position in shortened:
            row[position] = KNOWN


@kernel
def extract(
    words: np.ndarray,
    mother: np.ndarray,
    crc_masks: np.ndarray,
    crc_value: int,
    payload: np.ndarray,
    sent: int,
    enough: float,
    least: float,
    first: int,
    bits: np.ndarray,
    crc_ok: np.ndarray,
    margin: np.ndarray,
) -> None:
    """Check each codeword and read its payload. A pass needs `least` bits of margin. It overwrites `words`."""
    count = mother.shape[1] // 16
    for frame in range(len(bits)):
        if first == 0:  # a second block can only take away from the first one's verdict
            crc_ok[frame], margin[frame] = True, enough
        if crc_ok[frame] and passes(words, frame, crc_masks, crc_value):
            informed, found, gaussian = evidence(mother[frame], words[frame], len(payload) + enough)
            # With no more non-zero LLRs than payload bits, the CRC has checked nothing.
            crc_ok[frame] = informed > len(payload) or informed == sent
            crc_ok[frame] &= max(found, gaussian) >= len(payload) + least
            margin[frame] = min(margin[frame], found - len(payload))
        else:
            crc_ok[frame] = False
        for at in range(0, count, LANES):
            word = load(words, frame, at)
            word ^= (word >> 1) & 0x5555
            word ^= (word >> 2) & 0x3333
            word ^= (word >> 4) & 0x0F0F
            store(word ^ (word >> 8), words, frame, at)
        u, out = words[frame], bits[frame, first:]
        half = 1
        while half < count:
            for at in range(count):
                if not at & half:
                    u[at] ^= u[at + half]
            half *= 2
        for i in range(len(payload)):
            out[i] = u[payload[i] >> 4] >> (payload[i] & 15) & 1
