"""Trying an installation with GNU Radio's stock tools, as a user who has set no variable."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from bpic.simd import cache_folder
from helpers import ROOT

SYSTEM = sys._base_executable
_IMPORTS = (
    "import sys, importlib.util as u; "
    "print([getattr(u.find_spec(n), 'origin', 0) for n in ('numba', 'scipy', 'numpy', 'rich', 'matplotlib')])"
)


def plain(home):
    """The environment with another home. Kernels and pip's settings stay shared, which only saves time."""
    kept = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV", "GRC_BLOCKS_PATH")}
    kept.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    for settings in (Path.home() / ".config/pip/pip.conf", Path.home() / ".pip/pip.conf"):
        if settings.exists():
            kept.setdefault("PIP_CONFIG_FILE", str(settings))
    return kept | {
        "HOME": str(home),
        "XDG_CONFIG_HOME": str(home / ".config"),
        "NUMBA_CACHE_DIR": str(cache_folder().parent),
    }


def ours(home):
    """What is in a home, less what GNU Radio and others write there by themselves."""
    return {
        path
        for path in home.rglob("*")
        if "bpic" in str(path.relative_to(home)) or path.name in ("config.conf", ".local")
    }


@contextlib.contextmanager
def stock_tools(home, install, undo, folder):
    """Checks the stock tools after `install`, and after the body that `undo` leaves nothing."""

    def sh(*words):
        done = subprocess.run(
            list(map(str, words)), env=plain(home), cwd=folder, capture_output=True, text=True, timeout=900
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    before = sh(SYSTEM, "-c", _IMPORTS), ours(home)
    sh(*install)
    shutil.copy(ROOT / "examples/link_no_gui.grc", folder)
    sh("grcc", "--output", "stock", "link_no_gui.grc")
    assert "in 200 frames" in sh(SYSTEM, "stock/link_no_gui.py", "--frames", 200)
    assert sh(SYSTEM, "-c", _IMPORTS) == before[0]
    yield
    sh(*undo)
    assert ours(home) == before[1]
