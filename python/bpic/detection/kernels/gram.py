"""The only work that grows with the antennas: G = HᴴH and Hᴴy. Here the lanes hold users, not slots.

With H = A + jB, the real matrix M = Re G + Im G = Aᵀ(A + B) + Bᵀ(B - A) costs half of a complex product, and
Re G = (M + Mᵀ)/2, Im G = (M - Mᵀ)/2.
"""

import numpy as np

from ...simd import (
    LANES,
    Vec,
    evens,
    floats,
    inline,
    load,
    load_first,
    maximum,
    odds,
    prefetch,
    routine,
    store,
    transpose,
    vector_bits,
    where,
)
from .state import COUPLING, ENERGY, GAIN, MATCHED, PANEL, SCALE, SPARE, get, put

_MANY_REGISTERS = vector_bits() == 512
_TINY = 1e-12  # the energy, relative to the strongest user's, that stands in for a silent user's


@inline
def _entries(h: np.ndarray, n: int, at: int) -> tuple[Vec, Vec]:
    """Sixteen complex entries of row n, with zeros past its end. Whole loads are the faster."""
    left = h.shape[1] - at
    if left >= 2 * LANES:
        return load(h, n, at), load(h, n, at + LANES)
    if left > LANES:
        return load(h, n, at), load_first(left - LANES, h, n, at + LANES)
    return load_first(left, h, n, at), floats(0.0)


@inline
def _term(total: Vec, panel: np.ndarray, n: int, k: int, plus: Vec, minus: Vec) -> Vec:
    return total + panel[n, 0, k] * plus + panel[n, 1, k] * minus


@inline
def _accumulate(out: np.ndarray, at: int, stride: int, add: bool, sums: tuple) -> None:
    for total in sums:
        store(total + load(out, at) if add else total, out, at)
        at += stride


@inline
def _four_rows(left: np.ndarray, right: np.ndarray, count: int, k: int) -> tuple:
    s0 = s1 = s2 = s3 = floats(0.0)
    for n in range(count):
        a, b = load(right, n, 0), load(right, n, 1)
        plus, minus = a + b, b - a
        s0, s1 = _term(s0, left, n, k, plus, minus), _term(s1, left, n, k + 1, plus, minus)
        s2, s3 = _term(s2, left, n, k + 2, plus, minus), _term(s3, left, n, k + 3, plus, minus)
    return s0, s1, s2, s3


@inline
def _eight_rows(left: np.ndarray, right: np.ndarray, count: int, k: int, h: np.ndarray, ahead: int) -> tuple:
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = floats(0.0)
    for n in range(count):
        prefetch(h, ahead + n * LANES)
        a, b = load(right, n, 0), load(right, n, 1)
        plus, minus = a + b, b - a
        s0, s1 = _term(s0, left, n, k, plus, minus), _term(s1, left, n, k + 1, plus, minus)
        s2, s3 = _term(s2, left, n, k + 2, plus, minus), _term(s3, left, n, k + 3, plus, minus)
        s4, s5 = _term(s4, left, n, k + 4, plus, minus), _term(s5, left, n, k + 5, plus, minus)
        s6, s7 = _term(s6, left, n, k + 6, plus, minus), _term(s7, left, n, k + 7, plus, minus)
    return s0, s1, s2, s3, s4, s5, s6, s7


