"""A Wiener filter across the band, with a delay profile that is learnt from the same observations.

A layer's observations are one value for each antenna and cell. The band is cut into equal tiles. Their windowed
periodogram gives the power at each delay of a grid, and only the delays that stand out of the noise are fitted. The
fine filter then sharpens that profile by the rule of sparse Bayesian learning (MacKay, 1992).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ....ofdm.fft import COLUMNS, butterflies, plan
from ....simd import (
    LANES,
    floats,
    inline,
    lane_index,
    lane_sum,
    load,
    pair_sums,
    routine,
    scratch,
    store,
    times_j,
    where,
)
from ....simd.strided import load_each

LARGEST_TILE = 64  #: cells
_DELAYS = 2 * LARGEST_TILE  # on the finest grid. They span all that cells can tell apart.
_EARLY = 48  # of those, before 0: with cells of four subcarriers, they reach from -1.3 to 2.2 prefixes
_PERIODS = (4, 6)
_PRUNED = 0.03  # the SNR in a tile below which a delay is dropped
_FLOOR_PASSES = 8
_SINES = np.sin(np.pi * np.arange(2 * _DELAYS) / _DELAYS)


class Effort(NamedTuple):
    tile: int  #: the most cells in one
    rows: int  #: the most antennas × tiles that the profile is learnt from
    sharpening: int  #: passes
    floor: float  #: delays with less than this share of the strongest one's power are left out


class Tables(NamedTuple):
    order: np.ndarray  # as in the FFT's plan for the finest grid
    twiddle: np.ndarray  # likewise
    synthesis: np.ndarray  # [period, delay, 2·subcarrier]
    in_order: np.ndarray  # 0, 1, 2 and so on


@functools.cache
def _tables() -> Tables:
    delays = np.arange(_DELAYS) - _EARLY
    synthesis = scratch(len(_PERIODS), _DELAYS, LARGEST_TILE * max(_PERIODS) + LANES // 2, dtype=np.complex64)
    for period, table in zip(_PERIODS, synthesis):
        table[:] = np.exp(-2j * np.pi * np.outer(delays, np.arange(table.shape[1])) / (_DELAYS * period))
    return Tables(*plan(_DELAYS), synthesis.view(np.float32), np.arange(_DELAYS))


class Work(NamedTuple):
    tables: Tables
    rows: np.ndarray  # [delay, LANES]: the FFT of eight windowed tiles
    spectra: np.ndarray  # likewise: the sum of its squares
    firsts: np.ndarray  # [8]: where those tiles begin
    window: np.ndarray
    periodogram: np.ndarray  # [delay]
    delays: np.ndarray  # those that are fitted, on the finest grid
    powers: np.ndarray  # theirs
    shares: np.ndarray  # of each, that the observations determine
    energies: np.ndarray  # [2·delay]: of their fitted gains
    factor: np.ndarray  # [delay, delay]
    solved: np.ndarray  # [delay, 2·cell]
    weights: np.ndarray  # [cell, 2·delay]: from a tile to the gains of its delays
    gains: np.ndarray  # [antenna, 2·delay]


def new_work(antennas: int) -> Work:
    return Work(
        _tables(),
        scratch(_DELAYS, LANES),
        scratch(_DELAYS, LANES),
        np.zeros(COLUMNS, np.int64),
        scratch(LARGEST_TILE),
        scratch(_DELAYS),
        np.zeros(_DELAYS, np.int64),
        np.zeros(_DELAYS),
        np.zeros(_DELAYS),
        scratch(2 * _DELAYS),
        np.zeros((_DELAYS, _DELAYS)),
        np.zeros((_DELAYS, 2 * LARGEST_TILE)),
        scratch(LARGEST_TILE, 2 * _DELAYS),
        scratch(antennas, 2 * _DELAYS),
    )


class Tiling(NamedTuple):
    cells: int  #: of the layer
    size: int  #: of a tile. The last may overlap the one before.
    tiles: int
    thinning: int  #: the grid has every 2ⁿth delay, which is at least twice as many as a tile has cells


@inline
def tiling_of(cells: int, effort: Effort) -> Tiling:
    tiles = -(-cells // effort.tile)
    size = -(-cells // tiles)
    return Tiling(cells, size, tiles, 0 if size > 32 else 1 if size > 16 else 2 if size > 6 else 3)


@inline
def _first_cell(tiling: Tiling, tile: int) -> int:
    return min(tile * tiling.size, tiling.cells - tiling.size)


@routine
def _product(a: np.ndarray, at: int, b: np.ndarray, rows: np.ndarray, count: int, out: np.ndarray, to: int) -> None:
    """out[:, to:] = a[:, at:] @ b[rows, :count], in complex numbers. It writes whole vectors."""
    for i in range(0, len(a), 2):
        j = min(i + 1, len(a) - 1)
        first, second = a[i, 2 * at :], a[j, 2 * at :]
        for column in range(0, 2 * count, LANES):
            r0 = i0 = r1 = i1 = floats(0.0)
            for inner in range(np.uint64(len(rows))):
                z, re = load(b, rows[inner], column), inner + inner
                im = re + np.uint64(1)
                r0, i0, r1, i1 = r0 + z * first[re], i0 + z * first[im], r1 + z * second[re], i1 + z * second[im]
            store(r0 + times_j(i0), out, i, 2 * to + column)
            store(r1 + times_j(i1), out, j, 2 * to + column)


@inline
def _add_energies(values: np.ndarray, count: int, total: np.ndarray) -> None:
    for at in range(0, 2 * count, LANES):
        added = floats(0.0)
        for row in range(len(values)):
            value = load(values, row, at)
            added += value * value
        store(load(total, at) + pair_sums(added), total, at)


@routine
def measure_profile(z: np.ndarray, tiling: Tiling, effort: Effort, w: Work) -> int:
    """The periodogram of z [N, 2·cells], in which noise keeps its variance. Returns the rows that it is the mean of."""
    size, delays, energy = tiling.size, _DELAYS >> tiling.thinning, 0.0
    for cell in range(size):
        w.window[cell] = math.sin(math.pi * (cell + 1) / (size + 1)) ** 2
        energy += w.window[cell] ** 2
    every = len(z) * tiling.tiles
    rows, cells, order, p = min(every, effort.rows), z.view(np.complex64), w.tables.order, w.firsts
    w.spectra[:delays] = 0
    for group in range(0, rows, COLUMNS):
        for column in range(COLUMNS):
            antenna, tile = divmod(min(group + column, rows - 1) * every // rows, tiling.tiles)
            p[column] = antenna * cells.shape[1] + _first_cell(tiling, tile)
        firsts, is_used = (p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7]), lane_index() < 2 * (rows - group)
        w.rows[:delays] = 0
        for cell in range(size):
            windowed = where(is_used, load_each(cells, firsts, cell) * w.window[cell], 0.0)
            store(windowed, w.rows, order[cell] >> tiling.thinning)
        butterflies(w.rows[:delays], w.tables.twiddle)
        for place in range(delays):
            store(load(w.spectra, place) + load(w.rows, place) * load(w.rows, place), w.spectra, place)
    for delay in range(delays):
        place = (_EARLY >> tiling.thinning) - delay & delays - 1
        w.periodogram[delay] = lane_sum(load(w.spectra, place)) / (rows * energy)
    return rows


@routine
def noise_floor(tiling: Tiling, w: Work) -> float:
    """The mean of the periodogram without its peaks."""
    floor = np.inf
    for _ in range(_FLOOR_PASSES):
        total, count = 0.0, 0
        for value in w.periodogram[: _DELAYS >> tiling.thinning]:
            if value <= 3 * floor:
                total, count = total + value, count + 1
        floor = total / max(count, 1)
    return floor


@routine
def choose_delays(tiling: Tiling, rows: int, noise: float, effort: Effort, w: Work) -> tuple[int, float]:
    """Returns how many stand out of the noise, and the evidence in nats that the strongest is not noise."""
    delays, strongest, count = _DELAYS >> tiling.thinning, 0.0, 0
    for delay in range(delays):
        strongest = max(strongest, w.periodogram[delay])
    bar = max(noise * (1 + 2.5 / math.sqrt(rows)), effort.floor * strongest)
    for delay in range(delays):
        if w.periodogram[delay] >= min(bar, strongest):
            w.delays[count] = delay << tiling.thinning
            w.powers[count] = max(w.periodogram[delay] - noise, _PRUNED * noise) / delays
            count += 1
    ratio = max(strongest / noise, 1.0)
    return count, rows * (ratio - 1 - math.log(ratio))


@inline
def _phasor(turns: int) -> complex:
    """exp(jπ·turns/_DELAYS)."""
    return complex(_SINES[(turns + _DELAYS // 2) & 2 * _DELAYS - 1], _SINES[turns & 2 * _DELAYS - 1])


@routine
def _factorise(size: int, count: int, noise: float, w: Work) -> None:
    """The Cholesky factor of AᴴA + noise/powers, with its diagonal inverted. About a tile's middle, AᴴA is real."""
    factor = w.factor
    for i in range(count):
        for j in range(i + 1):
            apart = w.delays[i] - w.delays[j]
            value = _SINES[size * apart & 2 * _DELAYS - 1] / _SINES[apart] if j < i else size + noise / w.powers[i]
            for k in range(np.uint64(j)):
                value -= factor[np.uint64(i), k] * factor[np.uint64(j), k]
            factor[i, j] = value * factor[j, j] if j < i else 1 / math.sqrt(value)


