"""Fitting the channel to known and decided symbols, by LMMSE across frequency and time.

A fit corrects the present H from the residual, one user at a time, so its cost grows only linearly with the users. The
evidence is taken to modes in time (`doppler.py`) and to delays, where `taps.py` filters it, and then back.
"""

from typing import NamedTuple

import numpy as np

from ...simd import (
    LANES,
    Vec,
    aligned,
    evens,
    floats,
    imaginaries,
    inline,
    kernel,
    lane_sum,
    load,
    odds,
    per_thread,
    reals,
    store,
    times_j,
    zip_high,
    zip_low,
)
from ...simd.products import pairs
from .delays import Delays
from .doppler import Slope, TimeModes, measure_doppler, points_in_time, still, time_modes
from .estimate import Estimate
from .taps import estimate_taps, prior_profile


class Remainder(NamedTuple):
    """Some of a burst's symbols, and what the present estimate leaves of them."""

    rows: np.ndarray
    residual: np.ndarray  #: [rows, N, width]
    sent: np.ndarray  #: [T, K, width], as on the air
    variance: np.ndarray  #: [T, K, width]: of `sent`


class _Weights(NamedTuple):
    """An element's information is taken as a product of one factor for its symbol and one for its subcarrier."""

    by_symbol: np.ndarray  # [K, rows], which sum to 1
    by_subcarrier: np.ndarray  # [K, 2·width], as complex numbers
    total: np.ndarray  # [K]: the sum of those
    lever: np.ndarray  # [K, rows]: each symbol's time from the centre of `by_symbol`


@kernel
def _weigh(e: Remainder, noise: np.ndarray, used: np.ndarray, times: np.ndarray, out: _Weights) -> None:
    for k in range(e.sent.shape[1]):
        total = centre = 0.0
        for index, t in enumerate(e.rows):
            in_symbol = floats(0.0)
            for at in range(0, len(used), LANES):
                low, high = load(e.sent, t, k, 2 * at), load(e.sent, t, k, 2 * at + LANES)
                energy = evens(low * low, high * high) + odds(low * low, high * high) + load(e.variance, t, k, at)
                information = energy * load(used, at) / load(noise, t, at)
                low, high = zip_low(information, floats(0.0)), zip_high(information, floats(0.0))
                store(load(out.by_subcarrier, k, 2 * at) + low, out.by_subcarrier, k, 2 * at)
                store(load(out.by_subcarrier, k, 2 * at + LANES) + high, out.by_subcarrier, k, 2 * at + LANES)
                in_symbol += information
            out.by_symbol[k, index] = lane_sum(in_symbol) + 1e-30
            total, centre = total + out.by_symbol[k, index], centre + out.by_symbol[k, index] * times[t]
        out.total[k] = total
        for index, t in enumerate(e.rows):
            out.by_symbol[k, index] /= total
            out.lever[k, index] = times[t] - centre / total


class _Filter(NamedTuple):
    """A user's matched filter: Σ conj(symbols)·residual + own·h, at each point in time."""

    symbols: np.ndarray  # [vector of the band, K, rows, LANES]: in the order in which it is used
    own: np.ndarray  # [K, points, 2·width]: the weight of the present H, which the residual lacks
    residual: np.ndarray  # [vector of the band, rows, 2, LANES]: scratch memory for that of two antennas


@per_thread
def _filter_space(users: int, symbols: int, width: int) -> _Filter:
    vectors = 2 * width // LANES
    return _Filter(
        aligned(vectors, users, symbols, LANES), aligned(users, symbols, 2 * width), aligned(vectors, symbols, 2, LANES)
    )


