"""Following each user's phase from symbol to symbol, by its decisions.

A Kalman filter goes through the burst with a generous random walk, so that its decisions stay right. What it has
measured is then smoothed with the walk that explains the measurements best, which in clean air is none.
"""

import math
from typing import NamedTuple

import numpy as np

from ...detection.kernels.bse import symbol_posterior
from ...simd import LANES, evens, floats, kernel, lane_sum, load, mask_bits, maximum, odds, per_thread, routine
from ...simd.products import pairs
from ..layout import Layout
from .decisions import KnownSymbols, SymbolEstimates
from .estimate import Estimate, turn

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
    levels: np.ndarray  # on one axis: for each user, or one for all


@routine
def _measure(s: _Symbols, t: int, k: int, angle: float, doubt: float) -> tuple[float, float, float]:
    """One symbol's further turn after `angle`, the information on it, and its tilt times that information."""
    cos, sin = np.float32(math.cos(angle)), np.float32(math.sin(angle))
    levels = s.levels[min(k, len(s.levels) - 1)]
    along = across = tilted = sure = guessed = most = floats(0.0)
    for at in range(0, len(s.carriers), LANES):
        low, high = load(s.z, t, k, 2 * at), load(s.z, t, k, 2 * at + LANES)
        zr, zi = evens(low, high) * cos + odds(low, high) * sin, odds(low, high) * cos - evens(low, high) * sin
        weight, data = 1.0 / maximum(load(s.variance, t, k, at), 1e-6), load(s.is_data, t, k, at)
        precision = 1.0 / (maximum(load(s.variance, t, k, at), 1e-6) + doubt)
        low, high = load(s.known, t, k, 2 * at), load(s.known, t, k, 2 * at + LANES)
        xr, xi = evens(low, high), odds(low, high)
        if mask_bits(data > 0.0):
            re, im, _ = symbol_posterior(zr, zi, precision, levels)
            xr, xi = xr + data * re, xi + data * im
        score, energy = (zi * xr - zr * xi) * weight, (xr * xr + xi * xi) * weight
        along, across = along + (zr * xr + zi * xi) * weight, across + score
        tilted += score * load(s.carriers, at)
        sure, most, guessed = sure + energy * (1.0 - data), most + energy * data, guessed + 2.0 * score * score * data
    # Doubtful decisions follow the noise, so they tell less than known symbols would: the variance of their scores.
    full = lane_sum(sure) + lane_sum(most) + 1e-20
    information = lane_sum(sure) + min(lane_sum(guessed) if len(s.carriers) > LANES else np.inf, lane_sum(most)) + 1e-20
    further = math.atan2(lane_sum(across), lane_sum(along)) * min(full / information, 3.0)
    return further, 2 * information, 2 * lane_sum(tilted)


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


class _Scratch(NamedTuple):
    measured: np.ndarray  # [T]: one user's wander, symbol by symbol
    smooth: np.ndarray  # [T]
    spread: np.ndarray  # [T]: the variance of `smooth`
    information: np.ndarray  # [K, T]: on each measurement
    tilted: np.ndarray  # [K, T]: the tilt times that information
    undo: np.ndarray  # [T, K]: the negative of the change in phase
    no_tilt: np.ndarray  # [T, K] of zeros


@per_thread
def _workspace(symbols: int, users: int) -> _Scratch:
    return _Scratch(*np.empty((3, symbols)), *np.empty((2, users, symbols)), *np.zeros((2, symbols, users)))


@kernel
def _track(s: _Symbols, walk: float, w: _Scratch, phase: np.ndarray, wander: np.ndarray) -> None:
    """Update `phase` and `wander`, both [T, K]. The wander so far is already out of `s.z`."""
    for k in range(wander.shape[1]):
        # An angle under half the smallest level changes few decisions. 4-QAM works in more noise, so it gets 16-QAM's.
        harmless = 1.5 / (max(s.levels[min(k, len(s.levels) - 1)], 4) ** 2 - 1) / 4
        state, variance, information = 0.0, walk, w.information[k]
        for t in range(len(wander)):
            variance += walk
            angle, doubt = state, variance
            for _ in range(2):
                further, information[t], w.tilted[k, t] = _measure(s, t, k, angle, min(doubt, 0.03))
                is_close = further**2 + doubt < harmless
                w.measured[t], doubt = angle + further, variance / (1 + variance * information[t])
                angle = state + doubt * information[t] * (w.measured[t] - state)
                if is_close:
                    break
            state, variance = angle, doubt
            w.measured[t] += wander[t, k]
        best, least = 0.0, np.inf
        for factor in _WALKS:
            misfit = _filter(w.measured, information, factor * walk, w.smooth, w.spread) + _STILLNESS * (factor > 0)
            if misfit < least:
                best, least = factor * walk, misfit
        _filter(w.measured, information, best, w.smooth, w.spread)
        later = w.smooth[-1]
        for t in range(len(wander) - 1, -1, -1):
            later = w.smooth[t] + w.spread[t] / (w.spread[t] + best) * (later - w.smooth[t])
            w.undo[t, k] = wander[t, k] - later
            phase[t, k], wander[t, k] = phase[t, k] - w.undo[t, k], later


def _clock_tilts(layout: Layout, information: np.ndarray, tilted: np.ndarray) -> np.ndarray:
    """[T, K]: a line in time through each user's further tilts, where its slope is significant.

    Where H has been fitted the tilt is 0 by definition, so the line needs an intercept.
    """
    information = information * np.sum(layout.centred_carriers**2) / layout.subcarriers
    weights = information.sum(axis=1, keepdims=True)
    lever = layout.times - (information @ layout.times)[:, None] / weights
    moment, score = (information * lever**2).sum(axis=1) + 1e-30, (tilted * lever).sum(axis=1)
    line = tilted.sum(axis=1, keepdims=True) / weights + (score / moment)[:, None] * lever
    return np.ascontiguousarray(line.T * (score**2 > _CLOCK_DEVIATIONS**2 * moment))


def track_phases(
    estimate: Estimate, symbols: SymbolEstimates, known: KnownSymbols, levels: np.ndarray, clocks: bool
) -> None:
    """Update each user's phase, and with `clocks` its tilt too. The change is taken out of `symbols`."""
    layout = estimate.layout
    work = _workspace(layout.symbols, layout.users)
    observed = _Symbols(
        pairs(symbols.mean),
        symbols.variance,
        pairs(known.values),
        known.is_open,
        layout.centred_carriers,
        levels,
    )
    estimate.phase = estimate.phase.copy()
    estimate.wander = np.zeros(estimate.phase.shape) if estimate.wander is None else estimate.wander.copy()
    _track(observed, _WALK * min(layout.subcarriers / 104, 1), work, estimate.phase, estimate.wander)
    if not clocks or layout.subcarriers == 1:
        turn(symbols.mean, work.undo, work.no_tilt, layout.carriers, out=symbols.mean)
        return
    tilt = _clock_tilts(layout, work.information, work.tilted)
    at_centre = tilt * (layout.carriers.sum() / layout.subcarriers)
    estimate.phase, estimate.tilt = estimate.phase - at_centre, estimate.tilt + tilt
    turn(symbols.mean, work.undo + at_centre, -tilt, layout.carriers, out=symbols.mean)
