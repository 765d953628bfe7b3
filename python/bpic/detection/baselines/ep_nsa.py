"""EP with a Neumann series approximation.

The first iteration inverts exactly, as the paper's multiplication count implies. Later ones take two terms of the
series about the diagonal, applied to the residual of the last posterior mean.
"""

import numpy as np

from .model import Model, Steps, times


def ep_nsa(model: Model) -> Steps:
    x, v = model.start()
    v = np.maximum(v, 1e-9)
    z, sigma = model.lmmse(x, v)
    off_diagonal = model.gram * (1 - np.eye(model.users))
    while True:
        estimate, spread = model.posterior(z, sigma)
        yield z, sigma, estimate
        spread = np.maximum(spread, 1e-3 * np.minimum(sigma, 1))
        proper = spread < sigma
        precision = model.damp(1 / v, np.where(proper, 1 / spread - 1 / sigma, 1 / v))
        x = model.damp(x / v, np.where(proper, estimate / spread - z / sigma, x / v)) / precision
        v = 1 / precision
        loading = model.noise * precision
        pivot = model.energy + loading
        first = (model.residual(estimate) + loading * (x - estimate)) / pivot
        mean = estimate + first - times(off_diagonal, first) / pivot
        # Two terms give the inverse a diagonal of 1/pivot, and the observation follows from that.
        z, sigma = x + (mean - x) * pivot / model.energy, model.noise / model.energy
