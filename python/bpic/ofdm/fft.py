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
    inline,
    kernel,
    load,
    padded,
    per_thread,
    routine,
    scratch,
    store,
    swap_pairs,
    times_j,
    typed_once,
)
from ..simd.products import deposit, fetch, times
from ..simd.strided import load_apart, load_each

COLUMNS = LANES // 2  # complex numbers in a vector
_CACHED_ROWS = 256  # 16 kB, which stay in the first cache through all their stages


class Plan(NamedTuple):
    order: np.ndarray  # bit-reversed
    twiddle: np.ndarray  # [size, 2]: exp(-2πj·n/size), as `_put_factor` has it


@functools.cache
def plan(size: int) -> Plan:
    order = np.arange(size, dtype=np.uint32).reshape([2] * (size.bit_length() - 1)).T.ravel()
    twiddle = np.exp(-2j * np.pi * np.arange(size) / size)
    return typed_once(Plan(order, np.c_[twiddle.real * (1 + 1j), twiddle.imag * (-1 + 1j)].astype(np.complex64)))


@inline
def scaled(z: Vec, factor: complex) -> Vec:
    """z times one complex number."""
    return z * factor.real + times_j(z) * factor.imag


@inline
def _put_factor(factor: complex, table: np.ndarray, row: int) -> None:
    """In the form in which multiplying by it takes three instructions."""
    table[row, 0], table[row, 1] = complex(factor.real, factor.real), complex(-factor.imag, factor.imag)


@inline
def _times(z: Vec, table: np.ndarray, row: int) -> Vec:
    return z * load_apart(table, 2 * row, 0) + swap_pairs(z) * load_apart(table, 2 * row + 1, 0)


@inline
def _radix_4(a: Vec, b: Vec, c: Vec, d: Vec, work: np.ndarray, top: int, quarter: int) -> None:
    a, b, c, d = a + b, a - b, c + d, times_j(c - d)
    store(a + c, work, top)
    store(b - d, work, top + quarter)
    store(a - c, work, top + 2 * quarter)
    store(b + d, work, top + 3 * quarter)


@routine
def _stages(work: np.ndarray, twiddle: np.ndarray, quarter: int) -> int:
    """Join transforms of `quarter` rows in fours, while there are four. Returns the size that they end with."""
    while 4 * quarter <= len(work):
        stride = len(twiddle) // (4 * quarter)
        for first in range(0, len(work), 4 * quarter):
            for i in range(quarter):
                top, at = first + i, i * stride
                b = _times(load(work, top + quarter), twiddle, 2 * at)
                c = _times(load(work, top + 2 * quarter), twiddle, at)
                d = _times(load(work, top + 3 * quarter), twiddle, 3 * at)
                _radix_4(load(work, top), b, c, d, work, top, quarter)
        quarter *= 4
    return quarter


@routine
def _later_stages(work: np.ndarray, twiddle: np.ndarray) -> None:
    """Radix 4, and a last stage of radix 2 where the size needs it."""
    size, cached, done = len(work), min(len(work), _CACHED_ROWS), 4
    for first in range(0, size, cached):
        done = _stages(work[first : first + cached], twiddle, 4)
    done = _stages(work, twiddle, done)
    if done < size:
        stride = len(twiddle) // size
        for top in range(done):
            a, b = load(work, top), _times(load(work, top + done), twiddle, top * stride)
            store(a + b, work, top)
            store(a - b, work, top + done)


@routine
def butterflies(work: np.ndarray, twiddle: np.ndarray) -> None:
    """The FFT of bit-reversed rows, in place. The `twiddle` may be that of a larger size."""
    for top in range(0, len(work), 4):
        _radix_4(load(work, top), load(work, top + 1), load(work, top + 2), load(work, top + 3), work, top, 1)
    _later_stages(work, twiddle)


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
    """A column is one antenna in one window, so few antennas fill the lanes too."""

    rows: np.ndarray  # [size + 1, LANES]; the last stays 0
    phasors: np.ndarray  # [size, 2]: the derotation within a window, as `_put_factor` has it
    turns: np.ndarray  # [column, 2]: that of its window's start, likewise
    windows: np.ndarray  # [column]
    places: np.ndarray  # [column]: of its first sample
    means: np.ndarray  # [column]
    mean: np.ndarray  # [1, 2·N]


