"""The sizes that transmitter and receiver agree on."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from ..coding.polar import PolarCode
from ..coding.polar.standard import LONGEST, PAYLOADS, is_legal
from ..qam import ORDERS
from ..support import checks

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
        rate: in place of `payload_bits`: the share of a codeword that is payload.

    >>> Link(antennas=64, users=16, qam=4, slots=8, payload_bits=128).coded_bits
    256
    """

    antennas: int = 64
    users: int = 16
    qam: int = 4
    slots: int = 8
    payload_bits: int | None = None
    interleaver: str | Sequence[int] | np.ndarray = "random"
    interleaver_seed: int = 0
    coherence: int = 1
    codewords: str = "joint"
    rate: dataclasses.InitVar[float | None] = None

    def __post_init__(self, rate: float | None) -> None:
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
        if rate is not None:
            bits = round(checks.number("rate", rate, 0, 1) * self.codeword_bits)
            if self.payload_bits not in (None, bits):
                raise ValueError(
                    f"give payload_bits or rate, not both: {rate} makes {bits} bits, got {self.payload_bits}"
                )
            put("payload_bits", bits)
        if self.payload_bits is not None:
            put("payload_bits", checks.integer("payload_bits", self.payload_bits, 0))
            if not is_legal(self.payload_bits, self.codeword_bits, "uplink"):
                raise ValueError(self._no_code(self.payload_bits, rate))

    def _no_code(self, payload: int, rate: float | None) -> str:
        """The message for sizes that have no code, with the nearest values of this class's own fields that do."""
        coded, each = self.codeword_bits, self.codeword_bits // self.slots
        payloads = [a for a in PAYLOADS["uplink"] if is_legal(a, coded, "uplink")]
        lengths = range(1, 2 * LONGEST // each + 2)
        slots = [s for s in lengths if is_legal(round(rate * each * s) if rate else payload, each * s, "uplink")]
        remedies = []
        if payloads:
            nearest = min(payloads, key=lambda a: abs(a - payload))
            remedies.append(f"rate={nearest / coded:.4g}" if rate else f"payload_bits={nearest}")
        if slots:
            remedies.append(f"slots={min(slots, key=lambda s: abs(s - self.slots))}")
        if not remedies:
            inside = int(np.clip(payload, PAYLOADS["uplink"][0], PAYLOADS["uplink"][-1]))
            slots = [s for s in lengths if is_legal(inside, each * s, "uplink")]
            if slots:
                remedies.append(f"payload_bits={inside} with slots={min(slots, key=lambda s: abs(s - self.slots))}")
            else:
                remedies.append("fewer users")
        return (
            f"TS 38.212 has no uplink polar code for {payload} payload bits in the {coded} bits of {self.slots} slots; "
            f"the nearest that work: {', or '.join(remedies)}"
        )

    @property
    def code_rate(self) -> float:
        """Payload bits over coded bits."""
        return self.frame_bits / self.coded_bits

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


_code = functools.lru_cache(maxsize=64)(PolarCode)


def check_link(link: object) -> Link:
    """`link`, if it is one."""
    if not isinstance(link, Link):
        raise ValueError(f"link must be a bpic.Link, got {link!r}")
    return link
