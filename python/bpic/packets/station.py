"""What makes a transmitter a station: its number and run in each packet, and the jitter of its gaps."""

import secrets

import numpy as np

from ..signals.burst.format import BurstFormat
from ..support import checks
from .packet import LAST_STATION

_JITTER_SYMBOLS = 2.5  # the most. Two bursts that begin within a prefix share their pilots; the next two seldom do.


def check_station(burst: BurstFormat, station: int | None) -> int | None:
    if station is None:
        return None
    if burst.link.users != 1:
        raise ValueError(f"a station sends bursts of its own, so the link must have 1 user, got {burst.link.users}")
    return checks.integer("station", station, 0, LAST_STATION)


def new_run_number(last: int) -> int:
    """It must differ from that of the same program's last start too, so it has no seed."""
    return (last + 1 + secrets.randbelow(2**16 - 1)) % 2**16


def most_jitter(burst: BurstFormat) -> int:
    return int(_JITTER_SYMBOLS * burst.symbol_length)


class Jitter:
    """The zeros before each of a station's bursts."""

    def __init__(self, burst: BurstFormat, station: int, seed: int = 0) -> None:
        self._most, self._random = most_jitter(burst), np.random.default_rng([station, seed])

    def next(self) -> int:
        return int(self._random.integers(self._most + 1))
