"""Rates, Eb/N0, extending, targets, OFDM packets, and what the commands say."""

import html
import json
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.special

from bpic import analysis
from bpic.simulation import Results, Sweep, interval, plot, simulate
from helpers import BPIC, ROOT


def test_rate_and_eb_n0_stand_in_for_payload_and_snr(tmp_path):
    sweep = Sweep(antennas=16, users=4, slots=16, qam=[4, 16], rate="1/2, 0.25", eb_n0_db=[-8, -6], max_frames=20)
    assert [case.payload_bits for case in sweep.cases[::2]] == [64, 32, 128, 64]
    assert [case.eb_n0_db for case in sweep.cases] == pytest.approx([-8, -6] * 4)
    assert sweep.cases[0].snr_db == pytest.approx(-8 + 10 * np.log10(4))
    results = simulate(sweep, tmp_path / "a")
    assert Results.load(tmp_path / "a.json").rows() == results.rows()
    plot(results, tmp_path / "a.svg")
    drawn = (tmp_path / "a.svg").read_text()
    assert drawn.count("<!-- Auto (B-PIC-DSC, then EP), ") == 4 and "Eb/N0 (dB)" in drawn
    with pytest.raises(ValueError, match="rate or payload_bits, not both"):
        Sweep(rate=0.5, payload_bits=128)


def test_a_finished_sweep_is_extended_and_keeps_what_it_has(tmp_path):
    sizes, path = {"antennas": 8, "users": 4}, tmp_path / "a"
    before = simulate(Sweep(snr_db=[0, 4], **sizes), path).rows()
    simulate(Sweep(snr_db=2, **sizes), path)
    whole = Sweep(snr_db="0:4:2", detector=["auto", "mmse"], **sizes)
    simulate(Sweep(snr_db=4, detector="mmse", **sizes), path)
    assert len(Results.load(tmp_path / "a.json").counts) == 4
    after = simulate(whole, path)
    assert after.counts == simulate(whole).counts
    assert all(row in after.rows() for row in before)  # to the seconds, so they were not run again


def test_a_stored_sweep_resumes_with_the_detector_that_it_had(tmp_path):
    sizes = {"antennas": 8, "users": 4, "max_frames": 50}
    simulate(Sweep(snr_db=0, detector="b-pic-dsc", **sizes), tmp_path / "a")
    resumed = simulate(Sweep(snr_db=[0, 2], **sizes), tmp_path / "a")
    assert [(case.detector, case.snr_db) for case in resumed.sweep.cases] == [("b-pic-dsc", 0), ("b-pic-dsc", 2)]
    assert simulate(Sweep(**sizes), tmp_path / "a", overwrite=True).sweep.parameters["detector"] == ["auto"]


@pytest.mark.parametrize("version", [1, 2])
def test_stored_results_resume(tmp_path, version):
    path = shutil.copy(ROOT / f"tests/data/version-{version}.json", tmp_path / "a.json")
    stored = Results.load(path)
    arguments = stored.sweep.parameters | stored.sweep.stop() | {"seed": stored.sweep.seed, "max_frames": 400}
    with pytest.warns(UserWarning):  # of all those parameters, some have no effect
        results = simulate(Sweep(**arguments | {"min_errors": 10**6}), path)
    assert [counts.frames for counts in results.counts] == [400, 400]
    assert all(new.codeword_errors >= old.codeword_errors > 0 for old, new in zip(stored.counts, results.counts))


def test_a_target_is_found_with_an_interval_that_covers_the_closed_form():
    # One user on a fixed H of ones: 4-QAM in Gaussian noise at four times the SNR.
    exact = 10 * np.log10(2 * scipy.special.erfcinv(2e-3) ** 2 / 4)
    covered = near = frames = 0
    for seed in range(40):
        results = simulate(Sweep(channel=np.ones((4, 1)), detector="mmse", snr_db=-9, target_ber=1e-3, seed=seed))
        (found,) = results.targets()
        covered += found["snr_db_low"] <= exact <= found["snr_db_high"]
        near += sum(row["frames"] for row in results.rows() if abs(row["snr_db"] - exact) < 1.5)
        assert found["snr_db_high"] - found["snr_db_low"] < 0.8
        frames += found["frames"]
    assert interval(covered, 40)[1] > 0.95 and near > 0.7 * frames


