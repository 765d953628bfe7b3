"""What a receiver tells a station: what has arrived, and the rate that its channel bears.

`docs/file-formats.md` specifies it.
"""

import struct
from typing import NamedTuple

from ..signals.burst.shapes import RATE_STEPS, Scheme
from .packet import NUMBERS, WINDOW

_VERSION_1 = 0xF1  # no packet begins so
_FIELDS = struct.Struct(">BHHIBB")  # that; station, run and `oldest`; the bits of a QAM symbol, and the rate's steps


class Feedback(NamedTuple):
    station: int
    run: int
    oldest: int  #: the receiver waits for no packet before this one. It counts modulo `NUMBERS`.
    arrived: int  #: bit i is set if packet `oldest` + i has
    scheme: Scheme

    def to_bytes(self) -> bytes:
        scheme = self.scheme.qam.bit_length() - 1, self.scheme.rate_steps
        arrived = self.arrived.to_bytes((self.arrived.bit_length() + 7) // 8, "little")
        return _FIELDS.pack(_VERSION_1, self.station, self.run, self.oldest % NUMBERS, *scheme) + arrived

    @classmethod
    def from_bytes(cls, data: bytes) -> "Feedback":
        if not 0 <= len(data) - _FIELDS.size <= WINDOW // 8 or data[0] != _VERSION_1:
            raise ValueError(f"it is no feedback of version 1, but {len(data)} bytes that begin with {data[:4].hex()}")
        _, station, run, oldest, bits, rate_steps = _FIELDS.unpack_from(data)
        arrived = int.from_bytes(data[_FIELDS.size :], "little")
        return cls(station, run, oldest, arrived, Scheme.of(1 << bits, rate_steps / RATE_STEPS))


def unwrapped(number: int, near: int) -> int:
    """Of all with the same remainder modulo `NUMBERS`, the nearest."""
    return near + (number - near + NUMBERS // 2) % NUMBERS - NUMBERS // 2
