"""Flags and output that several commands share."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text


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


def add_flags(group: Any, flags: dict[str, tuple[type, str]]) -> None:
    for name, (kind, meaning) in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, help=meaning, metavar=kind.__name__.upper())


def add_pool_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, help="processes (default: one on each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    parser.add_argument("--overwrite", action="store_true", help="start afresh, in place of any saved results")
