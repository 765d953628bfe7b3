"""What commands print: text, tables, JSON and progress bars."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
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


@contextlib.contextmanager
def showing_progress(description: str) -> Iterator[Callable[[float, float | None], None]]:
    """Such a bar, as a function of the work done and of all of it."""
    with progress_bar() as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=None)
    for head in heads:
        table.add_column(head, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console = Console(width=400)  # a file or a pipe gets each row on one line
    console.print(table)


def _plain(value: object) -> object:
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

    def __exit__(self, kind: type | None, *details: object) -> None:
        if self._as_json and kind is None:
            print(json.dumps(_plain(self.values), indent=1))

    def section(self, *path: str) -> dict[str, Any]:
        """The table of values under these keys."""
        table = self.values
        for key in path:
            table = table.setdefault(key, {})
        return table

    def say(self, text: str, **values: object) -> None:
        self.values |= values
        if not self._as_json:
            print(text, flush=True)

    def table(self, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        if not self._as_json:
            print_table(heads, rows)

    def note(self, text: str) -> None:
        print(f"note: {text}", file=sys.stderr)

    def warn(self, text: str) -> None:
        print(f"warning: {text}", file=sys.stderr)
