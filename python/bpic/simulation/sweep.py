"""What to simulate, from keywords, flags or a TOML file."""

import contextlib
import dataclasses
import hashlib
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..safety import PathLike, read_toml
from .case import FIELDS, SETUPS, Case

MOST_POINTS = 10_000
CONTROLS = ("setup", "seed", "label", "min_errors", "max_frames", "max_seconds")


class Sweep:
    """Every combination of the given values of `Case`'s fields.

    A field takes one value, a list, or a string of values and inclusive ranges such as "-4:0:0.5, 2".

    Args:
        setup: "a", "b" or "c" fills in the sizes of that set-up of the paper.
        seed: every point sees the same bits, channels and noise.
        min_errors: a point ends at this many errors: of codewords, or of bits on an uncoded link.
        max_frames: or at this many frames.
        max_seconds: one run ends after this long. Running again carries on.
    """

    def __init__(
        self,
        setup: str | None = None,
        seed: int = 0,
        label: str = "",
        min_errors: int = 100,
        max_frames: int = 1_000_000,
        max_seconds: float | None = None,
        **parameters: Any,
    ) -> None:
        checks.keys("the sweep", parameters, [*FIELDS, *CONTROLS])
        given = ({} if setup is None else SETUPS[checks.choice("setup", setup, SETUPS)]) | parameters
        self.parameters = {name: _values(name, given.get(name, field.default)) for name, field in FIELDS.items()}
        self.seed, self.label = checks.integer("seed", seed, 0), str(label)
        self.min_errors, self.max_frames = (
            checks.integer("min_errors", min_errors),
            checks.integer("max_frames", max_frames),
        )
        self.max_seconds = None if max_seconds is None else checks.number("max_seconds", max_seconds, 0)
        if (count := math.prod(map(len, self.parameters.values()))) > MOST_POINTS:
            raise ValueError(f"a sweep may have {MOST_POINTS} points, got {count}")
        self.cases = [Case(*values) for values in itertools.product(*self.parameters.values())]

    def check(self) -> None:
        """Refuse any wrong combination before the first frame is run."""
        for case in self.cases:
            case.noise(case.channel(self.seed))
        for case in {dataclasses.replace(case, snr_db=0) for case in self.cases}:
            case.receiver()

    def identity(self) -> dict[str, Any]:
        """All that decides the counts of a frame. The stopping rules are not part of it."""
        digests = {}
        for path in filter(None, self.parameters["matrices"]):
            digests[path] = hashlib.sha256(Path(path).read_bytes()).hexdigest()
        return {"seed": self.seed, "parameters": self.parameters, "matrices_sha256": digests}


def _values(name: str, given: Any) -> list[Any]:
    kind = type(FIELDS[name].default)
    values: list[Any] = []
    for item in given if isinstance(given, list | tuple | range | np.ndarray) else [given]:
        if isinstance(item, str) and not name.startswith("matrices"):
            values += [value for word in item.split(",") for value in _parse(name, kind, word.strip())]
        else:
            values.append(0 if item is None and name == "payload_bits" else item)
    for value in values:
        if kind in (str, bool) and not isinstance(value, kind):
            raise ValueError(f"{name} must be {'text' if kind is str else 'true or false'}, got {value!r}")
    if kind in (int, float):
        values = [checks.integer(name, v, 0) if kind is int else checks.number(name, v) for v in values]
    if not values:
        raise ValueError(f"{name} must have at least one value, got {given!r}")
    return list(dict.fromkeys(values))


def _parse(name: str, kind: type, word: str) -> list[Any]:
    if kind is str:
        return [word]
    if kind is bool:
        return [checks.choice(name, word.lower(), ("true", "false")) == "true"]
    with contextlib.suppress(ValueError, ZeroDivisionError, OverflowError):
        numbers = [float(part) for part in word.split(":")]
        if len(numbers) == 1:
            return numbers
        start, stop, step = numbers if len(numbers) > 2 else (*numbers, 1)
        if 0 <= (count := math.floor((stop - start) / step + 1e-9)) < MOST_POINTS:
            return [round(start + index * step, 10) for index in range(count + 1)]
    raise ValueError(f"{name} must be numbers, or a range start:stop:step of at most {MOST_POINTS}, got {word!r}")


def read_options(path: PathLike) -> dict[str, Any]:
    """The arguments of `Sweep` in a TOML file. Keys may stand in tables of any name, and may have hyphens."""
    document = read_toml(path)
    options: dict[str, Any] = {}
    for outer, content in document.items():
        for key, value in content.items() if isinstance(content, dict) else [(outer, content)]:
            if (name := key.replace("-", "_")) in options:
                raise ValueError(f"{path}: gives {name} twice")
            options[name] = value
    if (version := options.pop("version", 1)) != 1:
        raise ValueError(f"{path}: has version {version!r}, and this gr-bpic reads sweep files of version 1")
    if matrices := options.get("matrices"):
        names = matrices if isinstance(matrices, list) else [matrices]
        options["matrices"] = [str(Path(path).parent / str(name)) for name in names]
    return checks.keys(str(path), options, [*FIELDS, *CONTROLS, "output"])
