"""Argument checks. Each error names the parameter, what it got and what would work."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any, TypeGuard, TypeVar

import numpy as np

Option = TypeVar("Option")

MAX_ANTENNAS = 4096
MAX_USERS = 1024
MAX_FRAME_BITS = 1 << 22
MAX_FRAME_COEFFICIENTS = 1 << 26  # antennas × users × slots
MAX_INTERFERERS = 1024
MAX_LIST_SIZE = 1024
MAX_WORKERS = 1024
_KINDS: dict[type, str] = {dict: "a table", list: "a list", str: "text"}


def _is_real(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def integer(name: str, value: object, low: int = 1, high: int = 2**63 - 1) -> int:
    """`value` as an int from `low` to `high`. Whole floats pass, since GRC sliders and MATLAB files give them."""
    if type(value) is int and low <= value <= high:
        return value
    if not (_is_real(value) and low <= value <= high and value == int(value)):
        allowed = f"of at least {low}" if high == 2**63 - 1 else f"from {low} to {high}"
        raise ValueError(f"{name} must be a whole number {allowed}, got {value!r}")
    return int(value)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`."""
    if not (_is_real(value) and low <= value <= high and abs(value) < 1e300):
        at_least = f" of at least {low:g}" if low > -math.inf else ""
        allowed = f" from {low:g} to {high:g}" if high < math.inf else at_least
        raise ValueError(f"{name} must be a finite number{allowed}, got {value!r}")
    return float(value)


def suggestion(word: object, known: Collection[object]) -> str:
    """A hint at the nearest of the `known` words, or nothing."""
    close = difflib.get_close_matches(str(word).lower(), [str(option) for option in known], n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def choice(name: str, value: object, options: Collection[Option]) -> Option:
    """The one of `options` that `value` equals."""
    if isinstance(value, str | numbers.Real):
        for option in options:
            if option == value:
                return option
    hint = suggestion(value, options) if isinstance(value, str) else ""
    raise ValueError(f"{name} must be one of {', '.join(map(str, options))}, got {value!r}{hint}")


def array(name: str, value: object, dtype: type[np.generic], *axes: int | str) -> np.ndarray:
    """`value` as a C-ordered, writable array, so that one compiled kernel serves every caller. It is not written to.

    Each of `axes` is a length, or the name of an axis of any length.
    """
    given = value if type(value) is np.ndarray and value.dtype == dtype else _converted(name, value, dtype)
    fits = not axes or given.ndim == len(axes)
    for got, wanted in zip(given.shape, axes):
        fits = fits and (got == wanted or type(wanted) is str)
    if not fits:
        raise ValueError(f"{name} must have shape [{', '.join(map(str, axes))}], got {list(given.shape)}")
    return given if given.flags.carray else given.copy(order="C")


def _converted(name: str, value: object, dtype: type[np.generic]) -> np.ndarray:
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array of numbers, got rows of unequal length") from None
    if given.dtype == dtype:
        return given
    may_be_complex = np.dtype(dtype).kind == "c"
    if given.dtype.kind == "c" and not may_be_complex and not given.imag.any():
        given = given.real
    if given.dtype.kind not in ("biufc" if may_be_complex else "biuf"):
        raise ValueError(f"{name} must hold {'numbers' if may_be_complex else 'real numbers'}, got dtype {given.dtype}")
    with np.errstate(over="ignore", invalid="ignore"):
        return given.astype(dtype, order="C")


def bits(name: str, value: object, *axes: int | str) -> np.ndarray:
    """`value` as unpacked bits."""
    given = array(name, value, np.uint8 if getattr(value, "dtype", None) == np.uint8 else np.float64, *axes)
    wrong = given > 1 if given.dtype == np.uint8 else (given != 0) & (given != 1)
    if wrong.any():
        raise ValueError(f"{name} must hold only 0 and 1, got {given[wrong][0]:g}; unpack bytes with numpy.unpackbits")
    return given.astype(np.uint8, copy=False)


def powers_in_db(name: str, value: object, count: int) -> np.ndarray:
    """`count` levels in dB as power ratios."""
    levels = array(name, value, np.float64, count)
    if not (np.abs(levels) <= 200).all():
        raise ValueError(f"{name} must lie between -200 and 200 dB, got {levels.tolist()}")
    return 10 ** (levels / 10)


def rows(name: str, values: np.ndarray, length: int) -> np.ndarray:
    """An array [..., length] with its leading axes joined."""
    if values.ndim == 0 or values.shape[-1] != length:
        raise ValueError(f"{name} must have shape [frames, {length}], got {list(values.shape)}")
    return values.reshape(-1, length)


def keys(name: str, table: object, known: Collection[str]) -> dict[str, Any]:
    """`table`, if it is a dict with none but `known` keys."""
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table of keys and values, got {table!r}")
    for key in table:
        if key not in known:
            hint = suggestion(key, known) or f"; known: {', '.join(known)}"
            raise ValueError(f"{name} has the unknown key {key!r}{hint}")
    return table


def field(where: str, table: object, key: str, kind: type = object, default: object = None) -> Any:
    """An entry of a table from a file. It must be there unless it has a `default`."""
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table, got {table!r:.60}")
    value = default if table.get(key) is None else table[key]
    if value is None:
        raise ValueError(f"{where} lacks {key}")
    if not isinstance(value, kind):
        raise ValueError(f"{key} in {where} must be {_KINDS[kind]}, got {value!r:.60}")
    return value
