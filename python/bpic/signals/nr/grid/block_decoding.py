"""Decoding one user's transport block, together with what HARQ has kept of it."""

import math

import numpy as np

from ....coding.ldpc import blocks
from ....coding.ldpc.blocks import FAILED_SHARE, NOTHING, PASSED, Progress
from ....coding.ldpc.decoder import STEPS, Effort
from ..harq import Held
from ..precoding import constellation
from ..pusch import Pusch
from ..results import PuschResult
from . import symbols

_RANDOM_CHECKS = 0.42  # the share of failing checks from which a decoder has found nothing
_AMPLE = 1.5  # a margin at which any codeword would have passed
_NO_BLOCKS = frozenset[int]()


class BlockDecoding:
    """`scrambling` is that of its own symbols, as `mapping.scrambling_labels` gives it."""

    def __init__(self, user: Pusch, scrambling: np.ndarray, earlier: Held | None) -> None:
        self.code, self._rv, self._scrambling, self._earlier = user.code, user.rv, scrambling, earlier
        self._planes, self._progress = self.code.new_planes(), Progress.at_start(self.code.cut)
        self._extrinsic, self._cancelled = NOTHING, _NO_BLOCKS
        self.has_passed = self.is_repeated = False

    def take_symbols(self, mean: np.ndarray, variance: np.ndarray) -> None:
        """As `symbols.gather` gives them."""
        symbols.demap(mean, variance, self._scrambling, self._planes)

    def take_llr(self, llr: np.ndarray) -> None:
        blocks.to_planes(llr, blocks.word(), self._planes)

    def decode(self, effort: Effort, with_feedback: bool) -> None:
        if with_feedback and self._extrinsic is NOTHING:
            self._extrinsic = self.code.new_planes()
        if self._earlier is not None:
            self._take_over_passed(self._earlier, effort)
        earlier = NOTHING if self._earlier is None or self._earlier.llr is None else self._earlier.llr
        self.has_passed = self.code.decode_blocks(
            self._planes, self._rv, self._progress, effort, earlier, self._extrinsic
        )

    def _take_over_passed(self, earlier: Held, effort: Effort) -> None:
        """The code blocks that have passed before count as passed, unless this is plainly another transport block."""
        passed, code = np.array(earlier.passed_blocks), self.code
        if not len(passed) or self._progress.blocks[:, PASSED].any():
            return
        bits = earlier.bits[: len(self._progress.bits)]
        if earlier.has_passed and code.decode_blocks(self._planes, self._rv, self._progress, effort):
            self.is_repeated = np.array_equal(self._progress.bits[: code.size], bits[: code.size])
            self._earlier = earlier if self.is_repeated else None
        elif self._contradicts(bits, passed):
            self._earlier = None
        else:
            self._progress.bits[:], self._progress.blocks[passed, PASSED] = bits, 1
            self._progress.blocks[np.setdiff1d(np.arange(code.cut.blocks), passed), PASSED] = 0
            self.is_repeated = earlier.has_passed

    def _contradicts(self, bits: np.ndarray, passed: np.ndarray) -> bool:
        """Whether clear LLRs agree with these code blocks' bits no better than by chance."""
        coded = np.full_like(self._planes, -1)
        self.code.encode_blocks(bits, passed, self._rv, coded)
        llr = (self._planes * (1 - 2 * coded))[coded >= 0] / STEPS
        promised, by_chance = np.sum(llr * np.tanh(llr / 2)), math.sqrt(np.sum(llr**2))
        return promised > 8 * by_chance and llr.sum() < 4 * by_chance

    def margins(self) -> list[float]:
        """Of the code blocks that are open."""
        cut, (_, outcomes, llr) = self.code.cut, self._progress
        return [blocks.margin(cut, llr[block]) for block in range(cut.blocks) if not outcomes[block, PASSED]]

    def margin_with(self, bits_an_element: float) -> float:
        """What a code block's would be if its symbols held so much."""
        cut = self.code.cut
        margin = bits_an_element * cut.elements / (cut.blocks * cut.checked)
        if self._earlier is not None and self._earlier.llr is not None:
            margin += max(blocks.margin(cut, llr) for llr in self._earlier.llr)
        return margin

    @property
    def least_margin(self) -> float:
        """Under any at which a block has been seen to decode, at rates from 0.19 to 0.93. A short one may be lucky."""
        return 1 + (1 - self.code.code_rate) / 4 - 200 / self.code.cut.checked

    def failed_checks(self) -> float:
        """The share of them, summed over the code blocks."""
        return sum(self._progress.blocks[:, FAILED_SHARE].tolist())

    def is_far_from_code(self) -> bool:
        """Whether the decoder has made nothing of any code block."""
        return min(self._progress.blocks[:, FAILED_SHARE].tolist()) > _RANDOM_CHECKS

    def teach(self, elements: np.ndarray, sent: np.ndarray, is_open: np.ndarray, prior: np.ndarray) -> bool:
        """As `ControlDecoding.teach`, with the `elements` of its own symbols."""
        passed = set(self._passed_blocks()) - self._cancelled
        if passed:
            coded, points, new = self.code.new_planes(), constellation(self.code.qam).points, np.array(list(passed))
            self.code.encode_blocks(self._progress.bits, new, self._rv, coded)
            symbols.spread_known(self.code.cut, new, coded, self._scrambling, points, elements, sent, is_open)
            self._cancelled |= passed
        if self.has_passed or self._extrinsic is NOTHING or self.is_far_from_code():
            return False
        symbols.spread_priors(self._extrinsic, self._scrambling, elements, prior)
        return True

    def add_to(self, result: PuschResult) -> None:
        progress, result.crc_ok, result.repeated = self._progress, self.has_passed, self.is_repeated
        result.transmissions += 0 if self._earlier is None else self._earlier.transmissions
        packed = np.packbits(progress.bits).tobytes()
        llr = None if self.has_passed else progress.llr
        if self.has_passed:
            result.data = packed[: self.code.size // 8]
        else:
            result.foreign = self.is_far_from_code() and min(self.margins()) > min(_AMPLE, 0.97 / self.code.code_rate)
        result.held = Held(
            self.code.size, self.code.code_rate, packed, self._passed_blocks(), llr, result.transmissions
        )

    def _passed_blocks(self) -> list[int]:
        return [block for block, row in enumerate(self._progress.blocks.tolist()) if row[PASSED]]
