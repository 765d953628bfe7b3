"""The bursts that have been sighted in one segment, and how they lie to each other."""

import dataclasses
from typing import Generic

from ..codewords import Packet
from ..format import BurstFormat
from .cancellation import Replica
from .decoder import BurstAttempt
from .search import PreamblePeak


@dataclasses.dataclass(eq=False)
class Sighting(Generic[Packet]):
    """A likely burst, and how far it has got."""

    preamble: PreamblePeak
    is_confirmed: bool = False  #: a closer look has borne its preamble out
    is_due: bool = True  #: it has not been tried since it was sighted, or since a neighbour passed
    tries: int = 0
    attempt: BurstAttempt[Packet] | None = None  #: the last, unless the pilots have never agreed
    replica: Replica | None = None  #: once it has been subtracted
    is_rough: bool = False  #: its replica was fitted with a neighbour that has gone since
    was_searched_under: bool = False

    @property
    def start(self) -> int:
        return self.preamble.start

    @property
    def has_passed(self) -> bool:
        return self.attempt is not None and self.attempt.has_passed

    @property
    def has_failed(self) -> bool:
        return self.is_confirmed and not self.has_passed


class Scene(Generic[Packet]):
    """Places are in samples of the segment's window.

    Attributes:
        searched: the starts that have been searched.
        span: the samples of a burst without its gap.
    """

    def __init__(self, burst: BurstFormat, radios: int) -> None:
        self._radios, self._slack, self.span = radios, burst.prefix, burst.length - burst.gap
        self.sightings: list[Sighting[Packet]] = []
        self.searched = range(0)

    def due(self) -> list[Sighting[Packet]]:
        return [each for each in self.sightings if each.is_due]

    def on_air(self, start: int, stop: int) -> list[Sighting[Packet]]:
        """At any time between these samples."""
        return [each for each in self.sightings if start - self.span < each.preamble.start < stop]

    def neighbours(self, burst: Sighting[Packet]) -> list[Sighting[Packet]]:
        """Those that overlap it."""
        return [other for other in self.on_air(burst.start, burst.start + self.span) if other is not burst]

    def vacancies(self) -> list[range]:
        """Where one more burst could begin: at no time in its length have as many been sighted as there are radios."""
        starts = sorted(each.start for each in self.sightings if each.is_confirmed)
        overlap = self.span - self._slack  # two starts that are closer surely overlap
        vacancies, free_from = [], self.searched.start
        for earliest, latest in zip(starts, starts[self._radios - 1 :]):
            if latest < earliest + overlap:  # all radios are on the air from `latest` on
                vacancies.append(range(free_from, latest - overlap))
                free_from = earliest + overlap
        vacancies.append(range(free_from, self.searched.stop))
        return [vacancy for vacancy in vacancies if vacancy]


def passed(bursts: list[Sighting[Packet]]) -> list[Sighting[Packet]]:
    return [each for each in bursts if each.has_passed]
