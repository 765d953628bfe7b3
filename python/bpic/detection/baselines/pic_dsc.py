"""PIC-DSC: linear parallel interference cancellation with decision statistics combining, and no Bayesian step.

Its estimates approach zero forcing. Each is blended with the one before by their matched-filter errors.
"""

import numpy as np

from .model import Model, Steps


def pic_dsc(model: Model) -> Steps:
    x, v = model.start()
    old, old_error = x, None
    while True:
        z = x + model.residual(x) / model.energy
        error = np.abs(model.residual(z)) ** 2 + 1e-300
        rho = 1 if old_error is None else old_error / (error + old_error)
        x, old, old_error = old + rho * (z - old), z, error
        # The errors that are cancelled are those of a linear estimate; they are no worse than knowing nothing.
        sigma = model.interference(v)
        v = np.minimum(sigma, 1)
        yield x, sigma, x
