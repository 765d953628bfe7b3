"""A user's own waveform."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import air
import flow
from air import qpsk, waveform_capture, waveform_of
from bpic.files import read_waveform
from bpic.ofdm.equaliser.errors import symbol_errors
from bpic.simulation import interval
from gnuradio import bpic, gr
from helpers import ROOT


def check(found, x, bursts=2, qam=16):
    assert len(found) == bursts
    for each in found:
        errors = symbol_errors(bpic.Qam(qam), each.mean, each.variance, x)
        assert errors.ber.mean() < 1e-3 and errors.variance_ratio.mean() == pytest.approx(1, abs=0.5)


@pytest.mark.parametrize("kind", ["in turn", "combs", "at once", "scattered"])
def test_any_pilots_with_offsets_and_drifting_phases(kind):
    waveform = waveform_of(kind)
    x, samples = waveform_capture(waveform, carrier_offsets=[90_000, 90_150, 89_900], linewidth_hz=2, clock_ppm=40)
    found = bpic.WaveformReceiver(waveform, 8).receive(samples)
    check(found, x)
    assert found[1].start == pytest.approx(waveform.length + 706, abs=6)
    assert found[0].carrier_offset == pytest.approx(np.array([90_000, 90_150, 89_900]) * 96 / 2e6, abs=0.01)


@settings(max_examples=12)
@given(
    st.integers(50, 150),
    st.integers(1, 4),
    st.sampled_from([4, 16, 64]),
    st.lists(st.integers(8, 20), min_size=16, max_size=16),
)
def test_any_fft_size_and_a_prefix_for_each_symbol(size, users, qam, prefixes):
    waveform = waveform_of("at once", users, size * 3 // 4, size, prefixes)
    x, samples = waveform_capture(waveform, 10, 1, 30, qam, delay_spread=3)
    check(bpic.WaveformReceiver(waveform, 10, qam).receive(samples), x, 1, qam)


@pytest.mark.parametrize(
    "size, carriers, prefix, symbols, pilot_rows",
    [
        pytest.param(8192, 16, 16, 6, [0, 1], id="near DC, which the search must not take away"),
        pytest.param(8192, 16, 0, 6, [0, 1], id="no prefix"),
        pytest.param(8192, 8, 8, 12, [0, 1, 2, 3], id="a prefix shorter than the timing's error"),
        pytest.param(65536, 16, 16, 6, [0, 1], id="the largest FFT", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_few_carriers_of_a_large_fft(size, carriers, prefix, symbols, pilot_rows, seed):
    layout = np.full((symbols, carriers, 1), np.nan, complex)
    layout[pilot_rows] = 1j ** np.random.default_rng(seed).integers(0, 4, (len(pilot_rows), carriers, 1))
    waveform = bpic.Waveform(layout, np.arange(1, carriers + 1), size, prefix)
    x, samples = waveform_capture(waveform, antennas=4, seed=seed)
    found = bpic.WaveformReceiver(waveform, 4).receive(samples)
    assert [np.mean(np.abs(burst.mean - x) ** 2) < 0.01 for burst in found] == [True, True]


@pytest.mark.parametrize("carriers, symbols", [(12, 6), (16, 6), (12, 12)])
def test_pilots_late_in_the_burst_are_neither_passed_over_nor_seen_in_the_pause(carriers, symbols):
    for seed in range(20):
        layout = np.full((symbols, carriers, 1), np.nan, complex)
        layout[[1, 2, 4, 5]] = 1j ** np.random.default_rng(seed).integers(0, 4, (4, carriers, 1))
        waveform = bpic.Waveform(layout, np.arange(8, 8 + carriers), 64, 8)
        found = bpic.WaveformReceiver(waveform, 4).receive(waveform_capture(waveform, antennas=4)[1])
        assert [burst.start for burst in found] == pytest.approx([333, waveform.length + 706], abs=4), seed


def test_a_sample_clock_that_turns_the_bands_edges():
    waveform = waveform_of("in turn", 3, 600, 1024, 24)
    x, samples = waveform_capture(waveform, bursts=1, clock_ppm=20)
    check(bpic.WaveformReceiver(waveform, 8).receive(samples), x, 1)


def test_refits_follow_a_moving_channel():
    waveform = waveform_of("in turn")
    x, samples = waveform_capture(waveform, 6, 4, 18, doppler_hz=150)

    def bit_errors(refits):
        found = bpic.WaveformReceiver(waveform, 6, refits=refits).receive(samples)
        assert len(found) == 4
        return sum(symbol_errors(bpic.Qam(16), each.mean, each.variance, x).bit_errors.sum() for each in found)

    bits = 4 * 4 * x.size
    assert 2 * interval(bit_errors(3), bits)[1] < interval(bit_errors(0), bits)[0]


def test_a_single_carrier():
    waveform = bpic.Waveform(np.r_[qpsk(0, 200, 1, 3), np.full((1500, 1, 3), np.nan)])
    x, samples = waveform_capture(waveform, carrier_offsets=[5000, 5050, 4970])
    check(bpic.WaveformReceiver(waveform, 8).receive(samples), x)


@pytest.mark.parametrize("name", ["nr-slot", "renew"])
def test_shipped_waveforms_through_a_second_model(name):
    waveform = read_waveform(name)
    x = bpic.Qam(16).points[np.random.default_rng(0).integers(0, 16, (waveform.data_elements, waveform.users))]
    samples = air.witness(
        np.pad(waveform.modulate(x), ((500, 100), (0, 0))), 16, 0, offsets=-31_000, doppler=40, interferer=0
    )
    check(bpic.WaveformReceiver(waveform, 16).receive(samples), x, 1)


def test_users_who_have_data_on_different_subcarriers():
    layout = waveform_of("in turn", 2).layout
    layout[2:, :24, 0], layout[2:, 60:, 1] = 0, 1
    waveform = bpic.Waveform(layout, fft_size=96, prefix=12)
    x, samples = waveform_capture(waveform)
    found = bpic.WaveformReceiver(waveform, 8).receive(samples)
    check(found, x)
    assert np.array_equal(found[0].variance < 1, np.isnan(layout[2:]).reshape(-1, 2))


@pytest.mark.parametrize("level", [0, 1])
def test_nothing_is_found_in_nothing(level):
    noise = np.random.default_rng(0).normal(size=(300_000, 4, 2)) @ [1, 1j] * level
    assert bpic.WaveformReceiver(waveform_of("combs"), 4).receive(noise) == []


@pytest.mark.parametrize(
    "pilots, message",
    [
        ([1, 1, 1j], "cannot separate users 0, 1, 2"),
        ([1, 0, 0], "no pilot of users 1, 2"),
        ([1, np.nan, 0], "no pilot of users 0, 1, 2"),
    ],
)
def test_pilots_that_cannot_separate_the_users(pilots, message):
    layout = np.full((5, 12, 3), np.nan, complex)
    layout[:2] = pilots
    with pytest.raises(ValueError, match=message):
        bpic.Waveform(layout)


def test_bad_elements_of_a_grid_are_erasures():
    waveform = waveform_of("at once")
    x, samples = waveform_capture(waveform, bursts=1)
    windows = samples[333 - 3 + waveform.starts[:, None] + np.arange(96)]
    grid = np.fft.fft(windows, axis=1)[:, waveform.carriers]
    grid[5, 7, 1], grid[9] = np.nan, np.inf
    found = bpic.WaveformReceiver(waveform, 8).receive_grid(grid)
    assert np.count_nonzero(found.variance[:, 0] > 1) == 73
    check([found], x, 1)


@pytest.mark.parametrize("name, limit", [("try-3", 9.5e-3), ("try-2", 4e-2), ("08-02", 0)])
def test_renew_captures(captures, command, name, limit):
    files = captures / f"renew-{name}.mat", "--waveform", captures / f"renew-{name}-waveform.npz"
    status, out, _ = command("decode", *files, "--json")
    figures = json.loads(out)["detectors"]["auto"]
    assert status == 0 and json.loads(out)["bursts"] == 1 and figures["ber"] <= limit
    assert 1 / 3 < figures["variance_ratio"] < 3


@pytest.mark.parametrize("step, errors", [(1, 2), (2, 6e-4 * 3744 * 36)])
def test_hhi_grid(captures, step, errors):
    file = np.load(captures / "hhi-ofdm-64qam.npz")
    found = bpic.WaveformReceiver(bpic.Waveform(file["layout"]), 16 // step, 64).receive_grid(file["grid"][..., ::step])
    assert symbol_errors(bpic.Qam(64), found.mean, found.variance, file["x"]).bit_errors.sum() <= errors


def test_the_shipped_renew_description_is_the_captures(captures):
    stored = read_waveform(captures / "renew-try-3-waveform.npz")
    for waveform in map(read_waveform, ("renew", ROOT / "tests/data/waveform-version-1.toml")):
        assert all(
            np.array_equal(getattr(waveform, n), getattr(stored, n), equal_nan=True)
            for n in ("layout", "carriers", "prefix")
        )


def test_samples_from_any_container(command):
    x, samples = waveform_capture(read_waveform("renew"), bursts=1)
    np.save("a.npy", samples.T)
    savemat("a.mat", {"capture": samples})
    samples.tofile("a.iq")
    with h5py.File("a.h5", "w") as file:
        file["data/iq"] = np.stack([samples.real, samples.imag], -1)
    for name in ("a.npy", "a.mat", "a.h5", "a.iq"):
        assert command("decode", name, "--waveform", "renew", "--antennas", 8, "-o", "bits.npy")[0] == 0
        assert np.array_equal(np.load("bits.npy")[0], bpic.Qam(16).llr(x, 1e-3) < 0)
    assert loadmat("a.mat")["capture"].shape == samples.shape


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("version = 1", "version = 3", "version = 1 or 2, got 3"),
        ("fft_size", "fftsize", "did you mean 'fft_size'"),
        ("[-21, -7", "[-31, -7", "carrier -31"),
        ("[-1, 1, 1, 1]", "[-1, 1, 1]", "3 values for 4 carriers"),
        ("users = 2", "users = 4", "cannot separate users"),
        ('"1:26"', '"1..26"', "ranges such as"),
        ("fft_size = 64", "fft_size = 40", "different bins"),
    ],
)
def test_a_wrong_description_is_named(tmp_path, old, new, message):
    Path(tmp_path, "w.toml").write_text((ROOT / "examples/waveforms/renew.toml").read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_waveform(tmp_path / "w.toml")


def test_the_block_gives_the_same_however_the_stream_is_cut():
    waveform, results = waveform_of("combs"), []
    x, samples = waveform_capture(waveform, bursts=5, carrier_offsets=7000)
    for most in (10**6, 257):
        graph, block = gr.top_block(), bpic.waveform_receiver(waveform, 8)
        for port in range(8):
            graph.connect(flow.source(samples[:, port].copy()), (block, port))
        sinks = [
            flow.sink(graph, block, port, kind, length) for port, (kind, length) in enumerate(zip("cff", (3, 3, 12)))
        ]
        flow.run_in_pieces(graph, most)
        results.append(np.reshape(sinks[2].data(), (5, len(x), 12)))
        assert [tag[0] for tag in flow.tags_of(sinks[2]) if tag[1] == "burst"] == list(range(0, 5 * len(x), len(x)))
    assert (results[0] < 0).tolist() == [(bpic.Qam(16).llr(x, 1e-3) < 0).tolist()] * 5
    assert np.array_equal(*results)
