"""Products of small complex matrices. BLAS would spend these waking its threads, and its last bits depend on the shape.

A vector holds eight complex numbers as pairs of lanes. Kernels take complex arrays viewed as float32.
"""

import numpy as np

from .compiler import inline, kernel, routine
from .functions import times_j
from .memory import aligned, load, load_first, store, store_first
from .vector import LANES, Vec, floats, imaginaries, lane_sum, reals

_COMPLEX, _FLOAT = np.dtype(np.complex64), np.dtype(np.float32)


@inline
def times(a: Vec, b: Vec) -> Vec:
    """a·b."""
    return a * reals(b) + times_j(a) * imaginaries(b)


@inline
def times_conjugate(a: Vec, b: Vec) -> Vec:
    """a·conj(b)."""
    return a * reals(b) - times_j(a) * imaginaries(b)


@inline
def power_of(z: complex) -> float:
    """|z|² of one number. `abs` guards against overflow, and takes ten times as long."""
    return z.real * z.real + z.imag * z.imag


@inline
def fetch(rows: np.ndarray, row: int, at: int) -> Vec:
    """A vector of a row, with zeros past its end. Masked loads are slow on some CPUs, so only the last is one."""
    left = rows.shape[1] - at
    return load(rows, row, at) if left >= LANES else load_first(left, rows, row, at)


@inline
def deposit(value: Vec, rows: np.ndarray, row: int, at: int) -> None:
    """The reverse of `fetch`."""
    left = rows.shape[1] - at
    if left >= LANES:
        store(value, rows, row, at)
    else:
        store_first(value, left, rows, row, at)


@inline
def three_rows(
    a: tuple[np.ndarray, np.ndarray, np.ndarray], b: np.ndarray, at: int, whole: bool
) -> tuple[Vec, Vec, Vec]:
    """One vector of each of the rows `a` times `b`. Unless it is `whole`, it reaches past the end of `b`'s rows."""
    first, second, third = a
    r0 = i0 = r1 = i1 = r2 = i2 = floats(0.0)
    for inner in range(len(b)):
        z = load(b, inner, at) if whole else load_first(b.shape[1] - at, b, inner, at)
        re, im = np.uint64(2 * inner), np.uint64(2 * inner + 1)
        r0, i0 = r0 + z * first[re], i0 + z * first[im]
        r1, i1 = r1 + z * second[re], i1 + z * second[im]
        r2, i2 = r2 + z * third[re], i2 + z * third[im]
    return r0 + times_j(i0), r1 + times_j(i1), r2 + times_j(i2)


@routine
def product(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out = a @ b, three rows at a time, which fills the registers of AVX2."""
    last = len(out) - 1
    for i in range(0, len(out), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        rows = a[i], a[j], a[k]
        for at in range(0, out.shape[1], LANES):
            whole = at + LANES <= out.shape[1]
            sums = three_rows(rows, b, at, True) if whole else three_rows(rows, b, at, False)
            deposit(sums[0], out, i, at)
            deposit(sums[1], out, j, at)
            deposit(sums[2], out, k, at)


@kernel
def _products(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(out)):
        product(a[min(index, len(a) - 1)], b[min(index, len(b) - 1)], out[index])


def pairs(values: np.ndarray) -> np.ndarray:
    """Complex numbers as C-ordered pairs of float32."""
    if values.dtype != _COMPLEX or not values.flags.carray:
        values = values.astype(np.complex64, order="C")
    return values.view(_FLOAT)


def _stack(matrices: np.ndarray) -> np.ndarray:
    return pairs(matrices).reshape(-1, matrices.shape[-2], 2 * matrices.shape[-1])


def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """a @ b in complex64. Either may be a stack of matrices; if both are, they have the same leading axes."""
    if out is None:
        out = aligned(*(a if a.ndim > b.ndim else b).shape[:-2], a.shape[-2], b.shape[-1], dtype=np.complex64)
    if out.size:
        _products(_stack(a), _stack(b), _stack(out))
    return out


@kernel
def _outer_sums(rows: np.ndarray, out: np.ndarray) -> None:
    """Three entries at a time, which fills the registers of AVX2."""
    count, size, width = rows.shape
    for first in range(0, count, 8):  # as many as stay in the cache
        for i in range(size):
            for j in range(0, i + 1, 3):
                second, third = min(j + 1, i), min(j + 2, i)
                r0 = i0 = r1 = i1 = r2 = i2 = floats(0.0)
                for index in range(first, min(first + 8, count)):
                    matrix = rows[index]
                    for at in range(0, width, LANES):
                        a, b0 = fetch(matrix, i, at), fetch(matrix, j, at)
                        turned, b1, b2 = times_j(a), fetch(matrix, second, at), fetch(matrix, third, at)
                        r0, r1, r2 = r0 + a * b0, r1 + a * b1, r2 + a * b2
                        i0, i1, i2 = i0 - turned * b0, i1 - turned * b1, i2 - turned * b2
                sums = (r0, i0), (r1, i1), (r2, i2)
                for column in range(j, third + 1):
                    re, im = sums[column - j]
                    out[i, column] += complex(lane_sum(re), lane_sum(im) if column < i else 0.0)
                    out[column, i] = np.conj(out[i, column])


def outer_sum(matrices: np.ndarray) -> np.ndarray:
    """The sum of M @ Mᴴ over a stack of matrices [count, N, columns]."""
    out = np.zeros((matrices.shape[1],) * 2, complex)
    _outer_sums(pairs(matrices), out)
    return out
