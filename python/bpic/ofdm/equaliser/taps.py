"""The LMMSE estimate of each user's taps on a `DelayGrid`, and the power delay profile that is its prior.

The taps of one antenna are c = (G + P⁻¹)⁻¹·b. Here b is the matched filter's output, P the profile on a diagonal, and G
the Gram matrix of the paths, which is Toeplitz. With S = √P this is S·(1 + S·G·S)⁻¹·S·b, which suits float32.
"""

import math
from typing import NamedTuple

import numpy as np

from ...simd import LANES, kernel, load, padded, per_thread, routine, scratch, store, times_j
from ...simd.products import fetch, pairs, product

_TRUST = 2.0  # antennas' worth of trust in the earlier profile, which keeps few antennas from overfitting it
_PROFILE_FLOOR = 1e-5  # of the mean; a delay at 0 could never come back
_HIGHEST_SNR = 3e4  # of one tap in the prior; beyond it rounding outweighs the 1. It leaves an error 51 dB down.
_LEAST_SEEN = 1e-5  # the share of a tap that the evidence decides, below which that share is lost in rounding


class _Scratch(NamedTuple):
    matrix: np.ndarray  # [D, 2·D padded]
    factor: np.ndarray  # [D, 2·D]: W, such that the posterior covariance is Wᴴ·W
    adjoint: np.ndarray  # [D, 2·D]: Wᴴ
    deviations: np.ndarray  # [2·D padded]: S, twice over
    scales: np.ndarray  # [D]: one over the root of each pivot
    seen: np.ndarray  # [D]: the share of each tap that the evidence decides, and not the prior
    halfway: np.ndarray  # [N, 2·D]
    taps: np.ndarray  # [N, 2·D]


@per_thread
def _workspace(delays: int, antennas: int) -> _Scratch:
    wide = padded(2 * delays)
    return _Scratch(
        matrix=scratch(delays, wide),
        factor=scratch(delays, 2 * delays),
        adjoint=scratch(delays, 2 * delays),
        deviations=scratch(wide),
        scales=scratch(delays),
        seen=scratch(delays),
        halfway=scratch(antennas, 2 * delays),
        taps=scratch(antennas, 2 * delays),
    )


@routine
def _eliminate(matrix: np.ndarray, scales: np.ndarray) -> None:
    """Gaussian elimination of a Hermitian L·Δ·Lᴴ. It leaves L⁻¹ on and below the diagonal, and Δ^-½ in `scales`."""
    for j in range(len(matrix)):
        inverse = np.float32(1) / max(matrix[j, 2 * j], np.float32(1))
        scales[j] = math.sqrt(inverse)
        for i in range(j, len(matrix)):
            matrix[i, 2 * j] = matrix[i, 2 * j + 1] = 0
        matrix[j, 2 * j] = 1
        for at in range(0, matrix.shape[1], LANES):
            row = load(matrix, j, at) * inverse
            turned = times_j(row)
            for i in range(j + 1, len(matrix)):
                re, im = matrix[j, np.uint64(2 * i)], matrix[j, np.uint64(2 * i + 1)]
                store(load(matrix, i, at) - row * re + turned * im, matrix, i, at)


@routine
def _estimate(lags: np.ndarray, k: int, strength: float, profile: np.ndarray, matched: np.ndarray, w: _Scratch) -> None:
    """Fill `w.taps` and `w.seen`, where G is `strength` times the Toeplitz matrix of `lags[k]`."""
    count = len(profile)
    highest = _HIGHEST_SNR / (strength * lags[k, 2 * (count - 1)] + 1e-30)
    for d in range(count):
        w.deviations[2 * d] = w.deviations[2 * d + 1] = math.sqrt(min(profile[d], highest))
    for d in range(count):
        weight = strength * w.deviations[2 * d]
        for at in range(0, w.matrix.shape[1], LANES):
            store(fetch(lags, k, 2 * (count - 1 - d) + at) * load(w.deviations, at) * weight, w.matrix, d, at)
        w.matrix[d, 2 * d] += 1
        w.seen[d] = 1
    _eliminate(w.matrix, w.scales)
    for i in range(count):
        for j in range(i + 1):
            real, imaginary = np.uint64(2 * j), np.uint64(2 * j + 1)
            re, im = w.matrix[i, real] * w.scales[i], w.matrix[i, imaginary] * w.scales[i]
            w.seen[np.uint64(j)] -= re * re + im * im
            re, im = re * w.deviations[real], im * w.deviations[real]
            w.factor[i, real], w.factor[i, imaginary] = re, im
            w.adjoint[np.uint64(j), 2 * i], w.adjoint[np.uint64(j), 2 * i + 1] = re, -im
    product(matched, w.adjoint, w.halfway)
    product(w.halfway, w.factor, w.taps)


@routine
def _learn_profile(profile: np.ndarray, w: _Scratch) -> None:
    """One step of MacKay's rule: each delay's power grows by the energy found there, over that expected."""
    antennas, total = len(w.taps), 0.0
    for d in range(len(profile)):
        found = 0.0
        for n in range(antennas):
            found += w.taps[n, 2 * d] ** 2 + w.taps[n, 2 * d + 1] ** 2
        profile[d] = (found / max(w.seen[d], _LEAST_SEEN) + _TRUST * profile[d]) / (antennas + _TRUST)
        total += profile[d]
    for d in range(len(profile)):
        profile[d] += _PROFILE_FLOOR * total / len(profile)


@kernel
def _estimate_all(
    lags: np.ndarray, strengths: np.ndarray, profile: np.ndarray, taps: np.ndarray, w: _Scratch, freedom: np.ndarray
) -> None:
    for k in range(len(taps)):
        _estimate(lags, k, strengths[k, 0], profile[k], taps[k, 0], w)
        _learn_profile(profile[k], w)
        for mode in range(taps.shape[1]):
            _estimate(lags, k, strengths[k, mode], profile[k], taps[k, mode], w)
            for d in range(len(w.seen)):
                freedom[k, mode] += max(w.seen[d], 0)
            for n in range(taps.shape[2]):
                for at in range(taps.shape[3]):
                    taps[k, mode, n, at] = w.taps[n, at]


def prior_profile(earlier: np.ndarray | None, power: np.ndarray, delays: int) -> np.ndarray:
    """[K, D]: each user's `power`, spread as in an `earlier` profile, or else evenly."""
    power = np.maximum(power, 1e-9)[:, None]
    if earlier is None:
        return power * np.full(delays, 1 / delays)
    return earlier * (power / earlier.sum(axis=1, keepdims=True))


def estimate_taps(lags: np.ndarray, strengths: np.ndarray, profile: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Turn the matched filter's outputs `taps` [K, modes, N, D] into estimates, and update `profile` [K, D].

    Args:
        lags: [K, 2·D - 1]: the diagonals of each user's G.
        strengths: [K, modes]: the factor on G for each mode in time.

    Returns:
        [K, modes]: how many of one antenna's taps the evidence has decided, which are the fit's degrees of freedom.
    """
    freedom = np.zeros(strengths.shape)
    _estimate_all(pairs(lags), strengths, profile, pairs(taps), _workspace(taps.shape[3], taps.shape[2]), freedom)
    return freedom
