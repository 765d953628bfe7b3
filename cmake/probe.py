"""Tells CMake of this Python: `folder PREFIX`, `unsearched PREFIX PACKAGES`, `requirements` or `missing`."""

import importlib.metadata
import re
import site
import sys
from pathlib import Path


def requirements() -> list[str]:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    return re.findall(r'(?m)^    "(.*)",$', text.split("\ndependencies = [")[1].split("\n]")[0])


def is_met(name: str, least: str) -> bool:
    try:
        version = importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return False
    have, need = ([int(part) for part in re.findall(r"\d+", text)] for text in (version, least))
    return have >= need


def folder(prefix: Path) -> Path:
    """A folder under `prefix` that this Python searches, or else the usual one."""
    searched = [Path(path) for path in site.getsitepackages() if Path(path).is_relative_to(prefix / "lib")]
    return (
        searched[0].relative_to(prefix) if searched else Path("lib/python{}.{}/site-packages".format(*sys.version_info))
    )


if sys.argv[1] == "folder":
    print(folder(Path(sys.argv[2])))
elif sys.argv[1] == "unsearched":
    from gnuradio import gr

    blocks = gr.prefs().get_string("grc", "global_blocks_path", "").split(":")
    is_searched = (
        str(Path(sys.argv[2], "share/gnuradio/grc/blocks")) in blocks and sys.argv[3] in site.getsitepackages()
    )
    print("" if is_searched else "yes")
elif sys.argv[1] == "requirements":
    print(*requirements(), sep="\n")
else:
    floors = (re.fullmatch(r"(\w+)>=([\d.]+)[^;]*", line) for line in requirements())
    print(*(floor[1] for floor in floors if floor and not is_met(floor[1], floor[2])), sep=", ")
