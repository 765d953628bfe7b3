import gc
import logging
import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes already fill the cores

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.register_profile("long", deadline=None, max_examples=3000, database=None)
settings.load_profile("seeded")
# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Numba's objects make a full collection slow, so there are fewer of those, over fewer objects."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def vectors():
    folder = Path(__file__).parents[2] / "shared" / "vectors"
    if not folder.is_dir():
        pytest.skip("the outside test vectors are not in ../shared/vectors")
    return folder


@pytest.fixture
def command(capfd, monkeypatch):
    """Runs `bpic`, and gives its status, output and errors.

    It sees one core, so it starts worker processes only where a test asks for them.
    """
    from bpic.cli import main

    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0}, raising=False)

    def run(*arguments):
        capfd.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capfd.readouterr()
        return status, out, "".join(line for line in err.splitlines(True) if "compiling kernels" not in line)

    return run


@pytest.fixture(scope="session")
def captures():
    folder = Path(__file__).parents[2] / "shared" / "captures"
    if not folder.is_dir():
        pytest.skip("the captures from real radios are not in ../shared/captures")
    return folder


@pytest.fixture(scope="session")
def cluster():
    """Dask on loopback: a worker with one thread, and one with three."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "silence_logs": logging.ERROR}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as started:
        started.new_spec["options"] = started.new_spec["options"] | {"nthreads": 3}
        started.scale(2)
        started.wait_for_workers(2)
        assert sorted(worker.nthreads for worker in started.scheduler.workers.values()) == [1, 3]
        yield started
