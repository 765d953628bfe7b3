"""A user's own functions and arrays in a sweep: their names, their fingerprints, and their way to the workers."""

import contextlib
import functools
import hashlib
import inspect
import os
import sys
import uuid
from typing import Any

import numpy as np

from ..parallel import user_functions


class Own:
    """What the names in a sweep's cases stand for. Nothing is imported before `get` or `fingerprint` asks for it."""

    def __init__(self, token: str = "", packed: bytes = b"", folder: str = "") -> None:
        self._things: dict[str, Any] = {}
        self._token, self._packed, self._folder = token or uuid.uuid4().hex, packed, folder

    def add(self, thing: Any) -> str:
        """Keep a function or an array, and return the name that cases and files know it by."""
        if isinstance(thing, np.ndarray):
            name = f"array-{_array_digest(thing)[:12]}"
        else:
            name = first = user_functions.name_of(thing)
            for number in range(2, len(self._things) + 3):  # lambdas, and partials of one function, share a name
                if self._things.get(name, thing) is thing:
                    break
                name = f"{first}_{number}"
        self._things[name] = thing
        return name

    def holds(self, name: str) -> bool:
        self._unpack()
        return name in self._things

    def get(self, role: str, name: str) -> Any:
        """The function or array of that name. The name of one of our own detectors or models comes back as it is."""
        if not self.holds(name) and user_functions.is_plugin(name):
            self._things[name] = user_functions.load(role, name)
        return self._things.get(name, name)

    def fingerprint(self, role: str, name: str) -> str:
        thing = self.get(role, name)
        return _array_digest(thing) if isinstance(thing, np.ndarray) else user_functions.fingerprint(thing)

    def _unpack(self) -> None:
        if self._packed and not self._things:
            import cloudpickle

            sys.path.append(self._folder)  # for the modules that the user's file imports from beside it
            try:
                self._things = cloudpickle.loads(self._packed)
            except Exception as error:
                raise ValueError(f"a worker cannot load your function: {type(error).__name__}: {error}") from error
            finally:
                sys.path.pop()

    def pack(self) -> None:
        """Get ready for other processes. The code itself travels, so that a worker needs no copy of the user's file."""
        if self._things and not self._packed:
            parts = {name: _portable(name, thing) for name, thing in self._things.items()}
            self._packed = _dumps({name: thing for name, thing in parts.items() if thing is not None})

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrive, (self._token, self._packed, os.getcwd())


NOTHING = Own()


@functools.lru_cache(maxsize=2)
def _arrive(token: str, packed: bytes, folder: str) -> Own:
    """The same object for each batch of a sweep, so that a worker builds its receivers once."""
    return Own(token, packed, folder)


def _array_digest(array: np.ndarray) -> str:
    return hashlib.sha256(repr((array.shape, array.dtype.str)).encode() + array.tobytes()).hexdigest()


def _portable(name: str, thing: Any) -> Any:
    """`thing`; or None if it cannot be pickled, yet a worker can import it by its name."""
    try:
        _dumps({name: thing})
    except Exception as error:
        if name.startswith("__main__:") or "<" in name:
            raise ValueError(f"{name} cannot be sent to workers ({error}); put it in a module") from error
        return None
    return thing


def _dumps(things: dict[str, Any]) -> bytes:
    import cloudpickle

    with contextlib.ExitStack() as stack:
        for module in {inspect.getmodule(getattr(thing, "func", thing)) for thing in things.values()}:
            path = getattr(module, "__file__", None) or "-packages"
            if "-packages" not in path and module and module.__name__.split(".")[0] != "bpic":
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(things)
