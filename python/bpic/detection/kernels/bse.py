"""The Bayesian symbol estimator: posterior mean and variance of a QAM symbol seen in Gaussian noise."""

import math

import numpy as np

from ...simd import ROUNDER, Vec, decay, floats, inline, load, maximum, minimum, routine, store, times_sign
from .state import AXIS_LEVELS, NEW, NEW_V, SIGMA, V, X, Z, get, put


@inline
def _two_levels(llr: Vec, level: float) -> tuple[Vec, Vec]:
    odds = decay(abs(llr))
    share = level / (1.0 + odds)
    return times_sign((1.0 - odds) * share, llr), 4.0 * odds * share * share


@inline
def _cost(z: Vec, precision: Vec, levels: np.ndarray, prior: np.ndarray, k: int, axis: int, label: int) -> Vec:
    distance = levels[label] - z
    return distance * distance * precision + load(prior, k, axis, label)


@inline
def many_levels(z: Vec, precision: Vec, levels: np.ndarray, prior: np.ndarray, k: int, axis: int) -> tuple[Vec, Vec]:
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


@inline
def nearest_level(size: Vec, step: float, count: int) -> Vec:
    """Of the levels `step`, 3·`step` and so on up to (`count` - 1)·`step`, for a `size` that is not negative."""
    return minimum(((size * (0.5 / step) - 0.5 + ROUNDER) - ROUNDER) * (2 * step) + step, (count - 1) * step)


@inline
def symmetric_levels(z: Vec, precision: Vec, step: float, count: int) -> tuple[Vec, Vec]:
    """`many_levels` without priors, at half the cost: a level's mirror image has its weight times exp(-4·a·z/Σ)."""
    size = abs(z)
    nearest = nearest_level(size, step, count)
    mirror = decay(4 * step * size * precision)
    factor = maximum(mirror * mirror, 1e-18)
    total = first = second = floats(0.0)
    for odd in range(1, count, 2):
        offset, opposite = odd * step - nearest, -odd * step - nearest
        weight = decay(abs(offset * (offset + 2.0 * (nearest - size))) * precision)
        other = weight * mirror
        near, far = weight * offset, other * opposite
        total, first, second = total + weight + other, first + near + far, second + near * offset + far * opposite
        mirror = maximum(mirror * factor, 1e-18)  # clear of denormals
    share = 1.0 / total
    first *= share
    return times_sign(nearest + first, z), maximum(second * share - first * first, 0.0)


@inline
def symbol_posterior(re: Vec, im: Vec, precision: Vec, count: int) -> tuple[Vec, Vec, Vec]:
    """The two parts and the variance of a symbol with `count` levels on each axis. A count of 1 is BPSK."""
    if count == 1:
        re, variance = _two_levels(4.0 * re * precision, np.float32(1))
        return re, floats(0.0), variance
    step = np.float32(math.sqrt(1.5 / (count * count - 1)))  # the smallest level
    re, re_variance = symmetric_levels(re, precision, step, count)
    im, im_variance = symmetric_levels(im, precision, step, count)
    return re, im, re_variance + im_variance


@routine
def bse(state: np.ndarray, users: int, levels: np.ndarray, prior: np.ndarray) -> None:
    """From the observation (Z, SIGMA) to the estimate (NEW, NEW_V). The two axes of a square QAM are independent.

    Without `levels`, each user has its own number of them in the row AXIS_LEVELS.
    """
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
            variance = re_variance + im_variance
        elif not len(prior):
            count = len(levels) if len(levels) else int(state[k, AXIS_LEVELS, 0])
            re, im, variance = symbol_posterior(re, im, precision, count)
        else:
            re, re_variance = many_levels(re, precision, levels, prior, k, 0)
            im, im_variance = many_levels(im, precision, levels, prior, k, 1)
            variance = re_variance + im_variance
        put(re, im, state, k, NEW)
        store(variance, state, k, NEW_V)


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
