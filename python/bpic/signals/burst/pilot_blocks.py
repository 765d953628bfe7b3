"""Comparing our burst's pilot blocks: each user's carrier offset, phase and clock, and whether the burst is whole."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...simd import inline, routine
from ...simd.products import power_of

TURN, NEXT, ABOVE, BELOW = range(4)
"""Rows of `products`, each summed over the antennas: a pilot times the conjugate of the same one a block earlier; the
user's next pilot times the conjugate of this one; and the subcarriers above and below it times that of the next."""

WITH_EARLIER, WITH_NEIGHBOURS, POWER = range(3)
"""Rows of `BlockTurns.strength`: a block's correlation with the one before, and with its next pilots; its power."""

WEIGHTED_SUM, WEIGHT = range(2)  #: rows of `BlockTurns.slopes`

_WANDER = 0.03  # rad² a symbol that a phase may stray from its line; twice that of a 30 Hz linewidth at 2 MS/s
_USUAL_TURN = 0.3  # rad a symbol: where the leakage says little, users are taken to be this near the shared carrier
_UNUSUAL = 3.0  # nats of evidence that a larger offset needs
_FASTEST_CLOCK = 100e-6
_AGREEING, _OF_THE_PREAMBLE = 0.6, 0.3  # a gap's correlation, over the best gap's and over the preamble's share
_LOUD = 1.8  # a block with this much more power than the quiet ones has been hit by an interferer


class Geometry(NamedTuple):
    rows: np.ndarray  # [block, symbol of the block]
    carriers: np.ndarray  # [subcarriers]
    comb: int
    fft_size: int
    symbol_length: int


class BlockTurns(NamedTuple):
    """What is found. Times are in symbols."""

    sums: np.ndarray  # [gap, user]: of TURN
    spread: np.ndarray  # [gap, user]: the variance of that sum's phase
    slopes: np.ndarray  # [2, user]: the weighted sum of each gap's tilt a symbol, and of the weights
    strength: np.ndarray  # [3, block]
    phases: np.ndarray  # [block, user]
    turn: np.ndarray  # [user]: radians a symbol
    tilt: np.ndarray  # [user]: radians a subcarrier and symbol


