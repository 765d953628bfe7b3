"""Which frame of a schedule is on the air. The DM-RS shows only a slot's number, and is the same in every frame.

There are two other witnesses: only the right grants pass a CRC, and behind a live source a grant comes shortly before
its slot's samples. Where the grants of several frames pass, the time at which they came decides.
"""

import collections
import heapq
import math
import statistics
from collections.abc import Sequence

from ..carrier import Carrier
from ..grants import Granted, fitted
from ..results import ReceivedSlot
from ..schedule import KEPT_SLOTS, GrantedSlot, Schedule
from .place import Place
from .trial import Depth, Receive

_ARRIVALS = 5  # of grants, whose median rides out a stall of the scheduler or of the source
_USUAL_LEAD = 0.4  # frames. The nearest frame is then right for grants that come up to 0.9 before their slots.
_OFF = 0.55  # frames from that lead, at which the frame is in doubt; over a half, so that jitter moves nothing
_DOUBT = 10  # blocks that fail, less half of those that pass. So a link with under a third of errors stays below it.
_FRAMES_TRIED = 8  # behind a live source
_CHECKS = 12  # slots after a gap in a recording. Wrong grants may pass in a few by chance.
_WAIT_FOR_A_TRY = 50  # slots, to which the wait grows. A first pass that fails takes the time of about two.


class FrameFinder:
    """A grant's *mark* is its slot's count, less the slots' worth of samples that had arrived when it came."""

    def __init__(self, schedule: Schedule, carrier: Carrier) -> None:
        self._schedule, self._a_frame, self._slot_samples = schedule, carrier.slots_a_frame, carrier.mean_length
        self._marks = collections.deque[float](maxlen=_ARRIVALS)
        self._lead = _USUAL_LEAD * self._a_frame  # in slots, by which grants come before their samples
        self._arrived, self._new_counts = 0, list[int]()
        self._failures, self._is_off, self._next_try = 0.0, False, 0
        self._checks_left = self._wait = 0

    def add(self, grants: Sequence[Granted], arrived: int, due: Place | None) -> None:
        """Grants that have come since the last call, by when so many samples have `arrived`."""
        usual = statistics.median(self._marks) + self._arrived / self._slot_samples if self._marks else -math.inf
        self._new_counts += [self._schedule.add(granted, usual - self._a_frame / 2) for granted in grants]
        if self._new_counts and arrived > self._arrived:
            # The first came after the earlier samples, and the last before the latest. Either may have come far ahead.
            first, last = min(self._new_counts), max(self._new_counts)
            self._marks.append(min(first - self._arrived / self._slot_samples, last - arrived / self._slot_samples))
            self._new_counts = []
            if due and len(self._marks) == _ARRIVALS:
                self._is_off = abs(self._lead_at(due) - self._lead) > _OFF * self._a_frame
        self._arrived = arrived

    def forget_arrivals(self) -> None:
        """While the source holds samples back or loses them, their number does not tell the time."""
        self._marks.clear()
        self._is_off = False

    def note(self, slot: ReceivedSlot) -> None:
        for each in slot.users:
            if each.crc_ok:
                self._failures = max(self._failures - 0.5, 0)
            elif each.silent or (each.crc_ok is False and math.isfinite(each.snr_db)):  # and was not shed whole
                self._failures += 1

    def likeliest(self, position: int, most: int) -> list[GrantedSlot]:
        """To begin at that sample. Without messages, those are the next ones."""
        if not self._marks:
            return self._schedule.upcoming(most)
        expected = self._expected_count(position)
        return heapq.nsmallest(most, self._schedule.known(), key=lambda slot: abs(slot.count - expected))

    def note_gap(self) -> None:
        """The slots have been found on another timing, so samples were lost."""
        self.forget_arrivals()
        self._checks_left, self._wait, self._next_try = _CHECKS, 0, 0

    def is_in_doubt(self, due: Place, is_live: bool) -> bool:
        """A recording's results are not heeded, since when they come depends on the workers."""
        has_cause = (self._is_off or self._failures >= _DOUBT) if is_live else self._checks_left > 0
        return has_cause and due.start >= self._next_try

    def recount(self, due: Place, receive: Receive, is_live: bool) -> int:
        """Try the slot with the grants of several frames. Returns the count for which the most users pass."""
        slots = [slot for slot in self.likeliest(due.start, KEPT_SLOTS) if slot.count % self._a_frame == due.number]
        if is_live:
            slots[_FRAMES_TRIED:] = [slot for slot in slots[_FRAMES_TRIED:] if slot.count == due.count]
        best, most, tries = due, 0, 0
        for count, grants in slots:
            place = due._replace(count=count, grants=fitted(grants, due.lock.carrier))
            passed, tries = (
                sum(each.is_good for each in receive(place, Depth.FIRST_PASS if is_live else Depth.ROUNDS)),
                tries + 1,
            )
            if passed > most:
                best, most = place, passed
            if passed == len(grants):
                break
        self._checks_left -= tries > 0
        self._next_try = due.start + 1
        if is_live and best.count == due.count:
            self._wait = min(2 * self._wait + 1, _WAIT_FOR_A_TRY)
            self._next_try += round(tries * self._wait * self._slot_samples)
        if most:
            self._failures, self._is_off = 0, False
        if most and len(self._marks) == _ARRIVALS:
            self._lead += self._a_frame * round((self._lead_at(best) - self._lead) / self._a_frame)
        return best.count

    def _expected_count(self, position: int) -> float:
        return statistics.median(self._marks) - self._lead + position / self._slot_samples

    def _lead_at(self, place: Place) -> float:
        return statistics.median(self._marks) - place.count + place.start / self._slot_samples
