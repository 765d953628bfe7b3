"""The test by which `auto` hands a slot from B-PIC-DSC to EP.

Each of the four signs catches a different failure. None fires on most slots of independent fading at loads up to
about a third. `benchmarks/accuracy.py` measures the result.
"""

import math

import numpy as np

from ...simd import Vec, floats, load, minimum, routine, store
from .bse import bse
from .state import ENERGY, MEAN, NEW, NEW_V, SIGMA, Z, get

ALIKE = 0.35  # mean over k of Σ_j |G_kj|²/(G_kk·G_jj); it is (K - 1)/N in independent fading
UNSETTLED = 1e-2  # the last step², over the least variance
STALLED = 1.5  # the mean of variance over what noise alone would give
MISFIT = 2.5  # standard deviations by which the squared distance to the constellation exceeds the variance


@routine
def in_doubt(
    state: np.ndarray, users: int, coupling: Vec, noise: Vec, step: Vec, levels: np.ndarray, prior: np.ndarray
) -> Vec:
    """The lanes whose result should not be trusted."""
    for k in range(users):
        for part in range(3):
            store(load(state, k, MEAN + part), state, k, Z + part)
    bse(state, users, levels, prior)
    misfit = interference = floats(0.0)
    least = floats(3e38)
    for k in range(users):
        (zr, zi), (re, im), sigma = get(state, k, Z), get(state, k, NEW), load(state, k, SIGMA)
        misfit += ((zr - re) * (zr - re) + (zi - im) * (zi - im) + load(state, k, NEW_V)) / sigma
        interference += sigma * load(state, k, ENERGY)
        least = minimum(sigma, least)
    return (
        (coupling > ALIKE)
        | (step > UNSETTLED * least)
        | (interference > (STALLED * users) * noise)
        | (misfit > users + MISFIT * math.sqrt(users))
    )
