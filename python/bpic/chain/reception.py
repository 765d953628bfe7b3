"""What the receiver gives for each frame."""

from typing import Any, NamedTuple

import numpy as np

from ..coding.polar import Decoding
from ..detection import Detection
from ..simd import kernel


class Attempt(NamedTuple):
    """One pass through detector, demapper and decoder."""

    detection: Detection
    llr: np.ndarray  #: of each codeword
    decoding: Decoding


class Reception(NamedTuple):
    """With a codeword for each user, the first four fields have a user axis after F."""

    bits: np.ndarray  #: [F, A]; a failed frame holds the best guess
    crc_ok: np.ndarray  #: [F]; on an uncoded link, whether the frame's samples were usable
    steps: np.ndarray  #: [F]: the decoder's, over all rounds
    operations: np.ndarray  #: [F]: likewise
    rounds: np.ndarray  #: [F]
    iterations: np.ndarray  #: [F]: the detector's in the first round, summed over the slots
    ep_slots: np.ndarray  #: [F]: slots that needed EP
    damaged: np.ndarray  #: [F]: some slot was unusable and was treated as an erasure

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        """For IPython."""
        passed = f"{self.crc_ok.sum()} of {self.crc_ok.size} codewords passed"
        printer.text(f"{len(self.bits)} frames: {passed}, {self.damaged.sum()} damaged; has {', '.join(self._fields)}")

    @classmethod
    def join(cls, parts: list["Reception"]) -> "Reception":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts)))

    @classmethod
    def after(cls, first: Attempt) -> "Reception":
        """The result of a first attempt."""
        found, llr, decoded = first
        totals, damaged = np.zeros((3, len(llr)), np.int64), np.zeros(len(llr), bool)
        _summarise(found.iterations, found.used_ep, found.erased, totals, damaged)
        rounds, iterations, ep_slots = totals
        return cls(
            decoded.bits, decoded.crc_ok, decoded.steps, decoded.operations, rounds, iterations, ep_slots, damaged
        )


@kernel
def _summarise(
    iterations: np.ndarray, used_ep: np.ndarray, erased: np.ndarray, totals: np.ndarray, damaged: np.ndarray
) -> None:
    """Each frame's rounds, iterations and EP slots. In NumPy this would be a tenth of one frame's latency."""
    for frame in range(len(damaged)):
        slots = len(erased) // len(damaged)
        totals[0, frame] = 1
        for slot in range(frame * slots, (frame + 1) * slots):
            totals[1, frame] += iterations[slot]
            totals[2, frame] += used_ep[slot]
            damaged[frame] |= erased[slot]
