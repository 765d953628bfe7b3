"""The bursts that have been sighted in one segment, and how they lie to each other."""

import dataclasses
import itertools
from typing import Generic

from ..codewords import Packet
from ..format import BurstFormat
from .cancellation import Replica
from .decoder import BurstAttempt
from .search import PreamblePeak

_OTHER_CARRIER = 0.05  # subcarriers; one radio's estimates lie within a tenth of that


@dataclasses.dataclass(eq=False)
class Sighting(Generic[Packet]):
    """A likely burst, and how far it has got."""

    preamble: PreamblePeak
    span: int  #: its samples; the usual number, until a header gives its own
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
    def stop(self) -> int:
        return self.preamble.start + self.span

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
        radios: the most that are taken to send at once.
    """

    def __init__(self, shortest: BurstFormat, radios: int) -> None:
        self.radios, self._overlap = radios, shortest.span - shortest.prefix  # two closer starts surely overlap
        self.sightings: list[Sighting[Packet]] = []
        self.searched = range(0)

    def due(self) -> list[Sighting[Packet]]:
        return [each for each in self.sightings if each.is_due]

    def on_air(self, start: int, stop: int) -> list[Sighting[Packet]]:
        """At any time between these samples."""
        return [each for each in self.sightings if start - each.span < each.preamble.start < stop]

    def neighbours(self, burst: Sighting[Packet]) -> list[Sighting[Packet]]:
        """Those that overlap it."""
        return [other for other in self.on_air(burst.start, burst.stop) if other is not burst]

    def radios_shown(self) -> int:
        """By the bursts that have passed: the most at once, or else their different carriers."""
        bursts = passed(self.sightings)
        offsets = sorted(each.preamble.carrier_offset for each in bursts)
        carriers = 1 + sum(higher - lower > _OTHER_CARRIER for lower, higher in itertools.pairwise(offsets))
        return max([carriers, *(count for _, count in _counts(bursts))])

    def of_unheard_radios(self, bursts: list[Sighting[Packet]]) -> list[Sighting[Packet]]:
        """Those that have failed every try, on carriers on which none has passed. One alone says too little."""
        heard = [each.preamble.carrier_offset for each in passed(self.sightings)]
        failed = [each for each in bursts if each.attempt and each.has_failed and not each.is_due]
        unheard = [
            each
            for each in failed
            if all(abs(each.preamble.carrier_offset - other) > _OTHER_CARRIER for other in heard)
        ]
        return unheard if heard and len(unheard) > 1 else []

    def vacancies(self) -> list[range]:
        """Where one more burst could begin: at no time in its length have as many been sighted as there are radios."""
        vacancies, free_from = [], self.searched.start
        for (time, count), (until, _) in itertools.pairwise(
            _counts([each for each in self.sightings if each.is_confirmed])
        ):
            if count >= self.radios:
                vacancies.append(range(free_from, time - self._overlap))
                free_from = max(until, free_from)
        vacancies.append(range(free_from, self.searched.stop))
        return [vacancy for vacancy in vacancies if vacancy]


def _counts(bursts: list[Sighting[Packet]]) -> list[tuple[int, int]]:
    """Each time at which one begins or ends, and how many are on the air from then on."""
    changes = sorted([(each.start, 1) for each in bursts] + [(each.stop, -1) for each in bursts])
    return list(zip((time for time, _ in changes), itertools.accumulate(step for _, step in changes)))


def passed(bursts: list[Sighting[Packet]]) -> list[Sighting[Packet]]:
    return [each for each in bursts if each.has_passed]
