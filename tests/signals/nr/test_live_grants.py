"""Grants that come while the samples do. The clock is simulated, so nothing here depends on this machine's speed."""

import functools
import itertools
import types

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cell
from bpic.nr import Pusch, Uplink
from bpic.signals.nr.grants import Granted
from bpic.signals.nr.receiver import SlotReceiver
from bpic.signals.nr.samples import tracking
from bpic.signals.nr.schedule import Schedule

UPLINK, SLOTS, FIRST = Uplink([], 12, carrier_frequency=0), 900, 20 * 1010 + 7  # so the frames' numbers begin again
LENGTH = round(UPLINK.carrier.mean_length)
SCHEDULERS = {
    "alike": lambda index, rng: [Pusch(mcs_index=9, harq_process=index % 16)],
    "other schemes": lambda index, rng: [Pusch(mcs_index=int(rng.integers(3, 20)))],
    "other places": lambda index, rng: [
        Pusch(mcs_index=9, first_rb=int(rng.integers(5)), rb_count=int(rng.integers(5, 8)))
    ],
    "alike at first": lambda index, rng: [Pusch(mcs_index=9 if index < 300 else int(rng.integers(3, 20)))],
    "TDD": lambda index, rng: [Pusch(mcs_index=int(rng.integers(3, 20)))] * (index % 5 == 0),
    "with pauses": lambda index, rng: [Pusch(mcs_index=int(rng.integers(3, 20)))] * (index % 150 < 83),
}


@pytest.fixture(autouse=True)
def searches_take_a_slot(monkeypatch):
    ticks = itertools.count(step=500e-6)
    monkeypatch.setattr(tracking, "time", types.SimpleNamespace(perf_counter=lambda: next(ticks)))


@functools.lru_cache(maxsize=2)
def air(scheduler):
    rng = np.random.default_rng(0)
    users = [SCHEDULERS[scheduler](index, rng) for index in range(SLOTS)]
    y, sent = cell.on_the_air(UPLINK, [((FIRST + index) % 20, each) for index, each in enumerate(users)], 2, lead=0)
    return users, y.astype(np.complex64), sent


