"""Flags and output that several commands share."""

import argparse
import functools
import json
import math
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..support.file_io import check_target


def progress_bar() -> Progress:
    """A bar on standard error, which goes away when done."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)


def print_table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = Table(box=None)
    for head in heads:
        table.add_column(head, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=400)).print(table)


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named flags that the user has set."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def add_flags(group: Any, flags: dict[str, tuple[Any, str]]) -> None:
    """Flags that are None unless given. Those of type bool take no value."""
    for name, (kind, meaning) in flags.items():
        how = (
            {"action": "store_const", "const": True}
            if kind is bool
            else {"type": kind, "metavar": kind.__name__.upper()}
        )
        group.add_argument(f"--{name.replace('_', '-')}", help=meaning, **how)


def check_output(flag: str, path: str | None, inputs: Iterable[str | None]) -> None:
    """Refuse an output that cannot be written, or that is one of the inputs."""
    taken = {Path(os.path.realpath(name)) for name in inputs if name}
    if path and check_target(path) in taken | {each.with_suffix(".sigmf-data") for each in taken}:
        raise ValueError(f"{flag} {path} would overwrite an input")


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object, in place of text")


def _plain(value: Any) -> Any:
    """`value` in JSON's types, with null for NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Report:
    """A command's output: text as it comes, or with `--json` one object of `values` at the end.

    Notes and warnings go to standard error either way.
    """

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self.values: dict[str, Any] = {}

    def __enter__(self) -> "Report":
        return self

    def __exit__(self, kind: type | None, *details: Any) -> None:
        if self._as_json and kind is None:
            print(json.dumps(_plain(self.values), indent=1))

    def section(self, *path: str) -> dict[str, Any]:
        """The table of values under these keys."""
        return functools.reduce(lambda table, key: table.setdefault(key, {}), path, self.values)

    def say(self, text: str, **values: Any) -> None:
        self.values |= values
        if not self._as_json:
            print(text, flush=True)

    def table(self, heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        if not self._as_json:
            print_table(heads, rows)

    def note(self, text: str) -> None:
        print(f"note: {text}", file=sys.stderr)

    def warn(self, text: str) -> None:
        print(f"warning: {text}", file=sys.stderr)


def add_pool_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, help="processes (default: one on each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    parser.add_argument("--overwrite", action="store_true", help="start afresh, in place of any saved results")
