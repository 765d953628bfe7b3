"""The uplink (§6.3.1), broadcast (§7.1) and downlink (§7.3) chains of TS 38.212, from CRC to rate matching."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..crc import POLYNOMIALS, parity_matrix
from . import construction, rate_matching
from .block import CodeBlock

PAYLOADS = {"uplink": range(12, 1707), "downlink": range(1, 141), "broadcast": range(1, 141)}
LONGEST = 8192  # coded bits of one block


def segments(a: int, e: int, channel: str) -> int:
    """Code blocks in a frame (§6.3.1.2.1)."""
    return 2 if channel == "uplink" and (a >= 1013 or (a >= 360 and e >= 1088)) else 1


class _BlockSizes(NamedTuple):
    payload: int  # with any padding
    crc: int  # the polynomial
    parity_checks: int
    coded: int
    mother: int  # N

    @property
    def message(self) -> int:
        """K: payload and CRC."""
        return self.payload + self.crc.bit_length() - 1


def _block_sizes(a: int, e: int, channel: str) -> _BlockSizes:
    count, parity_checks = segments(a, e, channel), 0
    if channel == "broadcast":
        payload, crc = a, "crc24c"
    elif channel == "downlink":
        payload, crc = max(a, 12), "crc24c"
    elif a < 20:
        payload, crc, parity_checks = a, "crc6", 3
    else:
        payload, crc = -(-a // count), "crc11"
    k = payload + POLYNOMIALS[crc].bit_length() - 1
    n = construction.mother_length(k, max(e // count, 2), n_max=10 if channel == "uplink" else 9)
    return _BlockSizes(payload, POLYNOMIALS[crc], parity_checks, e // count, n)


def is_legal(a: int, e: int, channel: str) -> bool:
    """Whether the standard has a code from `a` payload bits to `e` coded bits."""
    if a not in PAYLOADS[channel]:
        return False
    block = _block_sizes(a, e, channel)
    return block.message + block.parity_checks <= min(block.coded, block.mother) and block.coded <= LONGEST


def check_sizes(a: int, e: int, channel: str) -> None:
    """Refuse sizes outside the standard, and name the nearest that work."""
    if is_legal(a, e, channel):
        return

    def nearest(options: Iterable[int], to: int) -> int | None:
        return min(options, key=lambda option: abs(option - to), default=None)

    payloads, lengths = PAYLOADS[channel], range(1, 2 * LONGEST + 2)
    other_a = nearest((option for option in payloads if is_legal(option, e, channel)), a)
    inside = min(max(a, payloads[0]), payloads[-1])
    other_e = nearest((option for option in lengths if is_legal(inside, option, channel)), e)
    remedies = [f"payload_bits={inside} with coded_bits={other_e}"]
    if other_a is not None and (other_a, e) != (inside, other_e):
        remedies.insert(0, f"payload_bits={other_a} with coded_bits={e}")
    raise ValueError(
        f"TS 38.212 has no {channel} polar code with payload_bits={a} and coded_bits={e}; the nearest that work: "
        + "; ".join(remedies)
    )


def build_blocks(a: int, e: int, channel: str, rnti: int) -> list[CodeBlock]:
    """The one or two blocks of a legal code."""
    payload, crc, parity_checks, coded, n = _block_sizes(a, e, channel)
    uplink = channel == "uplink"
    # Rows: the padded payload's bits, then the constant. Columns: the message, payload and CRC.
    message = np.eye(payload + 1, payload + crc.bit_length() - 1, dtype=np.uint8)
    message[-1] = 0
    message[:-1, payload:] = parity_matrix(payload, crc)
    k = message.shape[1]
    channels, parity = construction.allocate(k, coded, n, parity_checks)
    place = channels
    if channel == "downlink":
        message[-1, payload:] = parity_matrix(24 + payload, crc)[:24].sum(axis=0) & 1  # §7.3.2: 24 leading ones
        message[-1, -16:] ^= (rnti >> np.arange(16)[::-1] & 1).astype(np.uint8)
    if not uplink:
        place = channels[np.argsort(construction.input_order(k))]
    mapping = np.zeros((payload + 1, n), np.uint8)
    mapping[:, place] = message
    for position in parity:
        mapping[:, position] = mapping[:, construction.parity_sources(position, channels)].sum(axis=1) & 1
    sent, shortened = rate_matching.select(k, coded, n, interleave=uplink)

    def block(used: range, first_bit: int, first_coded: int) -> CodeBlock:
        """Padding bits are zero, so their channels are simply frozen."""
        return CodeBlock(
            mapping[[*used, -1]], place[used], place[payload:], parity, sent, shortened, first_bit, first_coded
        )

    if segments(a, e, channel) == 1:
        return [block(range(a), 0, 0)]
    return [block(range(a % 2, payload), 0, 0), block(range(payload), a // 2, coded)]
