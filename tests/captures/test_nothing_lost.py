"""Outputs stay off inputs, signals keep what has been decoded, and pipes are read as their data comes."""

import fcntl
import os
import signal
import struct
import subprocess
import termios
import threading
from pathlib import Path

import numpy as np
import pytest

from bpic.files import Recording
from helpers import BPIC, ROOT, wait_until

PAYLOAD = np.random.default_rng(0).bytes(20_000)
SIZES = ["--antennas", "4", "--users", "2", "--qam", "16"]
STATUS = {signal.SIGINT: 130, signal.SIGTERM: 143}


@pytest.fixture
def samples(command):
    Path("payload").write_bytes(PAYLOAD)
    assert command("record", "r", "--payload", "payload", *SIZES, "--snr-db", 25)[0] == 0
    return np.fromfile("r.sigmf-data", np.complex64).reshape(-1, 4)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "words",
    [
        "decode r -o r.sigmf-meta",
        "decode r.sigmf-meta -o ./folder/../r.sigmf-data",
        "decode r.sigmf-data --messages r.sigmf-meta",
        "decode r -o hard-link",
        "decode r --plot link.png",
        "decode all.sigmf-collection -o r.sigmf-data",
        "decode copy.partial --antennas 4 --users 2 --qam 16 -o copy",
        "decode r --waveform mine.toml -o mine.toml",
        "inspect r --report r.sigmf-meta",
        "record r --payload r.sigmf-data --overwrite",
    ],
)
def test_no_output_lands_on_an_input(command, samples, words):
    Path("folder").mkdir()
    os.link("r.sigmf-data", "hard-link")
    Path("link.png").symlink_to("r.sigmf-meta")
    Path("all.sigmf-collection").write_text('{"collection": {"core:streams": [{"name": "r"}]}}')
    Path("mine.toml").write_bytes((ROOT / "tests/data/waveform-version-2.toml").read_bytes())
    samples.tofile("copy.partial")
    before = contents()
    status, _, err = command(*words.split())
    assert status == 2 and "would overwrite an input" in err and contents() == before


def test_nor_on_standard_input_or_another_output(command, samples):
    with open("r.sigmf-data", "rb") as file:
        done = subprocess.run([*BPIC, "decode", "-", *SIZES, "-o", "r.sigmf-data"], stdin=file, capture_output=True)
    assert done.returncode == 2 and Path("r.sigmf-data").read_bytes() == samples.tobytes()
    assert "name the same file" in command("decode", "r", "-o", "a", "--messages", "./a")[2]


def unread_bytes(pipe):
    return struct.unpack("i", fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)))[0]


@pytest.mark.parametrize("number, share, kept", [(signal.SIGINT, 1, "copy"), (signal.SIGTERM, 0.5, "copy.partial")])
def test_a_signal_keeps_what_came_through_a_pipe_that_is_still_open(samples, number, share, kept):
    Path("out").mkdir()
    words = [*BPIC, "decode", "-", *SIZES, "--workers", "1", "-o", "out/copy"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdin.write(samples[: int(share * len(samples))].tobytes())
            process.stdin.flush()
            wait_until(lambda: not unread_bytes(process.stdin) and any(Path("out").glob("copy*")))
            process.send_signal(number)
            assert process.wait(120) == STATUS[number]
        finally:
            process.kill()
        assert b"Traceback" not in process.stderr.read()
    assert os.listdir("out") == [kept]
    copy = Path("out", kept).read_bytes()
    assert PAYLOAD.startswith(copy) and len(copy) > share * len(PAYLOAD) - 2 * 1235  # which a burst holds


@pytest.mark.parametrize("number", STATUS)
def test_a_signal_leaves_no_draft_of_a_recording(samples, number):
    Path("out").mkdir()
    with subprocess.Popen([*BPIC, "record", "out/r", "--payload", "payload", "--repeats", "3000"]) as process:
        try:
            wait_until(lambda: len(list(Path("out").glob(".*.sigmf-[dm]???"))) == 2)
            process.send_signal(number)
            assert process.wait(120) == STATUS[number]
        finally:
            process.kill()
    assert not os.listdir("out")


def test_a_recorder_may_open_and_fill_its_pipes_in_any_order(command, samples):
    names = [f"{antenna}.fifo" for antenna in range(4)]
    for name in names:
        os.mkfifo(name)

    def record():
        for antenna in reversed(range(4)):
            Path(names[antenna]).write_bytes(samples[:, antenna].tobytes())

    threading.Thread(target=record, daemon=True).start()
    assert command("decode", *names, *SIZES, "-o", "copy")[0] == 0 and Path("copy").read_bytes() == PAYLOAD


def test_a_pipe_gives_what_it_has_without_waiting_for_a_full_chunk(samples):
    os.mkfifo("pipe")
    with open("pipe", "r+b", buffering=0) as pipe:
        pipe.write(samples[:100].tobytes())
        assert np.array_equal(next(Recording("pipe", 4).chunks()), samples[:100])
