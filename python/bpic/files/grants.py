"""The grants of an uplink, from a table, lines of JSON or srsRAN's log. `docs/nr-uplink.md` specifies them."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from ..signals.nr.grants import FIELDS, Granted, granted_of
from ..signals.nr.uplink import Uplink
from ..support import checks
from ..support.file_io import PathLike, reading
from . import srsran

VERSION = 1
_KEYS = (*FIELDS, "slot_number", "frame", "version")


def is_log(path: PathLike) -> bool:
    return Path(path).suffix.lower() not in (".csv", ".jsonl", ".json")


def read_grants(path: PathLike, uplink: Uplink) -> Iterator[Granted]:
    """As they are needed. A row that names no slot is an error, and any other fault spoils only its own grant."""
    if is_log(path):
        for slot in srsran.read_log(path, uplink):
            yield from (Granted(slot.number, grant, slot.frame) for grant in slot.grants)
        return
    has_any = False
    with reading(path, "file of grants"), open(path, encoding="utf-8-sig", newline="") as file:
        for line, fields in _rows_of_table(file) if Path(path).suffix.lower() == ".csv" else _rows_of_json(file):
            try:
                if (version := fields.pop("version", VERSION)) != VERSION:
                    raise ValueError(f"has version {version!r}, and this gr-bpic reads {VERSION}")
                yield granted_of(fields, uplink.shared, uplink.carrier)
            except ValueError as error:
                raise ValueError(f"{path}: line {line}: {error}") from None
            has_any = True
    if not has_any:
        raise ValueError(f"{path}: holds no grant")


def _rows_of_json(file: Iterator[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    for line, text in enumerate(file, 1):
        if text.strip():
            try:
                fields = json.loads(text)
            except ValueError:
                fields = None
            if not isinstance(fields, dict):
                raise ValueError(f"line {line} must be one JSON object, with the fields of one grant")
            yield line, fields


def _rows_of_table(file: TextIO) -> Iterator[tuple[int, dict[str, Any]]]:
    """No name of a column has a comma, a semicolon or a tab, so the first row shows which separates them."""
    first = next((text for text in iter(file.readline, "") if text.strip()), "")
    file.seek(0)
    table = csv.reader(file, delimiter=max(",;\t", key=first.count), skipinitialspace=True)
    heads = [head.strip().lower().replace(" ", "_") for head in next((row for row in table if any(row)), [])]
    checks.keys("its first row", dict.fromkeys(filter(None, heads)), _KEYS)
    if twice := next((head for head in heads if head and heads.count(head) > 1), None):
        raise ValueError(f"its first row has {twice} twice")
    for row in table:
        cells = [cell.strip() for cell in row]
        if any(cells[len(heads) :]):
            raise ValueError(f"line {table.line_num} has more cells than the first row")
        if any(cells):
            yield table.line_num, {head: _value(cell) for head, cell in zip(heads, cells) if cell}


def _value(cell: str) -> Any:
    """A number, true or false, or a list of ports. Anything else stays text."""
    try:
        if cell.lower().startswith("0x"):
            return int(cell, 16)
        return int(cell) if cell.isdecimal() else json.loads(cell.lower())
    except ValueError:
        return cell
