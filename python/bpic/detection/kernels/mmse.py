"""The linear MMSE estimate with its bias removed, by Cholesky factorisation. EP and IB-PIC-DSC build on it."""

import numpy as np

from ...simd import Vec, floats, inline, load, maximum, routine, sqrt, store
from .gram import residual
from .state import DIAGONAL, ENERGY, LOADING, RESIDUAL, SIGMA, SPARE, V, X, Z, get, put

# The least that is added to a user's diagonal entry, relative to it. It is what float32 needs to factorise a
# singular Gram matrix, and it caps a user's SNR after detection at 57 dB.
_LEAST_LOADING = 2e-6


@inline
def _dot(factor: np.ndarray, i: int, j: int, start: int, stop: int) -> tuple[Vec, Vec]:
    """Σ factor[i, n]·conj(factor[j, n])."""
    rr = ii = ir = ri = floats(0.0)
    for n in range(start, stop):
        ar, ai, br, bi = load(factor, i, n, 0), load(factor, i, n, 1), load(factor, j, n, 0), load(factor, j, n, 1)
        rr, ii, ir, ri = rr + ar * br, ii + ai * bi, ir + ai * br, ri + ar * bi
    return rr + ii, ir - ri


@routine
def invert(gram: np.ndarray, state: np.ndarray, factor: np.ndarray, noise: Vec) -> None:
    """Factorise A = G + diag(σ²/V) = L·Lᴴ, and find U = L⁻ᴴ and the diagonal of A⁻¹ = U·Uᴴ."""
    users = len(factor)
    zero = floats(0.0)
    for j in range(users):
        energy = load(state, j, ENERGY)
        loading = maximum(noise / maximum(load(state, j, V), 1e-12), _LEAST_LOADING * energy)
        store(loading, state, j, LOADING)
        pivot = 1.0 / sqrt(maximum(energy + loading - _dot(factor, j, j, 0, j)[0], loading))
        put(pivot, zero, factor[j], j, 0)
        for i in range(j + 1, users):
            m, mirrored = load(gram, i, j), load(gram, j, i)
            re, im = _dot(factor, i, j, 0, j)
            put((0.5 * (m + mirrored) - re) * pivot, (0.5 * (m - mirrored) - im) * pivot, factor[i], j, 0)
        store(pivot * pivot, state, j, DIAGONAL)
        for i in range(j):
            re, im = _dot(factor, i, j, i, j)
            re, im = -re * pivot, -im * pivot
            put(re, im, factor[i], j, 0)
            store(load(state, i, DIAGONAL) + re * re + im * im, state, i, DIAGONAL)


@routine
def solve(factor: np.ndarray, state: np.ndarray, source: int, target: int) -> None:
    """target = A⁻¹·source."""
    users = len(factor)
    for j in range(users):
        rr = ii = ri = ir = floats(0.0)
        for i in range(j + 1):
            (ur, ui), (xr, xi) = get(factor[i], j, 0), get(state, i, source)
            rr, ii, ri, ir = rr + ur * xr, ii + ui * xi, ri + ur * xi, ir + ui * xr
        put(rr + ii, ri - ir, state, j, SPARE)
    for i in range(users):
        rr = ii = ri = ir = floats(0.0)
        for j in range(i, users):
            (ur, ui), (xr, xi) = get(factor[i], j, 0), get(state, j, SPARE)
            rr, ii, ri, ir = rr + ur * xr, ii + ui * xi, ri + ur * xi, ir + ui * xr
        put(rr - ii, ri + ir, state, i, target)


@routine
def mmse(gram: np.ndarray, state: np.ndarray, factor: np.ndarray) -> None:
    """The observation (Z, SIGMA) of each user, given the others' means X and variances V. Call `invert` first."""
    users = len(factor)
    residual(gram, state, users, X, RESIDUAL)
    solve(factor, state, RESIDUAL, Z)
    for k in range(users):
        missed = load(state, k, LOADING) * load(state, k, DIAGONAL)
        unbias = 1.0 / maximum(1.0 - missed, 1e-6)
        (xr, xi), (re, im) = get(state, k, X), get(state, k, Z)
        put(xr + re * unbias, xi + im * unbias, state, k, Z)
        store(maximum(load(state, k, V), 1e-12) * missed * unbias, state, k, SIGMA)
