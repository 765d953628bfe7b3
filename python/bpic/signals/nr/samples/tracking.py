"""Following the slots of one stream. Once one is found, the next is only checked where it is due.

Each decision waits for all the samples that it reads, so the places do not depend on how the stream is cut.
"""

import collections
import dataclasses
import functools
import math
import time
from collections.abc import Sequence

import numpy as np

from ....stream.samples import SampleBuffer
from ..grant import Grant
from ..grants import AnyGrant, Granted, fitted, good_ones
from ..schedule import Schedule
from ..uplink import Uplink
from .acquisition import Acquisition, Found, locked_to
from .correlation import presence, symbols_to_check
from .frames import FrameFinder
from .place import Place, Prefixes, cut, is_elsewhere, measure_prefixes
from .searching import SlotSearch
from .trial import Receive

_LOOK_BACK = 20  # slots before the first that is found, which may have been too weak to find
_LONGEST_WAIT = 32  # slots between two searches or proofs that fail
_PRESENT = 8.0  # the squared correlation over its variance; or for a narrow allocation, a coherence of `_COHERENT`
_COHERENT = 0.75
_STRONG = 30.0  # from which one slot's timing can be trusted
_FADED = 0.5  # of the prefixes' last coherence
_QUIET = 0.25  # of the last slot's power, below which no other timing is sought
_TIMING_GAIN, _OFFSET_GAIN = 0.3, 0.1  # of the loops
_LARGEST_DRIFT = 0.03  # in subcarriers, by which the prefixes may differ from the offset and be followed
_TRUSTED = 9  # slots after a good one, behind a live source
_SEARCH_SHARE = 0.3  # of the air time, that searches may take behind a live source


@dataclasses.dataclass
class _Backoff:
    """Each failure doubles the slots that pass before the next try."""

    wait: int = 0
    waited: int = 0

    def is_due(self) -> bool:
        return self.waited >= self.wait

    def note(self, has_tried: bool) -> None:
        if has_tried:
            self.wait, self.waited = min(max(2 * self.wait, 1), _LONGEST_WAIT), 0
        else:
            self.waited += 1


@dataclasses.dataclass
class _Track:
    next: Place  # the slot that is due
    start: float  # its start, to a fraction of a sample
    is_proven: bool
    has_jumped: bool = False  # in this slot
    is_missing: bool = False  # the last slot that was checked
    trusted: int = 0  # slots that may still go unchecked
    coherence: float = 0.0  # of the prefixes, in the last slot that was there
    power: float = 0.0
    searches: _Backoff = dataclasses.field(default_factory=_Backoff)
    proofs: _Backoff = dataclasses.field(default_factory=lambda: _Backoff(1))


