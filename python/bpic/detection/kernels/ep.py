"""Expectation propagation (Céspedes et al., 2014), with one complex Gaussian factor for each user."""

import numpy as np

from ...simd import Vec, floats, ints, load, mask_bits, maximum, minimum, routine, store, where
from .bse import bse
from .mmse import invert, mmse
from .state import (
    LINEAR,
    LINEAR_LOADING,
    LINEAR_PIVOT,
    LOADING,
    NEW,
    NEW_V,
    OLD,
    SIGMA,
    V,
    X,
    Z,
    get,
    keep_observation,
    put,
)

# A posterior is never taken as sharper than this share of its observation's variance. Beyond it, float32 loses
# the next observation to cancellation.
SHARPEST = 1e-3
# Nor is its precision taken as less than this multiple of the observation's, which keeps the factor's positive.
# Matching the mean all the same gives fewer errors than the original's rule of skipping such updates.
VAGUEST = 1.1


@routine
def match_moments(state: np.ndarray, users: int, damping: float) -> Vec:
    """Move each factor (X, V) towards posterior / observation. Returns the largest step² of a posterior mean."""
    largest = floats(0.0)
    for k in range(users):
        (re, im), (zr, zi), (xr, xi) = get(state, k, NEW), get(state, k, Z), get(state, k, X)
        sigma, v = load(state, k, SIGMA), load(state, k, V)
        posterior = (1 - damping) / maximum(load(state, k, NEW_V), SHARPEST * minimum(sigma, 1.0))
        observed, kept = (1 - damping) / sigma, damping / maximum(v, 1e-12)
        posterior = maximum(posterior, observed * VAGUEST)
        blended = 1.0 / (kept + posterior - observed)
        xr = (kept * xr + posterior * re - observed * zr) * blended
        xi = (kept * xi + posterior * im - observed * zi) * blended
        put(xr, xi, state, k, X)
        store(blended, state, k, V)
        dr, di = re - load(state, k, OLD), im - load(state, k, OLD + 1)
        largest = maximum(dr * dr + di * di, largest)
        put(re, im, state, k, OLD)
    return largest


@routine
def _keep_linear(state: np.ndarray, factor: np.ndarray) -> None:
    """What `calibrate` needs of the first iteration."""
    for k in range(len(factor)):
        for part in range(3):
            store(load(state, k, Z + part), state, k, LINEAR + part)
        store(load(state, k, LOADING), state, k, LINEAR_LOADING)
        store(load(factor, k, k, 0), state, k, LINEAR_PIVOT)


@routine
def ep(
    gram: np.ndarray,
    factor: np.ndarray,
    state: np.ndarray,
    prior: np.ndarray,
    levels: np.ndarray,
    noise: Vec,
    damping: float,
    limit: int,
    tolerance: float,
) -> Vec:
    """Iterate until every slot has settled. Returns each slot's iterations."""
    users = len(factor)
    count = ints(0)
    active = count == 0
    for t in range(1, limit + 1):
        invert(gram, state, factor, noise)
        mmse(gram, state, factor)
        keep_observation(state, users, active)
        if t == 1:
            _keep_linear(state, factor)
        count = where(active, t, count)
        if t == limit:
            break
        bse(state, users, levels, prior)
        step = match_moments(state, users, damping)
        if t > 1:
            active &= step > tolerance * tolerance
        if not mask_bits(active):
            break
    return count
