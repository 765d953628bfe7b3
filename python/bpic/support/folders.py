"""Where an installation keeps what is not Python."""

from pathlib import Path


def blocks_folder() -> Path:
    """Where the GRC files are: where CMake put them, inside the package in a wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    if (note := package / "grc-folder.txt").exists():
        return Path(note.read_text(encoding="utf-8"))
    return package / "grc" if (package / "grc").is_dir() else package.parents[1] / "grc"


def examples_folder() -> Path:
    """Likewise for the examples."""
    blocks = blocks_folder()
    beside = blocks.parent / "examples"
    if beside.is_dir():
        return beside
    return blocks.parents[2] / "gr-bpic/examples"  # CMake's share/gnuradio/grc/blocks and share/gr-bpic
