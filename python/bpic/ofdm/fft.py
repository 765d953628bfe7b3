"""The FFT kernel. The lanes hold eight transforms, so the butterflies need no shuffles between bins."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..simd import (
    LANES,
    Vec,
    aligned,
    floats,
    imaginaries,
    inline,
    kernel,
    lane_index,
    load,
    padded,
    per_thread,
    reals,
    routine,
    scratch,
    store,
    swap_pairs,
    times_j,
    typed_once,
    where,
)
from ..simd.products import deposit, fetch

COLUMNS = LANES // 2  # complex numbers in a vector


class Plan(NamedTuple):
    order: np.ndarray  # bit-reversed
    twiddle: np.ndarray  # exp(-2πj·n/size)


@functools.cache
def plan(size: int) -> Plan:
    order = np.arange(size, dtype=np.uint32).reshape([2] * (size.bit_length() - 1)).T.ravel()
    return typed_once(Plan(order, np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)))


@inline
def scaled(z: Vec, factor: complex) -> Vec:
    """z times one complex number."""
    return z * factor.real + times_j(z) * factor.imag


@inline
def _as_factor(factor: complex) -> tuple[Vec, Vec]:
    """A factor in the form in which multiplying by it takes three instructions."""
    return floats(factor.real), times_j(floats(factor.imag))


@inline
def _times(z: Vec, factor: tuple[Vec, Vec]) -> Vec:
    return z * factor[0] + swap_pairs(z) * factor[1]


@inline
def _radix_4(a: Vec, b: Vec, c: Vec, d: Vec, work: np.ndarray, top: int, quarter: int) -> None:
    a, b, c, d = a + b, a - b, c + d, times_j(c - d)
    store(a + c, work, top)
    store(b - d, work, top + quarter)
    store(a - c, work, top + 2 * quarter)
    store(b + d, work, top + 3 * quarter)


@routine
def butterflies(work: np.ndarray, twiddle: np.ndarray) -> None:
    """The FFT of bit-reversed rows, in place: radix 4, and a last stage of radix 2 where the size needs it."""
    size, quarter = len(twiddle), 4
    for top in range(0, size, 4):
        _radix_4(load(work, top), load(work, top + 1), load(work, top + 2), load(work, top + 3), work, top, 1)
    while 4 * quarter <= size:
        stride = size // (4 * quarter)
        for i in range(quarter):
            at = np.uint64(i * stride)
            once, twice, thrice = (
                _as_factor(twiddle[at]),
                _as_factor(twiddle[at + at]),
                _as_factor(twiddle[at + at + at]),
            )
            for top in range(i, size, 4 * quarter):
                b, c = _times(load(work, top + quarter), twice), _times(load(work, top + 2 * quarter), once)
                _radix_4(load(work, top), b, c, _times(load(work, top + 3 * quarter), thrice), work, top, quarter)
        quarter *= 4
    if quarter < size:
        for top in range(quarter):
            a, b = load(work, top), _times(load(work, top + quarter), _as_factor(twiddle[np.uint64(top)]))
            store(a + b, work, top)
            store(a - b, work, top + quarter)


@routine
def average(samples: np.ndarray, mean: np.ndarray) -> None:
    """Each antenna's mean, as the one row of `mean`. It goes by tiles, so that memory is read once."""
    count = len(samples) & -2
    for tile in range(0, count, 64):
        for at in range(0, samples.shape[1], LANES):
            even = odd = floats(0.0)
            for n in range(tile, min(tile + 64, count), 2):
                even, odd = even + fetch(samples, n, at), odd + fetch(samples, n + 1, at)
            deposit((even + odd) * (1 / count) + (fetch(mean, 0, at) if tile else floats(0.0)), mean, 0, at)


@routine
def derotation(phase_step: float, out: np.ndarray) -> None:
    """exp(-j·phase_step·n)."""
    step, phasor = complex(math.cos(phase_step), -math.sin(phase_step)), 1 + 0j
    for n in range(len(out)):
        out[n] = phasor
        phasor *= step


