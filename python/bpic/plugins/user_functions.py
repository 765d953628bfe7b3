"""A user's own function, passed as it is or named as "module:function", and its way to the workers.

A name is only ever followed here, when something is about to run. Reading a file that holds one never does so.
"""

import contextlib
import functools
import inspect
import pickle
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .user_modules import import_user_module, imported_user_modules, on_path, user_file

Function = Callable[..., Any]

_LABEL = r"[^=,:/\\]+"
_NAME = re.compile(rf"(?:(?P<label>{_LABEL})=)?(?P<module>[\w.]+|.+\.py):(?P<function>[\w.<>]+)")
_pickling = threading.Lock()  # cloudpickle's list of modules that go by value is global


def is_user_function(thing: object) -> bool:
    """Whether `thing` is a function, or looks like the name of one."""
    return callable(thing) or (isinstance(thing, str) and bool(_NAME.fullmatch(thing)))


def name_of(function: str | Function) -> str:
    if isinstance(function, str):
        return function
    if isinstance(function, UserFunction):
        return function.name
    named = getattr(function, "func", function)  # of a partial
    module = getattr(named, "__module__", None) or "__main__"
    return f"{module}:{getattr(named, '__qualname__', type(named).__name__)}"


def labelled(label: str, name: str) -> str:
    """The name that shows as `label` in tables and figures."""
    if not re.fullmatch(_LABEL, str(label)):
        raise ValueError(f"a label must have none of = , : / and \\, got {label!r}")
    return f"{label}={name}"


def label_of(name: str) -> str:
    match = _NAME.fullmatch(name)
    return (match and match["label"]) or name


def file_of(thing: object) -> str | None:
    """The user's file that a name such as "mine.py:detect" or "mine:detect" may lead to. It is not opened."""
    if not isinstance(thing, str) or not (match := _NAME.fullmatch(thing)):
        return None
    return match["module"] if match["module"].endswith(".py") else match["module"].replace(".", "/") + ".py"


class UserFunction:
    """Calls the function, and turns whatever it raises into an error that names it.

    In a pickle its code and state travel whole, so a worker needs no copy of the user's file.

    Args:
        role: "detector" or "channel", for messages.
        folder: where its name is looked up, and where a worker looks for the modules that it imports.
    """

    def __init__(self, role: str, name: str, function: Function, folder: Path) -> None:
        self.role, self.name, self.function, self._folder = role, name, function, folder

    @classmethod
    def of(cls, role: str, thing: str | Function, folder: Path | None = None) -> "UserFunction":
        """From a function or a name, whose module is on Python's path, in the working folder, or a file's path."""
        if isinstance(thing, UserFunction):
            return thing
        folder = folder or Path.cwd()
        function = _load(role, thing, folder) if isinstance(thing, str) else thing
        return cls(role, name_of(thing), function, folder)

    def __call__(self, *arguments: object) -> object:
        try:
            return self.function(*arguments)
        except Exception as error:
            raise ValueError(f"the {self.role} {self.name} raised {type(error).__name__}: {error}") from error

    def tapped(self, take: Callable[[Any], None]) -> "UserFunction":
        """A copy that also hands each array that it returns to `take`."""

        @functools.wraps(self.function)
        def function(*arguments: object) -> object:
            result = self.function(*arguments)
            for part in result if isinstance(result, tuple | list) else [result]:
                take(np.array(part))
            return result

        return UserFunction(self.role, self.name, function, self._folder)

    def __deepcopy__(self, memo: dict[int, object]) -> "UserFunction":
        return self  # as for any function

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        try:
            return _unpack, (self.role, self.name, self._pack(), self._folder)
        except Exception as error:
            if not self._is_found_by_its_name():
                raise ValueError(f"{self.name} cannot be sent to workers ({error}); put it in a module") from error
        return UserFunction.of, (self.role, self.name, self._folder)

    def _pack(self) -> bytes:
        import cloudpickle

        home = inspect.getmodule(getattr(self.function, "func", self.function))
        modules = {module for module in (home, *imported_user_modules()) if user_file(module)}
        with _pickling, contextlib.ExitStack() as stack:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(self.function)

    def _is_found_by_its_name(self) -> bool:
        """Not so for a function of the script, a closure, a partial or an object that the caller has made."""
        if self.name.startswith("__main__:"):
            return False
        if name_of(self.function) != self.name:  # it was loaded by that name
            return True
        with contextlib.suppress(ValueError):
            return _load(self.role, self.name, self._folder) is self.function
        return False


def _load(role: str, name: str, folder: Path) -> Function:
    module, _, path = name.removeprefix(f"{label_of(name)}=").rpartition(":")
    try:
        found: object = import_user_module(module, folder)
    except Exception as error:
        raise ValueError(f"the {role} {name} cannot be loaded: {type(error).__name__}: {error}") from error
    for part in path.split("."):
        if not hasattr(found, part):
            raise ValueError(f"the {role} {name} cannot be loaded: {module} has no {part!r}")
        found = getattr(found, part)
    if not callable(found):
        raise ValueError(f"the {role} {name} is not a function")
    return found


def _unpack(role: str, name: str, packed: bytes, folder: Path) -> UserFunction:
    try:
        with on_path(folder):
            return UserFunction(role, name, pickle.loads(packed), folder)
    except Exception as error:
        raise ValueError(f"a worker cannot load the {role} {name}: {type(error).__name__}: {error}") from error
