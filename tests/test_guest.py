"""The library leaves its host's process as it finds it, and its workers run nothing from the working folder."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import bpic
from helpers import ROOT, python

pytestmark = pytest.mark.system

PACKAGE = ROOT / "python/bpic"
OF_THE_PROCESS = (
    "gc.", "signal.signal", "os._exit", "os.putenv", "os.environ.update", "os.environ.setdefault", "mock.patch",
    "keep_freed_memory", "freeze_objects", "process.freeze_objects", "ensure_writable",
)  # fmt: skip
# What only runs in a command, in a script that GRC has made, or in a worker process of ours.
OWNERS = ("cli/", "blocks/runtime/grc.py", "blocks/runtime/preferences.py", "support/process.py", "parallel/worker.py")

HOST = """
import gc, os, signal, numpy as np
from gnuradio import blocks, bpic, gr
def state():
    return dict(os.environ), signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM), gc.isenabled()
gc.freeze()
before, frozen, during = state(), gc.get_freeze_count(), []
open("in", "wb").write(bytes(9000))
bpic.captures.record("r", "in", antennas=2, users=1, qam=4)
assert bpic.captures.decode("r", progress=lambda *done: during.append(state())).complete
burst = bpic.BurstFormat(bpic.ofdm.default_link(2, 1, 4))
graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True, live=True)
graph.connect(blocks.file_source(16, "r.sigmf-data"), receiver)
graph.run()
print(during == [before] * max(len(during), 1), state() == before, 0.9 * frozen < gc.get_freeze_count() <= frozen)
"""


def test_only_the_owner_of_a_process_changes_it():
    changers = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).startswith(OF_THE_PROCESS)
    }
    assert {name for name in changers if not name.startswith(OWNERS)} == {"stream/receiver.py"}  # in its helpers


def test_decoding_and_a_live_receiver_leave_the_host_alone():
    assert python(HOST).split() == ["True"] * 3


def test_ctrl_c_in_a_host_keeps_what_has_been_decoded():
    Path("in").write_bytes(np.random.default_rng(0).bytes(60_000))
    bpic.captures.record("r", "in", antennas=2, users=1, qam=16, snr_db=30)

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bpic.captures.decode("r", "out", progress=interrupt)
    (partial,) = Path().glob("out*")
    assert partial.name != "out" and partial.read_bytes()[:25_000] == Path("in").read_bytes()[:25_000]


def test_no_worker_and_no_trial_imports_from_the_working_folder():
    y, h, _ = bpic.Channel(8, 2, snr_db=20).apply(bpic.Qam(4).map(np.zeros((24, 4), int)))
    savemat("data.mat", {"y": y, "h": h, "qam": 4})
    for name in ("random", "json", "types", "pickle"):
        Path(f"{name}.py").write_text("open('has_run', 'w')")
    command = Path(sys.executable).with_name("bpic")
    for words in ("decode data.mat", "simulate --antennas 4 --users 2 --max-frames 10 --workers 2"):
        assert subprocess.run([command, *words.split()], capture_output=True).returncode == 0
    assert not Path("has_run").exists()
