"""Control information on the PUSCH and the PUCCH, and DFT-s-OFDM."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bpic
import cell
from bpic.nr import Pucch, Pusch, Uplink, UplinkReceiver
from bpic.signals.nr.codeword import coded_bits_of
from bpic.signals.nr.multiplexing import BETAS_OF_ACK
from bpic.simulation.counts import interval

DFT = {"transform_precoding": True}


def received(users, antennas, snr_db, seed=0, blocks=12, absent=(), **options):
    receiver = UplinkReceiver(users, antennas, blocks, **options)
    sent = cell.blocks_of(receiver.uplink.users, seed)
    grid = receiver.uplink.grid(sent, seed % 20)
    grid[..., list(absent)] = 0
    return receiver.receive_grid(cell.heard(receiver.uplink, grid, antennas, snr_db, seed), seed % 20), sent


@pytest.mark.parametrize("kind", ["uci", "dft", "pucch"])
def test_matlabs_grids_both_ways(vectors, kind):
    for path in sorted(vectors.glob(f"nr-uplink/{kind}*.npz")):
        file = np.load(path)
        config = json.loads(str(file["config"]))
        receiver = UplinkReceiver([], 3, config["resource_blocks"], config["subcarrier_spacing"])
        for number, (grant, grid) in enumerate(zip(config["grants"], file["grid"])):
            user = getattr(bpic.nr, config["kind"])(**grant)
            payload = {name: file[name][number].tolist() for name in user.control_bits}
            payload |= {"data": np.packbits(file["data"]).tobytes()} if user.has_block else {}
            if number and not np.array_equal(*file["codeword"][:2]) and path.name.startswith("pucch4"):
                payload["bits"] = (1 - file["bits"][number]).tolist()  # what these files' own codewords hold
            y = grid @ np.array([[1, 1j, -1], [1, -1, 0.5j]])[: grid.shape[2]]
            (result,) = receiver.receive_grid(y + 0.01 * cell.noise(number, *y.shape), number, [user])
            assert result.crc_ok and cell.delivered(result) in (payload, payload.get("data")), path.name
            if user.control_bits and "beta_ack" in user.unsaid:  # which these files leave out, though it counts
                others = (user.changed(beta_ack=beta) for beta in BETAS_OF_ACK)
                user = next(each for each in others if (coded_bits_of(each, payload) == file["codeword"][number]).all())
            assert np.array_equal(coded_bits_of(user, payload), file["codeword"][number]), path.name
            assert np.allclose(receiver.uplink.grid([payload], number, [user]), grid, atol=1e-4), path.name


@st.composite
def grants(draw):
    def some(*values):
        return draw(st.sampled_from(values))

    fields = {"first_rb": some(0, 3), "dmrs_hopping": some("neither", "group", "sequence"), "n_id": some(0, 517)}
    with contextlib.suppress(ValueError):
        if (kind := some(0, 1, 2, 3, 4)) > 1:
            fields |= {
                "bits": some(3, 11, 12, 19, 20, 64),
                "second_hop_rb": some(None, 0, 6),
                "rb_count": some(1, 2, 6),
            }
            if kind == 2:
                return Pucch(2, **fields, first_symbol=some(4, 13))
            fields |= {"pi2_bpsk": draw(st.booleans()), "additional_dmrs": draw(st.booleans())}
            cover = {"occ_length": 4, "occ_index": some(0, 1, 2, 3), "rb_count": 1} if kind == 4 else {}
            return Pucch(kind, **fields | cover, symbol_count=draw(st.integers(4, 14)))
        fields |= DFT | {"pi2_bpsk": draw(st.booleans())} if kind else {"dmrs_hopping": "neither", "layers": some(1, 2)}
        fields |= {"ack_bits": some(0, 1, 2, 5, 30), "csi1_bits": some(0, 2, 15), "csi2_bits": some(0, 0, 7, 400)}
        fields |= {"beta_ack": some(2, 20), "has_data": some(True, True, False), "dmrs_length": some(1, 2)}
        return Pusch(**fields, mcs_index=some(0, 1, 12, 20), rb_count=some(1, 5, 9), uci_scaling=some(0.5, 1))
    return assume(False)


@settings(max_examples=200)
@given(grants(), st.integers(0, 99))
def test_any_grant_comes_back(user, seed):
    assume(not user.has_block or user.code.size < 0.7 * user.code.coded_bits - 24)
    (result,), (sent,) = received([user], 4, 40, seed)
    assert cell.delivered(result) == sent and result.is_complete and not result.readings
    assert result.channel.shape == (144, 4, user.layers) and len(result.llr) == user.coded_bits


@pytest.mark.parametrize("detector", ["auto", "mmse"])
@pytest.mark.parametrize(
    "users",
    [
        [Pucch(4, rnti=n, occ_length=4, occ_index=n, bits=20, second_hop_rb=11) for n in range(4)],
        [Pucch(3, rnti=n, dmrs_n_id=n, rb_count=4, bits=64, additional_dmrs=True) for n in range(6)],
        [Pucch(2, rnti=n, dmrs_n_id=n, rb_count=8, bits=64, first_symbol=12) for n in range(4)],
        [Pusch(1, mcs_index=14), Pusch(2, mcs_index=14, dmrs_port=2, **DFT), Pusch(3, mcs_index=9, dmrs_port=3, **DFT)],
        [
            Pusch(1, mcs_index=9, ack_bits=2, csi1_bits=30),
            Pucch(3, rnti=2, rb_count=3),
            Pucch(2, rnti=1, first_rb=6, rb_count=4),
        ],
    ],
)
def test_users_on_the_same_resource_blocks(users, detector):
    results, sent = received(users, 16, 15, detector=detector)
    assert list(map(cell.delivered, results)) == sent


def lost(users, antennas, snr_db, slots, **options):
    return sum(
        not each.is_complete for seed in range(slots) for each in received(users, antennas, snr_db, seed, **options)[0]
    )


def test_rounds_go_round_the_dft():
    users = cell.users_of(4, **DFT)
    assert interval(lost(users, 4, 10, 20), 80)[1] < interval(lost(users, 4, 10, 20, detector="mmse", rounds=1), 80)[0]


@pytest.mark.parametrize(
    "user, bound",
    [
        (Pucch(2, symbol_count=1, bits=11), 1e-2),
        (Pucch(4, symbol_count=4, bits=3), 1e-2),
        (Pucch(3, bits=12), 1e-2),
        (Pusch(rb_count=1, mcs_index=4, ack_bits=1, beta_ack=2), 1e-2),
        pytest.param(Pucch(2, bits=20), 1e-3, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("antennas", [1, 4])
def test_noise_gives_no_control_bits(user, bound, antennas):
    receiver, slots = UplinkReceiver([user], antennas, 1), round(8 / bound)
    results = [receiver.receive_grid(y, 0)[0] for y in cell.noise(0, slots, 14, 12, antennas)]
    assert interval(sum(bool(each.control) for each in results), slots)[1] < bound
    assert sum(each.silent for each in results) > 0.95 * slots


@pytest.mark.parametrize("user", [Pucch(format=2, rb_count=3, bits=20), Pucch(bits=14, symbol_count=8)])
def test_control_under_another_rnti_is_foreign_and_keeps_its_snr(user):
    uplink, receiver, results = Uplink([user], 12), UplinkReceiver([user.changed(rnti=500)], 4, 12), []
    for seed in range(40):
        grid = uplink.grid(cell.blocks_of([user], seed), seed % 20)
        results += receiver.receive_grid(cell.heard(uplink, grid, 4, 20, seed), seed % 20)
    assert all(each.foreign and not each.crc_ok for each in results)
    assert abs(np.median([each.snr_db for each in results]) - 20) < 2


def test_the_room_that_is_reserved_for_an_ack_is_read():
    sent = Pusch(rb_count=12, mcs_index=9, csi1_bits=100, beta_ack=8)
    receiver, (payload,) = UplinkReceiver([sent.changed(beta_ack=None)], 4, 12), cell.blocks_of([sent])
    (result,) = receiver.receive_grid(cell.heard(receiver.uplink, receiver.uplink.grid([payload], 0, [sent]), 4, 20), 0)
    assert cell.delivered(result) == payload and [each[:2] for each in result.readings] == [("beta_ack", 8)]


def test_a_silent_pucch_beside_others():
    users = [Pucch(4, rnti=n, occ_length=4, occ_index=n, bits=4) for n in range(4)]
    for seed in range(20):
        results, sent = received(users, 4, 20, seed, absent=[1])
        assert list(map(cell.delivered, results)) == [sent[0], {}, *sent[2:]] and not len(results[1].bits)


def test_an_ack_that_was_not_sent_is_not_made_up_from_the_data():
    plain = Pusch(rb_count=12, mcs_index=9)
    receiver = UplinkReceiver([plain.changed(ack_bits=2)], 4, 12)
    for seed in range(20):
        (data,) = cell.blocks_of([plain], seed)
        (result,) = receiver.receive_grid(
            cell.heard(receiver.uplink, receiver.uplink.grid([data], 0, [plain]), 4, 15, seed), 0
        )
        assert result.data == data and not len(result.ack) and not result.is_complete


def test_a_pucch_leaves_its_handsets_harq_buffer_alone():
    first = Pusch(rb_count=12, mcs_index=14)
    receiver, data = UplinkReceiver([], 1, 12), cell.blocks_of([first])
    slots = ([first], data), ([Pucch()], [[0] * 32]), ([first.changed(rv=2)], data)
    for number, (users, sent) in enumerate(slots):
        y = receiver.uplink.grid(sent, number, users) + 0.63 * cell.noise(number, 14, 144, 1)
        (result,) = receiver.receive_grid(y, number, users)
        assert result.crc_ok == (number > 0)
    assert result.transmissions == 2


def test_a_retransmission_with_a_reserved_mcs_has_the_room_of_its_first():
    first, receiver = Pusch(mcs_index=14, rb_count=12, ack_bits=4, **DFT), UplinkReceiver([], 1, 12)
    sent, again = cell.blocks_of([first]), Pusch(mcs_index=30, rb_count=12, ack_bits=4, rv=2, **DFT)
    for number, (user, grant) in enumerate([(first, first), (first.changed(rv=2), again)]):
        y = receiver.uplink.grid(sent, number, [user]) + 0.63 * cell.noise(number, 14, 144, 1)
        (result,) = receiver.receive_grid(y, number, [grant])
    assert cell.delivered(result) == sent[0] and result.transmissions == 2


@pytest.mark.parametrize(
    "users",
    [
        [Pusch(mcs_index=12, **DFT)],
        [Pusch(mcs_index=0, pi2_bpsk=True, dmrs_hopping="group", ack_bits=1, **DFT)],
        [Pucch(2, rb_count=4, first_symbol=12, second_hop_rb=8)],
        [Pucch(3, rb_count=2, second_hop_rb=10)],
        [Pucch(4, rnti=n, occ_index=n, bits=10, dmrs_hopping="group") for n in range(2)],
        [Pusch(mcs_index=14, first_rb=1, rb_count=10, csi1_bits=40), Pucch(3, rnti=2, second_hop_rb=11)],
    ],
)
@pytest.mark.parametrize("offset", [0, 9e3])
def test_from_samples(users, offset):
    uplink = Uplink(users, 12, carrier_frequency=3.51e9)
    y, sent = cell.on_the_air(uplink, cell.standing(5), offsets=offset * 2e6 / uplink.sample_rate)
    slots = UplinkReceiver(users, 4, 12, carrier_frequency=3.51e9).receive(y, uplink.sample_rate)
    assert cell.data_of(slots) == sent and [slot[0].slot_number for slot in slots] == list(range(5))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Pucch(format=0), "PUCCH format 0 is not covered"),
        (lambda: Pucch(format=1), "PUCCH format 1 is not covered"),
        (lambda: Pucch(rb_count=7), "no factors but 2, 3 and 5"),
        (lambda: Pucch(format=2, bits=64), "bits is 64, and gets 32 coded bits"),
        (lambda: Pucch(format=4, occ_index=2), "occ_index must be"),
        (lambda: Pusch(layers=2, **DFT), "layers must be 1 with transform_precoding"),
        (lambda: Pusch(pi2_bpsk=True), "need transform_precoding"),
        (lambda: Pusch(ack_bits=2), "needs mcs_index or code_rate"),
        (lambda: Pusch(mcs_index=4, csi2_bits=2), "csi2_bits needs csi1_bits"),
        (lambda: Pusch(mcs_index=0, rb_count=1, ack_bits=40, csi1_bits=9), "no room for data"),
        (lambda: Uplink([Pucch(second_hop_rb=12)], 12), "second_hop_rb is 12"),
        (lambda: Uplink([Pucch(), Pucch(rnti=2)], 12), "check dmrs_n_id and occ_index"),
        (lambda: Uplink([Pusch(mcs_index=4, ack_bits=1)], 2).grid([b""], 0), "a dictionary with ack, data"),
    ],
)
def test_bad_grants_name_their_field(make, message):
    with pytest.raises(ValueError, match=message):
        make()
