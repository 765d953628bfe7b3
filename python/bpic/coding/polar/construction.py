"""Which bit channels carry what: TS 38.212 §5.3.1."""

import math

import numpy as np

from .rate_matching import is_punctured, sub_block_order
from .tables import INPUT_INTERLEAVER, RELIABILITY


def mother_length(k: int, e: int, n_max: int) -> int:
    """N for `k` message bits, CRC included, that are sent as `e` bits."""
    n1 = (e - 1).bit_length()
    if 8 * e <= 9 << (n1 - 1) and 16 * k < 9 * e:
        n1 -= 1
    return 1 << max(min(n1, (8 * k - 1).bit_length(), n_max), 5)


def usable_channels(k: int, e: int, n: int) -> np.ndarray:
    """The channels that rate matching leaves (§5.4.1.1), least reliable first."""
    usable = np.ones(n, bool)
    if e < n and is_punctured(k, e):
        usable[sub_block_order(n)[: n - e]] = False
        usable[: math.ceil(3 * n / 4 - e / 2 if 4 * e >= 3 * n else 9 * n / 16 - e / 4)] = False
    elif e < n:
        usable[sub_block_order(n)[e:]] = False
    order = np.array(RELIABILITY)
    order = order[order < n]
    return order[usable[order]]


def allocate(k: int, e: int, n: int, parity_checks: int) -> tuple[np.ndarray, np.ndarray]:
    """The message channels and the parity-check channels (§5.3.1.2), each in rising order."""
    chosen = usable_channels(k, e, n)[-(k + parity_checks) :]
    parity = list(chosen[:parity_checks])
    if parity_checks and e - k + 3 > 192:
        # One check moves to the most reliable of the lightest rows.
        parity[-1] = min(chosen[: -k - 1 : -1], key=lambda channel: int(channel).bit_count())
    return np.setdiff1d(chosen, parity), np.sort(np.array(parity, int))


def parity_sources(channel: int, message: np.ndarray) -> np.ndarray:
    """The message channels that a parity-check bit sums: those before it in its place of the 5-bit register."""
    return message[(message < channel) & ((channel - message) % 5 == 0)]


def input_order(k: int) -> np.ndarray:
    """The downlink's interleaver (§5.3.1.1): ``out = message[input_order(k)]``."""
    pattern = np.array(INPUT_INTERLEAVER) - (len(INPUT_INTERLEAVER) - k)
    return pattern[pattern >= 0]
