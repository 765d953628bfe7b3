"""Results as text, tables and JSON."""

import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TextIO

from .terminal import printable


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]], file: TextIO | None = None) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None)
    for head in heads:
        table.add_column(Text(printable(head)), justify="right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    if (file or sys.stdout).isatty():  # rich's own test takes anything in a notebook for a terminal
        console = Console(file=file, force_jupyter=False)
    else:  # each row on one line
        console = Console(file=file, force_jupyter=False, force_terminal=False, width=400)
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

    Notes and warnings go to standard error either way, unless all goes to a `file`.
    """

    def __init__(self, as_json: bool, file: TextIO | None = None) -> None:
        self._as_json, self._file = as_json, file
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
            print(printable(text), file=self._file, flush=True)

    def table(self, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        if not self._as_json:
            print_table(heads, rows, self._file)

    def note(self, text: str) -> None:
        print(f"note: {printable(text)}", file=self._file or sys.stderr)

    def warn(self, text: str) -> None:
        print(f"warning: {printable(text)}", file=self._file or sys.stderr)


def as_text(write: Callable[[Report], None]) -> str:
    """What `write` reports, with its notes."""
    text = io.StringIO()
    write(Report(as_json=False, file=text))
    return text.getvalue().rstrip("\n")
