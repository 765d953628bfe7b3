"""A run that fails, or a second one, leaves earlier results alone; names, errors and text mean what they say."""

import hashlib
import json
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import air
import bpic
from bpic.packets import FileAssembler, file_packets
from bpic.parallel import pools
from bpic.support.outputs import exclusive
from helpers import BPIC, ROOT

SIZES = ["--antennas", 4, "--users", 2, "--qam", 16]


@pytest.fixture
def recorded(command):
    Path("in").write_bytes(np.random.default_rng(0).bytes(9000))
    assert command("record", "r", "--payload", "in", *SIZES, "--snr-db", 25)[0] == 0
    samples = np.fromfile("r.sigmf-data", np.complex64)
    samples[: len(samples) // 8 * 4].tofile("half.iq")
    (0 * samples).tofile("dead.iq")


def test_a_failed_run_keeps_earlier_messages_pictures_and_partial_files(command, recorded):
    earlier = dict.fromkeys(["m.jsonl", "c.png", "out", "out.partial"], b"earlier")
    for name, content in earlier.items():
        Path(name).write_bytes(content)
    assert command("decode", "dead.iq", *SIZES, "--messages", "m.jsonl", "--plot", "c.png", "-o", "out")[0] == 1
    assert command("decode", "half.iq", *SIZES, "-o", "out")[0] == 1
    assert {name: Path(name).read_bytes() for name in earlier} == earlier
    assert sorted(map(str, Path().glob("*.partial"))) == ["out.2.partial", "out.partial"]


def test_whole_messages_take_the_place_of_earlier_ones(command):
    Path("m.jsonl").write_text("earlier")
    samples = air.heard(air.burst_of(4, 2), 4)
    samples.tofile("whole.iq"), np.delete(samples, slice(6000, 6100), axis=0).tofile("gap.iq")
    assert command("decode", "gap.iq", *SIZES, "--messages", "m.jsonl")[0] == 1
    assert Path("m.jsonl").read_text() == "earlier" and Path("m.jsonl.partial").read_text().count("hex") == 3
    assert command("decode", "whole.iq", *SIZES, "--messages", "m.jsonl")[0] == 0
    assert Path("m.jsonl").read_text().count("hex") == 4 and len(list(Path().glob("*.partial"))) == 1


def test_a_damaged_recording_fails_and_keeps_earlier_symbols(command):
    command("record", "r", "--waveform", "renew", "--antennas", 4, "--repeats", 2)
    data, meta = bytearray(Path("r.sigmf-data").read_bytes()), json.loads(Path("r.sigmf-meta").read_text())
    meta["global"]["core:sha512"] = hashlib.sha512(data).hexdigest()
    Path("r.sigmf-meta").write_text(json.dumps(meta))
    assert command("decode", "r", "--waveform", "renew", "-o", "s.NPZ")[0] == 0 and "llr" in np.load("s.NPZ")
    earlier, data[4000] = Path("s.NPZ").read_bytes(), data[4000] ^ 1
    Path("r.sigmf-data").write_bytes(data)
    status, _, err = command("decode", "r", "--waveform", "renew", "-o", "s.NPZ")
    assert status == 1 and "core:sha512" in err and "s.NPZ.partial" in err and Path("s.NPZ").read_bytes() == earlier


@pytest.mark.parametrize(
    "name, words",
    [
        ("out", "decode r -o out"),
        ("out", "decode r --messages out"),
        ("out.sigmf-meta", "record out --payload in"),
        ("out.json", "simulate -o out"),
    ],
)
def test_a_second_run_on_one_output_is_refused(command, recorded, name, words):
    with exclusive(name):
        status, _, err = command(*words.split())
    assert status == 2 and "another run is writing" in err


def test_two_receivers_with_one_file_mix_nothing(tmp_path):
    burst, sent = air.burst_of(1, 1), {name: np.random.default_rng(len(name)).bytes(2000) for name in ("a", "bb")}
    assemblers = [FileAssembler(tmp_path / "out", burst) for _ in sent]
    for name, data in sent.items():
        (tmp_path / name).write_bytes(data)
    for bursts in zip(*(file_packets(tmp_path / name, burst) for name in sent)):
        for assembler, (packet,) in zip(assemblers, bursts):
            assembler.add(packet)
    assert [(tmp_path / name).read_bytes() for name in ("out", "out-2")] == list(sent.values())


@pytest.mark.parametrize(
    "words",
    [
        "decode r --waveform renew -o s.mat",
        f"decode {ROOT}/tests/data/version-1.npz -o bits.npz",
        "decode r --messages m.csv",
        "decode r --plot c.html",
        "inspect r --report r.pdf",
        "simulate -o s.xlsx",
        "record new.wav --payload in",
        f"plot {ROOT}/tests/data/version-3.json -o p.json",
    ],
)
def test_a_suffix_that_names_another_format_is_refused(command, recorded, words):
    before = set(Path().iterdir())
    status, _, err = command(*words.split())
    assert status == 2 and "cannot be written as" in err and set(Path().iterdir()) == before


@pytest.mark.parametrize("words, named", [("decode r -o out", "out.partial"), ("record big --payload in", "big.sigmf")])
def test_a_full_disk_is_an_error_that_names_its_file(command, recorded, words, named):
    command("decode", "r")  # so that no kernel is still to be stored
    done = subprocess.run(
        [*BPIC, *words.split()],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    assert done.returncode == 2 and named in done.stderr and not list(Path().glob(f"{named}*"))


def test_no_control_code_from_a_file_reaches_the_terminal(command):
    code, (y, h, _) = "\x1b[2J\x9b\x07", bpic.Channel(4, 2).apply(np.zeros((9, 2)))
    np.savez("lost.npz", **{f"a{code}": np.zeros(3), "b": np.zeros(3)})
    np.savez("noted.npz", **{f"a{code}": y, "h": h})
    Path("c.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "cf32_le", "core:dataset": code}}))
    Path("s.toml").write_text(f"detector = {json.dumps(code + '.py:f')}")
    for words in ("decode lost.npz --qam 4", "decode noted.npz --qam 4", "decode c.sigmf-meta", "simulate s.toml"):
        said = "".join(command(*words.split())[1:])
        assert "\\x1b[2J" in said and not set(said) & {"\x1b", "\x9b", "\x07"}


def test_a_path_may_hold_a_comma(command):
    Path("a, b").mkdir()
    Path("a, b/w.toml").write_bytes((ROOT / "examples/waveforms/renew.toml").read_bytes())
    Path("a, b/own.py").write_bytes((ROOT / "examples/own_detector.py").read_bytes())
    sizes = "--antennas", 4, "--snr-db", 20, "--max-frames", 1, "--workers", 1
    assert command("simulate", "--waveform", "a, b/w.toml", "--detector", "a, b/own.py:soft_mmse", *sizes)[0] == 0


@pytest.mark.parametrize("words", ["decode r", "simulate"])
def test_a_cluster_without_workers_is_a_message(command, recorded, monkeypatch, words):
    monkeypatch.setattr(pools, "_PATIENCE", 0.5)
    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address=None) as cluster:
        status, _, err = command(*words.split(), "--scheduler", cluster.scheduler_address)
    assert status == 2 and "has no worker" in err
