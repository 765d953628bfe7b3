"""Which variable of a file is which. Whatever cannot be told for sure is an error."""

import itertools
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ..support import checks
from ..support.file_io import PathLike
from .containers import Variables, read_variables

Y_NAMES = ("y", "rx", "received", "rxsignal", "receivedsignal", "yrx", "rxsymbols", "rxgrid")
H_NAMES = ("h", "channel", "channels", "csi", "hest", "hhat", "channelmatrix", "chan", "hfreq", "hgrid")
_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.rsplit(".", 1)[-1].lower())


def _join_parts(variables: Variables) -> Variables:
    """Add one complex array for each pair such as `H_real` and `H_imag`, in place of the pair."""
    joined = dict(variables)
    folded = {name.lower(): name for name in variables}
    for name, (real, imaginary) in itertools.product(variables, _PARTS):
        low = name.lower()
        for stem, other in (
            (name[: -len(real)], low[: -len(real)] + imaginary) if low.endswith(real) else ("", ""),
            (name[len(real) :], imaginary + low[len(real) :]) if low.startswith(real) else ("", ""),
        ):
            if other in folded and name in joined and folded[other] in joined and (stem or len(real) > 1):
                a, b = variables[name], variables[folded[other]]
                if a.shape == b.shape and a.dtype.kind in "iuf" and b.dtype.kind in "iuf":
                    del joined[name], joined[folded[other]]
                    stem = stem.strip("_-. ")
                    joined[stem if stem and stem not in joined else f"{name}+{folded[other]}"] = a + 1j * b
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
        return ValueError(f"{self.path}: {problem}. It holds: {listing or 'no arrays'}")

    def named(self, names: Collection[str], flag: str) -> str | None:
        """The one variable that has any of `names`, ignoring case and punctuation."""
        found = [name for name in self.variables if _plain(name) in names]
        if len(found) > 1:
            raise self.error(f"both {' and '.join(found)} could be meant; settle it with {flag}")
        return found[0] if found else None

    def scalar(self, name: str) -> Any:
        """The value of the variable of this name, flat if it is several; None if there is none."""
        found = self.named([name.replace("_", "")], f"--{name.replace('_', '-')}")
        value = None if found is None else self.variables[found]
        return None if value is None else value.item() if value.size == 1 else value.ravel()

    def array(self, role: str, names: Collection[str], chosen: str | None, flag: str, taken: str = "") -> str:
        """The name of the array that plays `role`. `chosen` may be a name, or two as "real,imaginary"."""
        everything = self._stored | self.variables
        if chosen is None:
            chosen = self.named(names, flag)
        if chosen is None:
            rest = [n for n, a in self.variables.items() if a.dtype.kind == "c" and a.size > 1 and n != taken]
            rest = rest or [name for name in self.variables if len(self.variables) == 1 and name != taken]
            if len(rest) != 1:
                raise self.error(f"cannot tell which variable is {role}; name it with {flag}")
            chosen = rest[0]
        parts = [chosen] if chosen in everything else chosen.split(",")
        for part in parts:
            if part not in everything:
                raise self.error(f"it has no variable {part!r}{checks.suggestion(part, everything)}")
            if everything[part].dtype.kind not in "iufc" or everything[part].shape != everything[parts[0]].shape:
                reason = (
                    f": {everything[part]}" if everything[part].dtype.kind == "U" and not everything[part].ndim else ""
                )
                raise self.error(f"{chosen} is not an array of numbers{reason}")
        self.variables[chosen] = (
            everything[chosen] if len(parts) == 1 else everything[parts[0]] + 1j * everything[parts[1]]
        )
        if chosen != role:
            self.notes.append(f"{role} is the variable {chosen!r}")
        return chosen


def level(h: np.ndarray) -> float:
    """The largest finite magnitude of a typical matrix. Dividing by it brings doubles into float32's range."""
    peaks = np.abs(np.where(np.isfinite(h), h, 0).astype(np.result_type(h, np.float32))).max(axis=(1, 2), initial=0)
    return float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
