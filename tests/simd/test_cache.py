"""Whatever is wrong with the kernel cache costs a compilation and one line."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.system

PROGRAM = "import bpic; assert bpic.Qam(4).llr([[1 + 1j]], [[0.1]]).min() > 0"
FULL_DISK = "import resource as r, signal as s; s.signal(s.SIGXFSZ, s.SIG_IGN); r.setrlimit(r.RLIMIT_FSIZE, (99, 99)); "


@pytest.fixture
def run(tmp_path):
    places = {"NUMBA_CACHE_DIR": "chosen", "XDG_CACHE_HOME": "home", "TMPDIR": ""}
    environment = os.environ | {name: str(tmp_path / place) for name, place in places.items()}

    def run(preparation=""):
        """The lines on standard error."""
        words = [sys.executable, "-B", "-c", preparation + PROGRAM]
        done = subprocess.run(words, env=environment, capture_output=True, text=True, timeout=200)
        assert done.returncode == 0, done.stderr
        return done.stderr.splitlines()

    return run


def test_a_changed_byte_is_noticed_and_mended(run, tmp_path):
    assert len(run()) == 1
    for path in tmp_path.rglob("*.kernel"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    (line,) = run()
    assert "was damaged" in line and not run()


def test_a_full_disk(run, tmp_path):
    warnings = [line for line in run(FULL_DISK) if "compiling kernels" not in line]
    assert len(warnings) == 1 and "cannot be kept" in warnings[0]
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_place_that_cannot_be_written_is_passed_over(run, tmp_path):
    (tmp_path / "chosen").touch()
    (line,) = run()
    assert "is not writable" in line and any((tmp_path / "home").rglob("*.kernel"))
