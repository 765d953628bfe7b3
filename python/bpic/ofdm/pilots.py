"""Merging a burst's pilot blocks into one, which also gives each user's phase and each antenna's noise."""

import cmath
import math

import numpy as np

from ..simd import (
    LANES,
    floats,
    kernel,
    lane_sum,
    load_first,
    maximum,
    pair_sums,
    routine,
    sqrt,
    store_first,
    times_j,
    where,
)

_NOISE_FLOOR = 1e-5  # relative to an antenna's signal


@routine
def _level(raw: np.ndarray, unpilot: np.ndarray, weight: np.ndarray, turns: np.ndarray) -> None:
    """Divide out the pilots and each antenna's level, and sum each block's product with the one before it."""
    blocks, users, pilots, width = raw.shape
    for at in range(0, width, LANES):
        left, power = width - at, floats(0.0)
        for b, k, p in np.ndindex(blocks, users, pilots):
            z = load_first(left, raw, b, k, p, at)
            z = z * unpilot[b, k, p].real + times_j(z) * unpilot[b, k, p].imag
            store_first(z, left, raw, b, k, p, at)
            power += z * z
        power = pair_sums(power) * (1 / (blocks * users * pilots))
        scale = where(power > 1e-36, 1.0 / sqrt(power), 0.0)  # a dead antenna gets no weight
        store_first(scale, left, weight, at)
        for b, k, p in np.ndindex(blocks, users, pilots):
            z = load_first(left, raw, b, k, p, at) * scale
            store_first(z, left, raw, b, k, p, at)
            if b:
                before = load_first(left, raw, b - 1, k, p, at)
                turns[b - 1, k, p] += complex(lane_sum(z * before), lane_sum(z * times_j(before)))


@routine
def _track(turns: np.ndarray, starts: np.ndarray, antennas: int, share: float, phases: np.ndarray) -> bool:
    """Each user's phase at each block. Returns whether the blocks agree as those of a whole burst do."""
    gaps, users, pilots = turns.shape
    weakest, strongest, significance = np.inf, 0.0, 0.0
    for b in range(gaps):
        strength = 0.0
        for k in range(users):
            total, squares = 0j, 1e-30
            for turn in turns[b, k]:
                total, squares = total + turn, squares + turn.real**2 + turn.imag**2
            strength += abs(total) / (users * pilots * antennas)
            # Where these are not pilots at all, the products have random phases and this is a unit Rayleigh variable.
            significance += abs(total) / math.sqrt(squares) / (gaps * users)
            expected = phases[b, k] * (starts[b + 1] - starts[b]) / max(starts[b] - starts[0], 1)  # by the slope so far
            phases[b + 1, k] = phases[b, k] + expected + cmath.phase(total * cmath.exp(-1j * expected))
        weakest, strongest = min(weakest, strength), max(strongest, strength)
    return significance > 0.89 + 2.5 / math.sqrt(gaps * users) and weakest > max(0.6 * strongest, 0.3 * share)


@kernel
def combine(
    raw: np.ndarray,
    unpilot: np.ndarray,
    starts: np.ndarray,
    boost: int,
    share: float,
    turns: np.ndarray,
    phases: np.ndarray,
    weight: np.ndarray,
    mean: np.ndarray,
) -> bool:
    """From the received pilots `raw`, [block, user, pilot, antenna], which it overwrites, to their `mean` over blocks.

    `weight` scales each antenna to a noise variance of 1, and `mean` is on that scale. `turns` and `phases` start at
    zero. Returns False if the blocks disagree.
    """
    blocks, users, pilots, width = raw.shape
    _level(raw, unpilot, weight, turns)
    if not _track(turns, starts, width // 2, share, phases):
        return False
    for at in range(0, width, LANES):
        left, scatter = width - at, floats(0.0)
        for b, k in np.ndindex(blocks, users):
            cos, sin = math.cos(phases[b, k]), math.sin(phases[b, k])
            for p in range(pilots):  # Welford's running mean and sum of squares
                z = load_first(left, raw, b, k, p, at)
                average = load_first(left, mean, k, p, at) if b else floats(0.0)
                step = z * cos - times_j(z) * sin - average
                store_first(average + step * (1 / (b + 1)), left, mean, k, p, at)
                scatter += step * step * (b / (b + 1))
        scale = 1.0 / sqrt(maximum(pair_sums(scatter) * (boost / ((blocks - 1) * users * pilots)), _NOISE_FLOOR))
        store_first(load_first(left, weight, at) * scale, left, weight, at)
        for k, p in np.ndindex(users, pilots):
            store_first(load_first(left, mean, k, p, at) * scale, left, mean, k, p, at)
    return True
