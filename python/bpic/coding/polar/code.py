"""Polar codes: those of TS 38.212, and plain ones."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ..crc import parity_matrix, polynomial
from . import standard
from .block import SHORTEST, CodeBlock

LONGEST_PLAIN = 4096


class PolarCode:
    """A 5G polar code, from CRC to rate matching.

    Args:
        payload_bits: A. The uplink takes 12 to 1706 bits and the downlink 1 to 140.
        coded_bits: E.
        channel: "uplink" (CRC-6 with parity-check bits below 20 bits, else CRC-11; two blocks when long),
            "downlink" (CRC-24C with leading ones, and the input interleaver) or "broadcast" (the same without the
            ones; the PBCH has 32 and 864 bits).
        rnti: the 16 bits that scramble a downlink CRC.

    >>> PolarCode(20, 60).encode(np.ones((3, 20))).shape
    (3, 60)
    """

    def __init__(self, payload_bits: int, coded_bits: int, channel: str = "uplink", rnti: int = 0) -> None:
        self.payload_bits = checks.integer("payload_bits", payload_bits, 0)
        self.coded_bits = checks.integer("coded_bits", coded_bits, 0)
        self.channel = checks.choice("channel", channel, standard.PAYLOADS)
        self.rnti = checks.integer("rnti", rnti, 0, 0xFFFF)
        if self.rnti and channel != "downlink":
            raise ValueError(f"rnti must be 0 on the {channel}, got {rnti}; only channel='downlink' uses it")
        standard.check_sizes(self.payload_bits, self.coded_bits, self.channel)

    @functools.cached_property
    def blocks(self) -> list[CodeBlock]:
        """The code's tables, built when first needed."""
        return standard.build_blocks(self.payload_bits, self.coded_bits, self.channel, self.rnti)

    @classmethod
    def from_frozen_set(
        cls, length: int, frozen: ArrayLike, crc: str | int | None = None, bit_reversal: bool = False
    ) -> "PolarCode":
        """A plain polar code: payload, then CRC, fill the channels that are not frozen, in rising order.

        Args:
            length: a power of two up to 4096.
            frozen: indices from 0, or a boolean mask.
            crc: None, a name such as "crc11", or a polynomial with its leading term such as 0xE21.
            bit_reversal: send the codeword in bit-reversed order, as Arıkan's generator does.
        """
        n = checks.choice("length", length, [1 << level for level in range(1, LONGEST_PLAIN.bit_length())])
        if np.asarray(frozen).dtype == bool:
            frozen = np.flatnonzero(checks.bits("frozen", frozen, n))
        frozen = checks.array("frozen", frozen, np.float64, "count")
        if not np.isin(frozen, np.arange(n)).all() or len(np.unique(frozen)) != len(frozen):
            raise ValueError(f"frozen must be a boolean mask or distinct indices from 0 to {n - 1}, got {frozen}")
        generator = polynomial(crc)
        size = max(n, SHORTEST)  # a shorter code is the tail of one whose other channels are frozen
        place = np.setdiff1d(np.arange(n), frozen) + size - n
        a = len(place) - (generator.bit_length() - 1)
        if a < 1:
            raise ValueError(f"frozen must leave more than the CRC's {len(place) - a} channels, got {len(place)} left")
        mapping = np.zeros((a + 1, size), np.uint8)
        mapping[np.arange(a), place[:a]] = 1
        mapping[:a, place[a:]] = parity_matrix(a, generator)
        sent = np.arange(n)
        if bit_reversal:
            sent = sent.reshape([2] * (n.bit_length() - 1)).T.ravel()
        code = cls.__new__(cls)
        code.payload_bits, code.coded_bits, code.channel, code.rnti = a, n, "plain", 0
        code.blocks = [CodeBlock(mapping, place[:a], place[a:], place[:0], sent, sent[:0])]
        return code

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Payloads [..., A] to codewords [..., E]."""
        bits = checks.bits("bits", bits)
        rows = checks.rows("bits", bits, self.payload_bits)
        coded = np.zeros((len(rows), self.coded_bits), np.uint8)
        for block in self.blocks:
            block.encode(rows, coded)
        return coded.reshape(*bits.shape[:-1], self.coded_bits)

    def __repr__(self) -> str:
        return f"PolarCode({self.payload_bits}, {self.coded_bits}, {self.channel!r})"
