"""Choosing the QAM order and the code rate that a station's channel bears."""

import bisect
import functools
import itertools
import math

from ..qam import ORDERS
from ..signals.burst.format import BurstFormat
from ..signals.burst.margins import sinr_for
from ..signals.burst.shapes import ROBUST, Scheme, format_of, shape_for

_RATES = (1 / 4, 1 / 3, 2 / 5, 1 / 2, 3 / 5, 2 / 3, 3 / 4, 5 / 6)
_CHANCE = 0.95  # of a full packet in white noise, at the SINR that a scheme is taken to need
_MEMORY = 0.9  # of the SINR's mean and variance, from one packet to the next
# A margin covers what the SINR does not show. It settles where one packet in 13 is lost, since one that is lost costs
# less than a step down in rate does.
_FIRST_MARGIN_DB, _LEAST_MARGIN_DB, _MOST_MARGIN_DB = 1.0, -3.0, 8.0
_UP_DB, _DOWN_DB = 0.36, 0.03
_MOST_LOST = 2  # in a row, that count. More show a fade or an interferer, which a margin would not mend.


@functools.lru_cache(maxsize=8)
def ladder_of(burst: BurstFormat) -> tuple[list[float], list[Scheme]]:
    """The SINRs in dB, rising, from which each scheme is the quickest for a full packet."""
    rows = []
    for scheme in itertools.starmap(Scheme.of, itertools.product(ORDERS, _RATES)):
        own = format_of(burst, shape_for(burst, scheme, burst.packet_bytes))
        rows.append((10 * math.log10(sinr_for(own, _CHANCE)), own.length, scheme))
    kept = [min(rows)]
    for row in sorted(rows):
        if row[1] < kept[-1][1]:
            kept.append(row)
    return [sinr_db for sinr_db, _, _ in kept], [scheme for _, _, scheme in kept]


class RateAdvice:
    """For one station, from the packets that arrive.

    Attributes:
        scheme: that it should use.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self._needed_db, self._schemes = ladder_of(burst)
        self.scheme, self._margin_db = ROBUST, _FIRST_MARGIN_DB
        self._packets, self._mean_db, self._variance = 0, 0.0, 0.0

    def note(self, scheme: Scheme, sinr_db: float, lost: int) -> None:
        """A packet, and how many have been `lost` just before it. The last advice may still be on its way."""
        if scheme.bits <= self.scheme.bits:
            self._margin_db = min(self._margin_db + _UP_DB * min(lost, _MOST_LOST), _MOST_MARGIN_DB)
        if self.scheme.bits <= scheme.bits < self._schemes[-1].bits:
            self._margin_db = max(self._margin_db - _DOWN_DB, _LEAST_MARGIN_DB)
        self._packets += 1
        weight, step = max(1 - _MEMORY, 1 / self._packets), sinr_db - self._mean_db
        self._mean_db += weight * step
        self._variance = (1 - weight) * (self._variance + weight * step**2)
        usable_db = self._mean_db - math.sqrt(self._variance) - self._margin_db
        self.scheme = self._schemes[max(bisect.bisect(self._needed_db, usable_db) - 1, 0)]
