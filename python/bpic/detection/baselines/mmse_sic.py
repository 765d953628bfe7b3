"""Ordered MMSE successive interference cancellation: the best user is decided and removed, then the next."""

import numpy as np

from .model import Model, Steps, diagonal


def mmse_sic(model: Model) -> Steps:
    inverse = np.linalg.inv(model.gram + model.noise[..., None] * np.eye(model.users))
    matched = model.matched.copy()
    z, sigma = np.zeros_like(matched), np.zeros(matched.shape)
    slots, done = np.arange(len(z)), np.zeros(z.shape, bool)

    for _ in range(model.users):
        k = np.where(done, np.inf, diagonal(inverse)).argmin(axis=1)
        row, pivot = inverse[slots, k], inverse[slots, k, k].real
        gain = np.maximum(1 - model.noise[:, 0] * pivot, 1e-12)
        estimate = (row * matched).sum(axis=1) / gain
        z[slots, k], sigma[slots, k], done[slots, k] = estimate, model.noise[:, 0] * pivot / gain, True
        matched -= model.gram[slots, :, k] * model.settings.qam.nearest(estimate)[:, None]
        # The Schur complement is the inverse for the users who are left.
        inverse -= inverse[slots, :, k][:, :, None] * (row / pivot[:, None])[:, None, :]
    yield z, sigma, z
