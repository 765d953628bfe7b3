"""Decentralised EP (Wang, Kosasih, Wen, Jin and Hardjawana, arXiv:1906.01921).

Clusters of antennas each run a local LMMSE step, with one variance for all users. A central unit adds their
messages, applies the constellation, and returns to each cluster what the others have learnt.
"""

import numpy as np

from .model import Model, Steps, adjoint, times

CLUSTERS = 4


def d_ep(model: Model) -> Steps:
    parts = np.array_split(np.arange(model.h.shape[1]), min(CLUSTERS, model.h.shape[1]))
    gram = np.stack([adjoint(model.h[:, part]) @ model.h[:, part] for part in parts])
    matched = np.stack([times(adjoint(model.h[:, part]), model.y[:, part]) for part in parts])
    values, vectors = np.linalg.eigh(gram)
    values = np.maximum(values, 0)
    x, v = model.start()
    v = np.maximum(v.mean(axis=1, keepdims=True), 1e-9)
    while True:
        loading = model.noise / v
        gain = np.maximum(np.mean(values / (values + loading), axis=2, keepdims=True), 1e-12)
        step = times(vectors, times(adjoint(vectors), matched - times(gram, x)) / (values + loading))
        local, precision = x + step / gain, gain / (v * np.maximum(1 - gain, 1e-12))
        sigma = 1 / precision.sum(axis=0)
        z = (precision * local).sum(axis=0) * sigma
        estimate, spread = model.posterior(z, sigma)
        yield z, np.maximum(sigma, model.noise / model.energy), estimate  # an average would flatter a weak user
        spread = np.clip(spread.mean(axis=1, keepdims=True), 1e-6 * sigma, 0.99 * sigma)
        fresh = 1 / (1 / spread - precision)
        x, v = model.damp(x, (estimate / spread - precision * local) * fresh), model.damp(v, fresh)
