"""All that is known of one burst's channel and noise, and the model y = H·x + noise that follows from it."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ...simd import (
    LANES,
    ROUNDER,
    Vec,
    cos_sin,
    floats,
    imaginaries,
    inline,
    kernel,
    lane_sum,
    load,
    log,
    reals,
    store,
    times_j,
    zip_high,
    zip_low,
)
from ...simd.products import multiply, pairs, times
from ..layout import Layout


@inline
def phasor(angle: Vec) -> tuple[Vec, Vec]:
    """Cosine and sine of any angle."""
    turns = angle * (0.5 / math.pi)
    cos, sin = cos_sin((turns - ((turns + ROUNDER) - ROUNDER)) * math.pi)
    return cos * cos - sin * sin, 2.0 * cos * sin


@kernel
def _turn(x: np.ndarray, phase: np.ndarray, tilt: np.ndarray, carriers: np.ndarray, out: np.ndarray) -> None:
    for t in range(len(x)):
        for k in range(x.shape[1]):
            for at in range(0, len(carriers), LANES):
                cos, sin = phasor(phase[t, k] + tilt[t, k] * load(carriers, at))
                store(times(load(x, t, k, 2 * at), zip_low(cos, sin)), out, t, k, 2 * at)
                store(times(load(x, t, k, 2 * at + LANES), zip_high(cos, sin)), out, t, k, 2 * at + LANES)


@kernel
def _subtract(
    y: np.ndarray, h: np.ndarray, point: np.ndarray, x: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Sixteen subcarriers, which are two vectors, at a time."""
    for index, t in enumerate(rows):
        channel_point = point[t]
        for n in range(y.shape[1]):
            for low in range(0, y.shape[2], 2 * LANES):
                high = low + LANES
                low_re, high_re = load(y, t, n, low), load(y, t, n, high)
                low_im = high_im = floats(0.0)
                for k in range(len(h)):
                    entry, symbol = load(h, k, channel_point, n, low), load(x, t, k, low)
                    low_re, low_im = low_re - entry * reals(symbol), low_im + entry * imaginaries(symbol)
                    entry, symbol = load(h, k, channel_point, n, high), load(x, t, k, high)
                    high_re, high_im = high_re - entry * reals(symbol), high_im + entry * imaginaries(symbol)
                store(low_re - times_j(low_im), out, index, n, low)
                store(high_re - times_j(high_im), out, index, n, high)


