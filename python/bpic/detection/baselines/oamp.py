"""Orthogonal AMP (Ma and Ping, 2017): the decorrelated LMMSE filter and a divergence-free denoiser.

Variances are scalars, averaged over the users.
"""

import numpy as np

from .model import Model, Steps, adjoint, times


def oamp(model: Model) -> Steps:
    values, vectors = np.linalg.eigh(model.gram)
    values = np.maximum(values, 0)
    x, v = model.start()
    v = np.maximum(v.mean(axis=1, keepdims=True), 1e-9)
    while True:
        loading = model.noise / v
        missed = np.mean(loading / (values + loading), axis=1, keepdims=True)
        step = times(vectors, times(adjoint(vectors), model.residual(x)) / (values + loading))
        z, sigma = x + step / (1 - missed), v * missed / (1 - missed)
        estimate, spread = model.posterior(z, sigma)
        yield z, np.maximum(sigma, model.noise / model.energy), estimate  # an average would flatter a weak user
        slope = np.clip(spread.mean(axis=1, keepdims=True) / sigma, 1e-9, 0.99)
        x, v = model.damp(x, (estimate - slope * z) / (1 - slope)), model.damp(v, sigma * slope / (1 - slope))
