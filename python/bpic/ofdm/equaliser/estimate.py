"""All that is known of one burst's channel and noise, and the model y = H·x + noise that follows from it."""

import dataclasses
import math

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
    load,
    reals,
    store,
    times_j,
    zip_high,
    zip_low,
)
from ...simd.products import multiply, pairs, times
from .layout import Layout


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
    for at in range(0, y.shape[2], LANES):
        for index, t in enumerate(rows):
            for n in range(y.shape[1]):
                re, im = load(y, t, n, at), floats(0.0)
                for k in range(len(h)):
                    entry, symbol = load(h, k, point[t], n, at), load(x, t, k, at)
                    re, im = re - entry * reals(symbol), im + entry * imaginaries(symbol)
                store(re - times_j(im), out, index, n, at)


def turned(x: np.ndarray, phase: np.ndarray, tilt: np.ndarray, carriers: np.ndarray) -> np.ndarray:
    """x [T, K, width] times exp(j·(phase + tilt·carrier)), where both are [T, K]."""
    out = np.empty(x.shape, np.complex64)
    _turn(pairs(x), phase, tilt, carriers, pairs(out))
    return out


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
    wander: np.ndarray | float = 0.0  #: [T, K]: the part of `phase` that decisions have added
    doppler: float = 0.0  #: radians an FFT length
    profile: np.ndarray | None = None  #: [K, delays]: each user's power delay profile, once it has been learnt
    _measured: tuple[np.ndarray, np.ndarray] | None = None  # an h, and its `power`

    @property
    def power(self) -> np.ndarray:
        """[K]: each user's mean power on one antenna."""
        if self._measured is None or self._measured[0] is not self.h:
            parts = self.h[:, :: max(self.h.shape[1] // 3, 1)].view(np.float32)  # a few points are enough
            total = np.einsum("kpni,kpni->k", parts, parts)
            self._measured = self.h, total / (parts.shape[1] * parts.shape[2] * self.layout.subcarriers)
        return self._measured[1]

    @property
    def snr(self) -> np.ndarray:
        """[K]: that power over the noise on a subcarrier."""
        used = self.layout.subcarriers
        return np.maximum(self.power / max(self.noise[:, :used].mean() - self.error[:used].mean(), 1e-30), 1e-6)

    def on_air(self, x: np.ndarray) -> np.ndarray:
        """Symbols [T, K, width] with each user's phase on them."""
        return turned(x, self.phase, self.tilt, self.layout.carriers)

    def residual(self, sent: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """y - H·sent in some of the symbols. `sent` has been through `on_air`."""
        out = np.empty((len(rows), *self.y.shape[1:]), np.complex64)
        _subtract(pairs(self.y), pairs(self.h), self.point, pairs(sent), rows, pairs(out))
        return out

    def whiten(self, whitener: np.ndarray) -> None:
        """Mix the antennas once more."""
        self.y, self.h = multiply(whitener, self.y), multiply(whitener, self.h)
        self.whitener = whitener @ self.whitener if self.whitener.ndim == 2 else whitener * self.whitener