@routine
def gram_matrix(h: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    """M of one channel matrix, in rows of whole vectors. Meanwhile the next matrix is fetched from memory."""
    antennas, width = h.shape
    groups = len(panels)
    stride = groups * LANES
    for first in range(0, antennas, PANEL):
        count = min(PANEL, antennas - first)
        for group in range(groups):
            at = 2 * LANES * group
            for n in range(count):
                low, high = _entries(h, first + n, at)
                store(evens(low, high), panels, group, n, 0)
                store(odds(low, high), panels, group, n, 1)
        row = 0
        while row < width // 2:
            left, k = panels[row // LANES], row % LANES
            eight = _MANY_REGISTERS and width // 2 - row > 4
            for group in range(groups):
                at = row * stride + group * LANES
                if eight:
                    ahead = (first + count) * width + row * 2 * count
                    _accumulate(out, at, stride, first > 0, _eight_rows(left, panels[group], count, k, h, ahead))
                else:
                    _accumulate(out, at, stride, first > 0, _four_rows(left, panels[group], count, k))
            row += 8 if eight else 4


@routine
def matched_filter(h: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """Hᴴy of one slot: for each group of users, a vector of real parts and one of imaginary parts."""
    antennas, width = h.shape
    for at in range(0, width, 2 * LANES):
        low_re = low_im = high_re = high_im = floats(0.0)
        for n in range(antennas):
            low, high = _entries(h, n, at)
            re, im = y[np.uint64(2 * n)], y[np.uint64(2 * n + 1)]
            low_re, low_im, high_re, high_im = (
                low_re + low * re,
                low_im + low * im,
                high_re + high * re,
                high_im + high * im,
            )
        store(evens(low_re, high_re) + odds(low_im, high_im), out, at)
        store(evens(low_im, high_im) - odds(low_re, high_re), out, at + LANES)


@routine
def spread_gram(staged: np.ndarray, users: int, gram: np.ndarray) -> None:
    """Put each slot's matrix in its lane."""
    wide = len(gram)
    for k in range(users):
        for at in range(0, wide, LANES):
            transpose(staged, k * wide + at, gram[k], at)


@routine
def normalise(gram: np.ndarray, users: int, power: np.ndarray, state: np.ndarray, per_slot: np.ndarray) -> None:
    """Scale each lane's matrix so that the strongest user has energy 1, and derive what the iterations need of it.

    A matrix that is all zero or not finite gets a scale of NaN, which marks its slot's result.
    """
    strongest = total = floats(0.0)
    for k in range(users):
        strongest, total = maximum(load(gram, k, k), strongest), total + load(gram, k, k)
    scale = where((total < 1e37) & (strongest > 1e-35), 1.0 / strongest, np.nan)
    store(scale, per_slot, SCALE)
    coupling = floats(0.0)
    for k in range(users):
        energy = maximum(load(gram, k, k) * scale, _TINY)
        store(energy, gram, k, k)
        store(energy, state, k, ENERGY)
        store(1.0 / energy, state, k, GAIN)
        row = floats(0.0)
        for j in range(k):
            below, above = load(gram, k, j) * scale, load(gram, j, k) * scale
            square = 0.5 * (below * below + above * above)
            store(below, gram, k, j)
            store(above, gram, j, k)
            store(square, power, k, j)
            store(square, power, j, k)
            row += square * load(state, j, GAIN)
        coupling += row * load(state, k, GAIN)
    store(coupling * (2 / users), per_slot, COUPLING)


@routine
def spread_matched(matched: np.ndarray, users: int, rows: np.ndarray, state: np.ndarray, scale: Vec) -> None:
    """Put each slot's Hᴴy in its lane."""
    for at in range(0, len(rows), LANES):
        transpose(matched, at, rows, at)
    for k in range(users):
        at = k + k // LANES * LANES
        put(load(rows, at) * scale, load(rows, at + LANES) * scale, state, k, MATCHED)


@inline
def _products(sums: tuple, gram: np.ndarray, k: int, j: int, q: Vec, p: Vec, a: Vec) -> tuple:
    m, mirrored = load(gram, k, j), load(gram, j, k)
    by_q, by_p, by_a = sums
    return by_q + m * q, by_p + mirrored * p, by_a + (m - mirrored) * a


@inline
def _subtract(sums: tuple, state: np.ndarray, k: int, target: int) -> None:
    re, im = get(state, k, MATCHED)
    by_q, by_p, by_a = sums
    put(re - by_q - by_p, im - by_a + by_q - by_p, state, k, target)


@routine
def residual(gram: np.ndarray, state: np.ndarray, users: int, source: int, target: int) -> None:
    """target = Hᴴy - G·source, at three multiplications an entry.

    For x = a + jb, G·x = (M - jMᵀ)(q + jp) with q = (a - b)/2 and p = (a + b)/2.
    """
    for j in range(users):
        a, b = get(state, j, source)
        put(0.5 * (a - b), 0.5 * (a + b), state, j, SPARE)
    zero = floats(0.0)
    for k in range(0, users, 4 if _MANY_REGISTERS else 2):
        s0 = s1 = s2 = s3 = (zero, zero, zero)
        for j in range(users):
            q, p = get(state, j, SPARE)
            a = q + p
            s0, s1 = _products(s0, gram, k, j, q, p, a), _products(s1, gram, k + 1, j, q, p, a)
            if _MANY_REGISTERS:
                s2, s3 = _products(s2, gram, k + 2, j, q, p, a), _products(s3, gram, k + 3, j, q, p, a)
        _subtract(s0, state, k, target)
        _subtract(s1, state, k + 1, target)
        if _MANY_REGISTERS:
            _subtract(s2, state, k + 2, target)
            _subtract(s3, state, k + 3, target)
