"""The `bpic` command. Exit status: 0 done, 1 data was lost or a check failed, 2 bad input, 130 or 143 a signal."""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._version import __version__
from ..support.terminal import printable
from .signals import Terminated, as_interrupts

COMMANDS = {
    "demo": "stream the paper's set-up a through a GNU Radio flowgraph",
    "decode": "decode a recording, or stored y and H",
    "inspect": "measure a capture, and say why it does not decode",
    "record": "send a file over an emulated channel, into a SigMF recording",
    "simulate": "sweep BER or FER over any parameters",
    "plot": "redraw and overlay saved sweeps",
    "predict": "closed-form BER, most users and multiplication counts",
    "reproduce": "make the paper's figures",
    "grc": "open GNU Radio Companion with this Python and these blocks",
    "install-grc": "make the stock GNU Radio Companion work with the blocks",
    "doctor": "check the installation",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="bpic", description="A Bayesian massive MIMO receiver with 5G polar codes.")
    parser.add_argument("--version", action="version", version=f"gr-bpic {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        command._negative_number_matcher = re.compile(r"-\.?\d")  # so that -4:0:1 is a value and not a flag
        if name in arguments[:1]:  # the others' imports are not needed
            module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.description = module.__doc__
            command.set_defaults(run=module.run)
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for Θ and × in an ASCII locale
    try:
        options = _parse(sys.argv[1:] if arguments is None else arguments)
        with as_interrupts():
            return options.run(options)
    except Terminated:
        print("bpic: terminated", file=sys.stderr)
        return 143
    except KeyboardInterrupt:
        print("bpic: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print("bpic:", printable(" ".join(str(error).split())) or type(error).__name__, file=sys.stderr)
        return 2
