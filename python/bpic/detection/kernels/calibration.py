"""The variances that `auto` gives with EP's means, so that the LLRs mean what they say.

EP settles on one vector of symbols x̂, and then states each variance as if all other users' symbols were certain. At a
high load that vector is sometimes wrong in several places at once, and its LLRs are in the hundreds. So the LLR against
a symbol's nearest neighbour, d²/variance, is held to what the slot gives reason for:

    (a·d²/Σ + b·max(Λ, 0) + c) / (1 + e·|z - z₀|²/Σ + f·max(q - K, 0)/√K)

z is EP's mean, z₀ and Σ are MMSE's mean and variance, which are always honest, and d is the constellation's spacing.
q is the squared distance of x̂ from the MMSE estimate in units of its error; it is about K ± √K if x̂ is right.
Λ is the log-odds of x̂ against all other vectors together, taken as Gaussian.
"""

import math

import numpy as np

from ...simd import floats, inline, load, log, maximum, minimum, routine, sqrt, store, times_sign, where
from .bse import nearest_level
from .gram import residual
from .state import (
    AXIS_LEVELS,
    LINEAR,
    LINEAR_LOADING,
    LINEAR_PIVOT,
    LINEAR_V,
    MATCHED,
    MEAN,
    NEW,
    RESIDUAL,
    VARIANCE,
    get,
    put,
)

# a, b, c, e and f. They give the least cross-entropy of the bits, with the tails held to their predicted counts, over
# 19 links from 2×2 to 64×64 with 4- to 256-QAM. `benchmarks/accuracy.py` measures the result on others.
_OF_MMSE, _OF_ODDS, _FREE = 0.65, 0.9, 2.5
_FOR_MOVING, _FOR_MISFIT = 0.1, 0.15
_SAFE = 11.0  # an LLR beyond which errors are too rare to count, so it may grow quickly towards EP's own
# The most variance over MMSE's, since a wrong x̂ lies up to twice as far from the truth as z₀ does. Where EP claims to
# have gained less than this over MMSE, it cannot be further off than that claim.
_WIDEST = 4.0


@inline
def _axis_levels(state: np.ndarray, levels: np.ndarray, k: int) -> int:
    """As in `bse`. 1 is BPSK."""
    return len(levels) if len(levels) else int(state[k, AXIS_LEVELS, 0])


@inline
def _smallest_level(count: int) -> np.float32:
    return np.float32(1.0 if count == 1 else math.sqrt(1.5 / (count * count - 1)))


@routine
def _decide(state: np.ndarray, users: int, levels: np.ndarray) -> None:
    """x̂ into NEW. It is 0 for a user with nothing in the matched filter, who is silent or already cancelled."""
    for k in range(users):
        count = _axis_levels(state, levels, k)
        step, (re, im), (matched_re, matched_im) = _smallest_level(count), get(state, k, MEAN), get(state, k, MATCHED)
        is_heard = abs(matched_re) + abs(matched_im) > 0.0
        re = times_sign(nearest_level(abs(re), step, max(count, 2)), re)
        im = times_sign(nearest_level(abs(im), step, count), im) if count > 1 else floats(0.0)
        put(where(is_heard, re, 0.0), where(is_heard, im, 0.0), state, k, NEW)


@routine
def calibrate(gram: np.ndarray, state: np.ndarray, users: int, levels: np.ndarray) -> None:
    """Raise VARIANCE after `ep` has run without priors."""
    _decide(state, users, levels)
    residual(gram, state, users, NEW, RESIDUAL)
    distance = odds = heard = floats(0.0)  # q, Λ + q and K
    for k in range(users):
        (xr, xi), (zr, zi), (rr, ri) = get(state, k, NEW), get(state, k, LINEAR), get(state, k, RESIDUAL)
        loading, pivot = load(state, k, LINEAR_LOADING), load(state, k, LINEAR_PIVOT)
        shrink, precision = 1.0 / (1.0 + load(state, k, LINEAR_V)), 1.0 / loading
        distance += (xr - zr * shrink) * (xr - rr * precision) + (xi - zi * shrink) * (xi - ri * precision)
        count, energy = _axis_levels(state, levels, k), xr * xr + xi * xi
        points = np.float32(max(count * count, 2))
        odds += where(energy > 0.0, energy - log(pivot * pivot * loading * points), 0.0)
        heard += where(energy > 0.0, floats(1.0), 0.0)
    of_slot = _OF_ODDS * maximum(odds - distance, 0.0) + _FREE
    doubt = 1.0 + _FOR_MISFIT * maximum(distance - heard, 0.0) / sqrt(maximum(heard, 1.0))
    for k in range(users):
        (re, im), (zr, zi), linear = get(state, k, MEAN), get(state, k, LINEAR), load(state, k, LINEAR_V)
        spacing = 4 * _smallest_level(_axis_levels(state, levels, k)) ** 2
        moved = (re - zr) * (re - zr) + (im - zi) * (im - zi)
        llr = (_OF_MMSE * spacing + of_slot * linear) / (doubt * linear + _FOR_MOVING * moved)
        held, own = spacing / (llr * maximum(llr * (1 / _SAFE), 1.0)), load(state, k, VARIANCE)
        store(maximum(own, minimum(held, linear * minimum(linear / own, _WIDEST))), state, k, VARIANCE)
