"""What a grid holds of one layer: its correlation with what that has sent, for each antenna and cell."""

from typing import NamedTuple

import numpy as np

from ....ofdm.fft import COLUMNS, scaled
from ....simd import LANES, floats, imaginaries, inline, load, reals, routine, scratch, store, times_j
from ....simd.strided import load_apart
from ..dmrs import SYMBOLS
from .state import Layer

_LONGEST_PERIOD = 6  # subcarriers


class Work(NamedTuple):
    reference: np.ndarray  # [symbol in use, 2·width]: what is sent, times one term's course
    rows: np.ndarray  # [symbol in use]: where it begins in the grid
    products: np.ndarray  # [2, 2·width]: of two antennas, with eight cells to spare


def new_work(width: int) -> Work:
    return Work(
        scratch(SYMBOLS, 2 * width), np.zeros(SYMBOLS, np.int64), scratch(2, 2 * width + _LONGEST_PERIOD * LANES)
    )


@inline
def _reject_partner(products: np.ndarray, layer: Layer, z: np.ndarray) -> None:
    """The port with the other cover code leaks into z by its channel's slope, which the neighbouring cells show."""
    cells, period, step = layer.count // layer.period, layer.period, layer.pair_step
    first, share = products[(layer.centre - step) // 2 :], np.float32(step / (4 * period))
    below = own = first[0] - first[step]
    for cell in range(cells - 1):
        at = np.uint64((cell + 1) * period)
        above = first[at] - first[at + np.uint64(step)]
        z[np.uint64(cell)] += (above - below) * (share if cell else share + share)
        below, own = own, above
    z[cells - 1] += (own - below) * (share + share)


@inline
def _sum_cells(products: np.ndarray, period: int, cells: int, z: np.ndarray) -> None:
    """It writes whole vectors."""
    for cell in range(0, cells, COLUMNS):
        total = floats(0.0)
        for f in range(cell * period, (cell + 1) * period):
            total += load_apart(products, f, period)
        store(total, z, 2 * cell)


@routine
def observe(
    grid: np.ndarray,
    sent: np.ndarray,
    layer: Layer,
    band: tuple[int, int],
    energy: np.ndarray,
    course: np.ndarray,
    has_partner: bool,
    w: Work,
    z: np.ndarray,
) -> None:
    """Σ conj(sent·course)·grid over the symbols with `energy` and over each cell, into z [N, 2·cell].

    The `band` is from one of the layer's subcarriers to another, and a vector of zeros follows its cells. With a
    partner, it must be all of them.
    """
    first, length, used, flat = 2 * band[0], 2 * (band[1] - band[0]), 0, grid.reshape(grid.size)
    for t in range(SYMBOLS):
        if energy[t] > 0 and course[t] != 0:
            for at in range(0, length, LANES):
                store(scaled(load(sent, t, first + at), course[t]), w.reference, used, at)
            w.rows[used] = t * grid[0].size + first
            used += 1
    first_cell, cells = (band[0] - layer.first) // layer.period, (band[1] - band[0]) // layer.period
    for n in range(0, len(z), 2):  # two antennas share each reference
        other = min(n + 1, len(z) - 1)
        for at in range(0, length, LANES):
            r0 = i0 = r1 = i1 = floats(0.0)
            for index in range(np.uint64(used)):
                place, reference = w.rows[index] + at, load(w.reference, index, at)
                a, b = load(flat, place + n * grid.shape[2]), load(flat, place + other * grid.shape[2])
                re, im = reals(reference), imaginaries(reference)
                r0, i0, r1, i1 = r0 + a * re, i0 + a * im, r1 + b * re, i1 + b * im
            store(r0 - times_j(i0), w.products, 0, at)
            store(r1 - times_j(i1), w.products, 1, at)
        for antenna in range(n, other + 1):
            products, out = w.products[antenna - n].view(np.complex64), z[antenna, 2 * first_cell :]
            _sum_cells(products, layer.period, cells, out)
            if has_partner:
                _reject_partner(products, layer, out.view(np.complex64))
            store(floats(0.0), out, 2 * cells)
