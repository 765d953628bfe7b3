"""Approximate EP (Tan, Ueng, Zhang, You and Zhang, 2019).

One MMSE start, then damped matched-filter steps that take the variance σ²/‖h‖² of a hardened channel.
"""

import numpy as np

from .model import Model, Steps


def epa(model: Model) -> Steps:
    x, v = model.start()
    z, sigma = model.lmmse(x, np.maximum(v, 1e-9))
    while True:
        x, _ = model.posterior(z, sigma)
        yield z, sigma, x
        hardened = model.noise / model.energy
        z = model.damp(z * hardened / sigma, x + model.residual(x) / model.energy)
        sigma = hardened
