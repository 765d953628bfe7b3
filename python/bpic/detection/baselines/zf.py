"""Zero forcing. Where G is singular, the users who cannot be separated get a large variance."""

import numpy as np

from .model import Model, Steps, diagonal, times

_RIDGE = 1e-11


def zf(model: Model) -> Steps:
    inverse = np.linalg.inv(model.gram + _RIDGE * np.eye(model.users))
    z = times(inverse, model.matched)
    yield z, (model.noise + _RIDGE) * diagonal(inverse), z
