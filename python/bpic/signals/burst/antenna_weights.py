"""How much say each antenna gets in the first estimate of our burst."""

import math

import numpy as np

from ...simd import LANES, floats, lane_sum, load, routine, store, times_j
from ...simd.products import fetch

# Correlations between neighbouring pilots on one antenna. Noise gives about 0.1, and a clear signal 0.6 to 1.
_CLEAR, _NOISE_LIKE = 0.5, 0.4  # the second is a share of the best antenna's
_NOISY_WEIGHT = 0.1


@routine
def energy_of(line: np.ndarray) -> float:
    total = floats(0.0)
    for at in range(0, len(line), LANES):
        total += load(line, at) * load(line, at)
    return lane_sum(total)


@routine
def scale_line(line: np.ndarray, factor: float) -> None:
    for at in range(0, len(line), LANES):
        store(load(line, at) * factor, line, at)


@routine
def _smoothness(pilots: np.ndarray, n: int, comb: int) -> float:
    """The correlation of neighbouring pilots on one antenna, which no phase or motion spoils."""
    re = im = energy = floats(0.0)
    for b, s in np.ndindex(pilots.shape[:2]):
        for at in range(0, pilots.shape[3], LANES):
            this, following = load(pilots, b, s, n, at), fetch(pilots[b, s], n, at + 2 * comb)
            re, im, energy = re + following * this, im + following * times_j(this), energy + this * this
    return math.hypot(lane_sum(re), lane_sum(im)) / max(lane_sum(energy), 1e-30)


@routine
def play_down_noise(pilots: np.ndarray, comb: int, smoothness: np.ndarray, weight: np.ndarray) -> None:
    """At the others' power, antennas that hear only noise would spoil the phases of a small array.

    It scales both `weight` [N] and the channel at the `pilots` [block, symbol, N, 2·width], whose mean power over the
    antennas stays 1. `smoothness` [N] is scratch memory.
    """
    antennas, best = len(weight), 0.0
    for n in range(antennas):
        smoothness[n] = _smoothness(pilots, n, comb)
        best = max(best, smoothness[n])
    if best < _CLEAR:
        return
    least, sound = _NOISE_LIKE * best, 0
    for n in range(antennas):
        if smoothness[n] >= least:
            sound += 1
    if sound == antennas:
        return
    for n in range(antennas):
        factor = math.sqrt(antennas / sound) if smoothness[n] >= least else _NOISY_WEIGHT
        weight[n] *= factor
        for b, s in np.ndindex(pilots.shape[:2]):
            scale_line(pilots[b, s, n], factor)
