"""Reports what this installation has, and the fix for each fault. The exit status is 1 if there is a fault."""

import argparse
import importlib
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from .._version import __version__
from .grc import blocks_folder

_SYSTEM_PYTHON = "/usr/bin/python3"


class Fault(Exception):
    """Its arguments are what is wrong and how to fix it."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has no flags."""


def _ask(python: str, code: str) -> str | None:
    """What another process prints. Importing GNU Radio against the wrong NumPy can crash, so it is tried there."""
    try:
        answer = subprocess.run([python, "-c", code], capture_output=True, text=True, timeout=60)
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
    code = (
        "from gnuradio import gr\n"
        "for kind in 'local', 'global': print(gr.prefs().get_string('grc', kind + '_blocks_path', ''))"
    )
    paths = os.pathsep.join([*(_ask(sys.executable, code) or "").splitlines(), os.environ.get("GRC_BLOCKS_PATH", "")])
    if any(Path(path, "bpic_link.block.yml").exists() for path in paths.split(os.pathsep) if path):
        return f"{folder}, on GRC's path"
    return f"{folder}, not on GRC's path: start GRC with `bpic grc`, or run `bpic install-grc`"


def run(options: argparse.Namespace) -> int:
    checks: dict[str, Callable[[], str]] = {
        "gr-bpic": lambda: f"{__version__} in {Path(__file__).parents[1]}",
        "Python": lambda: f"{sys.version.split()[0]} at {sys.executable}",
        "GNU Radio": _gnuradio,
        **{name: _version(name.lower()) for name in ("NumPy", "Numba", "SciPy", "Matplotlib", "sigmf", "h5py", "Rich")},
        "vector width": _vectors,
        "kernel cache": _cache,
        "GRC path": _grc,
    }
    faults = 0
    for name, check in checks.items():
        try:
            print(f"ok     {name:13} {check()}")
        except (Fault, ImportError) as fault:
            problem, fix = fault.args if isinstance(fault, Fault) else ("unknown", "mend the faults above")
            print(f"FAULT  {name:13} {problem}\n{'':7}{'fix':13} {fix}")
            faults += 1
    return int(faults > 0)
