"""From samples to the grid. The lanes hold eight transforms, so the butterflies need no shuffles between bins."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..simd import LANES, Vec, floats, inline, kernel, load, per_thread, routine, scratch, store, times_j
from ..simd.products import deposit, fetch, times

COLUMNS = LANES // 2  # complex numbers in a vector


class Plan(NamedTuple):
    order: np.ndarray  # bit-reversed
    twiddle: np.ndarray  # exp(-2πj·n/size)


@functools.cache
def plan(size: int) -> Plan:
    order = np.arange(size, dtype=np.uint32).reshape([2] * (size.bit_length() - 1)).T.ravel()
    return Plan(order, np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64))


@inline
def scaled(z: Vec, factor: complex) -> Vec:
    """z times one complex number."""
    return z * factor.real + times_j(z) * factor.imag


@routine
def butterflies(work: np.ndarray, twiddle: np.ndarray) -> None:
    """The FFT of bit-reversed rows, in place: radix 4, after one stage of radix 2 where the size needs it."""
    size, quarter = len(twiddle), 1
    if size & 0xAAAAAAAA:
        quarter = 2
        for top in range(0, size, 2):
            a, b = load(work, top), load(work, top + 1)
            store(a + b, work, top)
            store(a - b, work, top + 1)
    while quarter < size:
        stride = size // (4 * quarter)
        for i in range(quarter):
            once, twice, thrice = twiddle[i * stride], twiddle[2 * i * stride], twiddle[3 * i * stride]
            for top in range(i, size, 4 * quarter):
                a, b = load(work, top), load(work, top + quarter)
                c, d = load(work, top + 2 * quarter), load(work, top + 3 * quarter)
                if i:
                    b, c, d = scaled(b, twice), scaled(c, once), scaled(d, thrice)
                a, b, c, d = a + b, a - b, c + d, times_j(c - d)
                store(a + c, work, top)
                store(b - d, work, top + quarter)
                store(a - c, work, top + 2 * quarter)
                store(b + d, work, top + 3 * quarter)
        quarter *= 4


@routine
def average(samples: np.ndarray, mean: np.ndarray) -> None:
    """Each antenna's mean, as the one row of `mean`."""
    for at in range(0, samples.shape[1], LANES):
        even = odd = floats(0.0)
        for n in range(1, len(samples), 2):
            even, odd = even + fetch(samples, n - 1, at), odd + fetch(samples, n, at)
        deposit((even + odd) * (1 / (len(samples) & -2)), mean, 0, at)


@routine
def unturning(turn: float, out: np.ndarray) -> None:
    """exp(-j·turn·n)."""
    step, phasor = complex(math.cos(turn), -math.sin(turn)), 1 + 0j
    for n in range(len(out)):
        out[n] = phasor
        phasor *= step


class _Work(NamedTuple):
    rows: np.ndarray  # [size + 2, LANES]; the last two hold each column's mean and first phasor
    cells: np.ndarray  # the same memory as complex numbers
    phasors: np.ndarray
    mean: np.ndarray  # [1, 2·N]


@per_thread
def _workspace(size: int, antennas: int) -> _Work:
    rows = scratch(size + 2, LANES)
    return _Work(rows, rows.view(np.complex64), np.empty(size, np.complex64), scratch(1, 2 * antennas))


@kernel
def _transform(
    samples: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    turn: float,
    bins: np.ndarray,
    tables: Plan,
    w: _Work,
    out: np.ndarray,
) -> None:
    """`cells` is `samples` as complex numbers. A column is one antenna in one symbol, so few antennas fill the lanes too."""
    size, antennas, order = len(tables.order), cells.shape[1], tables.order
    average(samples, w.mean)
    unturning(turn, w.phasors)
    for first in range(0, len(out), COLUMNS):
        count = min(COLUMNS, len(out) - first)
        together = first % antennas + COLUMNS <= antennas
        phasor = 1 + 0j
        for column in range(count):
            start, antenna = starts[(first + column) // antennas], (first + column) % antennas
            if column == 0 or antenna == 0:
                phasor = complex(math.cos(turn * start), -math.sin(turn * start))
            w.cells[size, column] = complex(w.mean[0, 2 * antenna], w.mean[0, 2 * antenna + 1])
            w.cells[size + 1, column] = phasor
            for n in range(0 if together else size):
                w.cells[order[np.uint64(n)], np.uint64(column)] = cells[np.uint64(start + n), np.uint64(antenna)]
        mean, begun = load(w.rows, size), load(w.rows, size + 1)
        start, at = starts[first // antennas], 2 * (first % antennas)
        for n in range(size):
            row = order[np.uint64(n)]
            z = load(samples, start + n, at) if together else load(w.rows, row)
            store(times(scaled(z - mean, w.phasors[np.uint64(n)]), begun), w.rows, row)
        butterflies(w.rows, tables.twiddle)
        for column in range(count):
            line = out[first + column]
            for place in range(len(bins)):
                line[np.uint64(place)] = w.cells[bins[np.uint64(place)], np.uint64(column)]
            for place in range(len(bins), len(line)):
                line[place] = 0


def spectra(
    samples: np.ndarray, starts: np.ndarray, turn: float, size: int, bins: np.ndarray, width: int
) -> np.ndarray:
    """The `bins` of the windows at `starts`, as [window, N, width] with zeros after the last bin.

    Each antenna's mean and a carrier offset of `turn` radians a sample are removed first.
    """
    out = np.empty((len(starts), samples.shape[1], width), np.complex64)
    work = _workspace(size, samples.shape[1])
    _transform(samples.view(np.float32), samples, starts, turn, bins, plan(size), work, out.reshape(-1, width))
    return out
