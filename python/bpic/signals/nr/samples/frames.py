"""Which frame of a schedule is on the air. The DM-RS shows only a slot's number, and is the same in every frame.

There are two other witnesses: only the right grants pass a CRC, and behind a live source a grant comes shortly before
its slot's samples. Where the grants of several frames pass, the time at which they came decides.
"""

import heapq
import math
from collections.abc import Sequence

from ..carrier import Carrier
from ..grants import Granted, fitted
from ..results import ReceivedSlot
from ..schedule import KEPT_SLOTS, GrantedSlot, Schedule
from .arrivals import Arrivals
from .place import Place
from .trial import Depth, Receive

_USUAL_LEAD = 0.4  # frames. The nearest frame is then right for grants that come up to 0.9 before their samples.
_OFF = 0.55  # frames from that lead, at which the frame is in doubt; over a half, so that jitter moves nothing
_DOUBT = 10  # blocks that fail, less half of those that pass. So a link with under a third of errors stays below it.
_FRAMES_TRIED = 8  # behind a live source
_CHECKS = 12  # slots after a gap in a recording. Wrong grants may pass in a few by chance.
_WAIT_FOR_A_TRY = 50  # slots, to which the wait grows. A first pass that fails takes the time of about two.


class FrameFinder:
    """Of one stream. Slots are counted as in `Schedule`."""

    def __init__(self, schedule: Schedule, carrier: Carrier) -> None:
        self._schedule, self._a_frame, self._slot_samples = schedule, carrier.slots_a_frame, carrier.mean_length
        self._arrivals = Arrivals(self._slot_samples)
        self._lead = _USUAL_LEAD * self._a_frame  # in slots, by which grants come before their samples
        self._failures, self._is_off = 0.0, False
        self._checks_left = self._wait = self._next_try = 0

    def add(self, grants: Sequence[Granted], arrived: int, due: Place | None) -> None:
        """Grants that have come since the last call, by when so many samples have `arrived`."""
        usual = self._arrivals.steadily_granted_at(self._arrivals.samples)
        not_before = -math.inf if usual is None else usual - self._a_frame / 2
        self._arrivals.note([self._schedule.add(granted, not_before) for granted in grants], arrived)
        self._is_off = due is not None and abs(self._frames_off(due)) > _OFF

    def note(self, slot: ReceivedSlot) -> None:
        for each in slot.users:
            if each.crc_ok:
                self._failures = max(self._failures - 0.5, 0)
            elif each.silent or (each.crc_ok is False and math.isfinite(each.snr_db)):  # and was not shed whole
                self._failures += 1

    def note_gap(self, sample: int) -> None:
        """The slots have been found there on another timing, so samples were lost."""
        self._arrivals.forget_before(sample)
        self._is_off, self._checks_left, self._wait, self._next_try = False, _CHECKS, 0, 0

    def likeliest(self, starts: range, most: int) -> list[GrantedSlot]:
        """To begin at one of these samples, among which a gap may lie. Without live messages, the next ones."""
        return self._nearest(self._arrivals.granted_at(starts.stop), most)

    def is_in_doubt(self, due: Place, is_live: bool) -> bool:
        """A recording's results are not heeded, since when they come depends on the workers."""
        has_cause = (self._is_off or self._failures >= _DOUBT) if is_live else self._checks_left > 0
        return has_cause and due.start >= self._next_try

    def recount(self, due: Place, receive: Receive, is_live: bool) -> int:
        """Try the slot with the grants of several frames. Returns the count for which the most users pass."""
        steady = self._arrivals.steadily_granted_at(due.start)
        known = self._nearest(self._arrivals.granted_at(due.start) if steady is None else steady, KEPT_SLOTS)
        slots = [slot for slot in known if slot.count % self._a_frame == due.number]
        if is_live:
            slots[_FRAMES_TRIED:] = [slot for slot in slots[_FRAMES_TRIED:] if slot.count == due.count]
        best, most, tries = due, 0, 0
        for count, grants in slots:
            place = due._replace(count=count, grants=fitted(grants, due.lock.carrier))
            passed = sum(each.is_good for each in receive(place, Depth.FIRST_PASS if is_live else Depth.ROUNDS))
            tries += 1
            if passed > most:
                best, most = place, passed
            if passed == len(grants):
                break
        if tries:
            self._checks_left -= 1
        self._next_try = due.start + 1
        if is_live and best.count == due.count:
            self._wait = min(2 * self._wait + 1, _WAIT_FOR_A_TRY)
            self._next_try += round(tries * self._wait * self._slot_samples)
        if most:
            self._failures, self._is_off = 0, False
            self._lead += self._a_frame * round(self._frames_off(best))
        return best.count

    def _nearest(self, being_granted: float | None, most: int) -> list[GrantedSlot]:
        if being_granted is None:
            return self._schedule.upcoming(most)
        on_air = being_granted - self._lead
        return heapq.nsmallest(most, self._schedule.known(), key=lambda slot: abs(slot.count - on_air))

    def _frames_off(self, place: Place) -> float:
        """By which its grants have come earlier than usual; 0 until that is known."""
        being_granted = self._arrivals.steadily_granted_at(place.start)
        return 0.0 if being_granted is None else (being_granted - self._lead - place.count) / self._a_frame
