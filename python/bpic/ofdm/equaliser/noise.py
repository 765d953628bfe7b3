"""Learning a burst's noise from its residual: the covariance across antennas, and levels by symbol and subcarrier."""

from typing import NamedTuple

import numpy as np

from ...detection.covariance import colour_of, shrink
from ...simd import LANES, evens, floats, kernel, lane_sum, load, odds, routine, store
from ...simd.products import multiply, outer_sum
from .estimate import Estimate

_DEVIATIONS = 3.0  # by which a symbol's or subcarrier's level must differ from the mean to count
_FLOOR = 1e-6  # of the received power, and of a level against the mean
_MOST_FITTED = 0.8


@routine
def _shrink(levels: np.ndarray, elements: np.ndarray, antennas: int) -> float:
    """From sums over so many `elements` to factors on the mean, which is returned, as far as those vouch for them."""
    total, count = 1e-300, 1e-30
    for index in range(len(levels)):
        total, count = total + levels[index], count + elements[index]
    for index in range(len(levels)):
        deviation = levels[index] * count / (total * max(elements[index], 1)) - 1
        trust = max(1 - _DEVIATIONS**2 / (antennas * elements[index] * deviation**2 + 1e-9), 0)
        levels[index] = max(1 + deviation * trust, _FLOOR)
    return total / (antennas * count)


@kernel
def _measure_levels(
    residual: np.ndarray,
    rows: np.ndarray,
    counted: np.ndarray,
    power: np.ndarray,
    by_symbol: np.ndarray,
    by_subcarrier: np.ndarray,
) -> float:
    """The residual's `power` as a level, which is returned, times a factor for each symbol and each subcarrier.

    Those factors go into the first rows of `by_symbol` and `by_subcarrier`, whose second rows count the elements.
    """
    antennas = residual.shape[1]
    for index, t in enumerate(rows):
        total = count = floats(0.0)
        for at in range(0, power.shape[1], LANES):
            low = high = floats(0.0)
            for n in range(antennas):
                first, second = load(residual, index, n, 2 * at), load(residual, index, n, 2 * at + LANES)
                low, high = low + first * first, high + second * second
            own = (evens(low, high) + odds(low, high)) * load(counted, t, at)
            store(own, power, index, at)
            total, count = total + own, count + load(counted, t, at)
        by_symbol[0, index], by_symbol[1, index] = lane_sum(total), lane_sum(count)
    level = _shrink(by_symbol[0], by_symbol[1], antennas)
    for index, t in enumerate(rows):
        weight = 1 / by_symbol[0, index]
        for place in range(by_subcarrier.shape[1]):
            by_subcarrier[0, place] += power[index, place] * weight
            by_subcarrier[1, place] += counted[t, place]
    _shrink(by_subcarrier[0], by_subcarrier[1], antennas)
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


class Whitening(NamedTuple):
    residual: np.ndarray  #: after it
    spread: float  #: of the eigenvalues, that has been taken out; 1 if none
    colour_left: float  #: in the sense of `colour_of`


def learn_colour(estimate: Estimate, residual: np.ndarray, harmless: float, count: float | None = None) -> Whitening:
    """Whiten the estimate, unless the colour is `harmless` in the sense of `colour_of`.

    The residual has so many elements that count, and zeros elsewhere; None takes all.
    """
    count = count or len(residual) * estimate.layout.subcarriers
    covariance = outer_sum(residual) / count
    if (measured := colour_of(covariance, count)) < harmless:
        return Whitening(residual, 1.0, measured)
    colour = shrink(covariance, count)
    estimate.whiten(whitener := colour.whitener)
    return Whitening(multiply(whitener, residual), colour.values[0] / colour.values[-1], 0.0)


def learn_levels(
    estimate: Estimate, residual: np.ndarray, rows: np.ndarray, fitted: float, counted: np.ndarray | None = None
) -> float:
    """Set the estimate's noise levels. `fitted` is the share of the residual that a fit has used up.

    `counted` [T, width] is 1 for the elements that count; None takes all that are heard.
    Returns the level of the noisiest symbol over that of the quietest.
    """
    layout = estimate.layout
    power = np.empty((len(rows), layout.width), np.float32)
    of_symbols, of_subcarriers = np.empty((2, len(rows))), np.zeros((2, layout.subcarriers))
    counted = layout.is_heard if counted is None else counted
    level = _measure_levels(residual.view(np.float32), rows, counted, power, of_symbols, of_subcarriers)
    by_symbol, by_subcarrier = of_symbols[0], of_subcarriers[0]
    level = max(level / (1 - min(fitted, _MOST_FITTED)), _FLOOR * sum(estimate.power.tolist()), 1e-30)
    ranked = sorted(by_symbol.tolist())
    _write_levels(rows, by_symbol, by_subcarrier, ranked[(len(rows) - 1) // 2], level, estimate.noise)
    return ranked[-1] / ranked[0]
