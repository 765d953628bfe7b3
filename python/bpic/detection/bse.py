"""The Bayesian symbol estimator: posterior mean and variance of a QAM symbol seen in Gaussian noise."""

import numpy as np

from ..simd import Vec, decay, floats, inline, load, maximum, minimum, routine, store, times_sign
from .state import NEW, NEW_V, SIGMA, V, X, Z, get, put


@inline
def _two_levels(llr: Vec, level: float) -> tuple[Vec, Vec]:
    odds = decay(abs(llr))
    share = level / (1.0 + odds)
    return times_sign((1.0 - odds) * share, llr), 4.0 * odds * share * share


@inline
def _cost(z: Vec, precision: Vec, levels: np.ndarray, prior: np.ndarray, k: int, axis: int, label: int) -> Vec:
    distance = levels[label] - z
    cost = distance * distance * precision
    return cost + load(prior, k, axis, label) if len(prior) else cost


@inline
def _many_levels(z: Vec, precision: Vec, levels: np.ndarray, prior: np.ndarray, k: int, axis: int) -> tuple[Vec, Vec]:
    lowest = floats(3e38)
    for label in range(len(levels)):
        lowest = minimum(_cost(z, precision, levels, prior, k, axis, label), lowest)
    centre = maximum(minimum(z, 1.0), -1.0)  # moments about a point near the mean keep their digits
    total = first = second = floats(0.0)
    for label in range(len(levels)):
        weight = decay(abs(_cost(z, precision, levels, prior, k, axis, label) - lowest))
        offset = levels[label] - centre
        total, first, second = total + weight, first + weight * offset, second + weight * offset * offset
    share = 1.0 / total
    first *= share
    return centre + first, maximum(second * share - first * first, 0.0)


@routine
def bse(state: np.ndarray, users: int, levels: np.ndarray, prior: np.ndarray) -> None:
    """From the observation (Z, SIGMA) to the estimate (NEW, NEW_V). The two axes of a square QAM are independent."""
    for k in range(users):
        re, im = get(state, k, Z)
        precision = 1.0 / load(state, k, SIGMA)
        if len(levels) == 2:
            slope = (4 * levels[0]) * precision
            re, im = re * slope, im * slope
            if len(prior):
                re, im = re + load(prior, k, 0, 1), im + load(prior, k, 1, 1)
            re, re_variance = _two_levels(re, levels[0])
            im, im_variance = _two_levels(im, levels[0])
        else:
            re, re_variance = _many_levels(re, precision, levels, prior, k, 0)
            im, im_variance = _many_levels(im, precision, levels, prior, k, 1)
        put(re, im, state, k, NEW)
        store(re_variance + im_variance, state, k, NEW_V)


@routine
def start(state: np.ndarray, users: int, levels: np.ndarray, prior: np.ndarray) -> None:
    """Set (X, V) to what is known before any observation: 0 and 1, unless there are priors."""
    zero = floats(0.0)
    for k in range(users):
        put(zero, zero, state, k, X)
        store(floats(1.0), state, k, V)
    if len(prior):
        for k in range(users):
            put(zero, zero, state, k, Z)
            store(floats(1e30), state, k, SIGMA)
        bse(state, users, levels, prior)
        for k in range(users):
            for part in range(3):
                store(load(state, k, NEW + part), state, k, X + part)
