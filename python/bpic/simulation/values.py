"""The values of a sweep's parameter, as people write them: one, a list, or text with ranges."""

import contextlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..support import checks

MOST_POINTS = 10_000


def values(name: str, kind: type, given: object) -> list[Any]:
    """Each value once, as `kind`.

    >>> values("snr_db", float, "-1:0:0.5, 2")
    [-1.0, -0.5, 0.0, 2.0]
    """
    found: list[Any] = []
    items = given if isinstance(given, list | tuple | range | np.ndarray) else [given]
    for item in items:
        if isinstance(item, str) and not (name.startswith("matrices") or name == "waveform" or _names_a_file(item)):
            given_here: Iterable[Any] = (each for word in item.split(",") for each in _parse(name, kind, word.strip()))
        else:
            given_here = [0 if item is None and name == "payload_bits" else item]
        for value in given_here:
            found.append(value)
            if len(found) > 2 * MOST_POINTS:  # some may be there twice
                raise ValueError(f"a sweep may have {MOST_POINTS} points, but {name} alone has more values")
    for value in found:
        if kind in (str, bool) and not isinstance(value, kind):
            raise ValueError(f"{name} must be {'text' if kind is str else 'true or false'}, got {value!r}")
    if kind is int:
        found = [checks.integer(name, value, 0) for value in found]
    if kind is float:
        found = [checks.number(name, value) for value in found]
    if not found:
        raise ValueError(f"{name} must have at least one value, got {given!r}")
    return list(dict.fromkeys(found))


def _names_a_file(text: str) -> bool:
    """As FILE.py:FUNCTION does, whose path may hold a comma."""
    return ".py:" in text and Path(text.rpartition(":")[0]).is_file()


def _parse(name: str, kind: type, word: str) -> list[Any]:
    if kind is str:
        return [word]
    if kind is bool:
        return [checks.choice(name, word.lower(), ("true", "false")) == "true"]
    with contextlib.suppress(ValueError, ZeroDivisionError, OverflowError):
        if name == "rate" and word.count("/") == 1:
            top, bottom = word.split("/")
            return [float(top) / float(bottom)]
        numbers = [float(part) for part in word.split(":")]
        if len(numbers) == 1:
            return numbers
        start, stop, step = numbers if len(numbers) > 2 else (*numbers, 1)
        if 0 <= (count := math.floor((stop - start) / step + 1e-9)) < MOST_POINTS:
            return [round(start + index * step, 10) for index in range(count + 1)]
    raise ValueError(f"{name} must be numbers, or a range start:stop:step of at most {MOST_POINTS}, got {word!r}")
