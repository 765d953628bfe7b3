"""Further chances for frames that have failed: EP in every slot, and then rounds with the code's feedback."""

from collections.abc import Callable

import numpy as np

from ..coding.polar import PolarDecoder
from ..detection.problem import Problem
from .interleaver import Interleaver
from .reception import Attempt, Reception

CERTAIN = 1e4  #: the prior LLR of a bit whose codeword has passed


class Retries:
    """Works on the failed frames of one problem, and updates `llr` and `result` in place.

    `attempt` detects and decodes some frames again.
    """

    def __init__(
        self, problem: Problem, llr: np.ndarray, result: Reception, attempt: Callable[[Problem], Attempt]
    ) -> None:
        self._problem, self._llr, self._result, self._attempt = problem, llr, result, attempt
        self._slots = len(problem.y) // len(llr)

    def _failed(self) -> np.ndarray:
        return ~self._result.crc_ok.reshape(len(self._llr), -1).all(axis=1)

    def with_ep(self) -> None:
        """Try once more those frames of which EP has not yet seen every slot."""
        frames = np.flatnonzero(self._failed() & (self._result.ep_slots < self._slots))
        if len(frames):
            self._again(frames, None)

    def with_feedback(self, rounds: int, decoder: PolarDecoder, interleaver: Interleaver) -> None:
        """Up to `rounds` more rounds, in which what the code says of each bit is the detector's prior."""
        result = self._result
        for _ in range(rounds):
            frames = np.flatnonzero(self._failed())
            if not len(frames):
                break
            prior, passed = decoder.feedback(self._llr[frames]), result.crc_ok[frames]
            prior[passed] = CERTAIN - 2 * CERTAIN * decoder.code.encode(result.bits[frames][passed])
            self._again(frames, interleaver.interleave(prior.reshape(len(frames), -1)))
            result.rounds[frames] += 1

    def _again(self, frames: np.ndarray, prior: np.ndarray | None) -> None:
        result = self._result
        attempt = self._attempt(self._problem.frames(frames, self._slots)._replace(prior=prior))
        self._llr[frames], decoded = attempt.llr, attempt.decoding
        passed = result.crc_ok[frames]
        result.bits[frames] = np.where(passed[..., None], result.bits[frames], decoded.bits)
        result.crc_ok[frames] |= decoded.crc_ok
        result.steps[frames] += decoded.steps
        result.operations[frames] += decoded.operations
        result.ep_slots[frames] = attempt.detection.used_ep.reshape(len(frames), -1).sum(axis=1)
