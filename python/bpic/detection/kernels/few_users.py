"""G = HᴴH and Hᴴy for up to four users, who would leave most lanes of `gram.py` empty. Here the lanes hold slots."""

import numpy as np

from ...simd import LANES, Vec, floats, inline, load, load_first, prefetch, routine, store, transpose
from .state import MATCHED, put


@routine
def gather(source: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out[:, lane] = source[rows[lane]]. Meanwhile the next sixteen rows are fetched from memory."""
    size = source.shape[1]
    for at in range(0, size, LANES):
        square = out[at : at + LANES]
        for lane in range(LANES):
            prefetch(source, (rows[lane] + LANES) * size + at)
            store(load_first(size - at, source, rows[lane], at), square, lane)
        transpose(square, 0, square, 0)


@inline
def _inner(a: np.ndarray, k: int, a_step: int, b: np.ndarray, j: int, b_step: int, count: int) -> tuple[Vec, Vec]:
    """Σ conj(a[n, k])·b[n, j], where a complex entry takes two rows."""
    rr = ii = ri = ir = floats(0.0)
    for n in range(count):
        ar, ai = load(a, 2 * (n * a_step + k)), load(a, 2 * (n * a_step + k) + 1)
        br, bi = load(b, 2 * (n * b_step + j)), load(b, 2 * (n * b_step + j) + 1)
        rr, ii, ri, ir = rr + ar * br, ii + ai * bi, ri + ar * bi, ir + ai * br
    return rr + ii, ri - ir


@routine
def lane_gram(h: np.ndarray, antennas: int, users: int, gram: np.ndarray) -> None:
    for k in range(users):
        for j in range(k + 1):
            re, im = _inner(h, k, users, h, j, users, antennas)
            store(re - im, gram, j, k)
            store(re + im, gram, k, j)


@routine
def lane_matched(h: np.ndarray, y: np.ndarray, antennas: int, users: int, state: np.ndarray, scale: Vec) -> None:
    for k in range(users):
        re, im = _inner(h, k, users, y, 0, 1, antennas)
        put(re * scale, im * scale, state, k, MATCHED)
