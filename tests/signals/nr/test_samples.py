"""From samples to transport blocks: finding the slots, following them, and reading how they are sent."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.signal

import cell
from bpic.nr import Pusch, Uplink, UplinkReceiver
from bpic.signals.nr.grants import Granted
from bpic.signals.nr.receiver import SlotReceiver
from bpic.signals.nr.schedule import Schedule


def received(uplink, samples, users=None, **carrier):
    given = {"subcarrier_spacing": uplink.subcarrier_spacing, "carrier_frequency": uplink.carrier_frequency} | carrier
    receiver = UplinkReceiver(users or uplink.users, samples.shape[1], uplink.resource_blocks, **given)
    return receiver.receive(samples, uplink.sample_rate)


@pytest.mark.parametrize("blocks, antennas, snr_db, mcs", [(1, 1, 30, 2), (1, 4, -5, 0), (2, 2, 3, 4), (24, 4, -7, 0)])
def test_no_slot_is_lost_that_its_grid_would_decode(blocks, antennas, snr_db, mcs):
    uplink = Uplink([Pusch(mcs_index=mcs, first_rb=24 - blocks)], 24, carrier_frequency=3.5e9)
    sent = [cell.blocks_of(uplink.users, slot) for slot in range(12)]
    x = np.pad(np.concatenate([uplink.transmit(each, slot) for slot, each in enumerate(sent)]), ((900, 0), (0, 0)))
    y = (
        x * np.exp(2j * np.arange(antennas))
        + cell.noise(0, len(x), antennas) * (512 / 288 / 10 ** (snr_db / 10)) ** 0.5
    )
    assert cell.data_of(received(uplink, y)) == sent


@pytest.mark.parametrize("interferer_db", [10, 20])
@pytest.mark.parametrize("blocks", [2, 12])
def test_under_an_interferer(interferer_db, blocks):
    uplink = Uplink(cell.users_of(2, rb_count=blocks), 12)
    y, sent = cell.on_the_air(uplink, cell.standing(4), 8)
    y = (
        y
        + cell.noise(5, len(y), 1)
        * cell.noise(6, 8)
        * (12 / blocks * np.mean(np.abs(y) ** 2) * 10 ** (interferer_db / 10)) ** 0.5
    )
    assert cell.data_of(received(uplink, y)) == sent


@pytest.mark.parametrize("ports", [(0, 2), (2, 0), (1, 0), (0, 1)])
def test_beside_a_silent_neighbour(ports):
    users = [Pusch(rnti=port, dmrs_port=port, mcs_index=14) for port in ports]
    for seed in range(3):
        y, sent = cell.on_the_air(Uplink(users[:1], 12), cell.standing(2, 5 * seed), seed=seed)
        slots = received(Uplink(users, 12), y)
        assert cell.data_of(slots) == [[*each, b""] for each in sent] and slots[0][1].silent


@pytest.mark.parametrize("spacing", [15e3, 30e3, 60e3])
@pytest.mark.parametrize("sent, said", [(1747.5e6, None), (1747.5e6, 1842.5e6), (3619.2e6, 3609.12e6), (None, 3.5e9)])
@pytest.mark.parametrize("additional", [0, 2])
def test_the_turn_is_read_and_the_value_that_is_named_decodes(spacing, sent, said, additional):
    uplink = Uplink([Pusch(mcs_index=22, dmrs_additional_position=additional)], 12, spacing, sent)
    y, blocks = cell.on_the_air(uplink, cell.standing(3), snr_db=30)
    slots = received(uplink, y, carrier_frequency=said)
    assert cell.data_of(slots) == blocks
    for reading in slots[0][0].readings:
        again = received(uplink, y, carrier_frequency=reading.value)
        assert reading.was_said == (said is not None) and cell.data_of(again) == blocks and not again[0][0].readings


@pytest.mark.parametrize("prefix", [25, 21])
def test_a_simulators_one_prefix_is_read(prefix):
    uplink = Uplink(cell.users_of(2), 24, sample_rate=288 * 30e3, prefix=prefix)
    sent = [cell.blocks_of(uplink.users, slot) for slot in range(3)]
    x = np.concatenate([uplink.transmit(each, slot) for slot, each in enumerate(sent)])
    slots = received(uplink, x @ cell.noise(1, 2, 4) + 0.03 * cell.noise(0, len(x), 4))
    assert cell.data_of(slots) == sent and slots[0][0].readings[0][:2] == ("prefix", prefix)


def test_a_clock_that_is_off_and_a_carrier_that_drifts_are_followed():
    uplink = Uplink(cell.users_of(2, mcs_index=20), 12)
    y, sent = cell.on_the_air(uplink, cell.standing(150), snr_db=30)
    y = scipy.signal.resample(y[: len(y) // 64 * 64], len(y) // 64 * 64 + 24)  # 42 ppm, and more than a prefix in all
    y = y * np.exp(2j * np.pi * 0.1 / 256 * np.arange(len(y)) ** 2 / (2 * len(y)))[:, None]
    assert cell.data_of(received(uplink, y)) == sent


@pytest.mark.parametrize("lost", [17, 64, 1000, 3840, 9000])
def test_lost_samples_cost_only_their_own_slots(lost):
    uplink = Uplink(cell.users_of(2), 12)
    y, sent = cell.on_the_air(uplink, cell.standing(10))
    first = 700 + 3 * 3840 + 2000
    found = cell.data_of(received(uplink, np.delete(y, slice(first, first + lost), 0)))
    assert all(each in found for each in sent[:3] + sent[(first + lost - 700) // 3840 + 1 :])


def test_a_receivers_own_dc_offset():
    uplink = Uplink(cell.users_of(1, mcs_index=24), 12, carrier_frequency=3.5e9)
    y, sent = cell.on_the_air(uplink, cell.standing(3), snr_db=35, offsets=1500)
    assert cell.data_of(received(uplink, y + 3 * y.std())) == sent


def schedule(slots=30):
    rng = np.random.default_rng(0)
    for count in range(15, 15 + slots):
        cut, users = int(rng.integers(2, 10)), []
        if count % 5 > 1:
            users = [
                Pusch(rnti=count % 3, rb_count=cut, mcs_index=int(rng.integers(20))),
                Pusch(rnti=9, first_rb=cut, mcs_index=5),
            ]
        yield count % 20, users


def test_grants_for_each_slot():
    receiver, slots = UplinkReceiver([], 4, 12), list(schedule())
    y, sent = cell.on_the_air(receiver.uplink, slots)
    assert cell.data_of(receiver.receive(y, receiver.uplink.sample_rate, slots)) == [each for each in sent if each]


class Helpers(ThreadPoolExecutor):
    count = 2

    def ready(self):
        return 2


def test_harq_gives_the_same_blocks_for_any_cuts_and_workers():
    uplink, first = Uplink([], 12), [Pusch(mcs_index=20, rb_count=12, harq_process=process) for process in range(3)]
    grants = [
        user if again == 0 else dataclasses.replace(user, rv=2)
        for _ in range(3)
        for again in range(2)
        for user in first
    ]
    data = [cell.blocks_of([user], [index // 6, user.harq_process]) for index, user in enumerate(grants)]
    x = np.concatenate([uplink.transmit(data[slot], slot, [user]) for slot, user in enumerate(grants)])
    y = (x * [1, 1j] + 0.75 * cell.noise(0, len(x), 2)).astype(np.complex64)
    receiver, outcomes = SlotReceiver(uplink, 2), []
    for step, helpers in ((len(y), None), (1001, None), (30000, Helpers(2))):
        stream, scan = receiver.new_stream(Granted(slot, user) for slot, user in enumerate(grants)), receiver.scanner()
        slots = [
            slot for at in range(0, len(y), step) for slot in stream.push([y[at : at + step]], scan, helpers, True)
        ]
        outcomes.append([slot.users[0].data for slot in slots + stream.finish(scan)])
    assert outcomes == [[block if user.rv else b"" for (block,), user in zip(data, grants)]] * 3


def test_a_schedule_counts_slots_across_frames():
    user, carrier = Pusch(), Uplink([], 1).carrier
    plain = Schedule(carrier, [Granted(number, user) for number in (18, 18, 19, 3)])
    assert [count for count, _ in plain.remaining()] == [18, 38, 39, 43]
    framed = Schedule(carrier, [Granted(number, user, frame) for frame, number in ((1023, 19), (0, 2), (0, 1))])
    assert [count for count, _ in framed.remaining()] == [20479, 20481, 20482]
    framed.add(Granted(0, user, 0))
    assert not framed.upcoming(1) and framed.missed == 1


def test_no_slot_is_made_up_before_one_that_follows_a_pause():
    uplink = Uplink(cell.users_of(2), 106)
    y, sent = cell.on_the_air(uplink, cell.standing(2), 16, lead=13000)
    assert cell.data_of(received(uplink, np.concatenate([y, y]))) == sent + sent


@pytest.mark.parametrize("lost_slots", [1.4, 2, 3.3])
def test_a_gap_may_move_the_users_of_a_tdd_cell_to_where_the_downlink_was(lost_slots):
    uplink = Uplink(cell.users_of(1), 12, tdd_pattern="DDDSU")
    y, sent = cell.on_the_air(uplink, [(count % 20, None if count % 5 == 4 else []) for count in range(60)], lead=0)
    length = round(uplink.carrier.mean_length)
    slots = SlotReceiver(uplink, 4).receive(np.delete(y, range(20 * length, round((20 + lost_slots) * length)), axis=0))
    assert [slot.users[0].data for slot in slots if slot.users[0].crc_ok][-6:] == sum(sent, [])[-6:]
