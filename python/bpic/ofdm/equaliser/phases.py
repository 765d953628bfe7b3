"""Following each user's phase from symbol to symbol, by its decisions.

A Kalman filter goes through the burst with a generous random walk, so that its decisions stay right. What it has
measured is then smoothed with the walk that explains the measurements best, which in clean air is none.
"""

import math
from typing import NamedTuple

import numpy as np

from ...detection.kernels.bse import symmetric_levels
from ...qam import Qam
from ...simd import LANES, evens, floats, kernel, lane_sum, load, maximum, odds, routine
from ...simd.products import pairs
from .detection import SymbolEstimates
from .estimate import Estimate, turned

_WALK = 0.015  # rad² a symbol of 104 subcarriers: a 30 Hz linewidth at 2 MS/s. Shorter symbols get less.
_WALKS = (0.0, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 3.0)  # those that the smoother tries, against it
_STILLNESS = 3.0  # nats of evidence that any walk needs
_CLOCK_DEVIATIONS = 4.0


class _Symbols(NamedTuple):
    z: np.ndarray
    variance: np.ndarray
    known: np.ndarray
    is_data: np.ndarray  # as floats
    carriers: np.ndarray
    levels: int


@routine
def _measure(s: _Symbols, t: int, k: int, angle: float, doubt: float) -> tuple[float, float, float]:
    """One symbol's further turn after `angle`, the information on it, and its tilt times that information."""
    cos, sin, step = (
        np.float32(math.cos(angle)),
        np.float32(math.sin(angle)),
        np.float32(math.sqrt(1.5 / (s.levels**2 - 1))),
    )
    along = across = tilted = sure = guessed = most = floats(0.0)
    for at in range(0, len(s.carriers), LANES):
        low, high = load(s.z, t, k, 2 * at), load(s.z, t, k, 2 * at + LANES)
        zr, zi = evens(low, high) * cos + odds(low, high) * sin, odds(low, high) * cos - evens(low, high) * sin
        weight, data = 1.0 / maximum(load(s.variance, t, k, at), 1e-6), load(s.is_data, t, k, at)
        precision = 1.0 / (maximum(load(s.variance, t, k, at), 1e-6) + doubt)
        low, high = load(s.known, t, k, 2 * at), load(s.known, t, k, 2 * at + LANES)
        xr = evens(low, high) + data * symmetric_levels(zr, precision, step, s.levels)[0]
        xi = odds(low, high) + data * symmetric_levels(zi, precision, step, s.levels)[0]
        score, energy = (zi * xr - zr * xi) * weight, (xr * xr + xi * xi) * weight
        along, across = along + (zr * xr + zi * xi) * weight, across + score
        tilted += score * load(s.carriers, at)
        sure, most, guessed = sure + energy * (1.0 - data), most + energy * data, guessed + 2.0 * score * score * data
    # Doubtful decisions follow the noise, so they tell less than known symbols would: the variance of their scores.
    full = lane_sum(sure) + lane_sum(most) + 1e-20
    information = lane_sum(sure) + min(lane_sum(guessed) if len(s.carriers) > LANES else np.inf, lane_sum(most)) + 1e-20
    turn = math.atan2(lane_sum(across), lane_sum(along)) * min(full / information, 3.0)
    return turn, 2 * information, 2 * lane_sum(tilted)


@routine
def _filter(measured: np.ndarray, information: np.ndarray, walk: float, mean: np.ndarray, spread: np.ndarray) -> float:
    """A Kalman filter for a random walk. Returns the measurements' misfit in nats."""
    state, variance, misfit = 0.0, 1.0, 0.0
    for t in range(len(measured)):
        variance += walk
        total, surprise = 1 + variance * information[t], measured[t] - state
        misfit += 0.5 * (math.log(total) + surprise**2 * information[t] / total)
        variance /= total
        state += variance * information[t] * surprise
        mean[t], spread[t] = state, variance
    return misfit


@kernel
def _track(
    s: _Symbols,
    walk: float,
    earlier: np.ndarray,
    work: np.ndarray,
    information: np.ndarray,
    tilted: np.ndarray,
    wander: np.ndarray,
) -> None:
    """`earlier` is the wander that is already out of `s.z`. All of these are [K, T], and `work` is [2, T]."""
    measured, spread = work[0], work[1]
    for k in range(len(wander)):
        state, variance = 0.0, walk
        for t in range(len(measured)):
            variance += walk
            angle, doubt = state, variance
            for _ in range(2):
                turn, information[k, t], tilted[k, t] = _measure(s, t, k, angle, min(doubt, 0.03))
                measured[t], doubt = angle + turn, variance / (1 + variance * information[k, t])
                angle = state + doubt * information[k, t] * (measured[t] - state)
            state, variance = angle, doubt
            measured[t] += earlier[k, t]
        best, least = 0.0, np.inf
        for factor in _WALKS:
            misfit = _filter(measured, information[k], factor * walk, wander[k], spread) + _STILLNESS * (factor > 0)
            if misfit < least:
                best, least = factor * walk, misfit
        _filter(measured, information[k], best, wander[k], spread)
        for t in range(len(measured) - 2, -1, -1):
            wander[k, t] += spread[t] / (spread[t] + best) * (wander[k, t + 1] - wander[k, t])


def track_phases(estimate: Estimate, symbols: SymbolEstimates, qam: Qam, clocks: bool = False) -> SymbolEstimates:
    """Update each user's phase, and with `clocks` its tilt too. Returns `symbols` with the change taken out."""
    layout = estimate.layout
    earlier = np.zeros((layout.users, layout.symbols)) + np.transpose(estimate.wander)
    information, tilted, wander = np.empty((3, *earlier.shape))
    centred = (layout.carriers - layout.carriers.sum() / layout.subcarriers) * layout.used
    observed = _Symbols(
        pairs(symbols.mean), symbols.variance, pairs(layout.known), layout.data_weights, centred, len(qam.levels)
    )
    _track(
        observed,
        _WALK * min(layout.subcarriers / 104, 1),
        earlier,
        np.empty((2, layout.symbols)),
        information,
        tilted,
        wander,
    )
    change, tilt = np.ascontiguousarray((wander - earlier).T), np.zeros_like(estimate.tilt)
    if clocks and layout.subcarriers > 1:
        # Where H has been fitted the tilt is 0 by definition, so the line in time needs an intercept.
        information *= np.sum(centred**2) / layout.subcarriers
        weights = information.sum(axis=1, keepdims=True)
        lever = layout.times - (information @ layout.times)[:, None] / weights
        moment, score = (information * lever**2).sum(axis=1) + 1e-30, (tilted * lever).sum(axis=1)
        line = tilted.sum(axis=1, keepdims=True) / weights + (score / moment)[:, None] * lever
        tilt += line.T * (score**2 > _CLOCK_DEVIATIONS**2 * moment)
        change -= tilt * (layout.carriers.sum() / layout.subcarriers)
    estimate.wander, estimate.phase, estimate.tilt = wander.T, estimate.phase + change, estimate.tilt + tilt
    return symbols._replace(mean=turned(symbols.mean, -change, -tilt, layout.carriers))
