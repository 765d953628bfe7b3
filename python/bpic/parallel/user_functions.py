"""A user's own function, passed as it is or named as "module:function".

A name is only ever followed here, when something is about to run. Reading a file that holds one never does so.
"""

import hashlib
import importlib
import importlib.util
import inspect
import os
import re
import sys
from collections.abc import Callable
from typing import Any

_NAME = re.compile(r"(?P<module>[\w.]+|.+\.py):(?P<function>[\w.<>]+)")


def is_plugin(thing: Any) -> bool:
    """Whether `thing` is a function, or looks like the name of one."""
    return callable(thing) or (isinstance(thing, str) and bool(_NAME.fullmatch(thing)))


def name_of(function: Any) -> str:
    if isinstance(function, str):
        return function
    named = getattr(function, "func", function)  # of a partial
    return f"{getattr(named, '__module__', None) or '__main__'}:{getattr(named, '__qualname__', type(named).__name__)}"


def load(role: str, thing: Any) -> Callable[..., Any]:
    """The function. Its module is looked for on Python's path and then in the working folder, or is a file's path."""
    if callable(thing):
        return thing
    module, _, path = thing.rpartition(":")
    try:
        found = _module(module)
    except Exception as error:
        raise ValueError(f"the {role} {thing} cannot be loaded: {type(error).__name__}: {error}") from error
    for part in path.split("."):
        if not hasattr(found, part):
            raise ValueError(f"the {role} {thing} cannot be loaded: {module} has no {part!r}")
        found = getattr(found, part)
    if not callable(found):
        raise ValueError(f"the {role} {thing} is not a function")
    return found


def _module(name: str) -> Any:
    folder, name = (
        os.path.split(os.path.abspath(name.removesuffix(".py"))) if name.endswith(".py") else (os.getcwd(), name)
    )
    importlib.invalidate_caches()
    sys.path.append(folder)
    try:
        return importlib.import_module(name)
    finally:
        sys.path.pop()


def call(role: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Whatever it raises becomes an error that names it."""
    try:
        return function(*arguments)
    except Exception as error:
        raise ValueError(f"the {role} {name_of(function)} raised {type(error).__name__}: {error}") from error


def fingerprint(function: Callable[..., Any]) -> str:
    """A hash that changes with the function's source.

    For a function in a module that is the whole file, with its helpers. A script or a notebook changes for other
    reasons too, so there it is the function, and the functions and constants that it names.
    """
    module = inspect.getmodule(getattr(function, "func", function))
    if (
        module is not None
        and module.__name__ != "__main__"
        and inspect.isfunction(function)
        and not function.__closure__
    ):
        path = getattr(module, "__file__", None)
        if path and os.path.isfile(path):
            with open(path, "rb") as file:
                return hashlib.sha256(file.read()).hexdigest()
    return hashlib.sha256(_describe(function, set()).encode()).hexdigest()


def _describe(thing: Any, seen: set[int]) -> str:
    if id(thing) in seen or inspect.ismodule(thing):
        return ""
    if inspect.iscode(thing):
        return thing.co_code.hex() + _describe((thing.co_consts, thing.co_names), seen)
    if inspect.isfunction(thing):
        seen.add(id(thing))
        names = inspect.getclosurevars(thing)
        used = {
            name: value
            for name, value in names.globals.items()
            if getattr(value, "__module__", None) in (None, thing.__module__)
        }
        return _describe((thing.__code__, thing.__defaults__, dict(names.nonlocals), used), seen)
    if isinstance(thing, dict | tuple | list):
        return ",".join(
            _describe(item, seen) for item in (sorted(thing.items(), key=str) if isinstance(thing, dict) else thing)
        )
    if hasattr(thing, "func"):
        return _describe((thing.func, thing.args, thing.keywords), seen)
    if hasattr(thing, "tobytes"):
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if callable(thing) and inspect.isfunction(type(thing).__call__):
        seen.add(id(thing))
        return _describe((type(thing).__call__, getattr(thing, "__dict__", {})), seen)
    return repr(thing) if isinstance(thing, int | float | complex | str | bytes | None) else type(thing).__name__
