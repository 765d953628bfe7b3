"""Kernels of the flat-fading emulator. Complex arrays arrive as pairs of floats."""

import math

import numpy as np

from ..simd import (
    LANES,
    evens,
    floats,
    inline,
    kernel,
    lane_sum,
    load_first,
    odds,
    routine,
    store_first,
    zip_high,
    zip_low,
)
from .random import fill_normal


@routine
def _shape(h: np.ndarray, correlation: float, scatter: float, sight: float, amplitude: np.ndarray) -> None:
    """Turn white entries into correlated, Rician ones with each user's amplitude.

    A first-order recursion along the antennas has the covariance ψ^|i-j| of the paper's Q^½·H, at O(NK).
    """
    fresh = math.sqrt(1 - correlation * correlation)
    for at in range(0, h.shape[1], LANES):
        left = h.shape[1] - at
        gain = load_first(left, amplitude, at)
        state = load_first(left, h, 0, at)
        for n in range(len(h)):
            if n:
                state = correlation * state + fresh * load_first(left, h, n, at)
            store_first((scatter * state + sight) * gain, left, h, n, at)


@inline
def _add_product(h: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """y += H·x."""
    size = len(x)
    for at in range(0, size, 2 * LANES):
        low, high = load_first(size - at, x, at), load_first(size - at - LANES, x, at + LANES)
        xr, xi = evens(low, high), odds(low, high)
        for n in range(len(h)):
            low, high = load_first(size - at, h, n, at), load_first(size - at - LANES, h, n, at + LANES)
            hr, hi = evens(low, high), odds(low, high)
            y[2 * n] += lane_sum(hr * xr - hi * xi)
            y[2 * n + 1] += lane_sum(hr * xi + hi * xr)


@kernel
def emulate(
    x: np.ndarray,
    position: int,
    coherence: int,
    keys: np.ndarray,
    drawn: bool,
    correlation: float,
    rician_factor: float,
    amplitude: np.ndarray,
    noise: np.ndarray,
    estimation_error: float,
    spare: np.ndarray,
    h: np.ndarray,
    y: np.ndarray,
) -> None:
    """Pass slots `position` onwards through the channel. Unless `drawn`, `h` already holds the matrices."""
    first = position // coherence
    shaped = correlation != 0 or rician_factor != 0
    for value in amplitude:
        shaped |= value != 1
    for index in range(len(h)):
        flat = h[index].reshape(h[index].size)
        if drawn:
            fill_normal(keys[0], first + index, np.float32(1), flat)
        if shaped:
            scatter = 1 / math.sqrt(rician_factor + 1)
            _shape(h[index], correlation, scatter, scatter * math.sqrt(rician_factor / 2), amplitude)
        start = (first + index) * coherence - position
        for slot in range(max(start, 0), min(start + coherence, len(x))):
            fill_normal(keys[1], position + slot, np.float32(1), y[slot])
            for n in range(len(noise)):
                y[slot, n] *= noise[n]
            _add_product(h[index], x[slot], y[slot])
        if estimation_error:
            fill_normal(keys[2], first + index, np.float32(estimation_error), spare)
            for n in range(len(flat)):
                flat[n] += spare[n]


@kernel
def sum_rays(gain: np.ndarray, step: np.ndarray, h: np.ndarray) -> None:
    """h[b, n, k] = Σ_ray gain·stepⁿ, from `gain` and `step` of shape [b, ray, part, k]. It overwrites `gain`."""
    users = gain.shape[3]
    for b in range(len(h)):
        for at in range(0, users, LANES):
            left = users - at
            for n in range(h.shape[1]):
                re = im = floats(0.0)
                for ray in range(gain.shape[1]):
                    gr, gi = load_first(left, gain, b, ray, 0, at), load_first(left, gain, b, ray, 1, at)
                    sr, si = load_first(left, step, b, ray, 0, at), load_first(left, step, b, ray, 1, at)
                    re, im = re + gr, im + gi
                    store_first(gr * sr - gi * si, left, gain, b, ray, 0, at)
                    store_first(gr * si + gi * sr, left, gain, b, ray, 1, at)
                store_first(zip_low(re, im), 2 * left, h, b, n, 2 * at)
                store_first(zip_high(re, im), 2 * left - LANES, h, b, n, 2 * at + LANES)
