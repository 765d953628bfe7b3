"""Learning a burst's noise from its residual: the covariance across antennas, and levels by symbol and subcarrier."""

import numpy as np

from ...detection.covariance import is_white, shrink
from ...simd import LANES, evens, floats, kernel, lane_sum, load, odds, routine, store
from ...simd.products import multiply, outer_sum
from .estimate import Estimate

_DEVIATIONS = 3.0  # by which a symbol's or subcarrier's level must differ from the mean to count
_FLOOR = 1e-6  # of the received power, and of a level against the mean
_MOST_FITTED = 0.8


@routine
def _shrink(levels: np.ndarray, samples: int) -> float:
    """Divide `levels` by their mean, which is returned, and drop what so many `samples` cannot vouch for."""
    mean = 1e-300
    for level in levels:
        mean += level / len(levels)
    for index, level in enumerate(levels):
        deviation = level / mean - 1
        levels[index] = max(1 + deviation * max(1 - _DEVIATIONS**2 / (samples * deviation**2 + 1e-9), 0), _FLOOR)
    return mean


@kernel
def _measure_levels(residual: np.ndarray, power: np.ndarray, by_symbol: np.ndarray, by_subcarrier: np.ndarray) -> float:
    """The residual's `power` as a level, which is returned, times a factor for each symbol and each subcarrier."""
    antennas = residual.shape[1]
    for t in range(len(residual)):
        total = floats(0.0)
        for at in range(0, power.shape[1], LANES):
            low = high = floats(0.0)
            for n in range(antennas):
                first, second = load(residual, t, n, 2 * at), load(residual, t, n, 2 * at + LANES)
                low, high = low + first * first, high + second * second
            store(evens(low, high) + odds(low, high), power, t, at)
            total += low + high
        by_symbol[t] = lane_sum(total) / (antennas * len(by_subcarrier))
    level = _shrink(by_symbol, antennas * len(by_subcarrier))
    for t in range(len(residual)):
        weight = 1 / by_symbol[t]
        for place in range(len(by_subcarrier)):
            by_subcarrier[place] += power[t, place] * weight
    _shrink(by_subcarrier, antennas * len(by_symbol))
    return level


@kernel
def _write_levels(
    rows: np.ndarray, by_symbol: np.ndarray, by_subcarrier: np.ndarray, usual: float, level: float, noise: np.ndarray
) -> None:
    """Symbols that are not among the `rows` get the `usual` factor."""
    index = 0
    for t in range(len(noise)):
        factor = usual
        if index < len(rows) and rows[index] == t:
            factor, index = by_symbol[index], index + 1
        for place in range(noise.shape[1]):
            noise[t, place] = level * factor * by_subcarrier[place] if place < len(by_subcarrier) else 1.0


def learn_colour(estimate: Estimate, residual: np.ndarray, harmless: float) -> tuple[np.ndarray, float]:
    """Whiten the estimate, unless the colour is `harmless` in the sense of `is_white`.

    Returns the residual after that, and the spread of the eigenvalues that was taken out.
    """
    count = len(residual) * estimate.layout.subcarriers
    covariance = outer_sum(residual) / count
    if is_white(covariance, count, harmless):
        return residual, 1.0
    colour = shrink(covariance, count)
    estimate.whiten(whitener := colour.whitener)
    return multiply(whitener, residual), colour.values[0] / colour.values[-1]


def learn_levels(estimate: Estimate, residual: np.ndarray, rows: np.ndarray, fitted: float) -> float:
    """Set the estimate's noise levels. `fitted` is the share of the residual that a fit has used up.

    Returns the level of the noisiest symbol over that of the quietest.
    """
    layout = estimate.layout
    power = np.empty((len(rows), layout.width), np.float32)
    by_symbol, by_subcarrier = np.empty(len(rows)), np.zeros(layout.subcarriers)
    level = _measure_levels(residual.view(np.float32), power, by_symbol, by_subcarrier)
    level = max(level / (1 - min(fitted, _MOST_FITTED)), _FLOOR * sum(estimate.power.tolist()), 1e-30)
    ranked = sorted(by_symbol.tolist())
    _write_levels(rows, by_symbol, by_subcarrier, ranked[(len(rows) - 1) // 2], level, estimate.noise)
    return ranked[-1] / ranked[0]
