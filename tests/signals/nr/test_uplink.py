"""The 5G NR uplink, against the standard's figures and Sionna's slots."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import air
import flow
from bpic.coding.gold import gold_bits
from bpic.files import read_waveform
from bpic.nr import Pucch, Pusch, Uplink, UplinkReceiver
from bpic.signals.nr.grants import grant_of
from bpic.signals.table import signal_of
from bpic.simulation import interval
from gnuradio import bpic, gr
from helpers import ROOT

CASES = ["static", "moving", "fast", "timing", "mixed", "samples"]


def stored(captures, name, has_code=False):
    """With a code, the receiver stops as soon as that has passed, whatever its LLRs are."""
    file = dict(np.load(captures / "pusch" / f"{name}.npz"))
    config = json.loads(str(file["config"]))
    users = [Pusch(**user) if has_code else Pusch(**user).without_code() for user in config["users"]]
    return (
        file,
        config["slot_numbers"],
        UplinkReceiver(users, 16, config["resource_blocks"], config["subcarrier_spacing"]),
    )


def bit_errors(file, receiver, slots):
    """And the bits."""
    wrong = [
        (result.llr < 0) ^ user.scrambling(len(result.llr)) != file[f"coded_bits_{number}"][index]
        for index, slot in enumerate(slots)
        for number, (user, result) in enumerate(zip(receiver.uplink.users, slot, strict=True))
    ]
    return sum(map(np.count_nonzero, wrong)), sum(map(len, wrong))


@pytest.mark.parametrize("name", CASES)
def test_sionnas_slots(captures, name):
    file, numbers, receiver = stored(captures, name)
    for layout, number in zip(file["layout"], numbers):
        assert np.allclose(receiver.uplink.slot_waveform(number).layout, layout, atol=1e-6, equal_nan=True)
    if name == "samples":
        slots = receiver.receive(file["samples"], float(file["sample_rate"]))
        assert slots[0][0].start == pytest.approx(file["start"], abs=2)
        assert slots[0][0].carrier_offset == pytest.approx(file["carrier_offset"], abs=50)
    else:
        slots = [receiver.receive_grid(y) for y in file["grid"]]
    assert [slot[0].slot_number for slot in slots] == numbers
    assert interval(*bit_errors(file, receiver, slots))[1] < max(0.6 * file["sionna_ber"], 1.15 * file["perfect_ber"])
    assert np.mean([[result.snr_db for result in slot] for slot in slots], axis=0) == pytest.approx(
        float(file["snr_db"]), abs=1
    )


@pytest.mark.parametrize("name", CASES[:-1])
def test_sionnas_transport_blocks(captures, name):
    file, numbers, receiver = stored(captures, name, has_code=True)
    for index, (y, slot_number) in enumerate(zip(file["grid"], numbers)):
        for number, result in enumerate(receiver.receive_grid(y, slot_number)):
            coded = result.user.code.encode(np.unpackbits(np.frombuffer(result.data, np.uint8)))
            assert np.array_equal(coded ^ result.user.scrambling(len(coded)), file[f"coded_bits_{number}"][index])


def test_a_rate_at_which_symbols_begin_between_samples(captures):
    file, numbers, receiver = stored(captures, "samples")
    rate = float(file["sample_rate"]) * 7 / 8  # a prefix is then 15.75 samples
    samples = np.pad(file["samples"], ((0, -len(file["samples"]) % 8), (0, 0)))
    slots = receiver.receive(scipy.signal.resample(samples, len(samples) * 7 // 8), rate)
    assert [slot[0].slot_number for slot in slots] == numbers
    assert interval(*bit_errors(file, receiver, slots))[1] < 1.15 * file["perfect_ber"]


def test_the_turn_of_upconversion_is_taken_out(captures):
    """By §5.4, each symbol's carrier begins at phase 0 where its prefix ends; a receiver's oscillator runs on."""
    file, _, plain = stored(captures, "samples")
    samples, frequency, rate = file["samples"].copy(), 3_489_420_000, float(file["sample_rate"])
    start, in_subframe = int(file["start"]), 3840  # the first slot has an odd number
    for prefix in np.tile(file["prefix"], 4):
        samples[start : start + prefix + 256] *= np.exp(-2j * np.pi * frequency * (in_subframe + prefix) / rate)
        start, in_subframe = start + prefix + 256, (in_subframe + prefix + 256) % 7680
    receiver = UplinkReceiver(plain.uplink.users, 16, 16, 30e3, frequency)
    errors, bits = bit_errors(file, receiver, receiver.receive(samples, rate))
    assert bits == 16 * 9216 and interval(errors, bits)[1] < 1.15 * file["perfect_ber"]


@given(st.integers(0, 2**31 - 1))
@settings(max_examples=5)
def test_the_gold_sequence_is_that_of_the_recursion(seed):
    first, second = [1] + [0] * 30, [seed >> bit & 1 for bit in range(31)]
    for n in range(4600):
        first.append((first[n + 3] + first[n]) % 2)
        second.append(sum(second[n : n + 4]) % 2)
    assert gold_bits(seed, 3000).tolist() == [a ^ b for a, b in zip(first, second)][1600:4600]


@pytest.mark.parametrize(
    "spacing, slot, longer",
    [(15e3, 3, {0: 160, 7: 160}), (30e3, 1, {0: 176}), (60e3, 2, {0: 208}), (60e3, 1, {})],
)
def test_prefixes(spacing, slot, longer):
    waveform = Uplink([Pusch()], 2, spacing, sample_rate=2048 * spacing).slot_waveform(slot)
    assert waveform.prefix.tolist() == [longer.get(symbol, 144) for symbol in range(14)]


@pytest.mark.parametrize(
    "user, symbols",
    [
        ({"dmrs_additional_position": 3}, [2, 5, 8, 11]),
        ({"dmrs_additional_position": 2, "dmrs_type_a_position": 3, "symbol_count": 12}, [3, 6, 9]),
        ({"dmrs_length": 2, "symbol_count": 10}, [2, 3, 8, 9]),
        ({"mapping_type": "B", "first_symbol": 4, "dmrs_additional_position": 2}, [4, 8, 12]),
        ({"mapping_type": "B", "first_symbol": 5, "dmrs_length": 2}, [5, 6, 10, 11]),
    ],
)
def test_dmrs_positions(user, symbols):
    assert Pusch(**user).dmrs_symbols == symbols


def test_the_dmrs_counts_from_common_resource_block_0():
    whole, part = (Uplink([Pusch(first_rb=7 - first)], 10 - first, first_crb=first).dmrs(4) for first in (0, 5))
    assert np.array_equal(whole[..., 60:], part) and part.any()


def on_the_air(uplink, slots, seed=0):
    """The samples of some slots, and each one's users' bits before scrambling."""
    random = np.random.RandomState(seed)
    has_data = np.isnan(uplink.waveform.layout)
    has_data, samples, sent = has_data[has_data.any(axis=2)], [], []
    for number in slots:
        x = signal_of(uplink).random_data(random)
        samples.append(uplink.modulate(x, number))
        bits = [
            bpic.Qam(user.qam).llr(x[has_data[:, own.start], own].ravel(), 1e-4) < 0
            for user, own in zip(uplink.users, uplink.layers)
        ]
        sent.append([each ^ user.scrambling(len(each)) for each, user in zip(bits, uplink.users)])
    return np.concatenate(samples), sent


def check(slots, sent, numbers):
    assert [slot[0].slot_number for slot in slots] == numbers
    wrong = [(result.llr < 0) != bits for slot, own in zip(slots, sent) for result, bits in zip(slot, own, strict=True)]
    assert interval(sum(map(np.count_nonzero, wrong)), sum(map(len, wrong)))[1] < 2e-3


TYPE_2 = {"dmrs_config_type": 2, "cdm_groups_without_data": 3}


@pytest.mark.parametrize(
    "spacing, size, users",
    [
        (15e3, 256, [{"dmrs_port": [0, 1], "qam": 64}, {"dmrs_port": 2, "layers": 2}]),
        (30e3, 256, [TYPE_2 | {"dmrs_port": port} for port in (0, 1, 4, 5)]),
        (30e3, 192, [TYPE_2 | {"dmrs_port": port, "dmrs_length": 2} for port in (0, 6, 11)]),
        (
            60e3,
            512,
            [{"dmrs_port": port, "cdm_groups_without_data": 1, "dmrs_additional_position": 0} for port in (0, 1)],
        ),
        (30e3, 256, [{"mapping_type": "B", "first_symbol": 6, "symbol_count": 7, "first_rb": 3, "rb_count": 5}]),
        (30e3, 256, [{"rb_count": 6, "qam": 4}, {"first_rb": 6, "qam": 64, "dmrs_type_a_position": 3}]),
        (30e3, 256, [{"dmrs_n_scid": 0}, {"dmrs_n_scid": 1}]),
    ],
)
@pytest.mark.parametrize("offset", [0.03, -1.3])
def test_from_samples_through_a_second_model(spacing, size, users, offset):
    users = [Pusch(rnti=number + 1, **user) for number, user in enumerate(users)]
    uplink, numbers = Uplink(users, 12, spacing, 3.51e9, sample_rate=size * spacing), [8, 9, 0]
    first, first_bits = on_the_air(uplink, numbers[:2])
    last, last_bits = on_the_air(uplink, numbers[2:], 1)
    sent = np.pad(np.concatenate([first, np.zeros((777, len(uplink.qam))), last]), ((1234, 40), (0, 0)))
    samples = air.witness(sent, 8, 0, offsets=offset / size * 2e6, snr_db=30)
    slots = UplinkReceiver(users, 8, 12, spacing, 3.51e9).receive(samples, size * spacing)
    check(slots, first_bits + last_bits, numbers)
    assert slots[0][0].start == pytest.approx(1234, abs=8)


@pytest.mark.parametrize("blocks, qam", [(2, 16), (4, 256), (106, 256)])
def test_cover_codes_over_a_cable(blocks, qam):
    users = [Pusch(qam=qam, dmrs_port=[2, 3])]
    uplink = Uplink(users, blocks)
    samples, sent = on_the_air(uplink, [5])
    y = bpic.WidebandChannel(4, 2, 60, delay_spread=0).apply(np.pad(samples, ((99, 99), (0, 0))))
    check(UplinkReceiver(users, 4, blocks).receive(y, uplink.sample_rate), sent, [5])


def test_others_outside_the_allocation_and_bad_elements_do_no_harm(captures):
    file, numbers, whole = stored(captures, "timing")
    users = [Pusch(**vars(user) | {"rb_count": 8}) for user in whole.uplink.users]
    y = file["grid"][0].copy()
    y[:, 96:] *= 1000
    y[5, 7, 1] = np.nan
    for number, result in enumerate(UplinkReceiver(users, 16, 14).receive_grid(y, numbers[0])):
        sent = file[f"coded_bits_{number}"][0].reshape(-1, 168, 4)[:, :96].ravel()
        assert np.mean((result.llr < 0) ^ users[number].scrambling(len(sent)) != sent) < 0.01
        assert np.count_nonzero(result.llr == 0) == 4 and result.snr_db == pytest.approx(5, abs=2)


def test_noise_has_no_slots():
    noise = np.random.default_rng(0).normal(size=(400_000, 8)).view(complex)
    for blocks in (1, 12):
        receiver = UplinkReceiver([Pusch()], 4, blocks)
        assert receiver.receive(noise, 7.68e6) == receiver.receive(np.zeros((9000, 4)), 7.68e6) == []


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Pusch(frequency_hopping=True), "frequency hopping on the PUSCH is not covered"),
        (lambda: Pusch(ptrs=True), "ptrs must be off"),
        (lambda: Pusch(dmrs_port=4), "dmrs_port must be a whole number from 0 to 3"),
        (lambda: Pusch(dmrs_port=2, cdm_groups_without_data=1), "CDM group 1"),
        (lambda: Pusch(symbol_count=3), "no room for the DM-RS"),
        (lambda: Pusch(qam=16, mcs_index=3), "MCS 3 of table 1 has 4-QAM"),
        (lambda: Pusch(mcs_index=30), "mcs_index must be lower for new data"),
        (lambda: Pusch(rv=4), "rv must be a whole number from 0 to 3"),
        (lambda: Pusch(tb_size=100), "tb_size must be whole bytes"),
        (lambda: Uplink([], 12, tdd_pattern="DDU"), "tdd_pattern must be"),
        (lambda: Uplink([Pusch()], 12, 120e3), "subcarrier_spacing must be"),
        (lambda: Uplink([Pusch(first_rb=4, rb_count=9)], 12), "there are 12 resource_blocks"),
        (lambda: Uplink([Pusch(), Pusch(rnti=2)], 12), "check dmrs_port"),
        (lambda: Uplink([Pusch()], 12, sample_rate=5e6), "whole FFT size"),
        (lambda: UplinkReceiver([Pusch()], 2, 1).receive_grid(np.ones((14, 12, 2)), 20), "slot_number must be"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_block_gives_each_codeword_however_the_stream_is_cut():
    uplink, results = read_waveform("nr-pusch"), []
    samples, sent = on_the_air(uplink, [18, 19, 0])
    samples = bpic.WidebandChannel(8, 4, 35, 4).apply(np.pad(samples, ((500, 0), (0, 0))))
    for most in (10**6, 301):
        graph, block = gr.top_block(), bpic.waveform_receiver("nr-pusch", 8, vector=True)
        graph.connect(flow.source(samples), block)
        flow.sink(graph, block, 0, "c", 4)
        codewords = flow.listen(graph, block, "codewords")
        flow.run_in_pieces(graph, most)
        assert [(each["slot_number"], each["rnti"]) for each, _ in codewords()[2:4]] == [(18, 17923), (19, 17921)]
        results.append([llr.tolist() for _, llr in codewords()])
    assert results[0] == results[1] and [(np.array(llr) < 0).tolist() for llr in results[0]] == [
        bits.tolist() for slot in sent for bits in slot
    ]


def test_the_commands(command):
    described = "--waveform", ROOT / "tests/data/uplink-version-2.toml"
    assert command("record", "r", *described, "--repeats", 3, "--snr-db", 25, "--sample-rate", 11.52e6)[0] == 0
    status, out, _ = command("decode", "r", *described, "-o", "out.npz", "--json")
    assert (
        status == 0
        and json.loads(out)["slot_numbers"] == [0, 1, 2]
        and json.loads(out)["detectors"]["auto"]["ber"] == 0
    )
    assert [np.load("out.npz")[f"llr_{user}"].shape for user in range(3)] == [(3, 6912), (3, 2304), (3, 20736)]
    status, out, _ = command("inspect", "r", *described, "--json")
    assert status == 0 and json.loads(out)["findings"] == []
    assert "--qam does not apply to an uplink" in command("decode", "r", *described, "--qam", 4)[2]


def test_decode_takes_a_file_of_grids(captures, command):
    file, numbers, receiver = stored(captures, "mixed")
    lines = ["version = 2", "[nr]", "resource_blocks = 16"]
    for user in json.loads(str(file["config"]))["users"]:
        lines += ["[[nr.users]]", *(f"{key} = {json.dumps(value)}" for key, value in user.items())]
    Path("cell.toml").write_text("\n".join(lines))
    words = "decode", captures / "pusch/mixed.npz", "--waveform", "cell.toml", "-o", "out.npz"
    assert command(*words)[0] == 0 and np.load("out.npz")["slot_number"].tolist() == numbers
    assert (
        np.mean((np.load("out.npz")["llr_2"] < 0) ^ receiver.uplink.users[2].scrambling(2304) != file["coded_bits_2"])
        < 1e-3
    )


@pytest.mark.parametrize("grant", [Pusch(mcs_index=9, rb_count=6, dmrs_port=[0, 2]), Pucch(rb_count=2, bits=20)])
def test_a_grant_comes_back_whole_from_a_worker(grant):
    returned = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(grant))))
    assert (returned, returned.unsaid, returned.coded_bits) == (grant, grant.unsaid, grant.coded_bits)
    wider = pickle.loads(pickle.dumps(returned.changed(rb_count=8)))
    assert (wider, wider.coded_bits) == (grant.changed(rb_count=8), grant.coded_bits * 8 // grant.rb_count)


def test_grants_that_python_takes_for_equal_are_each_checked():
    assert grant_of({"rnti": 1}, {}) == Pusch(rnti=1)
    assert "rnti must be a whole number" in grant_of({"rnti": True}, {}).error
    assert grant_of({"rnti": 1}, {"n_id": 7}).n_id == 7