@kernel
def _mean_powers(h: np.ndarray, subcarriers: np.ndarray, out: np.ndarray) -> None:
    points = range(0, h.shape[1], max(h.shape[1] // 3, 1))  # a few are enough
    for k in range(len(h)):
        total = floats(0.0)
        for point in points:
            for n in range(h.shape[2]):
                for at in range(0, h.shape[3], LANES):
                    total += load(h, k, point, n, at) * load(h, k, point, n, at)
        out[k] = lane_sum(total) / (len(points) * h.shape[2] * subcarriers[k])


@kernel
def _noise_means(noise: np.ndarray, error: np.ndarray, used: np.ndarray) -> tuple[float, float, float]:
    """The arithmetic and the geometric mean of the noise levels, and the mean of the error."""
    total = logs = errors = count = floats(0.0)
    for t in range(len(noise)):
        for at in range(0, len(used), LANES):
            level, weight = load(noise, t, at), load(used, at)
            total, logs = total + level * weight, logs + log(level) * weight
            errors, count = errors + load(error, at) * weight, count + weight
    share = 1 / lane_sum(count)
    return lane_sum(total) * share, math.exp(lane_sum(logs) * share), lane_sum(errors) * share


def turn(x: np.ndarray, phase: np.ndarray, tilt: np.ndarray, carriers: np.ndarray, out: np.ndarray) -> np.ndarray:
    """x [T, K, width] times exp(j·(phase + tilt·carrier)), where both are [T, K]. `out` may be `x`."""
    _turn(pairs(x), phase, tilt, carriers, pairs(out))
    return out


class MotionModel(NamedTuple):
    """How closely a moving channel is followed."""

    turn_a_point: float  #: radians of Doppler that one H may last
    most_turn: float  #: radians of Doppler over the whole burst, up to which it is measured


#: It leaves an error 24 dB down, which a code of rate ½ does not feel.
ROUGH_MOTION = MotionModel(0.3, 5.0)
#: For uncoded errors, 40 dB down. Ten rays model Jakes' spectrum up to this turn.
FINE_MOTION = MotionModel(0.05, 9.0)


@dataclasses.dataclass
class Estimate:
    """User k reaches antenna n in symbol t through h[k, point[t], n]·exp(j·(phase[t, k] + tilt[t, k]·carrier)).

    The antennas here are the real ones after whitening: y and h have both been through `whitener`.
    """

    layout: Layout
    y: np.ndarray  #: [T, N, width]
    h: np.ndarray  #: [K, P, N, width], at P points in time
    point: np.ndarray  #: [T]
    phase: np.ndarray  #: [T, K]
    tilt: np.ndarray  #: [T, K]: radians a subcarrier, which a clock offset builds up
    offset: np.ndarray  #: [K]: each user's carrier offset in the grid, in subcarriers
    noise: np.ndarray  #: [T, width]: the level by symbol and subcarrier, with `error` in it
    error: np.ndarray  #: [width]: the variance of an entry of h, summed over the users
    whitener: np.ndarray  #: [N, N], or [N] if it only scales each antenna
    wander: np.ndarray | None = None  #: [T, K]: the part of `phase` that decisions have added
    doppler: float = 0.0  #: radians an FFT length
    profile: np.ndarray | None = None  #: [K, delays]: each user's power delay profile, once it has been learnt
    motion: MotionModel = ROUGH_MOTION
    mean_power: np.ndarray | None = None  #: [K]: what `power` gives, once it is known

    def set_channel(self, h: np.ndarray) -> None:
        self.h, self.mean_power = h, None

    @property
    def power(self) -> np.ndarray:
        """[K]: each user's mean power on one antenna, in its own band."""
        if self.mean_power is None:
            self.mean_power = np.empty(len(self.h), np.float32)
            _mean_powers(pairs(self.h), self.layout.band_sizes, self.mean_power)
        return self.mean_power

    @property
    def snr(self) -> np.ndarray:
        """[K]: that power over the noise on a subcarrier."""
        level, _, error = _noise_means(self.noise, self.error, self.layout.used)
        return np.maximum(self.power / max(level - error, level / 2), 1e-6)

    @property
    def typical_snr(self) -> np.ndarray:
        """[K]: the same by the noise's geometric mean, which a few loud symbols or subcarriers do not rule."""
        level, typical, error = _noise_means(self.noise, self.error, self.layout.used)
        return self.power * (level / max(typical * max(level - error, level / 2), 1e-30))

    @property
    def error_share(self) -> float:
        """The mean `error` over the noise without it."""
        level, _, error = _noise_means(self.noise, self.error, self.layout.used)
        return error / max(level - error, 1e-30)

    def on_air(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Symbols [T, K, width] with each user's phase on them."""
        return turn(x, self.phase, self.tilt, self.layout.carriers, np.empty_like(x) if out is None else out)

    def residual(self, sent: np.ndarray, rows: np.ndarray, space: np.ndarray | None = None) -> np.ndarray:
        """y - H·sent in some of the symbols. `sent` has been through `on_air`, and `space` is memory as large as y."""
        out = np.empty((len(rows), *self.y.shape[1:]), np.complex64) if space is None else space[: len(rows)]
        _subtract(pairs(self.y), pairs(self.h), self.point, pairs(sent), rows, pairs(out))
        return out

    def whiten(self, whitener: np.ndarray) -> None:
        """Mix the antennas once more."""
        self.y = multiply(whitener, self.y)
        self.set_channel(multiply(whitener, self.h))
        self.whitener = whitener @ self.whitener if self.whitener.ndim == 2 else whitener * self.whitener