@inline
def _wrapped(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@inline
def _significant(value: float, variance: float) -> float:
    """`value`, shrunk to 0 where it is within two standard deviations."""
    return value * max(1 - 4 * variance / max(value * value, 1e-300), 0.0)


@routine
def _sum_gap(turns: np.ndarray, slope: float, gap: int, g: Geometry, m: BlockTurns) -> float:
    """Each user's sum of `turns` [symbol, subcarrier], after taking `slope` out of them. Returns their total size."""
    total = 0.0
    for k in range(m.sums.shape[1]):
        line, summed, squares = turns[k // g.comb], 0j, 1e-60
        for place in range(k % g.comb, len(g.carriers), g.comb):
            summed += line[place] * cmath.exp(-1j * slope * g.carriers[place]) if slope else line[place]
            squares += power_of(line[place])
        m.sums[gap, k] = summed
        m.spread[gap, k] = squares / (2 * max(power_of(summed), 1e-60))
        total += abs(summed)
    return total


@routine
def _compare(turns: np.ndarray, gap: int, g: Geometry, m: BlockTurns) -> bool:
    """Correlate two blocks. Returns whether the later is shifted in time by more than any clock could have."""
    stepped = 0j
    for line in turns:
        for place in range(g.comb, len(g.carriers)):
            stepped += line[place] * np.conj(line[place - g.comb])
    slope, symbols = cmath.phase(stepped) / g.comb, g.rows[gap + 1, 0] - g.rows[gap, 0]
    # A slope that turns the band's edges by less than a radian is left to the regression below.
    sloped = _sum_gap(turns, slope, gap, g, m) if abs(slope) * len(g.carriers) > 2 else 0.0
    level = _sum_gap(turns, 0.0, gap, g, m)
    slope = slope if sloped > 1.3 * level else 0.0
    users, count = m.sums.shape[1], len(g.carriers) // g.comb
    m.strength[WITH_EARLIER, gap + 1] = (_sum_gap(turns, slope, gap, g, m) if slope else level) / (users * count)
    for k in range(users):
        line, size = turns[k // g.comb], max(abs(m.sums[gap, k]), 1e-30)
        moment = lever = scatter = 0.0
        for place in range(k % g.comb, len(g.carriers), g.comb):
            turn = line[place] * cmath.exp(-1j * slope * g.carriers[place]) if slope else line[place]
            across = (turn * np.conj(m.sums[gap, k])).imag * (count / size / size)
            moment, lever = moment + across * g.carriers[place], lever + g.carriers[place] ** 2
            scatter += across * across
        weight = lever * symbols**2 / max(scatter / count - moment**2 / (lever * count), 1e-6) if size > 1e-30 else 0.0
        m.slopes[WEIGHTED_SUM, k] += weight * (slope + moment / lever) / symbols
        m.slopes[WEIGHT, k] += weight
    return abs(slope) * g.fft_size / (2 * math.pi) > 1 + _FASTEST_CLOCK * symbols * g.symbol_length


@routine
def _leakage_offset(products: np.ndarray, inverse_pilots: np.ndarray, k: int, g: Geometry) -> tuple[float, float]:
    """A user's carrier offset in subcarriers, and its variance, from how its pilots leak into their neighbours.

    An offset ε puts ε/(ε - d) of a pilot d subcarriers away. That is coarse, but unlike the phases it has no aliases.
    """
    own = leaked = 0j
    squares = 0.0
    for block in range(len(products)):
        p, known = products[block, :, k // g.comb], inverse_pilots[block, k // g.comb]
        for place in range(k % g.comb or g.comb, len(g.carriers) - g.comb, g.comb):
            difference = (p[BELOW, place - 1] - p[ABOVE, place]) * known[place]
            own, leaked, squares = own + np.conj(p[NEXT, place]), leaked + difference, squares + power_of(difference)
    size = max(power_of(own), 1e-60)
    ratio = 0.5 * (leaked * np.conj(own)).real / size  # ε/(1 - ε²)
    return 2 * ratio / (1 + math.sqrt(1 + 4 * ratio * ratio)), squares / (8 * size) + 1e-3


@routine
def _unwrap(k: int, first: float, g: Geometry, m: BlockTurns) -> float:
    """Follow a user's phase over the blocks, if it turns by `first` in the first gap. Returns the misfit in nats."""
    m.phases[1, k], misfit = first, 0.0
    for gap in range(1, len(m.sums)):
        symbols, so_far = g.rows[gap + 1, 0] - g.rows[gap, 0], g.rows[gap, 0] - g.rows[0, 0]
        expected = m.phases[gap, k] * symbols / so_far
        surprise = _wrapped(cmath.phase(m.sums[gap, k]) - expected)
        variance = m.spread[gap, k] + _WANDER * symbols * (1 + symbols / so_far)
        m.phases[gap + 1, k] = m.phases[gap, k] + expected + surprise
        misfit += surprise**2 / (2 * variance)
    return misfit


@routine
def _follow_user(products: np.ndarray, inverse_pilots: np.ndarray, k: int, g: Geometry, m: BlockTurns) -> None:
    """Of the aliases that the first gap allows, take the one that the leakage and the later gaps agree with."""
    offset, variance = _leakage_offset(products, inverse_pilots, k, g)
    per_symbol, symbols = 2 * math.pi * g.symbol_length / g.fft_size, g.rows[1, 0] - g.rows[0, 0]
    chosen, least = 0.0, np.inf
    for alias in range(-symbols, symbols + 1):
        first = cmath.phase(m.sums[0, k]) + 2 * math.pi * alias
        turn = first / symbols
        cost = (turn / per_symbol - offset) ** 2 / (2 * variance) + min(0.5 * (turn / _USUAL_TURN) ** 2, _UNUSUAL)
        if cost >= least:
            continue
        cost += _unwrap(k, first, g, m)
        if cost < least:
            chosen, least = first, cost
    _unwrap(k, chosen, g, m)
    m.turn[k] = m.phases[-1, k] / (g.rows[-1, 0] - g.rows[0, 0])


@routine
def _share_clocks(m: BlockTurns) -> None:
    """Users get the tilt that they share, and their own only where it differs significantly."""
    total = weight = 1e-300
    for k in range(len(m.tilt)):
        total, weight = total + m.slopes[WEIGHTED_SUM, k], weight + m.slopes[WEIGHT, k]
    shared = _significant(total / weight, 1 / weight)
    for k in range(len(m.tilt)):
        own = max(m.slopes[WEIGHT, k], 1e-300)
        m.tilt[k] = shared + _significant(m.slopes[WEIGHTED_SUM, k] / own - shared, 2 / own)


@inline
def _share_kept(m: BlockTurns, block: int) -> float:
    """A block's correlation with the one before, over their power, which a fade leaves as it is."""
    return m.strength[WITH_EARLIER, block] / math.sqrt(
        m.strength[POWER, block] * m.strength[POWER, max(block - 1, 0)] + 1e-60
    )


@routine
def _is_whole(share: float, jumped: int, m: BlockTurns) -> bool:
    """Lost samples leave data where pilots should be, or shift them in time. Motion and interference do neither.

    `jumped` has a bit for each block that is shifted against the one before.
    """
    blocks, count, significance = m.strength.shape[1], m.spread.size, 0.0
    for index in np.ndindex(m.spread.shape):
        # Where these are not pilots at all, each term has an exponential law.
        significance += 0.5 / m.spread[index] / count
    best = smoothest = best_share = 0.0
    quietest = quiet = np.inf
    for block in range(blocks):
        best, smoothest = max(best, m.strength[WITH_EARLIER, block]), max(smoothest, m.strength[WITH_NEIGHBOURS, block])
        quietest, quiet = min(quietest, m.strength[POWER, block]), min(quiet, max(quietest, m.strength[POWER, block]))
        best_share = max(best_share, _share_kept(m, block))
    whole = significance > 1 + 4.5 / math.sqrt(count) + 6 / count and best > _OF_THE_PREAMBLE * share
    for block in range(1, blocks):
        agrees = m.strength[WITH_EARLIER, block] > _AGREEING * best or _share_kept(m, block) > _AGREEING * best_share
        is_interfered = max(m.strength[POWER, block], m.strength[POWER, block - 1]) > _LOUD * quiet
        smoothness = min(m.strength[WITH_NEIGHBOURS, block], m.strength[WITH_NEIGHBOURS, block - 1])
        if is_interfered:
            continue
        if agrees:
            whole &= not jumped >> block & 1
        else:  # if both blocks still look like pilots, the channel has only moved
            whole &= smoothness > _AGREEING * max(smoothest, 0.5 * best)
    return whole


@routine
def compare_blocks(products: np.ndarray, inverse_pilots: np.ndarray, share: float, g: Geometry, m: BlockTurns) -> bool:
    """Fill `m`, which starts at zero but for the blocks' powers, from `products` [block, row, symbol, subcarrier].

    Returns whether the blocks agree as those of a whole burst do. `share` is the preamble's.
    """
    users, jumped = len(m.turn), 0
    for block in range(len(products)):
        if block:
            jumped |= _compare(products[block, TURN], block - 1, g, m) << block
        for k in range(users):
            total = 0j
            for place in range(k % g.comb, len(g.carriers) - g.comb, g.comb):
                total += products[block, NEXT, k // g.comb, place]
            m.strength[WITH_NEIGHBOURS, block] += abs(total) * g.comb / (users * len(g.carriers))
    for k in range(users):
        _follow_user(products, inverse_pilots, k, g, m)
    _share_clocks(m)
    return _is_whole(share, jumped, m)
