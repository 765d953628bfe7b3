"""Sweeps of a 5G NR uplink, and detectors with LLRs and labels."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import bpic
import cell
from bpic.channel.tdl import GridChannel
from bpic.simulation import Results, Sweep, plot, simulate
from helpers import ROOT


@pytest.fixture
def sweep(tmp_path):
    path = cell.describe(tmp_path / "cell.toml", 4, users=["mcs_index = 14", "mcs_index = 14\nrnti = 2\ndmrs_port = 2"])
    return lambda **given: simulate(Sweep(**{"waveform": path, "antennas": 2, "max_frames": 16} | given))


@pytest.mark.parametrize("model", ["tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"])
def test_a_tdl_has_its_power_delay_spread_and_doppler(model):
    rng, step = np.random.default_rng(0), 5e3
    h = GridChannel(model, 300e-9, 100)(rng, np.array([0, step]), np.array([0, 2.405 / (2 * np.pi * 100)]), 1, 12000)
    across = np.mean(h[0, 1] * h[0, 0].conj()) / np.mean(np.abs(h[0]) ** 2)
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, abs=0.03)
    assert np.sqrt(1 - abs(across) ** 2) / (2 * np.pi * step) == pytest.approx(300e-9, rel=0.06)
    assert abs(np.mean(h[1] * h[0].conj())) == pytest.approx(0.9 if model > "tdl-c" else 0, abs=0.04)  # J0's first zero


def test_antennas_have_their_correlation():
    h = GridChannel("tdl-a", correlation=0.8)(np.random.default_rng(0), np.zeros(1), np.zeros(1), 3, 8000)[0, 0]
    assert (h @ h[0].conj() / 8000).real == pytest.approx([1, 0.8, 0.64], abs=0.04)


def test_awgn_is_near_the_capacity_and_harq_halves_the_throughput_below_that(sweep):
    low, high = sweep(channel="awgn", snr_db=[5, 10], harq=2).rows()  # 16-QAM carries 2.16 bits from 5.8 dB on
    assert high["bler"] == 0 and high["goodput_mbps"] == pytest.approx(2 * 1256 / 500)
    assert low["bler"] == 0.5 and low["fer"] == 0 and low["goodput_mbps"] == pytest.approx(1256 / 500)


def test_mcs_fading_and_another_cells_user_each_count(sweep):
    assert [row["fer"] > 0.5 for row in sweep(mcs=[0, 28], snr_db=12).rows()] == [False, True]
    assert [row["fer"] > 0.5 for row in sweep(interference_db=10, antennas=[2, 8], snr_db=20).rows()] == [True, False]


def fourier(rng, count, antennas, users):
    return np.array([[[1, 1], [1, -1]]] * count)


def notched(rng, frequencies, times, antennas, layers):
    return fourier(rng, 1, antennas, layers) * (frequencies > 4e5)[:, None, None]


def test_a_users_own_channels(sweep):
    assert [row["fer"] for row in sweep(channel=[fourier, notched], snr_db=15).rows()] == [0, 1]
    with pytest.raises(ValueError, match=r"must return finite numbers of shape \[count"):
        sweep(channel=fourier, antennas=3)


def matched_llr(y, h, noise_variance, qam):
    energy = np.sum(np.abs(h) ** 2, axis=1)
    return bpic.Qam(qam).llr(np.einsum("snk,sn->sk", h.conj(), y) / energy, noise_variance[:, None] / energy)


def test_a_labelled_detector_that_returns_llrs(sweep):
    results = sweep(channel="awgn", detector={"My filter": matched_llr}, snr_db=12)
    assert results.rows()[0]["fer"] == 0 and " My filter " in repr(results)
    assert "My filter" in [text.get_text() for text in plot(results).legends[0].get_texts()]


def test_llrs_reach_the_polar_decoder_as_they_are():
    given = {"antennas": 2, "users": 1, "qam": 16, "slots": 32, "payload_bits": 64, "snr_db": 5, "max_frames": 300}
    own, ours = simulate(Sweep(detector=[matched_llr, "zf"], **given)).rows()
    assert ours["codeword_errors"] > 30 and own["codeword_errors"] == pytest.approx(ours["codeword_errors"], abs=4)


def test_the_command_resumes_and_stored_results_open(command):
    Path("mine.py").write_text(f"import numpy as np\nimport bpic\n{inspect.getsource(matched_llr)}")
    flags = "simulate", "--waveform", cell.describe("cell.toml", 2), "--antennas", 1, "--max-frames", 8, "--workers", 1
    assert "BLER" in command(*flags, "--detector", "Mine=mine:matched_llr", "--snr-db", 20)[1]
    status, out, err = command(*flags, "--detector", "Mine=mine:matched_llr", "--snr-db", 25)
    assert status == 0 and "warning" not in err and out.count(" Mine ") == 2
    assert json.loads(Path("sweep.json").read_text())["version"] == 5
    assert Results.load(ROOT / "tests/data/version-5.json").rows()[0]["transmissions"] > 0


def test_a_pucch_counts_as_a_block(tmp_path):
    path = cell.describe(tmp_path / "cell.toml", 4, users=["format = 3", "mcs_index = 4\nfirst_rb = 1\nack_bits = 4"])
    low, high = simulate(Sweep(waveform=path, antennas=2, max_frames=8, snr_db=[-20, 20], decoder="scl")).rows()
    assert low["bler"] == 1 and high["bler"] == 0 and high["undetected_errors"] == 0