class _Scratch(NamedTuple):
    rows: np.ndarray  # [size + 2, LANES]; the last two hold each column's mean and first phasor
    cells: np.ndarray  # the same memory as int64, in which a complex number moves in one piece
    head: np.ndarray  # the last two rows as complex numbers
    phasors: np.ndarray
    mean: np.ndarray  # [1, 2·N]


@per_thread
def _workspace(size: int, antennas: int) -> _Scratch:
    rows = scratch(size + 2, LANES)
    return _Scratch(
        rows,
        rows.view(np.int64),
        rows[size:].view(np.complex64),
        np.empty(size, np.complex64),
        scratch(1, 2 * antennas),
    )


@kernel
def _transform(
    samples: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    phase_step: float,
    removes_dc: bool,
    bins: np.ndarray,
    tables: Plan,
    w: _Scratch,
    out: np.ndarray,
) -> None:
    """`cells` is `samples` as int64. A column is one antenna in one symbol, so few antennas fill the lanes too."""
    size, antennas, order = len(tables.order), cells.shape[1], tables.order
    flat = samples.reshape(samples.size)
    if removes_dc:
        average(samples, w.mean)
    derotation(phase_step, w.phasors)
    for first in range(0, len(out), COLUMNS):
        count = min(COLUMNS, len(out) - first)
        own = min(antennas - first % antennas, COLUMNS)  # columns of the first symbol
        is_in_two_runs = count == COLUMNS and own + antennas >= COLUMNS  # of neighbouring samples, or in one
        phasor = 1 + 0j
        for column in range(count):
            start, antenna = starts[(first + column) // antennas], (first + column) % antennas
            if column == 0 or antenna == 0:
                phasor = complex(math.cos(phase_step * start), -math.sin(phase_step * start))
            w.head[0, column] = complex(w.mean[0, 2 * antenna], w.mean[0, 2 * antenna + 1]) if removes_dc else 0j
            w.head[1, column] = phasor
            if not is_in_two_runs:
                for n in range(size):
                    w.cells[order[np.uint64(n)], np.uint64(column)] = cells[np.uint64(start + n), np.uint64(antenna)]
        mean, phasors = load(w.rows, size), load(w.rows, size + 1)
        first_phasor = reals(phasors), times_j(imaginaries(phasors))
        early = 2 * (starts[first // antennas] * antennas + first % antennas)
        late = 2 * (starts[(first + count - 1) // antennas] * antennas - own) if own < COLUMNS else early
        for n in range(size):
            row = order[np.uint64(n)]
            if is_in_two_runs:
                at = 2 * antennas * n
                z = where(lane_index() < 2 * own, load(flat, early + at), load(flat, late + at))
            else:
                z = load(w.rows, row)
            store(_times(_times(z - mean, _as_factor(w.phasors[np.uint64(n)])), first_phasor), w.rows, row)
        butterflies(w.rows, tables.twiddle)
        for place in range(0, len(bins), 4):  # four bins of a column fill half a cache line
            a, b, c, d = (
                w.cells[bins[place]],
                w.cells[bins[place + 1]],
                w.cells[bins[place + 2]],
                w.cells[bins[place + 3]],
            )
            for column in range(count):
                line, index = out[first + column, place:], np.uint64(column)
                line[0], line[1], line[2], line[3] = a[index], b[index], c[index], d[index]
        for column in range(count):
            for place in range(len(bins), out.shape[1]):
                out[first + column, place] = 0


def transform(
    samples: np.ndarray, starts: np.ndarray, phase_step: float, size: int, bins: np.ndarray, removes_dc: bool
) -> np.ndarray:
    """The kernel behind `demodulate`, for a `size` of at least 16 that is a power of two."""
    out = aligned(len(starts), samples.shape[1], padded(len(bins)), dtype=np.complex64)
    cells, work = out.view(np.int64).reshape(-1, out.shape[2]), _workspace(size, samples.shape[1])
    in_fours = bins if len(bins) % 4 == 0 else np.pad(bins, (0, -len(bins) % 4))
    parts = samples.view(np.float32)
    _transform(parts, samples.view(np.int64), starts, phase_step, removes_dc, in_fours, plan(size), work, cells)
    if in_fours is not bins:
        out[..., len(bins) :] = 0
    return out
