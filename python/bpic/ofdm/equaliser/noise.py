"""Learning a burst's noise from its residual: the covariance across antennas, and levels by symbol and subcarrier."""

import numpy as np

from ...detection.covariance import is_white, shrink
from ...simd import LANES, evens, floats, kernel, load, odds, routine, store
from ...simd.products import multiply, outer_sum
from .estimate import Estimate

_DEVIATIONS = 3.0  # by which a symbol's or subcarrier's level must differ from the mean to count
_FLOOR = 1e-6  # of the received power, and of a level against the mean
_MOST_FITTED = 0.8


@kernel
def _powers(residual: np.ndarray, out: np.ndarray) -> None:
    """The mean over the antennas, [rows, width]."""
    for t in range(len(out)):
        for at in range(0, out.shape[1], LANES):
            low = high = floats(0.0)
            for n in range(residual.shape[1]):
                first, second = load(residual, t, n, 2 * at), load(residual, t, n, 2 * at + LANES)
                low, high = low + first * first, high + second * second
            store((evens(low, high) + odds(low, high)) * (1 / residual.shape[1]), out, t, at)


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
def _factorise(power: np.ndarray, antennas: int, by_symbol: np.ndarray, by_subcarrier: np.ndarray) -> float:
    """`power` as a level, which is returned, times a factor for each symbol and one for each subcarrier."""
    for t, place in np.ndindex(len(by_symbol), len(by_subcarrier)):
        by_symbol[t] += power[t, place] / len(by_subcarrier)
    level = _shrink(by_symbol, antennas * len(by_subcarrier))
    for t, place in np.ndindex(len(by_symbol), len(by_subcarrier)):
        by_subcarrier[place] += power[t, place] / by_symbol[t]
    _shrink(by_subcarrier, antennas * len(by_symbol))
    return level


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
    power, measured, by_subcarrier = (
        np.empty((len(rows), layout.width), np.float32),
        np.zeros(len(rows)),
        np.zeros(layout.subcarriers),
    )
    _powers(residual.view(np.float32), power)
    level = _factorise(power, residual.shape[1], measured, by_subcarrier) / (1 - min(fitted, _MOST_FITTED))
    by_symbol = np.full(layout.symbols, np.sort(measured)[(len(rows) - 1) // 2])
    by_symbol[rows] = measured
    estimate.noise = np.ones((layout.symbols, layout.width), np.float32)
    estimate.noise[:, : layout.subcarriers] = (
        by_symbol[:, None] * by_subcarrier * max(level, _FLOOR * estimate.power.sum(), 1e-30)
    )
    return measured.max() / measured.min()
