"""Which slots a search looks for: those of the standing users, or a few dozen of a schedule."""

from ..grants import fitted, good_ones
from ..schedule import KEPT_SLOTS, GrantedSlot, Schedule
from ..uplink import Uplink
from .acquisition import Acquisition, Found
from .correlation import Correlator, Hypothesis
from .frames import FrameFinder
from .place import Lock, Place, is_elsewhere

_HYPOTHESES = 40  # slots of a schedule


class SlotSearch:
    """Its searches take the arguments of `Acquisition.search`."""

    def __init__(self, uplink: Uplink, schedule: Schedule, frames: FrameFinder, acquisition: Acquisition) -> None:
        self._uplink, self._schedule, self._frames, self._acquisition = uplink, schedule, frames, acquisition
        self._correlator: Correlator | None = None
        self._doubtful: Place | None = None  # a slot that counts once another shows on its timing
        self._passed_over = 0  # slots of the schedule, in the last search that went further

    def among_likeliest(self, starts: range, lock: Lock, is_known: bool) -> Found | None:
        uplink = self._uplink
        if self._schedule.has_any:
            hypotheses = self._hypotheses(self._frames.likeliest(starts, _HYPOTHESES))
        else:
            numbers = filter(uplink.is_uplink_slot, range(uplink.carrier.slots_a_frame))
            hypotheses = [Hypothesis(number, uplink.users) for number in numbers if uplink.users]
        found = self._search(hypotheses, starts, lock, is_known)
        if found is None or not found.is_doubtful:
            return found
        earlier, self._doubtful = self._doubtful, found.place
        is_another = earlier is not None and found.place.start - earlier.start > uplink.carrier.mean_length / 2
        return found if earlier and is_another and not is_elsewhere(found.place, earlier) else None

    def further(self, starts: range, lock: Lock, is_known: bool) -> Found | None:
        """Each time among other slots of the schedule: samples may have been lost, or grants may come far ahead."""
        self._passed_over += _HYPOTHESES
        slots = self._frames.likeliest(starts, self._passed_over + _HYPOTHESES)[self._passed_over :]
        if len(slots) < _HYPOTHESES or self._passed_over >= KEPT_SLOTS:
            self.begin_near()
        found = self._search(self._hypotheses(slots), starts, lock, is_known)
        return found if found and found.is_proven else None

    def begin_near(self) -> None:
        """The next search that goes `further` takes the slots next to the likeliest."""
        self._passed_over = 0

    def _hypotheses(self, slots: list[GrantedSlot]) -> list[Hypothesis]:
        fitting = ((count, good_ones(fitted(grants, self._uplink.carrier))) for count, grants in slots)
        return [Hypothesis(count, users) for count, users in fitting if users]

    def _search(self, hypotheses: list[Hypothesis], starts: range, lock: Lock, is_known: bool) -> Found | None:
        if not hypotheses:
            return None
        if self._correlator is None or self._correlator.hypotheses != hypotheses:
            self._correlator = Correlator(hypotheses, self._uplink.carrier)
        return self._acquisition.search(starts, self._correlator, lock, is_known)