def grants_of(users, indices, has_frame=True):
    counts = [(FIRST + index, user) for index in indices for user in users[index]]
    return [Granted(count % 20, user, count // 20 % 1024 if has_frame else None) for count, user in counts]


def live(scheduler, lead, has_frame=True, step=4, backlog=0, lost=range(0), begin=0):
    """The slots, with each one's index on the air.

    In each call `step` slots' samples come, but for the `lost` ones. The grants are `lead(index)` slots further.
    The receiver begins `backlog` slots behind, and catches up.
    """
    users, y, _ = air(scheduler)
    receiver, kept = SlotReceiver(UPLINK, 2), np.zeros(len(y), bool)
    stream, slots, posted, taken = receiver.new_stream(), [], 0, 0
    kept[begin * LENGTH :], kept[lost.start : lost.stop], stream.search.is_live = True, False, True
    y, places = y[kept], np.flatnonzero(kept)
    for now in range(begin + step, SLOTS + step, step):
        arrived, granted = np.searchsorted(places, now * LENGTH), max(min(now + lead(now), SLOTS), posted)
        stream.search.add_grants(grants_of(users, range(posted, granted), has_frame), arrived)
        posted = granted
        if now > begin + backlog:
            stop = min(arrived, taken + 2 * step * LENGTH)
            slots += stream.push([y[taken:stop]], receiver.scanner())
            taken = stop
    slots += stream.finish(receiver.scanner())
    return {round(places[slot.start] / LENGTH): slot for slot in slots}, stream.schedule


def wrong(scheduler, slots, first, has_frame=True):
    """From `first` on, the slots that are missing, or have another's grants, data or frame."""
    users, _, sent = air(scheduler)

    def is_right(index):
        slot = slots.get(index)
        told = slot and [(each.data, each.user.harq_process) for each in slot.users]
        is_in_its_frame = slot and (not has_frame or slot.count == FIRST + index)
        return is_in_its_frame and told == [(data, user.harq_process) for data, user in zip(sent[index], users[index])]

    return [index for index in range(first, SLOTS) if users[index] and not is_right(index)]


@pytest.mark.parametrize("lead, backlog", [(0, 0), (13, 200)])
@pytest.mark.parametrize("has_frame", [True, False])
@pytest.mark.parametrize("scheduler", ["alike", "other schemes", "other places", "TDD", "with pauses"])
def test_every_slot_gets_its_own_grants_however_far_behind_the_receiver_begins(scheduler, has_frame, lead, backlog):
    slots, schedule = live(scheduler, lambda now: lead, has_frame, backlog=backlog)
    assert wrong(scheduler, slots, 0, has_frame) == [] and schedule.missed == 0


@pytest.mark.parametrize("scheduler", ["alike", "other places"])
def test_a_radio_that_starts_after_the_scheduler(scheduler):
    slots, schedule = live(scheduler, lambda now: 4, begin=310, backlog=8)
    assert wrong(scheduler, slots, 310) == [] and schedule.missed == 310


@pytest.mark.parametrize("lost_slots", [10.3, 20, 47, 131.7])
@pytest.mark.parametrize("scheduler", ["alike", "other schemes", "other places", "TDD"])
def test_the_frames_are_found_again_after_an_overflow(scheduler, lost_slots):
    slots, _ = live(scheduler, lambda now: 4, lost=range(200 * LENGTH, round((200 + lost_slots) * LENGTH)))
    assert wrong(scheduler, slots, 200 + round(lost_slots) + 150) == []


@pytest.mark.parametrize("scheduler, first", [("other schemes", 200), ("other places", 200), ("alike at first", 500)])
@pytest.mark.parametrize("lead", [25, 70])
def test_grants_that_come_frames_ahead_are_placed_by_their_crcs(scheduler, first, lead):
    assert wrong(scheduler, live(scheduler, lambda now: lead)[0], first) == []


@pytest.mark.parametrize("has_frame", [True, False])
def test_a_scheduler_that_posts_a_frame_at_a_time(has_frame):
    assert wrong("alike", live("alike", lambda now: 2 + -now % 20, has_frame, step=2)[0], 0, has_frame) == []


def test_all_grants_before_the_first_sample():
    assert wrong("alike", live("alike", lambda now: SLOTS)[0], 0) == []


def test_a_stall_of_the_scheduler_costs_only_its_own_slots():
    slots, schedule = live("alike", lambda now: 300 - now if 300 < now <= 360 else 4)
    assert set(wrong("alike", slots, 0)) <= set(range(300, 362)) and 50 < schedule.missed < 62


def test_a_frame_that_was_counted_too_late_is_taken_back():
    """The first samples are held up on their way, so their grants seem to come a frame earlier than they do."""
    slots, _ = live("alike", lambda now: 24 if now < 100 else 4)
    assert slots[50].count == FIRST + 70 and wrong("alike", slots, 250) == []


def test_a_recording_that_has_lost_more_than_a_search_looks_for():
    users, y, _ = air("other places")
    y, receiver = np.delete(y, range(100 * LENGTH, 230 * LENGTH + 999), axis=0), SlotReceiver(UPLINK, 2)
    stream, scan = receiver.new_stream(grants_of(users, range(SLOTS))), receiver.scanner()
    slots = {slot.count - FIRST: slot for slot in stream.push([y], scan) + stream.finish(scan)}
    assert wrong("other places", slots, 260) == []


def test_searches_keep_to_their_share_of_the_air_time_while_the_users_are_silent(monkeypatch):
    ticks = itertools.count(step=0.03)
    monkeypatch.setattr(tracking, "time", types.SimpleNamespace(perf_counter=lambda: next(ticks)))
    uplink = Uplink(cell.users_of(1), 12)
    y, _ = cell.on_the_air(uplink, cell.standing(4) + [(0, [])] * 1000, 2)
    receiver = SlotReceiver(uplink, 2)
    stream = receiver.new_stream()
    stream.search.is_live = True
    assert len(stream.push([y.astype(np.complex64)], receiver.scanner())) == 4
    assert 3 <= next(ticks) / 0.06 <= 7  # searches in half a second, of which they may take 0.3


@given(st.lists(st.integers(0, 60), min_size=1, max_size=30), st.lists(st.integers(0, 60), max_size=8))
@settings(deadline=None)
def test_a_schedule_gives_a_slot_its_grants_in_whatever_order_it_is_asked(counts, asked):
    schedule = Schedule(UPLINK.carrier)
    schedule.add(Granted(0, Pusch(rnti=100), 0))
    for rnti, (count, other) in enumerate(itertools.zip_longest(counts, asked[: len(counts)])):
        schedule.add(Granted(count % 20, Pusch(rnti=rnti), count // 20))
        if other is not None:
            own = [number for number, each in enumerate(counts[: rnti + 1]) if each == other]
            assert [grant.rnti for grant in schedule.take(other)] == [100] * (other == 0) + own