@kernel
def _design_filter(
    e: Remainder, noise: np.ndarray, point: np.ndarray, weights: _Weights, gain: np.ndarray, out: _Filter
) -> None:
    """`gain` [K, rows] scales the correction that each symbol makes."""
    for k in range(len(gain)):
        for at in range(0, noise.shape[1], LANES):
            own = floats(0.0)
            by_subcarrier = evens(
                load(weights.by_subcarrier, k, 2 * at), load(weights.by_subcarrier, k, 2 * at + LANES)
            )
            for index, t in enumerate(e.rows):
                weight = gain[k, index] / load(noise, t, at)
                high = 2 * at + LANES
                store(load(e.sent, t, k, 2 * at) * zip_low(weight, weight), out.symbols, 2 * at // LANES, k, index)
                store(load(e.sent, t, k, high) * zip_high(weight, weight), out.symbols, high // LANES, k, index)
                own += weights.by_symbol[k, index] * by_subcarrier
                own -= weight * load(e.variance, t, k, at)
                if index + 1 == len(e.rows) or point[e.rows[index + 1]] != point[t]:
                    store(zip_low(own, own), out.own, k, point[t], 2 * at)
                    store(zip_high(own, own), out.own, k, point[t], high)
                    own = floats(0.0)


@inline
def _correlate(symbols: np.ndarray, residual: np.ndarray, first: int, stop: int) -> tuple[Vec, Vec]:
    """Σ conj(symbols)·residual over some rows, for both antennas."""
    re = im = other_re = other_im = floats(0.0)
    for index in range(first, stop):
        symbol_re, symbol_im = reals(load(symbols, index)), imaginaries(load(symbols, index))
        value, other_value = load(residual, index, 0), load(residual, index, 1)
        re, im = re + value * symbol_re, im + value * symbol_im
        other_re, other_im = other_re + other_value * symbol_re, other_im + other_value * symbol_im
    return re - times_j(im), other_re - times_j(other_im)


@kernel
def _match(e: Remainder, f: _Filter, h: np.ndarray, point: np.ndarray, shapes: np.ndarray, out: np.ndarray) -> None:
    """out[k, mode] = Σ shapes[k, mode, point] times the filter's output there. With an empty `h`, `own` is left out.

    It takes two antennas at a time. Their residual is copied first, since in place its rows would evict each other.
    """
    antennas, rows = out.shape[2], e.rows
    for n in range(0, antennas, 2):
        other = min(n + 1, antennas - 1)
        for index in range(len(rows)):
            for vector in range(len(f.residual)):
                store(load(e.residual, index, n, vector * LANES), f.residual, vector, index, 0)
                store(load(e.residual, index, other, vector * LANES), f.residual, vector, index, 1)
        for vector in range(len(f.residual)):
            at = vector * LANES
            for k in range(len(out)):
                first = 0
                while first < len(rows):
                    now, stop = point[rows[first]], len(rows)
                    if point[rows[-1]] != now:
                        stop = first + 1
                        while point[rows[stop]] == now:
                            stop += 1
                    matched, other_matched = _correlate(f.symbols[vector, k], f.residual[vector], first, stop)
                    if h.shape[1]:
                        own, present = load(f.own, k, now, at), min(now, h.shape[1] - 1)
                        matched += own * load(h, k, present, n, at)
                        other_matched += own * load(h, k, present, other, at)
                    for mode in range(out.shape[1]):
                        so_far = load(out, k, mode, n, at) if first else floats(0.0)
                        other_so_far = load(out, k, mode, other, at) if first else floats(0.0)
                        store(so_far + matched * shapes[k, mode, now], out, k, mode, n, at)
                        store(other_so_far + other_matched * shapes[k, mode, now], out, k, mode, other, at)
                    first = stop


@kernel
def _to_points(modes: np.ndarray, shapes: np.ndarray, out: np.ndarray) -> None:
    """out[k, point] = Σ shapes[k, mode, point]·modes[k, mode]."""
    for k in range(len(out)):
        for n in range(out.shape[2]):
            for point in range(out.shape[1]):
                for at in range(0, out.shape[3], 2 * LANES):
                    low = high = floats(0.0)
                    for mode in range(modes.shape[1]):
                        low += shapes[k, mode, point] * load(modes, k, mode, n, at)
                        high += shapes[k, mode, point] * load(modes, k, mode, n, at + LANES)
                    store(low, out, k, point, n, at)
                    store(high, out, k, point, n, at + LANES)


@kernel
def _errors(
    modes: TimeModes, freedom: np.ndarray, total: np.ndarray, power: np.ndarray, point: np.ndarray, out: np.ndarray
) -> float:
    """The variance of an entry of h in each symbol, summed over the users. Returns the sum of the `freedom`.

    Each degree of freedom takes in one unit of noise. The modes that were too faint to fit are all error.
    """
    used_up = 0.0
    for k in range(len(power)):
        for t in range(len(out)):
            unfitted = 1.0
            for mode in range(freedom.shape[1]):
                share = modes.shapes[k, mode, point[t]] ** 2
                out[t] += share * min(freedom[k, mode] / (modes.strengths[k, mode] * total[k] + 1e-30), power[k])
                unfitted -= share
            out[t] += max(unfitted, 0) * power[k]
        for mode in range(freedom.shape[1]):
            used_up += freedom[k, mode]
    return used_up


class FitResult(NamedTuple):
    used_up: float  #: the share of the evidence's dimensions that have gone into the fit
    error: np.ndarray  #: [T]: the estimate's `error`, symbol by symbol


class ChannelFit:
    """One fit."""

    def __init__(self, estimate: Estimate, delays: Delays, remainder: Remainder) -> None:
        self._estimate, self._delays, layout = estimate, delays, estimate.layout
        rows, residual, sent, variance = remainder
        self._remainder = Remainder(rows, pairs(residual), pairs(sent), variance)
        users, by_subcarrier = layout.users, np.zeros((layout.users, layout.width), np.complex64)
        self._weights = _Weights(
            np.empty((users, len(rows))), pairs(by_subcarrier), np.empty(users), np.empty((users, len(rows)))
        )
        _weigh(self._remainder, estimate.noise, layout.used, layout.times, self._weights)
        self._lags = delays.lags_of(by_subcarrier)
        self._tiles = len(self._lags) // users
        self._profile = prior_profile(estimate.profile, estimate.power, len(delays.delays))

    def _for_each_tile(self, of_users: np.ndarray) -> np.ndarray:
        return of_users if self._tiles == 1 else np.concatenate([of_users] * self._tiles)

    def _estimate_taps(self, strengths: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """As `estimate_taps`. A user's tiles share its profile, to which each adds as much as its evidence weighs."""
        profile = self._for_each_tile(self._profile)
        freedom = estimate_taps(self._lags, self._for_each_tile(strengths), profile, taps)
        if self._tiles == 1:
            return freedom
        weight = self._lags[:, profile.shape[1] - 1].real.reshape(self._tiles, -1, 1) + 1e-30
        self._profile = (profile.reshape(self._tiles, *self._profile.shape) * weight).sum(axis=0) / weight.sum(axis=0)
        return freedom.reshape(self._tiles, *strengths.shape).sum(axis=0)

    def _matched(self, gain: np.ndarray, h: np.ndarray, modes: TimeModes) -> np.ndarray:
        """[K, modes, N, width]."""
        estimate, layout = self._estimate, self._estimate.layout
        matched_filter = _filter_space(layout.users, layout.symbols, layout.width)
        _design_filter(self._remainder, estimate.noise, estimate.point, self._weights, gain, matched_filter)
        out = aligned(*modes.strengths.shape, *estimate.y.shape[1:], dtype=np.complex64)
        _match(self._remainder, matched_filter, pairs(h), estimate.point, modes.shapes, pairs(out))
        return out

    def look_for_motion(self) -> None:
        """Set the Doppler spread of a channel that has been taken as still."""
        estimate, weights = self._estimate, self._weights
        matched = self._matched(weights.lever, estimate.h[:, :0], still(len(estimate.h)))
        by_symbol, lever, profile = map(self._for_each_tile, (weights.by_symbol, weights.lever, self._profile))
        slope = Slope(by_symbol, lever, self._delays.to_taps(matched[:, 0]))
        estimate.doppler = measure_doppler(estimate, self._remainder.rows, slope, profile, self._lags)
        if estimate.doppler:
            estimate.point = points_in_time(estimate)

    def apply(self, is_damped: bool) -> FitResult:
        """Update the estimate.

        Users are fitted side by side, each as if the others were right. Where they share elements, only a damped step
        keeps that stable.
        """
        estimate, delays, weights, rows = self._estimate, self._delays, self._weights, self._remainder.rows
        layout, modes = estimate.layout, time_modes(estimate, rows, weights.by_symbol)
        elements = len(rows) * layout.subcarriers
        step = 1 / (1 + modes.strengths.size * delays.rank / elements) if is_damped else 1.0

        h = self._matched(np.full(weights.by_symbol.shape, step), estimate.h, modes)
        taps = delays.to_taps(h)
        freedom = self._estimate_taps(modes.strengths, taps)
        delays.to_subcarriers(taps, out=h)
        if (points := estimate.point[-1] + 1) > 1:
            by_mode, h = h, aligned(layout.users, points, *h.shape[2:], dtype=np.complex64)
            _to_points(pairs(by_mode), modes.shapes, pairs(h))

        error = np.zeros(layout.symbols, np.float32)
        used_up = _errors(modes, freedom, weights.total, estimate.power, estimate.point, error)
        estimate.set_channel(h)
        estimate.profile, estimate.error = self._profile, layout.used * (sum(error.tolist()) / len(error))
        return FitResult(used_up / elements, error)
