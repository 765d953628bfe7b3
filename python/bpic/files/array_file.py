"""Which variable of a file is which. Whatever cannot be told for sure is an error."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..support import checks
from ..support.file_io import PathLike
from ..support.terminal import printable
from .containers import Variables, read_variables

Y_NAMES = ("y", "rx", "received", "rxsignal", "receivedsignal", "yrx", "rxsymbols", "rxgrid")
H_NAMES = ("h", "channel", "channels", "csi", "hest", "hhat", "channelmatrix", "chan", "hfreq", "hgrid")
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.rsplit(".", 1)[-1].lower())


class _Pair(NamedTuple):
    stem: str  # the name without the word for the part
    imaginary: str  # the name that the other part would have, in lower case


def _possible_pairs(name: str) -> Iterator[_Pair]:
    """Each way in which `name` could be that of a real part. A single letter alone is not."""
    lower = name.lower()
    for real, imaginary in _PARTS:
        if lower == real and len(real) == 1:
            continue
        if lower.endswith(real):
            yield _Pair(name[: -len(real)], lower[: -len(real)] + imaginary)
        if lower.startswith(real):
            yield _Pair(name[len(real) :], imaginary + lower[len(real) :])


def _join_parts(variables: Variables) -> Variables:
    """With one complex array in the place of each pair such as `H_real` and `H_imag`."""
    joined = dict(variables)
    by_lower_case = {name.lower(): name for name in variables}
    for name in variables:
        for pair in _possible_pairs(name):
            other = by_lower_case.get(pair.imaginary)
            if other is None or name not in joined or other not in joined:
                continue
            real, imaginary = variables[name], variables[other]
            if real.shape == imaginary.shape and real.dtype.kind in "iuf" and imaginary.dtype.kind in "iuf":
                del joined[name], joined[other]
                stem = pair.stem.strip("_-. ")
                joined[stem if stem and stem not in joined else f"{name}+{other}"] = real + 1j * imaginary
    return joined


class ArrayFile:
    """The variables of one file, found by role. `notes` collects each choice that the caller did not make."""

    def __init__(self, path: PathLike, notes: list[str]) -> None:
        self.path, self.notes = path, notes
        self._stored, self.first_fastest = read_variables(path)
        self.variables = _join_parts(self._stored)

    def error(self, problem: str) -> ValueError:
        """An error that lists what the file holds."""
        listing = ", ".join(f"{name} {list(a.shape)} {a.dtype}" for name, a in list(self.variables.items())[:40])
        return ValueError(printable(f"{self.path}: {problem}. It holds: {listing or 'no arrays'}"))

    def named(self, names: Collection[str], flag: str) -> str | None:
        """The one variable that has any of `names`, ignoring case and punctuation."""
        found = [name for name in self.variables if _plain(name) in names]
        if len(found) > 1:
            raise self.error(f"both {' and '.join(found)} could be meant; settle it with {flag}")
        return found[0] if found else None

    def scalar(self, name: str) -> Any:
        """The value of the variable of this name, flat if it is several; None if there is none."""
        found = self.named([name.replace("_", "")], f"--{name.replace('_', '-')}")
        if found is None:
            return None
        value = self.variables[found]
        return value.item() if value.size == 1 else value.ravel()

    def check_version(self, known: int) -> None:
        version = self.scalar("format_version")
        if version not in (None, known):
            raise ValueError(f"{self.path}: has format_version {version}, and this gr-bpic reads {known}; upgrade it")

    def array(self, role: str, names: Collection[str], chosen: str | None, flag: str, taken: str = "") -> str:
        """The name of the array that plays `role`. `chosen` may be a name, or two as "real,imaginary"."""
        if chosen is None:
            chosen = self.named(names, flag) or self._only_signal(role, flag, taken)
        self.variables[chosen] = self._numbers(chosen)
        if chosen != role:
            self.notes.append(f"{role} is the variable {chosen!r}")
        return chosen

    def _only_signal(self, role: str, flag: str, taken: str) -> str:
        """The only complex array besides the one that is `taken`, or the only variable of all."""
        names = [name for name in self.variables if name != taken]
        if len(self.variables) > 1:
            names = [name for name in names if self.variables[name].dtype.kind == "c" and self.variables[name].size > 1]
        if len(names) != 1:
            raise self.error(f"cannot tell which variable is {role}; name it with {flag}")
        return names[0]

    def _numbers(self, chosen: str) -> np.ndarray:
        everything = self._stored | self.variables
        parts: list[np.ndarray] = []
        for name in [chosen] if chosen in everything else chosen.split(","):
            if name not in everything:
                raise self.error(f"it has no variable {name!r}{checks.suggestion(name, everything)}")
            part = everything[name]
            if part.dtype.kind == "U" and not part.ndim:  # the reader has left the reason in its place
                raise self.error(f"{chosen} is not an array of numbers: {part}")
            if part.dtype.kind not in "iufc" or (parts and part.shape != parts[0].shape):
                raise self.error(f"{chosen} is not an array of numbers")
            parts.append(part)
        return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def typical_peak(h: np.ndarray) -> float:
    """The largest finite magnitude of a typical matrix. Dividing by it brings doubles into float32's range."""
    peaks = np.abs(np.where(np.isfinite(h), h, 0).astype(np.result_type(h, np.float32))).max(axis=(1, 2), initial=0)
    return float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
