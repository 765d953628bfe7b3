"""A moving channel by Jakes' model: its Doppler spread, and the shapes in time that it takes.

Dopplers are in radians an FFT length.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...simd import LANES, floats, kernel, lane_sum, load, padded, routine, store
from ...simd.products import pairs
from ..layout import Layout
from .estimate import Estimate

_MOTION_DEVIATIONS = 4.0  # by which a change of the channel must stand out of the noise
_LEAST_MOTION = 0.02  # the share of the noise level that it must amount to
_CANDIDATES, _LEAST_TURN = 48, 0.05  # Dopplers that are tried, and the least of them in radians over the whole burst
_RAYS = np.cos((np.arange(5) + 0.5) * np.pi / 10)  # Gauss-Chebyshev nodes of Jakes' spectrum
_FAINT_MODE = 1e-4  # against the first
_SWEEPS, _ORTHOGONAL = 8, 1e-7  # the most sweeps of rotations, and the squared cosine at which two shapes need none


class Slope(NamedTuple):
    """A straight line in time through the residual of a still channel."""

    by_symbol: np.ndarray  #: [K, rows]: each symbol's weight
    lever: np.ndarray  #: [K, rows]: its time from the weights' centre
    taps: np.ndarray  #: [K, N, D]: the residual's matched filter, with each symbol weighted by its lever


class TimeModes(NamedTuple):
    """Shapes in time that are independent both in the prior and in the evidence."""

    shapes: np.ndarray  #: [K, modes, at least the points]
    strengths: np.ndarray  #: [K, modes]: how well the evidence shows each, against a still channel


def _jakes(times: np.ndarray, doppler: float) -> np.ndarray:
    """[ray, time]: J such that Jᵀ·J is the correlation J0(doppler·Δt)."""
    angles = doppler * np.outer(_RAYS, times)
    return np.concatenate([np.cos(angles), np.sin(angles)]) / math.sqrt(len(_RAYS))


@functools.lru_cache(maxsize=128)
def _candidates(layout: Layout, most_turn: float) -> tuple[np.ndarray, np.ndarray]:
    """The Dopplers that are tried, and `_jakes` for each of them as [ray, T, Doppler]."""
    dopplers = np.geomspace(_LEAST_TURN, most_turn, _CANDIDATES) / max(layout.duration, 1e-30)
    return dopplers, np.stack([_jakes(layout.times, doppler) for doppler in dopplers], axis=-1).astype(np.float32)


@kernel
def _slope_variance(slope: Slope, profile: np.ndarray, lags: np.ndarray) -> tuple[float, float]:
    """The variance of the slope, over that of the still part, or 0 if it is not significant; and the mean lever²."""
    (users, delays), antennas = profile.shape, slope.taps.shape[1]
    excess = by_unit_slope = mean_moment = 0.0
    for k in range(users):
        moment = overlap = 0.0
        for index in range(slope.lever.shape[1]):
            moment += slope.by_symbol[k, index] * slope.lever[k, index] ** 2
        for d in range(delays):
            energy = -antennas * moment * lags[k, 2 * (delays - 1)]  # less what noise gives
            for n in range(antennas):
                energy += np.float64(slope.taps[k, n, 2 * d]) ** 2 + np.float64(slope.taps[k, n, 2 * d + 1]) ** 2
            excess += profile[k, d] * energy
            for other in range(delays):
                lag = np.uint64(2 * (delays - 1 + other - d))
                coupling = np.float64(lags[k, lag]) ** 2 + np.float64(lags[k, lag + np.uint64(1)]) ** 2
                overlap += profile[k, d] * profile[k, other] * coupling
        by_unit_slope += antennas * moment**2 * overlap  # this is also the variance of `excess` in noise
        mean_moment += moment / users
    is_significant = by_unit_slope > 0 and excess > _MOTION_DEVIATIONS * math.sqrt(by_unit_slope)
    return (excess / by_unit_slope if is_significant else 0.0), mean_moment


@kernel
def _slope_variances(slope: Slope, rows: np.ndarray, rays: np.ndarray, out: np.ndarray) -> None:
    """What `_slope_variance` should be at each candidate Doppler."""
    for at in range(0, len(out), LANES):
        sloped = still = floats(0.0)
        for k in range(len(slope.lever)):
            for ray in range(len(rays)):
                moment, line, level = 1e-30, floats(0.0), floats(0.0)
                for index, t in enumerate(rows):
                    weight, lever = slope.by_symbol[k, index], slope.lever[k, index]
                    moment += weight * lever * lever
                    line, level = (
                        line + (weight * lever) * load(rays, ray, t, at),
                        level + weight * load(rays, ray, t, at),
                    )
                sloped, still = sloped + line * line * min(1 / moment**2, 1e30), still + level * level
        store(sloped / still, out, at)


def measure_doppler(estimate: Estimate, rows: np.ndarray, slope: Slope, profile: np.ndarray, lags: np.ndarray) -> float:
    """From the energy of the `slope`; 0 if that is not significant. `profile` and `lags` are as in `taps.py`."""
    slope = slope._replace(taps=pairs(slope.taps))
    variance, moment = _slope_variance(slope, profile, pairs(lags))
    if not variance or variance * moment * sum(estimate.snr.tolist()) < _LEAST_MOTION:
        return 0.0
    dopplers, rays = _candidates(estimate.layout, estimate.motion.most_turn)
    expected = np.empty(len(dopplers), np.float32)
    _slope_variances(slope, rows, rays, expected)
    return float(dopplers[min(np.count_nonzero(np.maximum.accumulate(expected) < variance), len(dopplers) - 1)])


class _Points(NamedTuple):
    of_symbol: np.ndarray  # [T]
    rays: np.ndarray  # [ray, points padded]: `_jakes` at their times


@functools.lru_cache(maxsize=4 * _CANDIDATES)
def _points(layout: Layout, doppler: float, turn_a_point: float) -> _Points:
    count = min(math.ceil(layout.duration * doppler / turn_a_point), layout.symbols)
    point = layout.all_rows * count // layout.symbols
    rays = np.zeros((2 * len(_RAYS), padded(count)), np.float32)
    rays[:, :count] = _jakes(np.bincount(point, layout.times) / np.bincount(point), doppler)
    return _Points(point, rays)


def points_in_time(estimate: Estimate) -> np.ndarray:
    """[T]: which H each symbol has."""
    return _points(estimate.layout, estimate.doppler, estimate.motion.turn_a_point).of_symbol


@routine
def _rotate(shapes: np.ndarray, i: int, j: int, weights: np.ndarray, strengths: np.ndarray) -> bool:
    """Make two shapes orthogonal under the `weights`, with the stronger first. Returns False if they were."""
    first = second = both = floats(0.0)
    for at in range(0, len(weights), LANES):
        a, b, weight = load(shapes, i, at), load(shapes, j, at), load(weights, at)
        first, second, both = first + a * a * weight, second + b * b * weight, both + a * b * weight
    aa, bb, ab = 1.0 * lane_sum(first), 1.0 * lane_sum(second), 1.0 * lane_sum(both)  # in double precision
    gap = math.sqrt((aa - bb) ** 2 + 4 * ab * ab)
    strengths[i], strengths[j] = (aa + bb + gap) / 2, max(aa + bb - gap, 0) / 2
    if aa + bb < 1e-9 or (aa >= bb and ab * ab <= _ORTHOGONAL * aa * (bb + 1e-6)):
        return False
    larger = math.sqrt((gap + abs(aa - bb)) / (2 * gap))
    cos, sin = (larger, ab / (gap * larger)) if aa >= bb else (ab / (gap * larger), larger)
    for at in range(0, len(weights), LANES):
        a, b = load(shapes, i, at), load(shapes, j, at)
        store(a * cos + b * sin, shapes, i, at)
        store(b * cos - a * sin, shapes, j, at)
    return True


@kernel
def _orthogonalise(
    points: _Points, rows: np.ndarray, by_symbol: np.ndarray, weights: np.ndarray, out: TimeModes
) -> int:
    """Jacobi's one-sided method, on each user's copy of the rays. Returns how many modes are not faint."""
    count, kept = len(points.rays), 1
    for k in range(len(by_symbol)):
        for at in range(0, len(weights), LANES):
            store(floats(0.0), weights, at)
            for ray in range(count):
                store(load(points.rays, ray, at), out.shapes, k, ray, at)
        for index, t in enumerate(rows):
            weights[points.of_symbol[t]] += by_symbol[k, index]
        for _ in range(_SWEEPS):
            has_rotated = False
            for i in range(count):
                for j in range(i + 1, count):
                    has_rotated |= _rotate(out.shapes[k], i, j, weights, out.strengths[k])
            if not has_rotated:
                break
        while kept < count and out.strengths[k, kept] > _FAINT_MODE * out.strengths[k, 0]:
            kept += 1
    return kept


@functools.cache
def still(users: int) -> TimeModes:
    """The one mode of a channel that does not move."""
    return TimeModes(np.ones((users, 1, 1), np.float32), np.ones((users, 1)))


def time_modes(estimate: Estimate, rows: np.ndarray, by_symbol: np.ndarray) -> TimeModes:
    """For evidence in these `rows`, with the weights `by_symbol` [K, rows]."""
    users = len(by_symbol)
    if not estimate.point[-1]:
        return still(users)
    points = _points(estimate.layout, estimate.doppler, estimate.motion.turn_a_point)
    modes = TimeModes(np.empty((users, *points.rays.shape), np.float32), np.empty((users, len(points.rays))))
    kept = _orthogonalise(points, rows, by_symbol, np.empty(points.rays.shape[1], np.float32), modes)
    return TimeModes(modes.shapes[:, :kept].copy(), modes.strengths[:, :kept].copy())
