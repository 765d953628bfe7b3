"""The variances that `auto` gives with EP's means, so that the LLRs mean what they say.

EP settles on one vector of symbols x̂, and then states each variance as if all other users' symbols were certain. At a
high load that vector is sometimes wrong in several places at once, and its LLRs are in the hundreds. So the LLR against
a symbol's nearest neighbour, d²/variance, is held to what the slot gives reason for:

    (a·d²/Σ + b·max(Λ, 0) + c) / (1 + e·|z - z₀|²/Σ + f·max(q - K, 0)/√K)

z is EP's mean, z₀ and Σ are MMSE's mean and variance, which are always honest, and d is the constellation's spacing.
q is the squared distance of x̂ from the MMSE estimate in units of its error; it is about K ± √K if x̂ is right.
Λ is the log-odds of x̂ against all other vectors together, taken as Gaussian. Nor may an LLR exceed g times that of
x̂ against its nearest rival (`rivals.py`), plus h.
"""

import numpy as np

from ...simd import Vec, floats, load, log, maximum, minimum, routine, sqrt, store, where
from .bse import start
from .gram import residual
from .rivals import axis_levels, best_partners, decide, move_cost, price_moves, smallest_level, surprise
from .state import LINEAR, LINEAR_LOADING, LINEAR_PIVOT, LINEAR_V, MEAN, NEW, RESIDUAL, VARIANCE, V, X, get

# a, b, c, e, f, g and h. They give the least cross-entropy of the bits, with the tails held to their predicted counts,
# over 26 links from 2×2 to 64×64 with 4- to 256-QAM, five of them Rician and six with priors.
# `benchmarks/accuracy.py` measures the result on others.
_OF_MMSE, _OF_ODDS, _FREE = 0.85, 0.7, 2.5
_FOR_MOVING, _FOR_MISFIT = 0.1, 0.2
_OF_RIVAL, _FREE_OF_RIVAL = 0.9, 1.4
_SAFE = 10.6  # an LLR beyond which errors are too rare to count, so it may grow quickly towards EP's own
# The most variance over MMSE's, since a wrong x̂ lies up to twice as far from the truth as z₀ does. Where EP claims to
# have gained less than this over MMSE, it cannot be further off than that claim.
_WIDEST = 4.0
_SHARPEST_PRIOR = 1e-4  # the variance below which float32 loses a decision's distance from its prior mean


@routine
def _judge_slot(state: np.ndarray, users: int, levels: np.ndarray, prior: np.ndarray) -> tuple[Vec, Vec]:
    """Λ, and the deviations (q - K)/√K. Neither is below 0."""
    distance = odds = heard = floats(0.0)  # q, Λ + q and K
    for k in range(users):
        (xr, xi), (zr, zi), (rr, ri) = get(state, k, NEW), get(state, k, LINEAR), get(state, k, RESIDUAL)
        (prior_re, prior_im), spread = get(state, k, X), maximum(load(state, k, V), 1e-12)
        loading, pivot = load(state, k, LINEAR_LOADING), load(state, k, LINEAR_PIVOT)
        shrink, precision = spread / (spread + load(state, k, LINEAR_V)), 1.0 / (loading * spread)
        dr, di, sharpness = xr - prior_re, xi - prior_im, 1.0 / maximum(spread, _SHARPEST_PRIOR)
        distance += (dr - (zr - prior_re) * shrink) * (dr * sharpness - rr * precision)
        distance += (di - (zi - prior_im) * shrink) * (di * sharpness - ri * precision)
        own_odds = (dr * dr + di * di) * sharpness
        if len(prior):
            own_odds -= log(pivot * pivot * loading)
            own_odds -= surprise(xr, levels, prior[k, 0]) + surprise(xi, levels, prior[k, 1])
        else:
            own_odds -= log(pivot * pivot * loading * np.float32(max(axis_levels(state, levels, k) ** 2, 2)))
        is_heard = abs(xr) > 0.0
        odds += where(is_heard, own_odds, 0.0)
        heard += where(is_heard, floats(1.0), 0.0)
    return maximum(odds - distance, 0.0), maximum(distance - heard, 0.0) / sqrt(maximum(heard, 1.0))


@routine
def _held_by_rivals(gram: np.ndarray, state: np.ndarray, users: int, levels: np.ndarray, noise: Vec, k: int) -> Vec:
    """The least variance with which no LLR of user k says more than its rivals allow."""
    count, partners = axis_levels(state, levels, k), best_partners(gram, state, users, levels, k)
    step, variance, weight = smallest_level(count), floats(0.0), _OF_RIVAL / noise
    for move in range(4):
        axis, sign = move >> 1, np.float32(1 - 2 * (move & 1))
        lead = 4 * step * (step - sign * (load(state, k, MEAN + axis) - load(state, k, NEW + axis)))  # LLR·variance
        cost = maximum(move_cost(state, k, count, axis, sign) + partners[move], 0.0)
        variance = maximum(where(partners[move] < 0.0, lead / (weight * cost + _FREE_OF_RIVAL), 0.0), variance)
    return variance


@routine
def calibrate(
    gram: np.ndarray, state: np.ndarray, users: int, levels: np.ndarray, prior: np.ndarray, noise: Vec
) -> None:
    """Raise VARIANCE after `ep` has run."""
    start(state, users, levels, prior)
    decide(state, users, levels, prior)
    residual(gram, state, users, NEW, RESIDUAL)
    price_moves(state, users, levels, prior, noise)
    odds, misfit = _judge_slot(state, users, levels, prior)
    of_slot, doubt = _OF_ODDS * odds + _FREE, 1.0 + _FOR_MISFIT * misfit
    for k in range(users):
        (re, im), (zr, zi), linear = get(state, k, MEAN), get(state, k, LINEAR), load(state, k, LINEAR_V)
        spacing = 4 * smallest_level(axis_levels(state, levels, k)) ** 2
        moved = (re - zr) * (re - zr) + (im - zi) * (im - zi)
        llr = (_OF_MMSE * spacing + of_slot * linear) / (doubt * linear + _FOR_MOVING * moved)
        held, own = spacing / (llr * maximum(llr * (1 / _SAFE), 1.0)), load(state, k, VARIANCE)
        held = maximum(_held_by_rivals(gram, state, users, levels, noise, k), held)
        store(maximum(own, minimum(held, linear * minimum(linear / own, _WIDEST))), state, k, VARIANCE)
