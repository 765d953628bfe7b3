"""A finding, and the words that all have in common."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

CODES = (
    "no-signal", "low-snr", "clipping", "dead-antenna", "noisy-antenna", "misaligned-antenna", "iq-swapped",
    "carrier-offset", "sample-rate", "wrong-format", "interference", "overflow", "late-user", "silent-user",
    "unlocked-antenna", "duplicate-antenna", "gain-changes", "fast-fading", "users-alike", "collisions",
    "unheard-station", "same-station", "unexplained",
)  # fmt: skip

_LISTED = 12  # antennas or users in one finding


class Finding(NamedTuple):
    code: str
    text: str

    def __str__(self) -> str:
        return f"{self.code}: {self.text}"


def listed(values: Iterable[float], form: str) -> str:
    words = [format(value, form) for value in values]
    return ", ".join(words if len(words) <= _LISTED else [*words[:_LISTED], "..."])


def named(kind: str, chosen: np.ndarray) -> str:
    """Such as "antennas 1, 3", from a mask."""
    return f"{kind}{'s' if chosen.sum() > 1 else ''} {listed(np.flatnonzero(chosen), 'd')}"
