"""A researcher's own detector and channel in sweeps."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bpic
from bpic.simulation import Results, Sweep, simulate
from helpers import BPIC, ROOT, python

pytestmark = pytest.mark.system

FLAGS = ["simulate", "--antennas", 8, "--users", 4, "--snr-db", 8, "--max-frames", 2000, "--min-errors", "1e9"]


def outside(*arguments):
    return subprocess.run([*BPIC, *map(str, arguments)], capture_output=True, text=True, timeout=200)


@pytest.fixture
def mine():
    return Path(shutil.copy(ROOT / "examples/own_detector.py", "mine.py"))


def test_a_named_function_runs_on_workers_and_a_change_to_it_is_noticed(mine):
    flags = [*FLAGS, "--detector", "mine:soft_mmse", "mmse", "--channel", "mine:two_clusters", "--json"]
    own, ours = json.loads(outside(*flags, "--workers", 2).stdout)["points"]
    assert own["detector"] == "mine:soft_mmse" and own["bit_errors"] == ours["bit_errors"] > 100
    mine.write_text(mine.read_text().replace("1 - noise", "1 - 2 * noise"))
    assert "the source of mine:soft_mmse has changed" in outside(*flags).stderr


def test_stored_names_are_never_imported(mine):
    assert outside(*FLAGS, "--detector", "mine:soft_mmse", "--max-seconds", 0, "--workers", 1).returncode == 0
    mine.write_text("open('imported', 'w')")
    assert outside("plot", "sweep.json").returncode == 0
    assert outside(*FLAGS, "--detector", "mmse", "--workers", 1).returncode == 0
    assert [row["frames"] for row in Results.load("sweep.json").rows()] == [2000, 0]
    assert not Path("imported").exists()


def test_a_dask_worker_needs_no_copy_of_the_file(mine, cluster):
    Path("far").mkdir()
    mine.rename("far/mine.py")
    flags = [*FLAGS, "--detector", "far/mine.py:soft_mmse", "mmse", "--json", "--scheduler", cluster.scheduler_address]
    own, ours = json.loads(outside(*flags).stdout)["points"]
    assert own["bit_errors"] == ours["bit_errors"] > 0


def test_functions_of_a_script_without_a_main_guard_or_of_a_notebook(mine):
    code = mine.read_text().replace('if __name__ == "__main__":', "if True:")
    mine.write_text(code)
    from_script = subprocess.run([sys.executable, mine], capture_output=True, text=True, timeout=200).stdout
    assert from_script == python(code) and from_script.count("__main__:soft_mmse at") == 4
    assert b"/MediaBox [ 0 0 252 " in Path("own_detector.pdf").read_bytes()  # 3.5 inches


@pytest.mark.parametrize(
    "option, message",
    [
        ({"detector": lambda y, h, noise, qam: (y, y)}, "detector .*<lambda> must return its mean"),
        ({"detector": lambda y, h, noise, qam: (h[:, 0] * np.nan,) * 2}, "detector .*<lambda> returned NaN"),
        ({"channel": lambda rng, count, n, k: np.ones((count, k, n))}, r"channel .*<lambda> must return .*8, 4\]"),
        ({"channel": lambda rng, count, n, k: np.full((count, n, k), np.nan)}, "channel .*<lambda> returned NaN"),
        ({"channel": "absent:model"}, "channel absent:model cannot be loaded"),
    ],
)
def test_a_wrong_function_is_named(option, message):
    with pytest.raises(ValueError, match=message):
        simulate(Sweep(antennas=8, users=4, max_frames=10, **option))


def test_an_array_is_a_channel(tmp_path):
    h = bpic.Channel(6, 3).apply(np.ones((20, 3))).h
    np.save(tmp_path / "h.npy", h)
    stop = {"snr_db": 5, "max_frames": 500}
    counts = simulate(Sweep(channel=h, **stop), tmp_path / "a", workers=2).counts
    assert counts == simulate(Sweep(antennas=6, users=3, channel=tmp_path / "h.npy", **stop)).counts
    assert counts != simulate(Sweep(channel=h[0], **stop)).counts
    with pytest.raises(ValueError, match="another sweep"):
        simulate(Sweep(channel=h[::-1], **stop), tmp_path / "a")


def test_an_own_channel_does_not_depend_on_the_cuts():
    def make():
        return bpic.Channel(4, 2, coherence=2, model=lambda rng, *shape: rng.normal(size=shape))

    x, channel = np.ones((1200, 2)), make()
    parts = [channel.apply(part).y for part in np.split(x, [2, 2, 600])]
    assert np.array_equal(np.concatenate(parts), make().apply(x).y)
