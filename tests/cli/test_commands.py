import os
import signal
import subprocess
from pathlib import Path

import pytest

from bpic.cli import COMMANDS, install_grc
from bpic.simd import cache_folder
from bpic.simulation.paper import CAPTIONS
from helpers import BPIC, ROOT, agrees, python, wait_until
from stock import plain, stock_tools

pytestmark = pytest.mark.system


@pytest.mark.parametrize("name", COMMANDS)
def test_help(command, name):
    status, out, _ = command(name, "--help")
    assert status == 0 and f"usage: bpic {name}" in out


def test_demo(command):
    status, out, _ = command("demo", "--snr-db", "-3.5", "--frames", 3000)
    _, frames, errors, *_ = out.splitlines()[-1].split()
    assert status == 0 and frames == "3000" and agrees(int(errors), 3000, 2.9e-2, 0.25)


def test_without_a_display_the_demo_runs_without_its_window(command, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    status, out, err = command("demo", "--gui", "--frames", 100)
    assert status == 0 and "there is no display" in out + err and "FER" in out


def test_demo_runs_with_no_writable_home(tmp_path):
    (tmp_path / "file").touch()  # nothing can be made under a file, even by root
    names = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"), str(tmp_path / "file"))
    environment = os.environ | names | {"NUMBA_CACHE_DIR": str(cache_folder().parent)}
    subprocess.run([*BPIC, "demo", "--frames", "10"], env=environment, check=True, timeout=200)


def test_predict(command):
    assert command("predict", "--snr-db", 4)[1].split()[-3:] == ["4", "7.87e-04", "8"]
    assert len(command("predict", "--multiplications")[1].splitlines()) == 15


def test_reproduce(command):
    assert command("reproduce", "multiplications", "correlation", "rician", "--effort", 1, "--workers", 1)[0] == 0
    assert len(list(Path("results").glob("*.png"))) == 3 and "33 times fewer" in Path("results/claims.md").read_text()


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_reproduce_makes_every_figure(command):
    assert command("reproduce", "--quick")[0] == 0 and {path.stem for path in Path("results").glob("*.png")} == set(
        CAPTIONS
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["decode", "absent.npz"],
        ["decode", "."],
        ["plot", "absent.json"],
        ["record", "r", "--payload", "absent"],
        ["demo", "--frames", "0"],
        ["simulate", "--list-size", "1e6"],
        ["simulate", "-o", "absent/a"],
        ["predict", "--qam", "5"],
        ["reproduce", "nothing"],
        ["nothing"],
    ],
)
def test_bad_input_gives_one_line_and_status_2(command, arguments):
    status, _, err = command(*arguments)
    assert status == 2 and err.count("\n") == 1 and not os.listdir()


def is_at_work(name, pid):
    if name == "demo":
        return any(task.read_text().startswith("bpic_error") for task in Path(f"/proc/{pid}/task").glob("*/comm"))
    if name == "decode":
        bytes_read = int(Path(f"/proc/{pid}/io").read_text().split()[1])
        return bytes_read > 3e8
    if name == "record":
        return any(path.stat().st_size for path in Path().glob("*sigmf-data*"))
    return any(Path("results").rglob("*.json"))


@pytest.mark.parametrize("name", ["demo", "record", "decode", "reproduce"])
def test_ctrl_c_stops_promptly_and_leaves_nothing_half_written(command, name):
    Path("payload").write_bytes(bytes(10**8))
    with open("long.iq", "wb") as file:
        file.truncate(1 << 36)
    arguments = {
        "demo": ["--frames", "1000000000"],
        "record": ["r", "--payload", "payload", "--antennas", "1", "--users", "1"],
        "decode": ["long.iq", "--users", "1", "--qam", "4", "-o", "out"],
        "reproduce": ["load"],
    }[name]
    process = subprocess.Popen([*BPIC, name, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        wait_until(lambda: is_at_work(name, process.pid))
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=15)[1]
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    assert set(os.listdir()) <= {"payload", "long.iq", "results"}


def test_ctrl_c_inside_a_callback_from_llvm_is_not_lost():
    code = """
import ctypes, signal, time, bpic.cli, bpic.cli.predict
llvm = {"__name__": "llvmlite.binding.executionengine", "signal": signal}
exec("def callback(): signal.raise_signal(signal.SIGINT)", llvm)
def run(options):
    ctypes.CFUNCTYPE(None)(llvm["callback"])()
    for _ in range(100): time.sleep(0.05)
bpic.cli.predict.run = run
assert bpic.cli.main(["predict"]) == 130
"""
    python(code)


def test_doctor(command):
    status, out, _ = command("doctor")
    assert status == 0 and all(
        word in out for word in ("Python", "GNU Radio", "NumPy", "Numba", "vector width", "cache", "GRC")
    )
    out = python("import sys, bpic.cli; sys.modules['numba'] = None; assert bpic.cli.main(['doctor']) == 1")
    assert "FAULT  Numba" in out and "pip install numba" in out


@pytest.mark.parametrize(
    "before",
    [
        "",
        "[log]\nlevel = debug\n",
        "# mine\r\n[grc]\r\nlocal_blocks_path = /a:/b  # two\r\ncanvas_font_size = 9\r\n",
        "[grc]\ncanvas_font_size = 9\n[other]\nlocal_blocks_path = /c\n",
    ],
)
def test_install_grc_keeps_the_rest_and_can_be_undone(before):
    after = install_grc.edit(before, "/ours", True)
    assert after.count("/ours") == 1 and install_grc.edit(after, "/ours", True) == after
    assert install_grc.edit(after, "/ours", False) == before


def test_install_grc_makes_the_stock_tools_work_and_undo_leaves_nothing(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    with stock_tools(home, [*BPIC, "install-grc"], [*BPIC, "install-grc", "--undo"], tmp_path):
        assert "ok     stock GRC" in subprocess.check_output([*BPIC, "doctor"], env=plain(home), text=True)
    assert "to do  stock GRC" in subprocess.check_output([*BPIC, "doctor"], env=plain(home), text=True)
    (home / ".gnuradio").mkdir(exist_ok=True)
    for folder in (home / ".gnuradio", home / ".config/gnuradio"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "config.conf").write_text(f"[grc]\nlocal_blocks_path = {ROOT / 'grc'}\n")
    listed_only = subprocess.run([*BPIC, "doctor"], env=plain(home), capture_output=True, text=True)
    assert listed_only.returncode == 1 and "FAULT  stock GRC" in listed_only.stdout