def test_targets_from_the_command_line(command):
    status, out, _ = command("simulate", "--setup", "a", "--target-fer", 0.029, "--workers", 1, "--json")
    assert status == 0 and json.loads(out)["targets"][0]["snr_db"] == pytest.approx(-3.5, abs=0.15)
    floor = ["simulate", "--antennas", 8, "--users", 4, "--detector", "mf", "--workers", 1, "-o", "floor"]
    assert "not reached" in command(*floor, "--target-ber", 1e-3)[1]
    assert "needs max_frames" in command(*floor, "--target-ber", 1e-9)[2]


def test_the_packet_link(command):
    flags = ["--antennas", 8, "--users", 2, "--snr-db", -20, 20, "--doppler-hz", 0, 100, "--max-frames", 12]
    status, out, err = command("simulate", "--ofdm", *flags, "--workers", 1)
    assert (status, err) == (0, "") and "goodput" in out
    results = Results.load("sweep.json")
    rows, burst = results.rows(), results.sweep.cases[0].burst
    assert [(row["per"], row["missed_bursts"]) for row in rows] == [(1, 12), (1, 12), (0, 0), (0, 0)]
    assert rows[0]["fer"] == 1 and rows[2]["ber"] == 0 and rows[2]["per_high"] == interval(0, 12)[1]
    assert rows[2]["goodput_mbps"] == pytest.approx(8 * burst.packet_bytes * 2 / burst.length)
    assert simulate(results.sweep, workers=2).counts == results.counts


@pytest.mark.parametrize(
    "flags, said",
    [
        ([], ""),
        (["--list-size", 8], "list_size has no effect on an uncoded link"),
        (["--doppler-hz", 8], "doppler_hz has no effect without ofdm"),
        (["empty.toml"], "empty.toml sets nothing"),
        (["--rician-factor", 2, "--snr-db", 10], ""),
        (["--interference-db", 10], ""),
        (["--rician-factor", 2, "--snr-db", 10, "--detector", "b-pic-dsc"], "try --detector auto"),
        (["--interference-db", 10, "--detector", "mmse"], "--noise-variance learn"),
    ],
)
def test_warnings_and_notes(command, flags, said):
    Path("empty.toml").write_text("# nothing\n")
    status, out, err = command("simulate", *flags, "--max-frames", 200, "--workers", 1)
    assert status == 0 and "detector" in out and said in err and err.count("\n") == bool(said)


def test_predictions_take_arrays_and_ranges(command):
    points = json.loads(command("predict", "--users", "8:16:8", "--snr-db", "-2:2:2", "--json")[1])["points"]
    rates = analysis.predict_ber(64, np.array([[8], [16]]), np.array([-2.0, 0, 2]))
    assert [point["ber"] for point in points] == rates.ravel().tolist()
    assert rates[1, 2] == analysis.predict_ber(64, 16, 2)


def test_a_failed_sweep_does_not_block_the_mended_one(command):
    source = "import numpy as np\ndef detect(y, h, n0, qam):\n    x = (np.linalg.{}(h) @ y[..., None])[..., 0]\n"
    source += "    return x, np.ones(x.shape)\n"
    words = [*BPIC, "simulate", "--antennas=4", "--users=2", "--max-frames=50", "--workers=1", "--output=out"]
    statuses = []
    for inverse in ("pinverse", "pinv"):
        Path("mine.py").write_text(source.format(inverse))
        statuses.append(subprocess.run([*words, "--detector", "mmse", "mine.py:detect"], timeout=200).returncode)
    assert statuses == [2, 0] and all(counts.frames for counts in Results.load("out.json").counts)


def test_saving_takes_a_bounded_share_of_the_time(monkeypatch, tmp_path):
    """On a clock by which a point takes 1 s to run, and saving takes 1 s."""
    now, saves = [1.0], []

    def tick(results):
        now[0] += 1

    monkeypatch.setattr("bpic.simulation.runner.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(Results, "save", lambda results, path: saves.append(tick(results)))
    simulate(Sweep(antennas=4, users=2, detector="mmse", snr_db="0:199:1", max_frames=1), tmp_path / "a", watch=tick)
    assert now[0] > 100 and 2 <= len(saves) <= now[0] / 20 + 2


@pytest.mark.parametrize("text", ["$150 against $300", r"_first $\nonsense$", "50% {a} & <b>"])
def test_labels_and_titles_are_only_text(command, text):
    assert command("simulate", "--antennas", 4, "--users", 2, "--max-frames", 2, "--label", text, "-o", "a")[0] == 0
    assert command("plot", "a.json", "a.json", "--labels", text, "b", "--title", text, "-o", "a.svg")[0] == 0
    assert Path("a.svg").read_text().count(html.escape(text)) == 2
