"""Decoding one kind of a user's control information, and telling whether it was sent at all."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....coding import small_block
from ....coding.ldpc.decoder import STEPS
from ....coding.polar.decoder import PolarDecoder
from ....qam import ERASED
from ....simd import kernel
from ....simd.products import power_of
from .. import codeword, control
from ..grant import Grant
from ..multiplexing import Part
from ..precoding import constellation

# Of `ControlDecoding.evidence`. Noise tops x nats at most once in exp(x) times, at any level and with any code.
SURE = 6.0
_AMPLE = 2.0  # of `information`, at which any codeword would have passed


class PolarChoice(NamedTuple):
    algorithm: str = "sequential"
    list_size: int = 16


@functools.lru_cache(maxsize=256)
def _decoder(bits: int, coded_bits: int, choice: PolarChoice) -> PolarDecoder:
    """It goes by the CRC alone, since the symbols are a stronger check."""
    return PolarDecoder(control.polar_code(bits, coded_bits), *choice, plausibility=False).unchecked()


@functools.lru_cache(maxsize=256)
def _symbols_of_part(user: Grant, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their indices in the codeword, whether each is punctured, and their bits' scrambling."""
    (part,) = (part for part in codeword.parts(user) if part.name == name)
    indices = (part.places[:, None] * user.layers + np.arange(user.layers)).ravel()
    sequence = user.scrambling(user.coded_bits).reshape(-1, user.bits_a_symbol)[indices].ravel()
    return indices, part.is_punctured.repeat(user.layers), sequence


@kernel
def _evidence(z: np.ndarray, variance: np.ndarray, symbols: np.ndarray) -> float:
    """In nats, for these `symbols` against none. The noise has the shape of `variance`, at any level."""
    whole, left, count = 1e-30, 1e-30, 0
    for index in range(len(z)):
        if variance[index] < ERASED and z[index] != 0:
            weight, count = 1 / max(variance[index], 1e-12), count + 1
            whole, left = whole + weight * power_of(z[index]), left + weight * power_of(z[index] - symbols[index])
    return count * math.log(whole / left)


class ControlDecoding:
    """Of one part of a codeword.

    Attributes:
        bits: the likeliest so far; they count once `has_passed`.
        evidence: in nats, that any codeword was sent and not nothing, whatever the level of the noise.
        is_foreign: its symbols were clear before any feedback, and yet no codeword.
    """

    def __init__(self, user: Grant, part: Part, choice: PolarChoice) -> None:
        self.name, self._part, self._choice = part.name, part, choice
        self._count, self._qam, self._layers = user.control_bits[part.name], constellation(user.qam), user.layers
        self._indices, self._is_punctured, self._sequence = _symbols_of_part(user, part.name)
        self.bits, self.has_passed, self.evidence = np.empty(0, np.uint8), False, -math.inf
        self._llr: np.ndarray | None = None
        self.is_foreign = False

    @property
    def _polar(self) -> PolarDecoder:
        return _decoder(self._count, len(self._sequence), self._choice)

    def decode(self, mean: np.ndarray, variance: np.ndarray, least_evidence: float) -> None:
        """From all of the user's symbols."""
        z, variance = mean[self._indices], variance[self._indices]
        variance[self._is_punctured], self.evidence = ERASED, -math.inf
        for bits in self._candidates(z, variance):
            coded = control.encode(bits, len(self._sequence), self._qam.bits_per_symbol)
            symbols = control.modulated(coded, self._sequence, self._qam)
            evidence = _evidence(z, variance, symbols) - self._count * math.log(2)
            if evidence > self.evidence:
                self.bits, self._symbols, self.evidence = bits, symbols, evidence
        self.has_passed = self.evidence > least_evidence

    def check_fit(self, variance: np.ndarray) -> None:
        """After a failed `decode`. Priors would draw foreign symbols, and the channel, towards some codeword."""
        with_crc = 1 + control.crc_bits(self._count) / self._count
        ample = min(_AMPLE * with_crc, 0.97 * len(self._sequence) / self._count)
        self.is_foreign = self.evidence < 0 and self.information(variance) > ample

    def _candidates(self, z: np.ndarray, variance: np.ndarray) -> list[np.ndarray]:
        if self._count <= 2:
            return list(small_block.messages(self._count))
        self._llr = self._qam.llr(z, variance) * (1 - 2 * self._sequence.view(np.int8))
        if self._count <= small_block.MOST_BITS:
            return [small_block.likeliest(self._llr, self._count)]
        found = self._polar.decode_rows(self._llr[None])
        return [found.bits[0]] if found.crc_ok[0] else []

    def information(self, variance: np.ndarray) -> float:
        """About what its symbols hold, over its bits."""
        held = np.minimum(np.log2(1 + 1 / (variance[self._indices] + 1e-12)), self._qam.bits_per_symbol)
        return float(held.sum()) / self._count

    def teach(self, elements: np.ndarray, sent: np.ndarray, is_open: np.ndarray, prior: np.ndarray) -> bool:
        """Into its user's arrays [layers, ..., element], where its codeword has these `elements`.

        Returns whether it has given priors.
        """
        is_kept, shape = ~self._part.is_punctured, (len(self._part.places), self._layers, -1)
        own = elements[self._part.places[is_kept]]
        if self.has_passed:
            sent[:, own], is_open[:, own] = self._symbols.reshape(shape[:2])[is_kept].T, 0
        if self.has_passed or self.is_foreign or self._llr is None or self._count <= small_block.MOST_BITS:
            return False
        added = self._polar.feedback(self._llr) * (1 - 2 * self._sequence.view(np.int8))
        steps = np.clip(added * STEPS, -127, 127).round().reshape(shape)[is_kept]
        prior[:, : steps.shape[2], own] = steps.transpose(1, 2, 0)
        return True
