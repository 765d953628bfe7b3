"""What a release offered stays: flags, GRC parameters and stored files. `test_docs.py` runs the manual."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from helpers import ROOT

DATA = ROOT / "tests/data"
PROMISED = yaml.safe_load((ROOT / "tests/promised.yml").read_text())


@pytest.mark.parametrize("name", PROMISED["flags"])
def test_a_command_keeps_its_flags(command, name):
    assert set(PROMISED["flags"][name].split()) <= set(re.findall(r"-[\w-]+", command(name, "--help")[1]))


@pytest.mark.parametrize("name", PROMISED["grc"])
def test_a_block_keeps_its_parameters(name):
    block = yaml.safe_load((ROOT / f"grc/{name}.block.yml").read_text())
    assert block["id"] == name and set(PROMISED["grc"][name].split()) <= {each["id"] for each in block["parameters"]}


def test_stored_y_and_h_of_version_1(command):
    assert command("decode", DATA / "version-1.npz", "-o", "bits.npy")[0] == 0
    assert np.array_equal(np.load("bits.npy"), np.load(DATA / "version-1.npz")["bits"])


def test_a_sweep_file_of_version_1_gives_every_column_of_version_1(command):
    assert command("simulate", DATA / "version-1.toml", "--workers", 1)[0] == 0
    with open("sweep.csv") as new, open(DATA / "version-1.csv") as old:
        assert set(next(csv.reader(old))) <= set(next(csv.reader(new)))


def test_a_sweep_gives_every_column_of_version_2(command):
    assert command("simulate", DATA / "version-1.toml", "--workers", 1)[0] == 0
    with open("sweep.csv") as new, open(DATA / "version-2.csv") as old:
        assert set(next(csv.reader(old))) <= set(next(csv.reader(new)))


def test_a_stored_sweep_of_an_own_detector_carries_on(command):
    Path("mine.py").write_text(
        "import numpy as np\n\n\ndef zero_forcing(y, h, noise_variance, qam):\n    inverse = np.linalg.pinv(h)\n"
        "    return (inverse @ y[..., None])[..., 0], noise_variance[:, None] * np.sum(np.abs(inverse) ** 2, axis=2)\n"
    )
    shutil.copy(DATA / "version-2-own-detector.json", "sweep.json")
    sizes = "--antennas", 4, "--users", 2, "--detector", "mine:zero_forcing", "--max-frames", 100
    assert command("simulate", *sizes, "--snr-db", 6, "--workers", 1)[0] == 0
    assert [row["snr_db"] for row in json.loads(Path("sweep.json").read_text())["points"]] == [5, 6]


def test_symbols_of_version_1_keep_their_arrays(command):
    assert command("decode", DATA / "waveform-arrays-version-1.npz", "-o", "symbols.npz")[0] == 0
    new, old = np.load("symbols.npz"), np.load(DATA / "symbols-version-1.npz")
    assert {name: new[name].shape for name in old} == {name: old[name].shape for name in old}
    assert new["format_version"] == 1 and np.array_equal(new["llr"] < 0, old["llr"] < 0)


def test_a_stored_sweep_of_version_3_carries_on_with_every_column(command):
    shutil.copy(DATA / "version-3.json", "sweep.json")
    assert (
        command("simulate", "--radios", 2, "--antennas", 3, "--snr-db", 16, "--max-frames", 1, "--workers", 1)[0] == 0
    )
    assert [row["snr_db"] for row in json.loads(Path("sweep.json").read_text())["points"]] == [15, 16]
    with open("sweep.csv") as new, open(DATA / "version-3.csv") as old:
        assert set(next(csv.reader(old))) <= set(next(csv.reader(new)))


def test_a_stored_sweep_of_version_4_knows_its_own_detector_again(command):
    Path("gain.py").write_text("GAIN = 1.0\n")
    Path("mine.py").write_text(
        "import numpy as np\nfrom gain import GAIN\n\n\ndef first(y, h, noise_variance, qam):\n"
        "    return GAIN * y[:, :2], np.ones((len(y), 2))\n"
    )
    flags = "simulate", "--antennas", 4, "--users", 2, "--detector", "mine:first", "--max-frames", 100, "--workers", 1
    shutil.copy(DATA / "version-4.json", "sweep.json")
    assert command(*flags, "--snr-db", 6)[0] == 0
    assert [row["snr_db"] for row in json.loads(Path("sweep.json").read_text())["points"]] == [5, 6]
    Path("gain.py").write_text("GAIN = 1.25\n")
    assert "mine:first gives other results" in command(*flags, "--snr-db", 7)[2]
