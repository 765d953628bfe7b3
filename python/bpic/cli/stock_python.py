"""The Python that the stock GNU Radio Companion runs in, and a bridge by which it finds this installation."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import Any

from ..support.file_io import replacing

_MARK = "# Written by `bpic install-grc`. `bpic install-grc --undo` removes it."
_BRIDGE = '''{mark}
"""Finds gr-bpic and its dependencies. Programs that do not import it see none of them."""
import importlib.util as _util
import sys as _sys

if not getattr(_util.find_spec("bpic"), "origin", None):
    _first = next((n for n, path in enumerate(_sys.path) if path.endswith("-packages")), len(_sys.path))
    _sys.path[_first:_first] = {folders!r}

{package}'''


def plain_environment() -> dict[str, str]:
    """As a user has it who has set no variable for us."""
    return {
        key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "GRC_BLOCKS_PATH", "VIRTUAL_ENV")
    }


def stock_python() -> str:
    program = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if program is None:
        raise OSError("gnuradio-companion is not on the PATH; install GNU Radio Companion")
    with open(program, "rb") as file:
        words = file.readline(4096).decode(errors="replace").removeprefix("#!").split()
    named = next((word for word in words if "python" in word), None)
    return shutil.which(named or sys.executable) or sys.executable


def _ask(code: str) -> list[Any]:
    """The value of an expression in that Python."""
    done = subprocess.run(
        [stock_python(), "-c", f"import json, site, sys, importlib.util as u; print(json.dumps({code}))"],
        env=plain_environment(),
        cwd="/",
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise OSError(f"{stock_python()} does not run: {done.stderr[-200:]}")
    return json.loads(done.stdout)


def bridge_folder() -> Path:
    return Path(_ask("[site.getusersitepackages()]")[0], "gnuradio", "bpic")


def missing_folders(path: Path) -> list[str]:
    """Those of `path` and its parents that do not exist yet, the deepest first."""
    return [str(folder) for folder in (path, *path.parents) if not folder.exists()]


def add_bridge(also_made: list[str]) -> str:
    """Returns what was done. `also_made` names other folders that undoing is to remove if they are empty."""
    package, folder = Path(__file__).resolve().parents[1], bridge_folder()
    version, origin, enabled = _ask(
        "[sys.version_info[:2], getattr(u.find_spec('bpic'), 'origin', None), site.ENABLE_USER_SITE]"
    )
    if origin and Path(origin).resolve().parent == package:
        return f"{stock_python()} imports this installation by itself"
    if tuple(version) != sys.version_info[:2] or not enabled:
        raise ValueError(
            f"GRC runs in {stock_python()}, which cannot use the packages of {sys.executable}; "
            f"install gr-bpic in an environment made by `{stock_python()} -m venv --system-site-packages`"
        )
    if (target := folder / "__init__.py").exists() and not target.read_text(encoding="utf-8").startswith(_MARK):
        raise ValueError(f"{folder}: holds another installation of gr-bpic; remove that first")
    made = folder / "made.json"
    folders = [*missing_folders(folder), *also_made, *(json.loads(made.read_text()) if made.exists() else [])]
    folder.mkdir(parents=True, exist_ok=True)
    made.write_text(json.dumps(folders))
    private = [sysconfig.get_path("purelib")] if sys.prefix != sys.base_prefix else []
    source = (package.parent / "gnuradio/bpic/__init__.py").read_text(encoding="utf-8")
    with replacing(target) as draft:
        draft.write_text(
            _BRIDGE.format(
                mark=_MARK,
                folders=list(dict.fromkeys([str(package.parent), *private])),
                package=source[source.index("from bpic") :],
            ),
            encoding="utf-8",
        )
    return f"{folder} leads {stock_python()} to this installation"


def remove_bridge() -> None:
    folder = bridge_folder()
    if (folder / "made.json").exists() and (folder / "__init__.py").read_text(encoding="utf-8").startswith(_MARK):
        made = json.loads((folder / "made.json").read_text())
        shutil.rmtree(folder)
        for path in sorted(made, key=len, reverse=True):
            with contextlib.suppress(OSError):  # it is not empty, so it has other uses by now
                os.rmdir(path)
