"""The link that an OFDM grid usually carries."""

import dataclasses

from ..chain.link import Link
from ..coding.polar.standard import PAYLOADS


def default_link(antennas: int, users: int, qam: int = 16, codewords: str = "joint") -> Link:
    """A rate-½ link with codewords of about 512 bits, or 256 for each user."""
    sizes = Link(antennas, users, qam, 1, None, codewords=codewords)
    slots = max((256 if sizes.per_user else 512) // sizes.codeword_bits, 1)
    return dataclasses.replace(
        sizes, slots=slots, payload_bits=min(slots * sizes.codeword_bits // 2, PAYLOADS["uplink"][-1])
    )
