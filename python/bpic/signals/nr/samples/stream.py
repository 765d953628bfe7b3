"""One stream of an uplink. What must go in order is done here: finding the slots, their grants, and HARQ."""

import functools
from typing import Any

from ....stream.samples import SampleBuffer
from ....stream.search import Result, Scanner
from ....stream.stream import BurstStream
from ....stream.stretches import Scan
from ..harq import HarqBuffers
from ..results import ReceivedSlot
from .place import Place
from .tracking import SlotTracker


class SlotStream(BurstStream):
    """A scan gets its places as its plan. It leaves a slot with a retransmission to this, by returning its `Place`."""

    search: SlotTracker

    def __init__(self, tracker: SlotTracker) -> None:
        super().__init__(tracker)
        self.schedule, self._harq = tracker.schedule, HarqBuffers()

    @property
    def wants_helpers(self) -> bool:
        """Slots that are only counted are not worth a copy."""
        return not self.search.is_behind

    def planned(self, scan: Any) -> Scanner[Any]:
        return functools.partial(scan, plan=[(place, None) for place in self.search.places])

    def finish(self, scan: Scanner[Result]) -> list[Result]:
        results = self.collect(self.planned(scan))
        positions = range(self.position, self.search.searchable(self.samples.position, has_ended=True))
        scan = self.planned(scan)
        return results + self.take(scan(self.samples, positions), scan, self.samples)

    def take(self, stretch: Scan[Result], scan: Scanner[Result], samples: SampleBuffer) -> list[Result]:
        results: list[Any] = []
        for found in super().take(stretch, scan, samples):
            slots = self._combined(found, scan, samples) if isinstance(found, Place) else [found]
            for slot in slots:
                assert isinstance(slot, ReceivedSlot)
                if slot.is_granted:
                    self._harq.note(slot.users)
                    self.search.frames.note(slot)
            results += slots
        while self.search.places and self.search.places[0].start < self.position:
            self.search.places.popleft()
        return results

    def _combined(self, place: Place, scan: Any, samples: SampleBuffer) -> list[Any]:
        earlier = self._harq.earlier_of_each(place.grants)
        return scan(samples, range(place.start, place.start + 1), plan=[(place, earlier)]).results
