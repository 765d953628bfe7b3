import csv
import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpic.simulation import Results, Sweep, interval, open_pool, plots, read_options, simulate
from helpers import BPIC, ROOT, count, peak_megabytes, wait_until

pytestmark = pytest.mark.system

SMALL = {
    "antennas": 8,
    "users": 4,
    "snr_db": "4:12:4",
    "detector": ["mmse", "auto", "amp"],
    "min_errors": 300,
    "max_frames": 30_000,
}
LONG = {"snr_db": [5, 6], "min_errors": 10**9, "max_frames": 400_000}
LONG_FLAGS = ["simulate", "--snr-db", "5,6", "--min-errors", "1e9", "--max-frames", "4e5"]


@pytest.fixture(scope="module")
def uninterrupted():
    return simulate(Sweep(**LONG)).counts


def frames_in(path):
    return sum(counts.frames for counts in Results.load(path).counts) if Path(path).exists() else 0


def test_counts_are_the_same_on_any_number_of_workers():
    one = simulate(Sweep(**SMALL))
    with open_pool(3) as pool:
        assert simulate(Sweep(**SMALL), pool=pool).counts == one.counts
    assert all(counts.bit_errors >= 300 or counts.frames == 30_000 for counts in one.counts)
    assert len({counts.frames for counts in one.counts}) > 2


