"""A user's function is known by what it is: its source, and what it returns."""

import functools
import json
import os
import pickle
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

from bpic import captures
from bpic.parallel.processes import ProcessPool
from bpic.plugins.user_functions import UserFunction
from bpic.simulation import Sweep, simulate
from helpers import python

pytestmark = pytest.mark.system

DETECTOR = """
import numpy as np
import beside

def detect(y, h, noise_variance, qam):
    mean = beside.SIGN * (np.linalg.pinv(h) @ y[..., None])[..., 0]
    return mean, np.ones(mean.shape)
"""
SWEEP = ["simulate", "--antennas", "4", "--users", "2", "--snr-db", "30", "--max-frames", "50", "--json"]


@pytest.fixture(autouse=True)
def files():
    for folder, sign in (("good", "+1"), ("bad", "-1")):
        Path(folder).mkdir()
        Path(folder, "detector.py").write_text(DETECTOR)
        Path(folder, "beside.py").write_text(f"SIGN = {sign}\n")


@pytest.mark.parametrize("workers", [1, 2])
def test_files_and_their_neighbours_may_share_names(command, workers):
    detectors = "good/detector.py:detect", "bad/detector.py:detect"
    out = command(*SWEEP, "--detector", *detectors, "--workers", workers)[1]
    assert [point["ber"] for point in json.loads(out)["points"]] == [0, 1]


def test_a_file_may_have_the_name_of_a_library():
    Path("json.py").write_text("def loads(): return 'mine'\n")
    assert UserFunction.of("detector", "json.py:loads")() == "mine" and __import__("json") is json


def test_an_edit_to_a_neighbour_is_read_and_stops_a_resume(command):
    flags = [*SWEEP, "--detector", "good/detector.py:detect", "--workers", 1]
    assert command(*flags)[0] == command(*flags)[0] == 0
    Path("good/beside.py").write_text("SIGN = -1.0\n")
    assert "good/detector.py:detect gives other results" in command(*flags)[2]
    assert json.loads(command(*flags, "--overwrite")[1])["points"][0]["ber"] == 1


class Scaled:
    def __init__(self, gain):
        self.settings, self.lock = {"gain": np.array([gain])}, threading.Lock()

    def __call__(self, y, h, noise_variance, qam):
        return self.settings["gain"] * y[:, :2], np.ones((len(y), 2))

    def method(self, *arguments):
        return self(*arguments)


def closure(gain):
    return lambda *arguments: Scaled(gain)(*arguments)


def keyword(gain):
    return lambda *arguments, gain=gain: Scaled(gain)(*arguments)


def in_a_notebook(gain):
    names = {"__name__": "__main__", "_settings": {"gains": [gain]}, "np": np}
    exec("def detect(y, *rest): return _settings['gains'][0] * y[:, :2], np.ones((len(y), 2))", names)
    return names["detect"]


def of_a_class(gain):
    return type("Private", (), {"_gain": gain, "__call__": lambda self, *rest: Scaled(self._gain)(*rest)})()


def from_a_file(gain):
    np.save("weights.npy", gain)
    return lambda *arguments: Scaled(np.load("weights.npy"))(*arguments)


def of_the_variance(gain):
    return lambda y, *rest: (y[:, :2], np.full((len(y), 2), gain * 1e-3))


def partial(gain):
    return functools.partial(Scaled.method, Scaled(gain))


def bound(gain):
    return Scaled(gain).method


KINDS = [Scaled, closure, keyword, in_a_notebook, partial, bound, of_a_class, from_a_file, of_the_variance]


@pytest.mark.parametrize("make", KINDS)
def test_a_change_of_any_kind_stops_a_resume(make):
    for frames in (10, 20):
        assert (
            simulate(Sweep(detector=make(1.0), antennas=4, users=2, max_frames=frames), "s").counts[0].frames == frames
        )
    with pytest.raises(ValueError, match="gives other results than it did"):
        simulate(Sweep(detector=make(1.01), antennas=4, users=2, max_frames=30), "s")


def test_a_script_resumes_in_another_process_unless_its_function_has_changed():
    code = """
import numpy as np
from bpic.simulation import Sweep, simulate
def detect(y, h, noise_variance, qam):
    if np.abs(y).max() > 1e6 and "x" in {"x", "y", "z"}:
        y = y / 7
    return y[:, :2], np.ones((len(y), 2))
try:
    print(simulate(Sweep(detector=detect, antennas=4, users=2, max_frames=10), "s").counts[0].frames)
except ValueError as error:
    print(error)
"""
    assert python(code, env=os.environ | {"PYTHONHASHSEED": "1"}).strip() == "10"
    assert python("# more\n" + code.replace("=10", "=20"), env=os.environ | {"PYTHONHASHSEED": "2"}).strip() == "20"
    assert "the source of __main__:detect has changed" in python(code.replace("/ 7", "/ 8"))


def test_what_cannot_be_pickled_goes_by_its_name_if_it_has_one():
    Path("locked.py").write_text("import threading\nLOCK = threading.Lock()\ndef f():\n    with LOCK: return 7\n")
    with ProcessPool(1) as pool:
        assert pool.submit(UserFunction.of("detector", "locked.py:f")).result() == 7
    for function in (Scaled(1), partial(1)):
        with pytest.raises(ValueError, match="cannot be sent to workers"):
            pickle.dumps(UserFunction.of("detector", function))


def test_a_cluster_decodes_with_a_function_whose_files_it_lacks(command, cluster):
    Path("in").write_bytes(bytes(range(256)) * 30)
    assert command("record", "r", "--payload", "in", "--antennas", 4, "--users", 2, "--qam", 4, "--snr-db", 25)[0] == 0
    flags = "decode", "r", "--scheduler", cluster.scheduler_address, "-o", "out", "--detector"
    Path("bad/beside.py").write_text("SIGN = 0\n")
    assert command(*flags, "bad/detector.py:detect")[0] == 1
    detector = UserFunction.of("detector", "good/detector.py:detect")
    shutil.rmtree("good")
    assert captures.decode("r", "out", detector=detector, scheduler=cluster.scheduler_address).complete
    assert Path("out").read_bytes() == Path("in").read_bytes()


def test_an_ofdm_sweep_on_a_clusters_threads_gives_the_local_counts(cluster):
    sweep = Sweep(ofdm=True, antennas=4, users=2, snr_db=6, max_frames=64)
    (local,) = simulate(sweep).counts
    assert simulate(sweep, scheduler=cluster.scheduler_address).counts == [local] and 0 < local.packet_errors < 64
