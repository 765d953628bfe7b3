"""The compiled detectors, one slot at a time in float64, as the equations read."""

import numpy as np

import bpic


def labels(qam):
    m = qam.bit_length() - 1
    return np.arange(qam)[:, None] >> np.arange(m)[::-1] & 1


def llr(qam, mean, variance, max_log=False):
    score = -(np.abs(mean[..., None] - bpic.Qam(qam).points.astype(complex)) ** 2) / variance[..., None]
    add = np.max if max_log else np.logaddexp.reduce
    return np.stack([add(score[..., bit == 0], -1) - add(score[..., bit == 1], -1) for bit in labels(qam).T], -1)


def bse(qam, z, sigma, prior):
    points = bpic.Qam(qam).points.astype(complex)
    score = -(np.abs(z[:, None] - points) ** 2) / sigma[:, None] - prior.reshape(len(z), -1) @ labels(qam).T
    p = np.exp(score - np.logaddexp.reduce(score, 1, keepdims=True))
    mean = p @ points
    return mean, np.sum(p * np.abs(points - mean[:, None]) ** 2, 1)


def before_observing(qam, users, prior):
    return bse(qam, np.zeros(users), np.full(users, np.inf), prior)


def bso(y, h, noise, x, v, full):
    gram = h.conj().T @ h
    energy = gram.diagonal().real
    others = gram - np.diag(energy)
    return (h.conj().T @ y - others @ x) / energy, (full * np.abs(others) ** 2 @ v + energy * noise) / energy**2


def mmse(y, h, noise, x, v):
    """The unbiased observation, its variance, and the filter Wᴴ."""
    filters = np.linalg.solve(h.conj().T @ h + np.diag(noise / v), h.conj().T)
    gain = (filters @ h).diagonal().real
    return x + filters @ (y - h @ x) / gain, v * (1 - gain) / gain, filters


def bpic_dsc(qam, y, h, noise, prior, limit, improved=False, full=True, tolerance=0.0):
    x, v = before_observing(qam, h.shape[1], prior)
    filters, old = h.conj().T, None
    for t in range(1, limit + 1):
        if improved and t == 1:
            z, sigma, filters = mmse(y, h, noise, x, v)
        else:
            z, sigma = bso(y, h, noise, x, v, full)
        mean, spread = bse(qam, z, sigma, prior)
        error = np.abs(filters @ (y - h @ mean)) ** 2
        old_mean, old_spread, old_error = old or (mean, spread, error)
        rho, previous = old_error / (error + old_error), x
        x, v = (1 - rho) * old_mean + rho * mean, (1 - rho) * old_spread + rho * spread
        old = mean, spread, error
        if np.abs(x - previous).max() < tolerance:
            break
    return z, sigma, t


def ep(qam, y, h, noise, prior, limit, damping=0.9):
    x, v = before_observing(qam, h.shape[1], prior)
    for _ in range(limit):
        z, sigma, _ = mmse(y, h, noise, x, v)
        mean, spread = bse(qam, z, sigma, prior)
        spread = np.minimum(np.maximum(spread, 1e-3 * np.minimum(sigma, 1)), sigma / 1.1)
        precision = damping / v + (1 - damping) * (1 / spread - 1 / sigma)
        x, v = (damping * x / v + (1 - damping) * (mean / spread - z / sigma)) / precision, 1 / precision
    return z, sigma, limit
