"""A user's own functions and arrays in a sweep, by the names that its cases and its files know them by."""

import copy
import hashlib

import numpy as np

from ..plugins.user_functions import Function, UserFunction, is_user_function, labelled, name_of


def array_digest(array: np.ndarray) -> str:
    return hashlib.sha256(repr((array.shape, array.dtype.str)).encode() + array.tobytes()).hexdigest()


class UserObjects:
    """Nothing is imported before `function` asks for it."""

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self._functions: dict[str, UserFunction] = {}

    def add_array(self, array: np.ndarray) -> str:
        """Keep it, and return its name."""
        name = f"array-{array_digest(array)[:12]}"
        self.arrays[name] = array
        return name

    def add_function(self, role: str, function: Function, label: str = "") -> str:
        """Likewise. Lambdas, and partials of one function, share a name, so later ones get a number."""
        name = first_name = labelled(label, name_of(function)) if label else name_of(function)
        number = 1
        while name in self._functions and self._functions[name].function is not function:
            number += 1
            name = f"{first_name}_{number}"
        self._functions[name] = UserFunction.of(role, function)
        return name

    def function(self, role: str, name: str) -> UserFunction:
        if name not in self._functions:
            self._functions[name] = UserFunction.of(role, name)
        return self._functions[name]

    def tapped(self, outputs: list[np.ndarray]) -> "UserObjects":
        """A copy whose functions add all that they return to `outputs`."""
        other = copy.copy(self)
        other._functions = {name: each.tapped(outputs.append) for name, each in self._functions.items()}
        return other

    def resolve(self, role: str, name: str) -> UserFunction | str:
        """The user's function of that name. The name of one of our own detectors or models comes back as it is."""
        if name in self._functions or is_user_function(name):
            return self.function(role, name)
        return name
