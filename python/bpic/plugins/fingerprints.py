"""Hashes by which stored results know a user's function again, in another process and on another day."""

import hashlib
import inspect
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .user_functions import Function
from .user_modules import file_digest, user_file

_PLAIN = int | float | complex | str | bytes | None


def array_digest(array: np.ndarray) -> str:
    return hashlib.sha256(repr((array.shape, array.dtype.str)).encode() + array.tobytes()).hexdigest()


def state_digest(function: Function) -> str:
    """Of all of the user's that the function can reach: code, files, defaults, closures, attributes and globals.

    A library's functions and classes count by their names. Globals that begin with an underscore count only if they
    are functions or plain values, so that a cache may have such a name.
    """
    digest = hashlib.sha256()
    for word in _StateWalk().words(function):
        digest.update(word.encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()


class _StateWalk:
    """Describes objects in words that depend on no address and on no hash seed."""

    def __init__(self) -> None:
        self._visited: dict[int, object] = {}  # it holds them, so that no id is used twice

    def words(self, thing: object) -> Iterator[str]:
        if isinstance(thing, _PLAIN):
            yield repr(thing)
        elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            yield array_digest(thing)
        elif isinstance(thing, tuple):
            yield from self._each("tuple", *thing)
        elif isinstance(thing, set | frozenset):
            yield from sorted(" ".join(_StateWalk().words(item)) for item in thing)
        elif id(thing) in self._visited:
            yield "as above"
        else:
            self._visited[id(thing)] = thing
            yield from self._contents(thing)

    def _each(self, label: str, *things: object) -> Iterator[str]:
        yield f"{label} of {len(things)}"
        for thing in things:
            yield from self.words(thing)

    def _contents(self, thing: object) -> Iterator[str]:
        if isinstance(thing, list):
            yield from self._each("list", *thing)
        elif isinstance(thing, dict):
            yield from self._each("dict", *thing.items())
        elif isinstance(thing, CodeType):
            yield from self._each("code", thing.co_code, thing.co_consts, thing.co_names)
        elif isinstance(thing, ModuleType):
            file = user_file(thing)
            yield file_digest(file) if file else thing.__name__
        elif isinstance(thing, FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, type):
            yield from self._class(thing)
        elif isinstance(thing, property):
            yield from self.words(thing.fget)
        elif inspect.ismethod(thing):
            yield from self._each("method", thing.__func__, thing.__self__)
        elif wrapped := inspect.getattr_static(thing, "__wrapped__", None):  # by `functools.cache` or Numba, say
            yield from self.words(getattr(thing, "__wrapped__", wrapped))
        elif hasattr(type(thing), "__array__") and hasattr(thing, "detach"):  # PyTorch pickles a tensor's address
            yield array_digest(thing.detach().cpu().numpy())
        else:
            yield from self._object(thing)

    def _function(self, function: FunctionType) -> Iterator[str]:
        closure = [_cell_contents(cell) for cell in function.__closure__ or ()]
        if _is_of_a_library(function.__module__):
            wrapped = getattr(function, "__wrapped__", None)
            yield from self._each(f"{function.__module__}:{function.__qualname__}", wrapped)
            return
        path = function.__globals__.get("__file__")
        if path and function.__module__ != "__main__":  # a script or a notebook changes for other reasons too
            yield file_digest(Path(path))
        names = sorted(_names_in(function.__code__))
        defaults = function.__defaults__, function.__kwdefaults__
        yield from self._each("function", function.__code__, defaults, closure, vars(function))
        yield from self._named(function.__globals__, names)

    def _named(self, namespace: dict[str, object], names: list[str], through: tuple[object, ...] = ()) -> Iterator[str]:
        """The values of those `names`, here and in the user's modules among them."""
        for name in names:
            if name not in namespace or name.startswith("__"):
                continue
            value = namespace[name]
            if name.startswith("_") and not (callable(value) or isinstance(value, _PLAIN | tuple | ModuleType)):
                continue
            yield from self._each(name, value)
            if isinstance(value, ModuleType) and user_file(value) and value not in through:
                yield from self._named(vars(value), names, (*through, value))

    def _class(self, kind: type) -> Iterator[str]:
        if _is_of_a_library(kind.__module__):
            yield f"{kind.__module__}:{kind.__qualname__}"
            return
        members = {
            name: value
            for name, value in vars(kind).items()
            if not name.startswith("_") or isinstance(value, FunctionType | staticmethod | classmethod)
        }
        yield from self._each("class", kind.__bases__, members)

    def _object(self, thing: object) -> Iterator[str]:
        """As pickle would take it apart. Of a lock, an open file and the like, only the type counts."""
        try:
            parts = thing.__reduce_ex__(4)
        except Exception:
            parts = ()
        if isinstance(parts, tuple):
            parts = tuple(list(part) if isinstance(part, Iterator) else part for part in parts)
        yield from self._each("object", type(thing), parts)


def _is_of_a_library(module_name: str | None) -> bool:
    module = sys.modules.get(module_name or "")
    return module is not None and module_name != "__main__" and user_file(module) is None


def _names_in(code: CodeType) -> set[str]:
    """With those of the functions and comprehensions inside it."""
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _cell_contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # it has no value yet
        return None


def source_digest(function: Function) -> str:
    """Of the function's file; or in a script or a notebook, of the function and the functions and constants it names.

    Results that were stored by release 1.1 have no other hash, so this one must never change.
    """
    if inspect.isfunction(function) and not function.__closure__ and function.__module__ != "__main__":
        path = function.__globals__.get("__file__")
        if path and os.path.isfile(path):
            return file_digest(Path(path))
    return hashlib.sha256(_describe_source(function, set()).encode()).hexdigest()


def _describe_source(thing: Any, visited: set[int]) -> str:
    if id(thing) in visited or inspect.ismodule(thing):
        return ""
    if inspect.iscode(thing):
        return thing.co_code.hex() + _describe_source((thing.co_consts, thing.co_names), visited)
    if inspect.isfunction(thing):
        visited.add(id(thing))
        names = inspect.getclosurevars(thing)
        used = {
            name: value
            for name, value in names.globals.items()
            if getattr(value, "__module__", None) in (None, thing.__module__)
        }
        return _describe_source((thing.__code__, thing.__defaults__, dict(names.nonlocals), used), visited)
    if isinstance(thing, dict):
        return _describe_source(sorted(thing.items(), key=str), visited)
    if isinstance(thing, tuple | list):
        return ",".join(_describe_source(item, visited) for item in thing)
    if hasattr(thing, "func"):
        return _describe_source((thing.func, thing.args, thing.keywords), visited)
    if hasattr(thing, "tobytes"):
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if callable(thing) and inspect.isfunction(type(thing).__call__):
        visited.add(id(thing))
        return _describe_source((type(thing).__call__, getattr(thing, "__dict__", {})), visited)
    return repr(thing) if isinstance(thing, _PLAIN) else type(thing).__name__
