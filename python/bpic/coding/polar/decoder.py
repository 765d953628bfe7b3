"""One front for the four decoders."""

import copy
import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...simd import typed_once
from ...support import checks
from .block import CodeBlock
from .code import PolarCode
from .decoders.batch import ALONE, FRAMES, Batch, Chances, Decoding, buffers
from .decoders.recovery import Thresholds, extract, places_of, recover
from .decoders.sc import Sc
from .decoders.scan import posterior
from .decoders.scl import Scl
from .decoders.scs import scs
from .decoders.sequential import Sequential

DECODERS = ("sequential", "scs", "scl", "sc")
SURE = 18.0  #: bits of margin beyond which no further check is worth its time
PLAUSIBLE = 13.3  #: bits of margin that noise reaches less than once in 10 000 frames, whatever the CRC
_LONG_CODE = 120  # bits of payload, and of redundancy, from which that margin costs under 0.05 dB
_SAFETY = 0.4  # bits, for the error of the saddle point
# A word that fails the CRC and yet is 2^20 times as likely shows that another CRC was sent, as under another RNTI.
_OUTDONE = 20.0
_VOTERS, _VOTE_WEIGHT = 32, 0.6  # the paths of the list that `feedback` asks, and the weight of their LLRs
_NO_VARIANCE = np.empty(0, np.float32)