@inline
def _eliminate(row: np.ndarray, other: np.ndarray, factor: float, count: int) -> None:
    for part in range(np.uint64(count)):
        row[part] -= factor * other[part]


@routine
def design(tiling: Tiling, count: int, noise: float, shift: float, w: Work) -> float:
    """The filter for the chosen delays, in float64 since they are nearly alike. Returns its dimensions.

    The cells were observed `shift` of a cell after their first subcarriers.
    """
    size, solved, dimensions = tiling.size, w.solved, 0.0
    _factorise(size, count, noise, w)
    for i in range(count):
        for cell in range(size):
            value = _phasor((w.delays[i] - _EARLY) * (2 * cell - size + 1))
            solved[i, 2 * cell], solved[i, 2 * cell + 1] = value.real, value.imag
        for j in range(i):
            _eliminate(solved[i], solved[j], w.factor[i, j], 2 * size)
        for part in range(2 * size):
            solved[i, part] *= w.factor[i, i]
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            _eliminate(solved[i], solved[j], w.factor[j, i], 2 * size)
        delay, share = w.delays[i] - _EARLY, 0.0
        angle = math.pi * delay * (size - 1 + 2 * shift) / _DELAYS
        to_first_subcarrier = complex(math.cos(angle), math.sin(angle))
        for cell in range(size):
            value = complex(solved[i, 2 * cell], solved[i, 2 * cell + 1]) * w.factor[i, i]
            solved[i, 2 * cell], solved[i, 2 * cell + 1] = value.real, value.imag
            share += (value * _phasor(delay * (size - 1 - 2 * cell))).real
            value *= to_first_subcarrier
            w.weights[cell, 2 * i], w.weights[cell, 2 * i + 1] = value.real, value.imag
        w.shares[i] = share
        dimensions += share
    return dimensions