class SlotTracker:
    """The `Search` of one stream. Its positions are samples.

    Attributes:
        places: that have been found, and whose results are still to come.
        is_live: whether searches leave out air, and a good timing is checked only now and then, to keep up.
        is_behind: whether slots are only counted for now, since their source is about to lose samples.
    """

    def __init__(self, uplink: Uplink, antennas: int, schedule: Schedule) -> None:
        self._uplink, self.antennas, self.schedule = uplink, antennas, schedule
        self.burst_positions = math.ceil(uplink.carrier.timing(0).length)
        self.first_position = self._decided = self._found_at = self._heard_until = -self.burst_positions
        given = uplink.carrier
        self._searched = -given.fft_size * max((user.first_symbol for user in uplink.users), default=0)
        assumed = given.carrier_frequency if given.carrier_frequency is not None else given.tuned_to
        self._lock = locked_to(dataclasses.replace(given, carrier_frequency=assumed), given)
        self._track: _Track | None = None
        self.frames = FrameFinder(schedule, given)
        self.places, self.is_live, self.is_behind = collections.deque[Place](), False, False

    def attach(self, samples: SampleBuffer, receive: Receive) -> None:
        self._samples, self._acquisition = samples, Acquisition(samples, receive, self._uplink.carrier)
        self._receive, self._slots = receive, SlotSearch(self._uplink, self.schedule, self.frames, self._acquisition)

    def add_grants(self, grants: Sequence[Granted], arrived: int) -> None:
        """Those that have come since the last call. By now so many samples have `arrived`, though not all are here."""
        if self.is_live:
            self.frames.add(grants, arrived, self._track.next if self._track else None)
        else:
            for granted in grants:
                self.schedule.add(granted)

    def samples_needed(self, positions: range) -> range:
        margin = 3 * self._uplink.carrier.fft_size
        return range(positions.start - margin, positions.stop + self.burst_positions + margin)

    def searchable(self, samples: int, has_ended: bool = False) -> int:
        """Find the places that these samples complete. Once the stream `has_ended`, silence is taken to follow."""
        while self._follow(self._track, has_ended) if self._track else self._look(has_ended):
            pass
        return self._decided

    # Before a slot is found

    def _look(self, has_ended: bool) -> bool:
        """Search one slot's time. Returns false if that must wait for samples."""
        starts = range(self._searched, self._searched + self.burst_positions)
        if not self._can_search(starts, has_ended):
            return False
        found = None if self.is_behind else self._search(starts)
        if found is None:
            self._searched = max(starts.stop, self._searched)
            self._decided = max(
                min(self._searched, self._samples.position) - _LOOK_BACK * self.burst_positions, self._decided
            )
        else:
            self._lock_on(found)
        return True

    def _can_search(self, starts: range, has_ended: bool) -> bool:
        if has_ended:
            return starts.start < self._samples.position - self._uplink.carrier.fft_size
        return self._acquisition.samples_after(starts.stop) <= self._samples.position

    def _search(self, starts: range) -> Found | None:
        """Behind a live source it holds the next one back, until the air time has paid for it."""
        began, track = time.perf_counter(), self._track
        is_known = self.is_live and track is not None and track.is_proven
        may_go_further = track.searches.wait > 1 if track else self.is_live  # a gap spoils its own first search
        found = self._slots.among_likeliest(starts, self._lock, is_known)
        if not found and may_go_further:
            found = self._slots.further(starts, self._lock, is_known)
        if self.is_live:
            spent = (time.perf_counter() - began) * self._uplink.carrier.sample_rate
            self._searched = starts.start + int(spent / _SEARCH_SHARE)
        return found

    @functools.cached_property
    def _has_one_dmrs_in_all_slots(self) -> bool:
        """As DFT-s-OFDM without hopping does. Slots are then counted from the first sample."""
        return self._uplink.tdd_pattern == "U" and np.array_equal(self._uplink.dmrs(0), self._uplink.dmrs(1))

    def _lock_on(self, found: Found) -> None:
        """Go back to the first slot of this timing that is not yet decided, and does not lie on one that was heard."""
        place, self._lock = found.place, found.place.lock
        carrier, start, count = place.lock.carrier, float(place.start), place.count
        if not self.schedule.has_any and self._has_one_dmrs_in_all_slots:
            alike = max(carrier.slots_a_subframe // 2, 1)  # slots, after which the prefixes repeat
            count += alike * round((start / carrier.mean_length - count) / alike)
        elif self._track and not self.schedule.has_any:  # frames go on being counted
            due = self._track.next.count + (start - self._track.start) / self.burst_positions
            count += carrier.slots_a_frame * math.ceil((due - 1.5 - count) / carrier.slots_a_frame)
        earliest = self._track.next.count if self._track and count >= self._track.next.count else -math.inf
        free_from = max(self._decided, self._heard_until - carrier.fft_size)
        while start - carrier.timing(count - 1).length >= free_from and count > earliest:
            start, count = start - carrier.timing(count - 1).length, count - 1
        while round(start) < self._decided:
            start, count = start + carrier.timing(count).length, count + 1
        self._track = _Track(place._replace(start=round(start), count=count, grants=()), start, found.is_proven)
        self._found_at = self._searched = place.start
        self._slots.begin_near()

    # Afterwards

    def _follow(self, track: _Track, has_ended: bool) -> bool:
        """Decide on the slot that is due. Returns false if that must wait for samples."""
        place, size = track.next, self._uplink.carrier.fft_size
        if self._should_recount(place):
            track.next = place = place._replace(count=self.frames.recount(place, self._receive, self.is_live))
        grants = self._grants(place.count)
        users, firsts = good_ones(grants), place.windows.firsts
        last = max((user.symbols[-1] for user in users), default=-1) if has_ended else -1
        if place.start + firsts[last] + size > self._samples.position:
            return False
        place = place._replace(grants=grants, is_granted=self.schedule.has_any)
        is_whole = all(place.start + firsts[user.first_symbol] >= 0 for user in users)
        if users and is_whole and track.trusted <= 0 and not self.is_behind:
            track.is_missing = not self._is_there(track, place, users) and place.start > self._found_at + size
        is_short_of_time = self.is_behind or (self.is_live and place.start < self._searched)
        if track.is_missing and not is_short_of_time:  # also in slots without users, to which a gap may have moved them
            starts = self._starts_near(track)
            may_search = self._may_search(track)
            if may_search and not self._can_search(starts, has_ended):
                return False
            track.searches.note(may_search)
            found = self._search(starts) if may_search else None
            if found and (found.is_proven or not track.is_proven) and is_elsewhere(found.place, place):
                self._lock_on(found)
                self.frames.note_gap(found.place.start)
                return True
        if track.next.start > place.start and not has_ended:  # it is later than was thought, and is checked again there
            return True
        self._emit(track, place, is_whole)
        return True

    def _starts_near(self, track: _Track) -> range:
        """The first search does not look so far ahead that the next slot could hide one that has begun early."""
        due, is_first = track.next.start, track.searches.wait == 0
        ahead = 0.5 if is_first else 1 - _QUIET  # slots; one that begins later leaves this one quiet
        return range(max(self._decided, due - self.burst_positions), due + int(ahead * self.burst_positions))

    def _may_search(self, track: _Track) -> bool:
        is_loud = measure_prefixes(self._samples, track.next, 1).power > _QUIET * track.power
        return track.searches.is_due() if is_loud else track.searches.waited >= _LONGEST_WAIT

    def _should_recount(self, place: Place) -> bool:
        is_in_doubt = self.schedule.has_any and not self.is_behind and self.frames.is_in_doubt(place, self.is_live)
        return is_in_doubt and place.start + place.windows.span.stop <= self._samples.position

    def _grants(self, count: int) -> list[AnyGrant]:
        upcoming = self.schedule.of_slot(count)
        if self.schedule.has_any:
            return fitted(upcoming, self._uplink.carrier)
        return list(self._uplink.users) if self._uplink.is_uplink_slot(count) else []

    def _is_there(self, track: _Track, place: Place, users: list[Grant]) -> bool:
        """If so, the track follows its timing and its carrier."""
        carrier, symbols = place.lock.carrier, np.array(symbols_to_check(users))
        seen = presence(cut(self._samples, place, symbols), symbols, users, carrier, place.number)
        strength, late = seen.coherence**2 * seen.products, seen.delay * carrier.fft_size
        if strength < _PRESENT and seen.coherence < _COHERENT:
            return False
        prefixes = measure_prefixes(self._samples, place, 1)
        has_faded = prefixes.coherence < _FADED * track.coherence
        if abs(late) > carrier.longer_prefix or (has_faded and self._has_slipped(place, prefixes)):
            return False
        if not track.has_jumped and strength > _STRONG and abs(late) > carrier.usual_prefix / 4:
            track.start, track.has_jumped = track.start + late, True
            track.next = track.next._replace(start=round(track.start))
        else:
            track.start += _TIMING_GAIN * min(strength / _STRONG, 1) * late
        self._heard_until = place.start + self.burst_positions
        track.coherence, track.power, track.searches = prefixes.coherence, prefixes.power, _Backoff()
        drift = (prefixes.offset - place.offset + 0.5) % 1 - 0.5
        if abs(drift) < _LARGEST_DRIFT and prefixes.deviation < _LARGEST_DRIFT:
            track.next = track.next._replace(offset=place.offset + _OFFSET_GAIN * drift)
        if not track.is_proven:
            self._prove(track, place)
        elif self.is_live and strength > _STRONG and not track.has_jumped:
            track.trusted = 1 + _TRUSTED
        return True

    def _has_slipped(self, place: Place, here: Prefixes) -> bool:
        """By a quarter or a sixth of a symbol, which the pattern of the DM-RS does not show."""
        earlier = (place._replace(start=place.start - place.lock.carrier.fft_size // period) for period in (4, 6))
        others = (measure_prefixes(self._samples, each, 1) for each in earlier)
        return any(math.isfinite(each.deviation) and _FADED * each.coherence > here.coherence for each in others)

    def _prove(self, track: _Track, place: Place) -> None:
        is_due = track.proofs.is_due() and place.start > self._found_at
        track.proofs.note(is_due)
        if is_due:
            found = self._acquisition.prove(place._replace(grants=good_ones(place.grants)))
            self._lock, track.is_proven, track.start = (
                found.place.lock,
                found.is_proven,
                track.start + found.place.start - place.start,
            )
            track.next = found.place

    def _emit(self, track: _Track, place: Place, is_whole: bool) -> None:
        self.schedule.take(place.count)
        track.has_jumped, track.trusted = False, track.trusted - 1
        if place.grants and is_whole:
            self.places.append(place._replace(start=track.next.start, lock=track.next.lock, is_shed=self.is_behind))
        elif place.is_granted:
            self.schedule.missed += len(place.grants)
        self._decided = max(place.start + self.burst_positions // 4, self._decided)
        track.start += track.next.lock.carrier.timing(place.count).length
        track.next = track.next._replace(start=round(track.start), count=place.count + 1)