class PolarDecoder:
    """Decodes LLRs, log P(0)/P(1), of a `PolarCode`.

    Args:
        algorithm: "sequential", "scs", "scl" or "sc".
        list_size: L, how many paths the search may keep at each bit.
        bit_by_bit: run `sequential` as the paper counts it, without the SC first pass and whole-node steps.
        bias: the bias function of `sequential`: "paper", "capped" (the same with each term held to the penalty that
            the right path expects, which keeps the FER of `scl`) or "none".
        plausibility: fail a frame that meets its CRC but fits the LLRs no better than noise could. With None, noise
            passes no more often than one check of the CRC would. True also holds that under 1e-4, as None does for
            blocks with 120 bits each of payload and redundancy. Either way a frame fails if a word with another CRC
            fits far better. False goes by the CRC alone.

    >>> code = PolarCode(32, 96)
    >>> PolarDecoder(code).decode(4 - 8.0 * code.encode(np.ones((1, 32)))).crc_ok
    array([ True])
    """

    def __init__(
        self,
        code: PolarCode,
        algorithm: str = "sequential",
        list_size: int = 16,
        *,
        bit_by_bit: bool = False,
        bias: str = "capped",
        plausibility: bool | None = None,
    ) -> None:
        if not isinstance(code, PolarCode):
            raise ValueError(f"code must be a PolarCode, got {code!r}")
        self.code = code
        self.algorithm = checks.choice("algorithm", algorithm, DECODERS)
        self.list_size = size = checks.integer("list_size", list_size, 1, checks.MAX_LIST_SIZE)
        checks.choice("bias", bias, ("capped", "paper", "none"))
        build: dict[str, Callable[[CodeBlock], Callable[[Batch], None]]] = {
            "sequential": lambda block: Sequential(block, size, bit_by_bit, bias),
            "scs": lambda block: scs(block, size),
            "scl": lambda block: Scl(block, size),
            "sc": lambda block: Sc(block, exact=True),
        }
        self._stages = [build[self.algorithm](block) for block in code.blocks]
        checks_other_crcs = (plausibility is None or bool(plausibility)) and self.algorithm != "sc"
        has_first_pass = self.algorithm == "sequential" and not bit_by_bit
        self._rivals = [
            Sc(block, exact=False) if checks_other_crcs and not has_first_pass else None for block in code.blocks
        ]
        self._orders = [block.sent for block in code.blocks]
        self._layouts = [typed_once(places_of(block)) for block in code.blocks]
        least = _least_margin(code.blocks[0], plausibility)
        self._thresholds = typed_once(Thresholds(max(SURE, least), least, _OUTDONE if checks_other_crcs else np.inf))

    def unchecked(self) -> "PolarDecoder":
        """A copy that goes by the CRC alone and gives no margin, for callers who have a stronger check."""
        plain = copy.copy(self)
        plain._thresholds, plain._rivals = typed_once(Thresholds(-np.inf, -np.inf, np.inf)), [None] * len(self._rivals)
        return plain

    def in_own_order(self) -> tuple["PolarDecoder", np.ndarray]:
        """A copy for callers who reorder their LLRs anyway, and the coded bit that it wants in each place.

        Where rate matching is only a permutation, that spares the decoder a second one.
        """
        (block, *others), other = self.code.blocks, copy.copy(self)
        if others or len(block.sent) != block.size:
            return other, np.arange(self.code.coded_bits)
        other._orders = [block.sent[:0]]
        return other, np.argsort(block.sent)

    def decode(self, llr: ArrayLike, variance: ArrayLike | None = None) -> Decoding:
        """Decode LLRs [..., E]. NaN counts as an erasure.

        `variance`, a number or one for each frame, is the detector's predicted error variance of a 4-QAM symbol
        (see `Qam.equivalent_variance`). It sets the bias function; without it the LLRs themselves do.
        """
        llr = checks.array("llr", llr, np.float32)
        rows = checks.rows("llr", llr, self.code.coded_bits)
        result = self.decode_rows(rows, _NO_VARIANCE if variance is None else _per_frame(variance, len(rows)))
        if llr.ndim == 2:
            return result
        return Decoding(*(field.reshape(llr.shape[:-1] + field.shape[1:]) for field in result))

    def decode_rows(self, llr: np.ndarray, variance: np.ndarray = _NO_VARIANCE, chances: Chances = ALONE) -> Decoding:
        """Decode input that is already checked: float32 LLRs [F, E], and a variance for each frame or none."""
        count = len(llr)
        result = Decoding(
            np.empty((count, self.code.payload_bits), np.uint8),
            np.empty(count, bool),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.empty(count, np.float32),
        )
        if count <= FRAMES:
            self._decode(llr, variance, chances, result)
            return result
        for first in range(0, count, FRAMES):
            part = slice(first, first + FRAMES)
            part_of_result = Decoding(*(field[part] for field in result))
            self._decode(llr[part], variance[part], Chances(chances.packet[part], chances.left), part_of_result)
        return result

    def _decode(self, llr: np.ndarray, variance: np.ndarray, chances: Chances, result: Decoding) -> None:
        parts = zip(self.code.blocks, self._orders, self._stages, self._rivals, self._layouts)
        for block, order, stage, rival, layout in parts:
            work = buffers(block.size)
            if not (isinstance(stage, Sequential) and stage.first_pass):
                recover(llr, block.first_coded, order, block.shortened, work)
            elif stage.first_pass(llr, order, stage.tolerated(chances), self._thresholds, work, result):
                continue
            batch = Batch(result.steps, result.operations, variance, chances, work)
            if rival is not None:
                rival.find_rivals(batch)
            stage(batch)
            extract(work, layout, self._thresholds, result.bits, result.crc_ok, result.margin)

    def feedback(self, llr: ArrayLike) -> np.ndarray:
        """What the code adds to each of the LLRs [..., E], as priors for another round of detection.

        It is the extrinsic output of three soft-cancellation passes, plus part of the vote of a list decoder's
        final paths. The two together leave fewer frame errors than either alone.
        """
        llr = np.nan_to_num(checks.array("llr", llr, np.float32)).clip(-1e4, 1e4)
        rows = checks.rows("llr", llr, self.code.coded_bits)
        total = rows.copy()
        unused = np.zeros(len(rows), np.int64)
        for first in range(0, len(rows), FRAMES):
            part = slice(first, first + FRAMES)
            for block, voters in zip(self.code.blocks, self._voters):
                batch = Batch(unused[part], unused[part], _NO_VARIANCE, ALONE, buffers(block.size))
                recover(rows[part], block.first_coded, block.sent, block.shortened, batch.buffers)
                columns = slice(block.first_coded, block.first_coded + len(block.sent))
                total[part, columns] = posterior(block, batch) + _VOTE_WEIGHT * voters.list_llrs(batch)
        return (total - rows).clip(-1e4, 1e4).reshape(llr.shape)

    @functools.cached_property
    def _voters(self) -> list[Scl]:
        return [Scl(block, _VOTERS) for block in self.code.blocks]


def _least_margin(block: CodeBlock, plausibility: bool | None) -> float:
    """The bits of evidence beyond its payload that a pass needs."""
    is_long = _LONG_CODE <= len(block.payload) <= min(len(block.sent), block.size) - _LONG_CODE
    if plausibility or (plausibility is None and is_long):
        return max(PLAUSIBLE, float(block.crc_bits))
    if plausibility is not None or not block.crc_bits:
        return -np.inf
    has_redundancy = len(block.sent) > len(block.payload) + block.crc_bits  # else no frame could show more
    return block.crc_bits + (_SAFETY if has_redundancy else 0.0)


def _per_frame(variance: ArrayLike, count: int) -> np.ndarray:
    values = checks.array("variance", variance, np.float32).ravel()
    if len(values) not in (1, count) or np.count_nonzero(values < 0):
        raise ValueError(f"variance must be one number or {count}, none negative, got {variance!r}")
    return values if len(values) == count else values.repeat(count)
