"""Opens GNU Radio Companion in this Python, with the blocks on its path. Flowgraphs then run in it too."""

import argparse
import importlib
import os
import shutil
import sys
from pathlib import Path

from ..support.folders import blocks_folder


def with_blocks() -> dict[str, str]:
    """The environment, with the blocks on GRC's path."""
    paths = [str(blocks_folder()), os.environ.get("GRC_BLOCKS_PATH", "")]
    return os.environ | {"GRC_BLOCKS_PATH": os.pathsep.join(filter(None, paths))}


def program(name: str) -> str:
    importlib.import_module("bpic.blocks")  # it explains, if GNU Radio is missing
    if (path := shutil.which(name)) is None:
        raise OSError(f"{name} is not on the PATH; install GNU Radio Companion")
    return path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FLOWGRAPH.grc")
    parser.add_argument("--compile", metavar="FOLDER", help="do not open the editor; write the scripts there with grcc")


def run(options: argparse.Namespace) -> int:
    path, arguments = program("grcc" if options.compile else "gnuradio-companion"), []
    if options.compile:
        Path(options.compile).mkdir(parents=True, exist_ok=True)
        arguments = ["--output", options.compile]
    os.execve(sys.executable, [sys.executable, path, *arguments, *options.files], with_blocks())
