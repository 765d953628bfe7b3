"""EP's decisions x̂, and their nearest rivals: the vectors in which two users each move to a neighbouring symbol.

Where two users' channels are alike, as under a line of sight, such a rival fits almost as well as x̂, though neither
move does alone. EP does not see that. A move of user k by δ costs (|δ|²·G_kk - 2·Re δ*·r_k)/σ² in log-likelihood, with
r = Hᴴ(y - H·x̂), and two moves together cost 2·Re δ_k*·G_kj·δ_j/σ² more.
"""

import math

import numpy as np

from ...simd import (
    Vec,
    decay,
    floats,
    inline,
    load,
    log,
    mask_bits,
    maximum,
    minimum,
    routine,
    store,
    times_sign,
    where,
)
from .bse import nearest_level
from .state import AXIS_LEVELS, ENERGY, MATCHED, MEAN, MOVES, NEW, RESIDUAL, VARIANCE, get, put

_BARRED = 1e20  # the cost of a move off the constellation


@inline
def axis_levels(state: np.ndarray, levels: np.ndarray, k: int) -> int:
    """As in `bse`. 1 is BPSK."""
    return len(levels) if len(levels) else int(state[k, AXIS_LEVELS, 0])


@inline
def smallest_level(count: int) -> np.float32:
    return np.float32(1.0 if count == 1 else math.sqrt(1.5 / (count * count - 1)))


@routine
def _likeliest_level(z: Vec, precision: Vec, levels: np.ndarray, prior: np.ndarray) -> Vec:
    lowest, best = floats(3e38), floats(0.0)
    for label in range(len(levels)):
        cost = (levels[label] - z) * (levels[label] - z) * precision + load(prior, label)
        lowest, best = minimum(cost, lowest), where(cost < lowest, floats(levels[label]), best)
    return best


@routine
def surprise(level: Vec, levels: np.ndarray, prior: np.ndarray) -> Vec:
    """-log P of one of the `levels` of an axis, whose costs are `prior`."""
    lowest, own, total = floats(3e38), floats(0.0), floats(0.0)
    for label in range(len(levels)):
        lowest = minimum(load(prior, label), lowest)
        own = where(abs(level - levels[label]) < 1e-3, load(prior, label), own)
    for label in range(len(levels)):
        total += decay(load(prior, label) - lowest)
    return own - lowest + log(total)


@routine
def decide(state: np.ndarray, users: int, levels: np.ndarray, prior: np.ndarray) -> None:
    """x̂ into NEW. It is 0 for a user with nothing in the matched filter, who is silent or already cancelled."""
    for k in range(users):
        count = axis_levels(state, levels, k)
        step, (re, im), (matched_re, matched_im) = smallest_level(count), get(state, k, MEAN), get(state, k, MATCHED)
        if len(prior):
            precision = 1.0 / load(state, k, VARIANCE)
            re = _likeliest_level(re, precision, levels, prior[k, 0])
            im = _likeliest_level(im, precision, levels, prior[k, 1])
        else:
            re = times_sign(nearest_level(abs(re), step, max(count, 2)), re)
            im = times_sign(nearest_level(abs(im), step, count), im) if count > 1 else floats(0.0)
        is_heard = abs(matched_re) + abs(matched_im) > 0.0
        put(where(is_heard, re, 0.0), where(is_heard, im, 0.0), state, k, NEW)


@inline
def move_cost(state: np.ndarray, k: int, count: int, axis: int, sign: float) -> Vec:
    """σ² times the log-likelihood that is lost if user k alone moves one level up or down an axis."""
    step, level = smallest_level(count), load(state, k, NEW + axis)
    cost = 4 * step * (step * load(state, k, ENERGY) - sign * load(state, k, RESIDUAL + axis))
    return where((abs(level) > 0.0) & (sign * level < (max(count, 2) - 2) * step), cost, _BARRED)


@routine
def price_moves(state: np.ndarray, users: int, levels: np.ndarray, prior: np.ndarray, noise: Vec) -> None:
    """Each user's four `move_cost`s into MOVES, with what the priors add. RESIDUAL must hold r."""
    for k in range(users):
        count = axis_levels(state, levels, k)
        for move in range(4):
            axis, sign = move >> 1, np.float32(1 - 2 * (move & 1))
            cost = move_cost(state, k, count, axis, sign)
            if len(prior):
                level, costs = load(state, k, NEW + axis), prior[k, axis]
                moved = level + 2 * sign * smallest_level(count)
                cost += noise * (surprise(moved, levels, costs) - surprise(level, levels, costs))
            store(cost, state, k, MOVES + move)


@routine
def best_partners(gram: np.ndarray, state: np.ndarray, users: int, levels: np.ndarray, k: int) -> tuple[Vec, ...]:
    """For each move of user k, the least that a move of another user adds to its cost. It is 0 where none helps."""
    right = left = up = down = floats(0.0)
    own_step = smallest_level(axis_levels(state, levels, k))
    for j in range(users):
        if j == k:
            continue
        scale = 4 * own_step * smallest_level(axis_levels(state, levels, j))
        m, mirrored = load(gram, k, j), load(gram, j, k)
        re, im = scale * (m + mirrored), scale * (m - mirrored)  # 2·|δ_k|·|δ_j|·G_kj
        (to_right, to_left), (to_up, to_down) = get(state, j, MOVES), get(state, j, MOVES + 2)
        if not mask_bits(minimum(minimum(to_right, to_left), minimum(to_up, to_down)) < maximum(abs(re), abs(im))):
            continue
        right = minimum(minimum(minimum(to_right + re, to_left - re), minimum(to_up - im, to_down + im)), right)
        left = minimum(minimum(minimum(to_right - re, to_left + re), minimum(to_up + im, to_down - im)), left)
        up = minimum(minimum(minimum(to_right + im, to_left - im), minimum(to_up + re, to_down - re)), up)
        down = minimum(minimum(minimum(to_right - im, to_left + im), minimum(to_up - re, to_down + re)), down)
    return right, left, up, down
