"""Waveforms whose users differ in constellation, band and timing; and what the search must not take for a burst."""

import json
from pathlib import Path

import numpy as np
import pytest

import air
from bpic.coding.gold import gold_qpsk
from bpic.files import read_waveform
from bpic.ofdm.equaliser.errors import symbol_errors
from bpic.signals.table import signal_of
from bpic.simulation import Results, interval
from gnuradio import bpic
from helpers import PEAK, ROOT, python

VERSION_2 = ROOT / "tests/data/waveform-version-2.toml"


def through_the_air(waveform, receiver, snr_db, seed=0, **channel):
    x = signal_of(waveform, receiver.constellations.orders).random_data(np.random.RandomState(seed))
    sent = np.pad(waveform.modulate(x), ((400, 400), (0, 0)))
    return x, bpic.WidebandChannel(receiver.antennas, waveform.users, snr_db, seed=seed, **channel).apply(sent)


@pytest.mark.parametrize("detector", ["auto", "ib-pic-dsc", "mmse", "zf"])
@pytest.mark.parametrize("kind", ["combs", "at once"])
def test_an_order_for_each_user(kind, detector):
    waveform = air.waveform_of(kind)
    receiver = bpic.WaveformReceiver(waveform, 8, [4, 64, 2], detector)
    x, samples = through_the_air(waveform, receiver, 24, delay_spread=4, user_power_db=[-10, 0, -14])
    (burst,) = receiver.receive(samples)
    errors, llr = (
        symbol_errors(receiver.constellations, burst.mean, burst.variance, x),
        receiver.constellations.llr(burst.mean, burst.variance),
    )
    assert errors.ber.max() < 1e-3 and errors.variance_ratio == pytest.approx(1, abs=0.5)
    assert llr.shape == (len(x), 9) and llr[:, 8] == pytest.approx(
        4 * burst.mean[:, 2].real / burst.variance[:, 2], 1e-3
    )


def test_orders_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="one for each of the 3 users, got 2"):
        bpic.WaveformReceiver(air.waveform_of("combs"), 8, [4, 16])


def test_part_of_the_band_an_offset_and_a_symbol_to_ignore():
    waveform = read_waveform(VERSION_2)
    assert np.allclose(waveform.layout[0, 0:24:2, 0], gold_qpsk(1, 17)[5:]) and waveform.data_elements == 12 * 47
    receiver = bpic.WaveformReceiver(waveform, 8, [2, 64])
    x, samples = through_the_air(waveform, receiver, 25, delay_spread=3)
    samples[400 + 166 : 400 + 240] += 10 * np.random.default_rng(0).normal(size=(74, 16)).view(complex)
    (burst,) = receiver.receive(samples)
    assert not symbol_errors(receiver.constellations, burst.mean, burst.variance, x).bit_errors.any()
    assert burst.snr_db == pytest.approx(25 - 3 + 10 * np.log10(64 / 48), abs=2)


@pytest.mark.parametrize("kind", ["in turn", "combs", "at once"])
def test_a_weaker_user_who_comes_early(kind):
    waveform = air.waveform_of(kind, 2, 300, 512, 48)
    receiver = bpic.WaveformReceiver(waveform, 6)
    x, samples = through_the_air(waveform, receiver, 25, delay_spread=1, delays=[16, 0], user_power_db=[0, -3])
    (burst,) = receiver.receive(samples)
    assert interval(symbol_errors(receiver.qam, burst.mean, burst.variance, x).bit_errors.sum(), 4 * x.size)[1] < 1e-3


@pytest.mark.parametrize("snr_db, antennas, delay_spread", [(42, 8, 0), (70, 8, 0), (15, 4, 8)])
def test_training_that_repeats_is_found_in_its_place(snr_db, antennas, delay_spread):
    waveform = read_waveform("renew")
    receiver = bpic.WaveformReceiver(waveform, antennas, 4)
    captures = (through_the_air(waveform, receiver, snr_db, seed, delay_spread=delay_spread)[1] for seed in range(60))
    starts = [[burst.start for burst in receiver.receive(samples)] for samples in captures]
    assert interval(sum(len(each) != 1 or abs(each[0] - 403) > 8 for each in starts), 60)[1] < 0.1


def test_record_decode_and_simulate_a_description(command):
    Path("in").write_bytes(data := np.random.default_rng(0).bytes(600))
    assert command("record", "r", "--waveform", VERSION_2, "--payload", "in", "--snr-db", 30)[0] == 0
    assert command("decode", "r", "--waveform", VERSION_2, "-o", "bits.npy")[0] == 0
    has_data = np.isnan(read_waveform(VERSION_2).layout[3:, 1:]).reshape(-1, 2).repeat([1, 6], axis=1)
    assert np.packbits(np.load("bits.npy")[:, has_data]).tobytes()[:600] == data
    Path("mine.toml").write_bytes(VERSION_2.read_bytes())
    sweep = (
        "simulate",
        "--waveform",
        "mine.toml",
        "--antennas",
        4,
        "--snr-db",
        10,
        35,
        "--max-frames",
        4,
        "--workers",
        1,
    )
    low, high = json.loads(command(*sweep, "--json")[1])["points"]
    assert high["ber_high"] < low["ber_low"] and high["missed_bursts"] == 0
    assert "users is 2 in mine.toml" in command(*sweep, "--users", 3, "--overwrite")[2]
    Path("mine.toml").unlink()
    assert len(Results.load("sweep.json").rows()) == 2


@pytest.mark.slow
def test_memory_does_not_grow_with_the_recording(tmp_path):
    code = f"""
from bpic import captures
for repeats in (20, 20, 420):
    captures.record("r", waveform="nr-pusch", antennas=4, repeats=repeats, overwrite=True)
    assert len(captures.decode("r", "out.npz", waveform="nr-pusch").bursts.mean) == repeats
    print({PEAK})
"""
    _, short, long = map(float, python(code, cwd=tmp_path).split())
    assert long - short < 15  # the symbols alone would take 35 MB, and their LLRs 100


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("pause", [0, 1180, 2000])
@pytest.mark.parametrize("rows", [[0, 21], [0, 1, 20, 21], [0, 7, 14, 21], [3, 18]])
def test_closing_pilots_are_not_taken_for_the_opening_ones(rows, pause, users):
    rng, layout = np.random.default_rng(0), np.full((22, 48, users), np.nan, complex)
    layout[rows] = 1j ** rng.integers(0, 4, (48, users))
    waveform = bpic.Waveform(layout, fft_size=64, prefix=16)
    data = bpic.Qam(4).map(rng.integers(0, 2, (6, waveform.data_elements, 2 * users)))
    sent = np.pad(
        np.concatenate([np.pad(waveform.modulate(x), ((0, pause), (0, 0))) for x in data]), ((2000, 99), (0, 0))
    )
    for seed in range(2):
        found = bpic.WaveformReceiver(waveform, 4, 4).receive(bpic.WidebandChannel(4, users, 15, seed=seed).apply(sent))
        assert [burst.start for burst in found] == pytest.approx(2000 + (1760 + pause) * np.arange(6), abs=10)
