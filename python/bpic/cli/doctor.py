"""Reports what this installation has, and the fix for each fault. The exit status is 1 if there is a fault."""

import argparse
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._version import __version__
from ..support.folders import blocks_folder, examples_folder
from .stock_python import plain_environment, stock_python

_SYSTEM_PYTHON = "/usr/bin/python3"


class Fault(Exception):
    def __init__(self, problem: str, fix: str) -> None:
        self.problem, self.fix = problem, fix


class Undone(Fault):
    """An optional step that has not been taken. It is no fault."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has no flags."""


def _ask(python: str, code: str) -> str | None:
    """What another process prints. Importing GNU Radio against the wrong NumPy can crash, so it is tried there."""
    try:
        answer = subprocess.run([python, "-c", code], cwd="/", capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return answer.stdout.strip() if answer.returncode == 0 else None


def _gnuradio() -> str:
    probe = (
        "import numpy; from gnuradio import gr, blocks; blocks.vector_source_f(numpy.ones(2, 'f4'))\n"
        "print(gr.version(), numpy.__version__)"
    )
    if ours := _ask(sys.executable, probe):
        if not ours.lstrip("v").startswith("3.10"):
            raise Fault(f"version {ours.split()[0]}", "install GNU Radio 3.10")
        return ours.split()[0]
    system = _ask(_SYSTEM_PYTHON, probe)
    if system is None:
        raise Fault(
            "not installed; only the blocks need it", "install it, on Debian or Ubuntu with `sudo apt install gnuradio`"
        )
    pin = f"numpy=={system.split()[1]}"
    if _ask(sys.executable, "import gnuradio; print(gnuradio.__file__)") not in (None, "None"):
        raise Fault(
            "found, but it fails to import, most likely for a replaced NumPy", f"{sys.executable} -m pip install {pin}"
        )
    raise Fault(
        f"{_SYSTEM_PYTHON} has it, and this Python does not; only the blocks need it",
        f"run `{_SYSTEM_PYTHON} -m venv --system-site-packages ENV`, and install gr-bpic and {pin} there",
    )


def _version(module: str) -> Callable[[], str]:
    def check() -> str:
        try:
            return getattr(importlib.import_module(module), "__version__", "installed")
        except Exception as error:
            raise Fault(
                " ".join(str(error).split()), f"{sys.executable} -m pip install {module}, holding NumPy as it is"
            ) from None

    return check


def _vectors() -> str:
    from ..simd import vector_bits

    return f"{vector_bits()} bits"


def _cache() -> str:
    from ..simd import cache_folder

    if cache_folder() is None:
        raise Fault("no folder is writable, so every start compiles", "set NUMBA_CACHE_DIR to a writable folder")
    return str(cache_folder())


def _grc() -> str:
    folder = blocks_folder()
    if not (folder / "bpic_link.block.yml").exists():
        raise Fault(f"no block files in {folder}", "install gr-bpic again")
    return f"{folder}; examples in {examples_folder()}"


def _stock_grc() -> str:
    """Compile an example with the stock grcc, and import the result, as a user would who has set no variable."""
    if (grcc := shutil.which("grcc")) is None:
        raise Undone("grcc is not on the PATH", "install GNU Radio Companion, if you want it")
    with tempfile.TemporaryDirectory() as folder:
        quietly: dict[str, Any] = {
            "env": plain_environment() | {"PYTHONDONTWRITEBYTECODE": "1"},
            "cwd": folder,
            "capture_output": True,
            "text": True,
            "timeout": 120,
        }
        done = subprocess.run([grcc, "--output", folder, str(examples_folder() / "link_no_gui.grc")], **quietly)
        if done.returncode == 0:  # without the blocks, some versions write a script that lacks them
            done = subprocess.run([stock_python(), "-c", "from link_no_gui import bpic"], **quietly)
        if done.returncode == 0:
            return "grcc compiles an example, and its script imports"
        code = (
            "from gnuradio import gr\n"
            "for kind in 'local', 'global': print(gr.prefs().get_string('grc', kind + '_blocks_path', ''))"
        )
        paths = (
            subprocess.run([stock_python(), "-c", code], **quietly).stdout.replace("\n", os.pathsep).split(os.pathsep)
        )
    if any(Path(path, "bpic_link.block.yml").exists() for path in paths if path):
        raise Fault(f"it lists the blocks, but {stock_python()} cannot use them", "bpic install-grc")
    raise Undone("it does not know the blocks yet; `bpic grc` does", "bpic install-grc")


def run(options: argparse.Namespace) -> int:
    checks: dict[str, Callable[[], str]] = {
        "gr-bpic": lambda: f"{__version__} in {Path(__file__).parents[1]}",
        "Python": lambda: f"{sys.version.split()[0]} at {sys.executable}",
        "GNU Radio": _gnuradio,
        **{name: _version(name.lower()) for name in ("NumPy", "Numba", "SciPy", "Matplotlib", "sigmf", "h5py", "Rich")},
        "vector width": _vectors,
        "kernel cache": _cache,
        "GRC files": _grc,
        "stock GRC": _stock_grc,
    }
    faults = 0
    for name, check in checks.items():
        try:
            print(f"ok     {name:13} {check()}")
        except Undone as step:
            _print_problem("to do", name, step.problem, step.fix)
        except Fault as fault:
            _print_problem("FAULT", name, fault.problem, fault.fix)
            faults += 1
        except ImportError:
            _print_problem("FAULT", name, "unknown", "mend the faults above")
            faults += 1
    return 1 if faults else 0


def _print_problem(label: str, name: str, problem: str, fix: str) -> None:
    print(f"{label}  {name:13} {problem}\n{'':7}{'fix':13} {fix}")
