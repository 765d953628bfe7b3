"""Worker processes: what they return, how they end, and what happens when one dies."""

import functools
import gc
import operator
import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest

import air
from bpic.packets.receiver import PacketReceiver
from bpic.parallel import shared_memory
from bpic.parallel.processes import ProcessPool
from bpic.parallel.worker import WorkerDied
from helpers import ROOT, is_running, wait_until

pytestmark = pytest.mark.system


def test_results_errors_and_printing(capfd):
    with ProcessPool(1) as pool:
        assert pool.submit(print, "no reply").result() is None
        with pytest.raises(ValueError, match="invalid literal"):
            pool.submit(int, "x").result()
        assert pool.submit(int, "ff", base=16).result() == 255
    assert capfd.readouterr().err == "no reply\n"


def test_a_call_that_cannot_be_sent_fails_alone_and_the_rest_queue_up():
    with ProcessPool(2) as pool:
        futures = [pool.submit(abs, -number if number != 3 else threading.Lock()) for number in range(200)]
        assert "cannot pickle" in str(futures.pop(3).exception())
        assert [future.result() for future in futures] == [0, 1, 2, *range(4, 200)]


@pytest.mark.parametrize("has_room", [True, False])
def test_large_arrays_arrive_and_leave_no_file(tmp_path, monkeypatch, has_room):
    monkeypatch.setattr(shared_memory, "_FOLDERS", (tmp_path / "absent", tmp_path) if has_room else ())
    made = []
    monkeypatch.setattr(tempfile, "mkstemp", lambda _=tempfile.mkstemp, **named: made.append(_(**named)) or made[-1])
    memory = shared_memory.SharedMemory()
    with ProcessPool(1) as pool:
        for size in (10, 30_001, 500_001, 20_001):
            shared = memory.empty((size, 2), np.complex64)
            shared.array[:] = np.arange(size)[:, None] * [1, 1j]
            assert np.array_equal(pool.submit(operator.attrgetter("array"), shared).result(), shared.array)
            assert (len(pickle.dumps(shared)) < 300) == has_room
    assert len(made) == 3 * has_room and len(list(tmp_path.iterdir())) == has_room
    del memory
    assert not list(tmp_path.iterdir())


def test_a_killed_parent_leaves_no_shared_memory():
    code = """
import time
from bpic.parallel.processes import ProcessPool
from bpic.stream.delegation import memory_for
memories = memory_for(pool := ProcessPool(1), 5000)
print(memories[1]._path, flush=True)
time.sleep(100)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as parent:
        path = Path(parent.stdout.readline().strip())
        assert path.is_file()
        parent.kill()
    wait_until(lambda: not path.exists(), 10)


def test_two_calls_at_a_time_keep_their_order_however_large_they_are():
    with ProcessPool(1, depth=2) as pool:
        futures = [pool.submit(np.negative, np.full(200_000, number)) for number in range(6)]
        assert [future.result(60)[-1] for future in futures] == [0, -1, -2, -3, -4, -5]


def test_a_worker_that_dies_is_replaced_and_that_is_said_once(caplog):
    with ProcessPool(1) as pool:
        pids = [pool.submit(os.getpid).result()]
        for _ in range(2):
            os.kill(pids[-1], signal.SIGKILL)
            pids.append(pool.submit(os.getpid).result())
    assert len(set(pids)) == 3
    assert [record.getMessage() for record in caplog.records] == [
        "gr-bpic: a worker process was killed by signal 9; a new one takes its place, and its work is done again"
    ]


def test_work_that_kills_every_worker_is_a_plain_error():
    with ProcessPool(2) as pool:
        with pytest.raises(WorkerDied, match="ended with status 3 each time"):
            pool.submit(os._exit, 3).result()
        assert pool.submit(abs, -1).result() == 1


def test_nobody_waits_for_workers_that_cannot_start(caplog):
    with ProcessPool(1, prepare=functools.partial(int, "x")) as pool:
        pool.wait_until_started()
        with pytest.raises(ValueError, match="invalid literal"):
            pool.submit(int).result()
        assert pool.ready() == 0 and "cannot start" in caplog.text


def test_workers_end_with_their_pool():
    pool = ProcessPool(2)
    pool.wait_until_started()
    pids = pool.pids()
    del pool
    gc.collect()
    assert len(pids) == 2 and not any(map(is_running, pids))


def test_a_busy_worker_ends_when_its_parent_is_killed():
    code = """
import os, time
from bpic.parallel.processes import ProcessPool
pool = ProcessPool(1)
print(pool.submit(os.getpid).result(), flush=True)
pool.submit(time.sleep, 300)
time.sleep(0.2)
os.kill(os.getpid(), 9)
"""
    pid = int(subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, timeout=60).stdout)
    wait_until(lambda: not is_running(pid), 10)


def test_a_receivers_helper_that_dies_loses_nothing_and_comes_back(caplog):
    burst = air.burst_of(8, 2)
    samples, receiver = air.heard(burst, 12, tone_db=10), PacketReceiver(burst)
    expected = [(each.start, each.packets) for each in receiver.receive(samples)]
    with receiver.start_helpers(2) as helpers:
        helpers.wait_until_started()
        (first,) = helpers.pids()
        os.kill(first, signal.SIGKILL)
        for _ in range(2):
            got = receiver.new_stream().push([samples], receiver.scanner(), helpers)
            assert [(each.start, each.packets) for each in got] == expected and len(expected) == 12
            wait_until(helpers.ready)
        assert helpers.pids() not in ([], [first]) and len(caplog.records) == 1


def test_a_sweep_outlives_a_worker(command, caplog):
    Path("mine.py").write_text(f"""
import os, pathlib
def detect(y, h, noise_variance, qam):
    if os.getpid() != {os.getpid()} and pathlib.Path("die").exists():
        pathlib.Path("die").unlink(missing_ok=True)
        os.kill(os.getpid(), 9)
    return y[:, :2], abs(y[:, :2])
""")
    flags = [
        "simulate",
        "--antennas",
        "4",
        "--users",
        "2",
        "--detector",
        "mine:detect",
        "--max-frames",
        "50",
        "--overwrite",
        "--workers",
    ]
    alone = command(*flags, 1)
    Path("die").touch()
    assert command(*flags, 2)[:2] == alone[:2] and alone[0] == 0
    assert not Path("die").exists() and len(caplog.records) == 1


def test_nothing_is_used_that_windows_or_macos_lacks():
    sources = "".join(path.read_text() for path in (ROOT / "python/bpic").rglob("*.py"))
    assert not re.findall(
        r"pass_fds|preexec_fn|memfd_create|os\.fork|killpg|SIGKILL|import fcntl|import resource", sources
    )
