"""The sizes that transmitter and receiver agree on."""

import dataclasses
import functools
from typing import Any

import numpy as np

from . import checks
from .polar import PolarCode
from .qam import ORDERS

CODEWORDS = ("joint", "per_user")
INTERLEAVERS = ("random", "none")


@dataclasses.dataclass(frozen=True)
class Link:
    """One uplink. It is frozen and cheap to build; wrong sizes are refused here.

    Args:
        antennas, users, qam, slots: N, K, M and the Θ slots of a frame.
        payload_bits: A, the payload of one codeword, or None to send bits uncoded.
        interleaver: "random", "none", or a permutation of one codeword with ``sent[i] = coded[permutation[i]]``.
        interleaver_seed: the seed of the random permutation.
        coherence: slots that share one channel matrix.
        codewords: "joint" for one codeword across all users, as in the paper, or "per_user" for one each.

    >>> Link(antennas=64, users=16, qam=4, slots=8, payload_bits=128).coded_bits
    256
    """

    antennas: int = 64
    users: int = 16
    qam: int = 4
    slots: int = 8
    payload_bits: int | None = None
    interleaver: Any = "random"
    interleaver_seed: int = 0
    coherence: int = 1
    codewords: str = "joint"

    def __post_init__(self) -> None:
        put = functools.partial(object.__setattr__, self)
        put("antennas", checks.integer("antennas", self.antennas, 1, checks.MAX_ANTENNAS))
        put("users", checks.integer("users", self.users, 1, checks.MAX_USERS))
        put("qam", checks.choice("qam", self.qam, ORDERS))
        put("coherence", checks.integer("coherence", self.coherence, 1, 2**31))
        put("interleaver_seed", checks.integer("interleaver_seed", self.interleaver_seed, 0, 2**32 - 1))
        checks.choice("codewords", self.codewords, CODEWORDS)
        most = min(
            checks.MAX_FRAME_BITS // self.slot_bits, checks.MAX_FRAME_COEFFICIENTS // (self.antennas * self.users)
        )
        put("slots", checks.integer("slots", self.slots, 1, most))
        if isinstance(self.interleaver, str):
            checks.choice("interleaver", self.interleaver, INTERLEAVERS)
        else:
            order = checks.array("interleaver", self.interleaver, np.float64, self.codeword_bits)
            if not np.array_equal(np.sort(order), np.arange(self.codeword_bits)):
                raise ValueError(f"interleaver must hold each of 0 to {self.codeword_bits - 1} once, got {order}")
            put("interleaver", tuple(order.astype(int).tolist()))
        if self.payload_bits is not None:
            put("payload_bits", checks.integer("payload_bits", self.payload_bits, 0))
            try:
                _ = self.code
            except ValueError as error:
                origin = "bits a symbol × slots" + " × users" * (not self.per_user)
                raise ValueError(f"{error} (coded_bits is {origin})") from None

    @functools.cached_property
    def per_user(self) -> bool:
        return self.codewords == "per_user"

    @functools.cached_property
    def bits_per_symbol(self) -> int:
        """m."""
        return self.qam.bit_length() - 1

    @functools.cached_property
    def slot_bits(self) -> int:
        """m·K."""
        return self.bits_per_symbol * self.users

    @property
    def coded_bits(self) -> int:
        """E = m·K·Θ, the bits sent in one frame."""
        return self.slot_bits * self.slots

    @property
    def codewords_per_frame(self) -> int:
        return self.users if self.per_user else 1

    @property
    def codeword_bits(self) -> int:
        """The coded bits of one codeword."""
        return self.coded_bits // self.codewords_per_frame

    @functools.cached_property
    def payload_shape(self) -> tuple[int, ...]:
        """The shape of one frame's payload: [A], or [K, A] with a codeword for each user."""
        bits = self.codeword_bits if self.payload_bits is None else self.payload_bits
        return (self.users, bits) if self.per_user else (bits,)

    @functools.cached_property
    def frame_bits(self) -> int:
        """The payload bits of one frame, all users together."""
        return self.codewords_per_frame * self.payload_shape[-1]

    @property
    def code(self) -> PolarCode | None:
        return None if self.payload_bits is None else _code(self.payload_bits, self.codeword_bits)


_code = functools.lru_cache(maxsize=16)(PolarCode)


def check_link(link: Any) -> Link:
    """`link`, if it is one."""
    if not isinstance(link, Link):
        raise ValueError(f"link must be a bpic.Link, got {link!r}")
    return link
