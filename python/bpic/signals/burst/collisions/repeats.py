"""Telling whether two results are of one burst on the air."""

from typing import TypeAlias

import numpy as np

from ....stream.info import DamagedBurst, SkippedAir
from ..codewords import Packet
from ..decoder import DecodedBurst
from ..format import BurstFormat

_SAME_OFFSET = 0.05  # subcarriers, within which two estimates of a burst that has passed agree

Resolved: TypeAlias = DecodedBurst[Packet] | DamagedBurst


def has_passed(burst: Resolved[Packet]) -> bool:
    return not isinstance(burst, DamagedBurst) and burst.packets[0] is not None


def is_repeat(burst_format: BurstFormat, burst: Resolved[Packet], other: Resolved[Packet]) -> bool:
    """Whether a result is of the same burst as an `other`, and tells no more than that."""
    if abs(burst.start - other.start) > burst_format.prefix or isinstance(burst, SkippedAir):
        return False
    if isinstance(burst, DamagedBurst) or isinstance(other, DamagedBurst):
        return isinstance(burst, DamagedBurst)
    subcarriers = abs(burst.carrier_offset[0] - other.carrier_offset[0])
    if not has_passed(burst):
        return bool(subcarriers < 1)
    assert burst.bits is not None and other.bits is not None
    return subcarriers < _SAME_OFFSET and has_passed(other) and np.array_equal(burst.bits, other.bits)
