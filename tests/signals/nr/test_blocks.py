"""From a grid to transport blocks: grants, HARQ and silence."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cell
from bpic.coding.gold import gold_qpsk
from bpic.nr import Pusch, Uplink, UplinkReceiver
from bpic.signals.nr import harq


def test_matlabs_grids_both_ways(vectors):
    for file in map(np.load, sorted(vectors.glob("nr-uplink/data-*.npz"))):
        config, data = json.loads(str(file["config"])), np.packbits(file["data"]).tobytes()
        receiver = UplinkReceiver([], 3, config["resource_blocks"], config["subcarrier_spacing"])
        for number, (grant, grid) in enumerate(zip(config["grants"], file["grid"])):
            users = [Pusch(**grant)]
            assert np.allclose(receiver.uplink.grid([data], number, users), grid, atol=1e-5)
            y = grid @ np.array([[1, 1j, -1], [1, -1, 0.5j]])[: grid.shape[2]] + 0.01 * cell.noise(
                number, 14, len(grid[0]), 3
            )
            (result,) = receiver.receive_grid(y, number, users)
            assert result.crc_ok and result.data == data and result.repeated == (number > 0)


@st.composite
def slots(draw):
    kind, length, first = draw(st.integers(1, 2)), draw(st.integers(1, 2)), draw(st.sampled_from([0, 0, 3]))
    shared = {"dmrs_config_type": kind, "dmrs_length": length, "dmrs_additional_position": draw(st.integers(0, 1))}
    shared |= {"mapping_type": "B" if first else "A", "first_symbol": first, "dmrs_release_16": draw(st.booleans())}
    ports, users = draw(st.permutations(range(4 * length if kind == 1 else 4)))[: draw(st.integers(1, 4))], []
    for port in ports:
        first_rb = draw(st.integers(0, 11))
        own = {
            "first_rb": first_rb,
            "rb_count": draw(st.integers(1, 12 - first_rb)),
            "mcs_index": draw(st.integers(0, 20)),
        }
        users.append(Pusch(rnti=100 + port, dmrs_port=port, **own, **shared))
    return users


@settings(max_examples=40)
@given(st.lists(slots(), min_size=1, max_size=3), st.integers(0, 19), st.sampled_from([1e-9, 1, 1e9]))
def test_any_grants_on_one_carrier(schedule, number, scale):
    receiver = UplinkReceiver([], 8, 12, first_crb=5)
    for users in schedule:
        blocks = cell.blocks_of(users)
        y = cell.heard(receiver.uplink, receiver.uplink.grid(blocks, number, users), 8, 25, number)
        assert [each.data for each in receiver.receive_grid(scale * y, number, users)] == blocks


def test_the_result_has_the_channel_the_snr_and_the_timing():
    receiver = UplinkReceiver([Pusch(mcs_index=10, layers=2, first_rb=2, rb_count=20)], 4, 24)
    uplink, late = receiver.uplink, 0.8e-6
    h = cell.noise(3, 4, 2) * np.exp(-2j * np.pi * uplink.carriers * 30e3 * late)[:, None, None]
    y = np.einsum("fnk,tfk->tfn", h, uplink.grid(cell.blocks_of(uplink.users), 0)) + 0.1 * cell.noise(0, 14, 288, 4)
    (result,) = receiver.receive_grid(1000 * y, 0)
    assert result.channel.shape == (288, 4, 2) and not result.channel[:24].any()
    assert np.mean(np.abs(result.channel / 1000 - h)[24:264] ** 2) < 2e-3
    assert result.timing == pytest.approx(late, abs=0.1e-6)
    assert result.snr_db == pytest.approx(20 + 10 * np.log10(np.mean(np.abs(h) ** 2)), abs=1)


def transmissions(receiver, user, data, snr_db, versions=(0, 2, 3, 1), **changes):
    for index, rv in enumerate(versions):
        grant = dataclasses.replace(user, rv=rv, new_data=False, **changes) if index else user
        y = receiver.uplink.grid([data], index, [grant]) @ np.ones((1, 2)) + cell.noise(index, 14, 288, 2) * 10 ** (
            -snr_db / 20
        )
        yield receiver.receive_grid(y, index, [grant])[0]


@pytest.mark.parametrize("changes", [{}, {"rb_count": 20}, {"mcs_index": 30}])
def test_harq_combines_and_then_repeats(changes):
    user = Pusch(mcs_index=20, rb_count=24, harq_process=3)
    (data,) = cell.blocks_of([user])
    results = list(transmissions(UplinkReceiver([], 2, 24), user, data, 5, **changes))
    assert [each.status for each in results] == ["failed", "passed", "repeated", "repeated"]
    assert results[0].data == b"" and results[1].transmissions == 2 and results[3].data == data


def test_processes_and_users_are_kept_apart():
    receiver = UplinkReceiver([], 2, 24)
    users = [Pusch(rnti=rnti, harq_process=process, mcs_index=20, rb_count=24) for rnti in (1, 2) for process in (0, 9)]
    blocks = cell.blocks_of(users)
    runs = [transmissions(receiver, user, data, 5) for user, data in zip(users, blocks)]
    assert [next(run).status for run in runs] == ["failed"] * 4 and [next(run).data for run in runs] == blocks


@pytest.mark.parametrize("rv", [0, 2])
def test_another_block_is_never_taken_for_a_repeat(rv):
    receiver, user = UplinkReceiver([], 2, 24), Pusch(mcs_index=20, rb_count=24)
    first, second = cell.blocks_of([user, user])
    assert next(transmissions(receiver, user, first, 25)).crc_ok
    result = next(transmissions(receiver, dataclasses.replace(user, rv=rv, new_data=False), second, 25))
    assert not result.repeated and result.data == (b"" if rv else second)


def test_the_buffers_are_bounded(monkeypatch):
    monkeypatch.setattr(harq, "MOST_BYTES", 200_000)
    receiver, users = UplinkReceiver([], 2, 24), [Pusch(rnti=rnti, mcs_index=20, rb_count=24) for rnti in range(8)]
    runs = [transmissions(receiver, user, cell.blocks_of([user])[0], 5) for user in users]
    assert [next(run).status for run in runs] == ["failed"] * 8
    assert next(runs[-1]).transmissions == 2 and next(runs[0]).transmissions == 1


@pytest.mark.parametrize("blocks, snr_db", [(1, 40), (4, 10), (24, 40), (24, 3)])
@pytest.mark.parametrize("silent", [0, 1, 2])
def test_a_silent_user_is_reported_and_harms_no_other(blocks, snr_db, silent):
    receiver = UplinkReceiver(cell.users_of(3, mcs_index=5), 4, blocks)
    for seed in range(5):
        sent = cell.blocks_of(receiver.uplink.users, seed)
        grid = receiver.uplink.grid(sent, seed)
        grid[..., silent], sent[silent] = 0, b""
        results = receiver.receive_grid(cell.heard(receiver.uplink, grid, 4, snr_db, seed), seed)
        assert [each.data for each in results] == sent and [each.silent for each in results] == [
            not each for each in sent
        ]


@pytest.mark.parametrize("y", [0, np.nan, np.inf, 1e30, "noise"])
def test_nothing_passes_where_nothing_was_sent(y):
    y = cell.noise(0, 14, 48, 2) if y == "noise" else np.full((14, 48, 2), y)
    results = UplinkReceiver(cell.users_of(2, mcs_index=0), 2, 4).receive_grid(y, 0)
    assert [each.status for each in results] == ["silent"] * 2 and np.isfinite(results[0].llr).all()


def test_one_bad_grant_spoils_only_its_own_user():
    receiver, good = UplinkReceiver([], 4, 12), Pusch(rnti=1, mcs_index=9, rb_count=12)
    (data,) = cell.blocks_of([good])
    y = cell.heard(receiver.uplink, receiver.uplink.grid([data], 0, [good]), 4, 20)
    bad = [
        Pusch(rnti=2, first_rb=10, rb_count=3, dmrs_port=1),
        Pusch(rnti=3),
        Pusch(rnti=4, mcs_index=30, rv=2, dmrs_port=2),
    ]
    with pytest.warns(UserWarning, match="RNTI [234]"):
        results = receiver.receive_grid(y, 0, [bad[0], good, *bad[1:]])
    assert [each.data for each in results] == [b"", data, b"", b""]
    assert "rb_count 3" in results[0].error and "dmrs_port" in results[2].error and "tb_size" in results[3].error
    with pytest.raises(ValueError, match="there are 12 resource_blocks"):
        receiver.receive_grid(y, 0, bad[:1])


def test_replace_works_out_anew_what_was_left_out():
    old = Pusch(n_id=1, mcs_index=10, rb_count=8)
    assert dataclasses.replace(old, n_id=77, mcs_index=20, rb_count=4) == Pusch(n_id=77, mcs_index=20, rb_count=4)
    assert dataclasses.replace(Pusch(dmrs_n_id=1), n_id=77).dmrs_n_id == 1
    again = dataclasses.replace(old, rb_count=4, rv=2)
    assert not again.new_data and again.tb_size == old.tb_size
    assert dataclasses.replace(again, rv=0) == Pusch(n_id=1, mcs_index=10, rb_count=4)


def test_release_16_seeds_each_cdm_group_apart():
    fields = {"dmrs_config_type": 2, "cdm_groups_without_data": 3, "dmrs_release_16": True, "dmrs_n_id": 9}
    known = Uplink([Pusch(dmrs_port=2 * group, **fields) for group in range(3)], 2).dmrs(3)[2]
    common = 2**17 * (14 * 3 + 2 + 1) * 19 + 18
    for group, seed in enumerate((common, common + 1, common + 2**17)):
        assert np.allclose(known[group][known[group] != 0], 3**0.5 * gold_qpsk(seed % 2**31, 8), atol=1e-6)


@pytest.mark.parametrize(
    "sent, reading",
    [
        ({"dmrs_additional_position": 2}, ("dmrs_additional_position", 2)),
        ({"dmrs_additional_position": 3}, ("dmrs_additional_position", 3)),
        ({"dmrs_additional_position": 0}, ("dmrs_additional_position", 0)),
        ({"dmrs_type_a_position": 3}, ("dmrs_type_a_position", 3)),
        ({"dmrs_power_db": 0}, ("dmrs_power_db", 0)),
    ],
)
@pytest.mark.parametrize("blocks", [2, 24])
def test_the_dmrs_positions_and_level_are_read(sent, reading, blocks):
    uplink = Uplink(cell.users_of(2, mcs_index=22, **sent), blocks)
    data = cell.blocks_of(uplink.users)
    y = cell.heard(uplink, uplink.grid(data, 4), 4, 28)
    results = UplinkReceiver(cell.users_of(2, mcs_index=22), 4, blocks).receive_grid(y, 4)
    assert [each.data for each in results] == data and results[0].readings[0][:3] == (*reading, False)


@pytest.mark.parametrize("place", [144, 145, 31])
@pytest.mark.parametrize("said", [True, False])
def test_a_leaking_carrier_gives_no_sure_wrong_bit(place, said):
    receiver = UplinkReceiver([Pusch(mcs_index=26, dc_position=place if said else None)], 2, 24)
    (user,), (data,) = receiver.uplink.users, cell.blocks_of(receiver.uplink.users)
    grid = receiver.uplink.grid([data], 0)
    grid[:, place, 0] += 2 * np.exp(2.4j * np.arange(14))
    (result,) = receiver.receive_grid(cell.heard(receiver.uplink, grid, 2, 30), 0)
    is_wrong = (result.llr < 0) != user.code.encode(np.unpackbits(np.frombuffer(data, np.uint8)))
    assert result.data == data and np.abs(result.llr[is_wrong]).max(initial=0) < 10
