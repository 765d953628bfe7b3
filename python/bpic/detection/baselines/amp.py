"""Approximate message passing with the Bayes-optimal denoiser (LAMA; Jeon, Ghods, Maleki and Studer).

This is its Gram-matrix form, with each user's own channel energy, the Onsager term and a damped variance.
"""

from .model import Model, Steps


def amp(model: Model) -> Steps:
    antennas = model.h.shape[1]
    x, v = model.start()
    spread = (model.energy * v).sum(axis=1, keepdims=True) / antennas  # interference power on one antenna
    correction = 0 * x
    while True:
        z = x + model.residual(x) / model.energy + correction
        sigma = (spread + model.noise) / model.energy
        estimate, v = model.posterior(z, sigma)
        yield z, sigma, estimate
        fresh = (model.energy * v).sum(axis=1, keepdims=True) / antennas
        correction = (z - x) * fresh / (spread + model.noise)
        x, spread = estimate, model.damp(spread, fresh)
