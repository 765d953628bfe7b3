"""Sixteen covariance matrices at a time, one in each lane, and their Cholesky factors.

A vector across the antennas is [N, 2, LANES], with the real and the imaginary part apart. A matrix is [N, N, 2, lanes],
of which only the lower triangle is used.
"""

import numpy as np

from ....simd import LANES, evens, floats, load, maximum, odds, routine, sqrt, store

_TINY = 1e-30


@routine
def split(row: np.ndarray, at: int, out: np.ndarray) -> None:
    """The sixteen columns from `at` on of complex [N, width], which is viewed as floats, as a vector."""
    for n in range(len(out)):
        low, high = load(row, n, 2 * at), load(row, n, 2 * at + LANES)
        store(evens(low, high), out, n, 0)
        store(odds(low, high), out, n, 1)


@routine
def sum_outer_products(vectors: np.ndarray, matrix: np.ndarray, at: int) -> None:
    """Σ v·vᴴ over a stack of vectors, into the lanes of `matrix` from `at` on."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rr = ii = ir = ri = floats(0.0)
            for index in range(len(vectors)):
                ar, ai = load(vectors, index, i, 0), load(vectors, index, i, 1)
                br, bi = load(vectors, index, j, 0), load(vectors, index, j, 1)
                rr, ii, ir, ri = rr + ar * br, ii + ai * bi, ir + ai * br, ri + ar * bi
            store(rr + ii, matrix, i, j, 0, at)
            store(ir - ri, matrix, i, j, 1, at)


@routine
def factorise(matrix: np.ndarray, loading: float) -> None:
    """Replace R by L, where L·Lᴴ is R plus `loading` times its mean diagonal. The diagonal gets 1/L[i, i]."""
    added = floats(_TINY)
    for i in range(len(matrix)):
        added += load(matrix, i, i, 0) * (loading / len(matrix))
    for i in range(len(matrix)):
        for j in range(i + 1):
            re, im = load(matrix, i, j, 0), load(matrix, i, j, 1)
            for k in range(j):
                ar, ai = load(matrix, i, k, 0), load(matrix, i, k, 1)
                br, bi = load(matrix, j, k, 0), load(matrix, j, k, 1)
                re, im = re - (ar * br + ai * bi), im - (ai * br - ar * bi)
            if j < i:
                store(re * load(matrix, j, j, 0), matrix, i, j, 0)
                store(im * load(matrix, j, j, 0), matrix, i, j, 1)
            else:
                store(1.0 / sqrt(maximum(re + added, added)), matrix, i, i, 0)


@routine
def solve_lower(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replace v by L⁻¹·v, which whitens it."""
    for i in range(len(factor)):
        re, im = load(vector, i, 0), load(vector, i, 1)
        for k in range(i):
            ar, ai, br, bi = load(factor, i, k, 0), load(factor, i, k, 1), load(vector, k, 0), load(vector, k, 1)
            re, im = re - (ar * br - ai * bi), im - (ai * br + ar * bi)
        store(re * load(factor, i, i, 0), vector, i, 0)
        store(im * load(factor, i, i, 0), vector, i, 1)


@routine
def solve_upper(factor: np.ndarray, vector: np.ndarray) -> None:
    """Replace v by L⁻ᴴ·v."""
    for i in range(len(factor) - 1, -1, -1):
        re, im = load(vector, i, 0), load(vector, i, 1)
        for k in range(i + 1, len(factor)):
            ar, ai, br, bi = load(factor, k, i, 0), load(factor, k, i, 1), load(vector, k, 0), load(vector, k, 1)
            re, im = re - (ar * br + ai * bi), im - (ar * bi - ai * br)
        store(re * load(factor, i, i, 0), vector, i, 0)
        store(im * load(factor, i, i, 0), vector, i, 1)
