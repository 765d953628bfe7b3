"""Opens GNU Radio Companion in this Python, with the blocks on its path. Flowgraphs then run in it too."""

import argparse
import importlib
import os
import shutil
import sys
from pathlib import Path


def blocks_folder() -> Path:
    """Where the GRC files are: where CMake put them, inside the package in a wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    if (note := package / "grc-folder.txt").exists():
        return Path(note.read_text(encoding="utf-8"))
    return package / "grc" if (package / "grc").is_dir() else package.parents[1] / "grc"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FLOWGRAPH.grc")
    parser.add_argument("--compile", metavar="FOLDER", help="do not open the editor; write the scripts there with grcc")


def run(options: argparse.Namespace) -> int:
    importlib.import_module("bpic.blocks")  # it explains, if GNU Radio is missing
    name = "grcc" if options.compile else "gnuradio-companion"
    program = shutil.which(name)
    if program is None:
        raise OSError(f"{name} is not on the PATH; install GNU Radio Companion")
    paths = [str(blocks_folder()), os.environ.get("GRC_BLOCKS_PATH", "")]
    arguments = ["--output", options.compile] if options.compile else []
    if options.compile:
        Path(options.compile).mkdir(parents=True, exist_ok=True)
    environment = os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(filter(None, paths))}
    os.execve(sys.executable, [sys.executable, program, *arguments, *options.files], environment)