@per_thread
def _workspace(size: int, antennas: int) -> _Scratch:
    phasors, turns = (np.empty((count, 2), np.complex64) for count in (size, COLUMNS))
    (windows, places), means = np.empty((2, COLUMNS), np.int64), np.empty(COLUMNS, np.complex64)
    return _Scratch(scratch(size + 1, LANES), phasors, turns, windows, places, means, scratch(1, 2 * antennas))


@inline
def _sample(samples: np.ndarray, places: tuple, mean: Vec, phasors: np.ndarray, n: int) -> Vec:
    return _times(load_each(samples, places, n * samples.shape[1]) - mean, phasors, n)


@inline
def _first_stage(samples: np.ndarray, run: int, order: np.ndarray, w: _Scratch) -> None:
    """From the samples to bit-reversed rows. Each `run` of columns is of neighbouring antennas, and takes one load."""

    def of(column: int) -> np.int64:
        return w.places[column - column % run] + column % run

    quarter, mean = len(order) // 4, load_apart(w.means, 0, 1)
    places = of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7)
    for n in range(quarter):
        a = _sample(samples, places, mean, w.phasors, n)
        b = _sample(samples, places, mean, w.phasors, n + 2 * quarter)
        c = _sample(samples, places, mean, w.phasors, n + quarter)
        d = _sample(samples, places, mean, w.phasors, n + 3 * quarter)
        _radix_4(a, b, c, d, w.rows, order[np.uint64(n)], 1)


@inline
def _rows_of(bins: np.ndarray, first: int, zeros: int) -> tuple:
    """The places of eight bins' rows. Those after the last have the row of `zeros`."""

    def of(index: int) -> np.int64:
        return COLUMNS * np.int64(bins[np.uint64(first + index)] if first + index < len(bins) else zeros)

    return of(0), of(1), of(2), of(3), of(4), of(5), of(6), of(7)


@kernel
def _transform(
    samples: np.ndarray,
    starts: np.ndarray,
    phase_step: float,
    removes_dc: bool,
    bins: np.ndarray,
    factors: np.ndarray,
    tables: Plan,
    w: _Scratch,
    spectra: np.ndarray,
) -> None:
    size, antennas, width = len(tables.order), samples.shape[1], spectra.shape[2]
    out, rows = spectra.reshape(len(starts) * antennas, width).view(np.float32), w.rows.view(np.complex64)
    if removes_dc:
        average(samples.view(np.float32), w.mean)
    step, phasor = complex(math.cos(phase_step), -math.sin(phase_step)), 1 + 0j
    for n in range(size):
        _put_factor(phasor, w.phasors, n)
        phasor *= step
    for first in range(0, len(out), COLUMNS):
        count = min(COLUMNS, len(out) - first)
        for column in range(COLUMNS):
            window, antenna = divmod(first + min(column, count - 1), antennas)
            if antenna == 0:
                phasor = complex(math.cos(phase_step * starts[window]), -math.sin(phase_step * starts[window]))
            _put_factor(phasor, w.turns, column)
            w.windows[column], w.places[column] = window, starts[window] * antennas + antenna
            w.means[column] = complex(w.mean[0, 2 * antenna], w.mean[0, 2 * antenna + 1]) if removes_dc else 0j
        if first % antennas + COLUMNS <= antennas:
            _first_stage(samples, COLUMNS, tables.order, w)
        elif antennas % 4 == 0 and count == COLUMNS:
            _first_stage(samples, 4, tables.order, w)
        else:
            _first_stage(samples, 1, tables.order, w)
        _later_stages(w.rows[:size], tables.twiddle)
        for place in range(0, width, COLUMNS):
            places = _rows_of(bins, place, size)
            for column in range(count):
                z = _times(load_each(rows, places, column), w.turns, column)
                if len(factors):
                    z = times(z, load(factors, w.windows[np.uint64(column)], 2 * place))
                store(z, out, first + column, 2 * place)


def transform(
    samples: np.ndarray,
    starts: np.ndarray,
    phase_step: float,
    size: int,
    bins: np.ndarray,
    removes_dc: bool,
    factors: np.ndarray,
) -> np.ndarray:
    """The kernel behind `demodulate`, for a `size` of at least 16 that is a power of two."""
    out = aligned(len(starts), samples.shape[1], padded(len(bins)), dtype=np.complex64)
    work = _workspace(size, samples.shape[1])
    _transform(samples, starts, phase_step, removes_dc, bins, factors, plan(size), work, out)
    return out
