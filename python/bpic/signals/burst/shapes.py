"""The shapes that a burst of version 2 can have. Each is a `BurstFormat` of its own, which its header names."""

import dataclasses
import functools
import math
from typing import NamedTuple

from ...qam import ORDERS
from ...support import checks
from .format import HIGHEST_RATE, LOWEST_RATE, PACKET_OVERHEAD, BurstFormat

KEPT_SHAPES = 256  #: whose tables are kept, at up to 1 MB each. Four stations that carry IP use about 100.
RATE_STEPS = 60  #: a code rate is a multiple of 1 over this, as ¼, ⅓, ⅖, ½, ⅗, ⅔, ¾, ⅘ and ⅚ are
STEPS_OF_RATES = range(round(LOWEST_RATE * RATE_STEPS), round(HIGHEST_RATE * RATE_STEPS) + 1)
_WITH_TWO_BLOCKS = 3  # data symbols. With more, two pilot blocks would leave the carrier offset ambiguous.
_MOST_BLOCKS = 64


class Scheme(NamedTuple):
    """A QAM order and a code rate."""

    qam: int
    rate_steps: int

    @classmethod
    def of(cls, qam: int, code_rate: float) -> "Scheme":
        """With the nearest rate that a header can name."""
        steps = round(checks.number("code_rate", code_rate, 0, 1) * RATE_STEPS)
        if steps not in STEPS_OF_RATES:
            raise ValueError(f"code_rate must be from 1/4 to 5/6, got {code_rate!r}")
        return cls(checks.choice("qam", qam, ORDERS), steps)

    @property
    def code_rate(self) -> float:
        return self.rate_steps / RATE_STEPS

    @property
    def bits(self) -> float:
        """Of payload, in a symbol."""
        return math.log2(self.qam) * self.code_rate


ROBUST = Scheme(min(ORDERS), STEPS_OF_RATES[0])


def usual_scheme(burst: BurstFormat) -> Scheme:
    """That of its link."""
    return Scheme.of(burst.link.qam, min(max(burst.link.code_rate, LOWEST_RATE), HIGHEST_RATE))


class Shape(NamedTuple):
    scheme: Scheme
    data_symbols: int


def _frame(burst: BurstFormat, scheme: Scheme) -> tuple[int, int]:
    """Its slots and its payload bits. Its codeword is about as long as the link's."""
    bits_a_symbol = scheme.qam.bit_length() - 1
    slots = burst.link.codeword_bits // bits_a_symbol
    return slots, round(slots * bits_a_symbol * scheme.code_rate)


def shape_for(burst: BurstFormat, scheme: Scheme, size: int) -> Shape:
    """The shortest whose packet holds so many bytes."""
    slots, payload_bits = _frame(burst, scheme)
    frames = math.ceil(8 * (max(size, 1) + PACKET_OVERHEAD) / payload_bits)
    return Shape(scheme, math.ceil(frames * slots / burst.subcarriers))


@functools.lru_cache(maxsize=4 * KEPT_SHAPES)
def format_of(burst: BurstFormat, shape: Shape | None) -> BurstFormat:
    """Its pilot blocks are about as dense as the `burst`'s. Without a shape, it is that format itself."""
    if shape is None:
        return burst
    slots, payload_bits = _frame(burst, shape.scheme)
    link = dataclasses.replace(burst.link, qam=shape.scheme.qam, slots=slots, payload_bits=payload_bits)
    blocks = 1 + math.ceil(shape.data_symbols * (burst.pilot_blocks - 1) / burst.data_symbols)
    blocks = 2 if shape.data_symbols <= _WITH_TWO_BLOCKS else min(max(blocks, 3), _MOST_BLOCKS)
    return dataclasses.replace(burst, link=link, data_symbols=shape.data_symbols, pilot_blocks=blocks)


def longest_of(burst: BurstFormat) -> BurstFormat:
    """That of a full packet at the lowest rate."""
    return format_of(burst, shape_for(burst, ROBUST, burst.packet_bytes)) if burst.has_header else burst


def shortest_of(burst: BurstFormat) -> BurstFormat:
    fastest = Scheme(max(ORDERS), STEPS_OF_RATES[-1])
    return format_of(burst, shape_for(burst, fastest, 1)) if burst.has_header else burst
