"""Knowing a user's function again: by its source, and by what it returns for a point's first frames.

The second covers all that the function depends on, such as attributes, other modules, libraries and files of weights.
"""

import hashlib
import inspect
import math
from pathlib import Path

import numpy as np

from ..plugins.user_functions import Function
from ..plugins.user_modules import file_digest

SAME_OUTPUTS = 1e-4  #: between two values of `summary`. Other CPUs round differently.
_SMALL = 1e-3  # an output above this counts by its logarithm, so that small variances weigh as much as large ones


def source_digest(function: Function) -> str:
    """Of a plain function's file. A script or a notebook changes for other reasons too, so there it is of the code."""
    if not inspect.isfunction(function):
        return ""
    if function.__module__ != "__main__" and "__file__" in function.__globals__:
        return file_digest(Path(function.__globals__["__file__"]))
    numbers = [each for each in function.__code__.co_consts if isinstance(each, int | float | complex)]
    return hashlib.sha256(function.__code__.co_code + repr(numbers).encode()).hexdigest()


def summary(outputs: list[np.ndarray]) -> float:
    """One number that moves with any of their values."""
    values = np.concatenate([np.ravel(each).astype(complex) for each in outputs]).view(float)
    weights = np.random.RandomState(0).standard_normal(len(values))
    return float(np.arcsinh(np.nan_to_num(values) / _SMALL) @ weights / math.sqrt(max(len(values), 1)))
