"""Choosing the QAM order and the code rate that a station's channel bears."""

import bisect
import functools
import itertools
import math

from ..qam import ORDERS
from ..signals.burst.format import BurstFormat
from ..signals.burst.margins import sinr_for
from ..signals.burst.shapes import Scheme, format_of, shape_for

_RATES = (1 / 4, 1 / 3, 2 / 5, 1 / 2, 3 / 5, 2 / 3, 3 / 4, 5 / 6)
_CHANCE = 0.95  # of a full packet in white noise, at the SINR that a scheme is taken to need
_MEMORY = 0.9  # of the SINR's mean and variance, from one packet to the next
_MARGIN_DB = 0.3
# What a scheme needs beyond that is learnt from its own packets, so that feedback may be late by any time. It settles
# where one in 20 is lost, which costs about half of what a step down in rate does.
_UP_DB, _DOWN_DB = 0.1, 0.004
_MOST_ABOVE_DB = 1.2  # over the present SINR, that a scheme is ever taken to need
_FORGOTTEN_DB = 0.001  # with each packet, so that a scheme which has failed is tried again after about a thousand
# A packet that fails shows less SINR than it had, by up to so much, since its decisions teach little. So that counts
# only where so many have failed in a row.
_UNSEEN_DB, _FADE = 4.0, 4


@functools.lru_cache(maxsize=8)
def ladder_of(burst: BurstFormat) -> tuple[list[float], list[Scheme]]:
    """The SINRs in dB, rising, from which each scheme is the quickest for a full packet."""
    rows = []
    for scheme in itertools.starmap(Scheme.of, itertools.product(ORDERS, _RATES)):
        own = format_of(burst, shape_for(burst, scheme, burst.packet_bytes))
        rows.append((10 * math.log10(sinr_for(own, _CHANCE)), own.length, scheme))
    kept = [min(rows)]
    for row in sorted(rows):
        if row[1] < kept[-1][1] and row[2].bits > kept[-1][2].bits:
            kept.append(row)
    return [sinr_db for sinr_db, _, _ in kept], [scheme for _, _, scheme in kept]


class RateAdvice:
    """For one station, from its bursts."""

    def __init__(self, burst: BurstFormat) -> None:
        needed_db, self._schemes = ladder_of(burst)
        self._needed_db, self._bits = [each + _MARGIN_DB for each in needed_db], [each.bits for each in self._schemes]
        self._excess_db: dict[int, float] = {}  # by the rung of the ladder
        self._bursts, self._failures, self._mean_db, self._variance = 0, 0, self._needed_db[0], 0.0

    @property
    def scheme(self) -> Scheme:
        """That it should use."""
        usable_db = self._usable_db
        too_fast = [rung for rung, db in self._excess_db.items() if self._needed_db[rung] + db > usable_db]
        return self._schemes[max(min([bisect.bisect(self._needed_db, usable_db), *too_fast]) - 1, 0)]

    @property
    def _usable_db(self) -> float:
        return self._mean_db - math.sqrt(self._variance) / 2

    def note(self, scheme: Scheme, sinr_db: float, has_passed: bool) -> None:
        rung = min(bisect.bisect_left(self._bits, scheme.bits), len(self._bits) - 1)
        self._failures = 0 if has_passed else self._failures + 1
        is_too_weak = sinr_db + _UNSEEN_DB < self._needed_db[rung]
        excess_db = self._excess_db.get(rung, 0.0)
        if has_passed:
            self._follow(sinr_db)
            self._excess_db[rung] = excess_db - _DOWN_DB
        elif is_too_weak and self._failures >= _FADE:
            self._follow(sinr_db)
        elif self._needed_db[rung] + excess_db < self._usable_db + _MOST_ABOVE_DB:
            self._excess_db[rung] = excess_db + _UP_DB
        self._excess_db = {each: db - _FORGOTTEN_DB for each, db in self._excess_db.items() if db > _FORGOTTEN_DB}

    def _follow(self, sinr_db: float) -> None:
        self._bursts += 1
        weight, step = max(1 - _MEMORY, 1 / self._bursts), sinr_db - self._mean_db
        self._mean_db += weight * step
        self._variance = (1 - weight) * (self._variance + weight * step**2)
