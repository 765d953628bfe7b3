"""Each way to install, outside the checkout. These fetch packages, so they carry the `install` mark."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT
from stock import plain, stock_tools

pytestmark = [pytest.mark.install, pytest.mark.timeout(1200)]
SYSTEM = sys._base_executable


def sh(*arguments, check=True):
    """With nothing of the checkout's environment."""
    environment = plain(Path.cwd() / "home")
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, env=environment)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    """A repository of the working tree, so that uncommitted changes are tested too."""
    (tmp_path / "home").mkdir()
    folder = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "results")
    )
    for words in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
    ):
        sh("git", "-C", folder, *words)
    return folder


def check_working(command, source):
    shutil.rmtree(source)
    assert sh(command, "demo", "--snr-db", 0, "--frames", 100).stdout.splitlines()[-1].split()[:3] == ["0", "100", "0"]
    report = sh(command, "doctor").stdout
    assert f"NumPy         {np.__version__}\n" in report and str(ROOT) not in report
    sh(command, "grc", "--compile", "out", ROOT / "examples/link_no_gui.grc")
    assert "bpic.detector(" in Path("out/link_no_gui.py").read_text()


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_pip(source, way):
    sh(SYSTEM, "-m", "venv", "--system-site-packages", "env")
    if way == "wheel":
        sh("env/bin/pip", "wheel", "--no-deps", source)
    sh("env/bin/pip", "install", next(Path().glob("*.whl")) if way == "wheel" else f"git+{source.as_uri()}")
    assert not list(Path("env").glob("lib/*/site-packages/gnuradio/__init__.py"))
    check_working("env/bin/bpic", source)
    assert "in 5000 frames" in sh("env/bin/python", "out/link_no_gui.py").stdout
    assert next(Path("env").glob("lib/*/site-packages/bpic/examples/waveforms/renew.toml"))
    with stock_tools(
        Path.cwd() / "home", ["env/bin/bpic", "install-grc"], ["env/bin/bpic", "install-grc", "--undo"], Path.cwd()
    ):
        assert "ok     stock GRC" in sh("env/bin/bpic", "doctor").stdout


def test_cmake(source, tmp_path):
    prefix = tmp_path / "prefix"
    sh("cmake", "-S", source, "-B", "build", f"-DCMAKE_INSTALL_PREFIX={prefix}")
    with stock_tools(
        tmp_path / "home", *(["make", "-C", "build", step] for step in ("install", "uninstall")), tmp_path
    ):
        assert "Total Tests: 1" in sh("ctest", "--test-dir", "build", "-N").stdout
        assert (prefix / "share/gnuradio/grc/blocks/bpic_detector.block.yml").exists()
        shutil.copytree(source, "kept")
        check_working(prefix / "bin/bpic", source)
        os.rename("kept", source)
    assert not [path for path in prefix.rglob("*") if not path.is_dir()]


def test_numpy_2_without_gnu_radio(source):
    sh(SYSTEM, "-m", "venv", "env")
    sh("env/bin/pip", "install", "numpy>=2", source)
    assert "written to" in sh("env/bin/bpic", "simulate", "--setup", "a", "--snr-db", -4, "--workers", 1).stdout
    for arguments in (["env/bin/bpic", "demo"], ["env/bin/python", "-c", "from gnuradio import bpic"]):
        refusal = sh(*arguments, check=False)
        assert refusal.returncode and refusal.stderr.count("the gr-bpic blocks need GNU Radio 3.10, which this") == 1


@pytest.mark.skipif(not shutil.which("python3.10"), reason="there is no python3.10 on the PATH")
def test_the_commands_on_the_oldest_python(source):
    sh(shutil.which("python3.10"), "-m", "venv", "env")
    sh("env/bin/pip", "install", source)
    Path("in").write_bytes(bytes(range(256)) * 10)
    Path("sweep.toml").write_text("antennas = 4\nusers = 2\nmax_frames = 50\n")
    for words in (
        "record r --payload in --antennas 4 --users 2 --qam 4",
        "decode r --output out",
        "inspect r",
        "simulate sweep.toml --workers 2",
        "plot sweep.json",
        "predict --antennas 64 --users 16 --snr-db 5",
        "reproduce --help",
    ):
        sh("env/bin/bpic", *words.split())
    assert Path("out").read_bytes() == Path("in").read_bytes()
    modules = "import bpic, pkgutil; [__import__(m.name) for m in pkgutil.walk_packages(bpic.__path__, 'bpic.') if %s]"
    sh("env/bin/python", "-c", modules % "not {'blocks', '__main__', 'demo_radios'} & set(m.name.split('.'))")