@routine
def sharpen(z: np.ndarray, tiling: Tiling, count: int, noise: float, w: Work) -> int:
    """After `design`: each delay's power from its fitted gains. Returns how many are left."""
    w.energies[:] = 0
    for tile in range(tiling.tiles):
        _product(z, _first_cell(tiling, tile), w.weights, w.tables.in_order[: tiling.size], count, w.gains, 0)
        _add_energies(w.gains, count, w.energies)
    kept = 0
    for i in range(count):
        power = w.energies[2 * i] / (len(z) * tiling.tiles * max(w.shares[i], 1e-12))
        if power * tiling.size > _PRUNED * noise:
            w.delays[kept], w.powers[kept] = w.delays[i], power
            kept += 1
    return max(kept, 1)


@routine
def apply(z: np.ndarray, tiling: Tiling, count: int, period: int, w: Work, h: np.ndarray, first: int) -> None:
    """After `design`: the channel on the layer's subcarriers, from the `first` on, with zeros around them."""
    table, stop = w.tables.synthesis[0 if period == _PERIODS[0] else 1], first + tiling.cells * period
    for tile in range(tiling.tiles):
        cell = _first_cell(tiling, tile)
        _product(z, cell, w.weights, w.tables.in_order[: tiling.size], count, w.gains, 0)
        _product(w.gains, 0, table, w.delays[:count], tiling.size * period, h, first + cell * period)
    h[:, 2 * (first - first % LANES) : 2 * first] = 0
    h[:, 2 * stop : 2 * (stop + -stop % LANES)] = 0


@routine
def power_and_delay(count: int, period: int, w: Work) -> tuple[float, float]:
    """Of the profile. The delay is in FFT lengths, and the strong paths count the most in it."""
    power = weight = delay = 0.0
    for i in range(count):
        power, weight = power + w.powers[i], weight + w.powers[i] ** 2
        delay += w.powers[i] ** 2 * (w.delays[i] - _EARLY)
    return power, delay / (weight * _DELAYS * period)