def test_detectors_see_the_same_random_numbers():
    assert len({count(2000, users=1, snr_db=-15, detector=name).bit_errors for name in ("mf", "zf", "ml", "ep")}) == 1


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_carries_on(command, uninterrupted, how):
    process = subprocess.Popen([*BPIC, *LONG_FLAGS], stderr=subprocess.PIPE, text=True, start_new_session=True)
    wait_until(lambda: frames_in("sweep.json"))
    process.send_signal(signal.SIGSTOP)  # so that it cannot finish meanwhile
    assert "another run" in command(*LONG_FLAGS, "--workers", 1)[2]
    os.killpg(process.pid, how) if how == signal.SIGINT else process.kill()
    process.send_signal(signal.SIGCONT)
    errors = process.communicate(timeout=10)[1]  # this returns only once the workers have gone too
    assert how == signal.SIGKILL or (process.returncode == 130 and "Traceback" not in errors)
    assert 0 < frames_in("sweep.json") < 800_000
    assert command(*LONG_FLAGS)[0] == 0 and Results.load("sweep.json").counts == uninterrupted


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path, uninterrupted):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None) as cluster:
        start = [
            BPIC[0],
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
            "--no-nanny",
            "--no-dashboard",
            "--nthreads",
            "1",
        ]
        workers = [subprocess.Popen(start, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_until(lambda: len(cluster.scheduler.workers) == 2)
            process = subprocess.Popen([*BPIC, *LONG_FLAGS, "--scheduler", cluster.scheduler_address], cwd=tmp_path)
            workers.append(process)
            wait_until(lambda: frames_in(tmp_path / "sweep.json"))
            workers[0].kill()
            assert frames_in(tmp_path / "sweep.json") < 800_000 and process.wait(200) == 0
        finally:
            for worker in workers:
                worker.kill()
    assert Results.load(tmp_path / "sweep.json").counts == uninterrupted


def test_other_results_are_never_mixed_in_or_overwritten(command):
    flags = ["simulate", "--workers", 1, "--max-frames", 100]
    assert command(*flags)[0] == 0
    before = Path("sweep.json").read_bytes()
    for change, message in ((["--users", 8], "users was [16] and is [8]"), (["--seed", 1], "seed was 0 and is 1")):
        status, _, err = command(*flags, *change)
        assert status == 2 and message in err and Path("sweep.json").read_bytes() == before
    assert command(*flags, "--users", 8, "--overwrite")[0] == 0
    Path("mine.csv").write_text("mine")
    assert command(*flags, "-o", "mine")[0] == 2 and Path("mine.csv").read_text() == "mine"


def test_replayed_channels_are_part_of_a_sweeps_identity(command):
    for seed, expected in ((0, 0), (1, 2)):
        np.save("h.npy", np.random.default_rng(seed).standard_normal((5, 64, 16)))
        assert command("simulate", "--workers", 1, "--max-frames", 50, "--matrices", "h.npy")[0] == expected


def test_files_time_limit_and_labels(command):
    label = r"=1+$\frac{$"
    status, out, _ = command(
        "simulate",
        "--setup",
        "a",
        "--snr-db",
        "-4",
        "10",
        "--label",
        label,
        "--max-seconds",
        4,
        "--max-frames",
        "1e12",
        "--workers",
        1,
    )
    assert status == 0 and "1 points unfinished" in out
    rows, stored = (
        list(csv.DictReader(Path("sweep.csv").read_text().splitlines())),
        json.loads(Path("sweep.json").read_text()),
    )
    assert rows[0]["label"] == "'" + label and (stored["version"], stored["seed"], stored["label"]) == (5, 0, label)
    assert float(rows[0]["es_n0_db"]) == float(rows[0]["eb_n0_db"]) == pytest.approx(-4 - 12.041, abs=1e-3)
    assert float(rows[0]["fer_low"]) < 0.115 < float(rows[0]["fer_high"])
    assert (
        command("plot", "sweep.json", ROOT / "tests/data/version-1.json", "--x", "eb_n0_db", "-o", "both.svg")[0] == 0
    )
    assert label in Path("both.svg").read_text()


def test_stored_results_of_version_1():
    rows = Results.load(ROOT / "tests/data/version-1.json").rows()
    assert [(row["snr_db"], row["frames"], row["codeword_errors"]) for row in rows] == [
        (-4.0, 300, 32),
        (-3.5, 300, 13),
    ]


def test_a_point_without_errors_is_drawn_as_its_upper_bound():
    rows = simulate(Sweep(snr_db=[0, 30], max_frames=100)).rows()
    _, (axes,) = plots.new_figure()
    plots.draw_curve(axes, rows, "snr_db", "ber", plots.look("ep"))
    assert axes.lines[0].get_xdata().tolist() == [0] and axes.lines[1].get_marker() == "v"
    assert axes.lines[1].get_xydata().tolist() == [[30, pytest.approx(3.69 / 3200, rel=0.01)]]


def test_intervals_cover_the_truth_when_errors_come_in_bursts():
    case = {"antennas": 8, "users": 4, "slots": 8, "payload_bits": 20, "snr_db": -4, "min_errors": 10**9}
    truth = simulate(Sweep(max_frames=50_000, **case)).rows()[0]["ber"]
    rows = [simulate(Sweep(seed=seed, max_frames=200, **case)).rows()[0] for seed in range(1, 101)]
    assert interval(sum(row["ber_low"] <= truth <= row["ber_high"] for row in rows), 100)[1] > 0.95


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_toml_as_windows_saves_it(tmp_path, encoding):
    clean = ROOT / "examples/sweep.toml"
    (tmp_path / "a.toml").write_bytes(clean.read_text().replace("\n", "\r\n").encode(encoding))
    if encoding == "utf-8-sig":
        assert read_options(tmp_path / "a.toml") == read_options(clean)
    else:
        with pytest.raises(ValueError, match="save it as UTF-8"):
            read_options(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "text, message",
    [
        ("antenas = 4", "did you mean 'antennas'"),
        ("snr_db = '0:1e9'", "range start:stop:step"),
        ("users = ", "not a readable TOML"),
        ("detector = 'mmsee'", "did you mean 'mmse'"),
        ("antennas = 1e9", "from 1 to 4096"),
        ("version = 2", "version 2"),
    ],
)
def test_wrong_toml(command, text, message):
    Path("a.toml").write_text(text)
    status, _, err = command("simulate", "a.toml", "--workers", 1)
    assert status == 2 and message in err and err.count("\n") == 1 and not Path("sweep.json").exists()


@given(
    st.sampled_from(["snr_db", "users", "detector", "max_log", "seed", "setup", "matrices", "payload_bits"]),
    st.recursive(
        st.none() | st.booleans() | st.floats() | st.integers() | st.text("0123456789:,-e.naif ", max_size=8),
        st.lists,
        max_leaves=3,
    ),
)
def test_fuzzed_options_are_taken_or_refused(name, value):
    try:
        assert Sweep(**{name: value}).cases
    except ValueError as error:
        assert name in str(error)


@pytest.mark.slow
def test_memory_is_small_and_does_not_depend_on_frames(tmp_path):
    def peak(*flags):
        return peak_megabytes(
            "simulate", "--workers", 1, "--min-errors", "1e9", "--overwrite", "-o", tmp_path / "a", *flags
        )

    peak("--max-frames", 1)  # compiling takes memory of its own
    assert peak("--max-frames", 400_000) < 1.1 * peak("--max-frames", 20_000)
    assert peak("--antennas", 1024, "--users", 512, "--detector", "b-pic-dsc,ib-pic-dsc,amp", "--max-frames", 17) < 1000
