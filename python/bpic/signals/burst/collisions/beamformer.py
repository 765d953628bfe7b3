"""Taking one burst out of a collision, by a beam for each part of its grid.

The other bursts begin and end anywhere, and each reaches the array from another direction on each subcarrier. So the
covariance of what is not this burst is taken afresh around each element. The beam R⁻¹h / hᴴR⁻¹h then passes the burst
unchanged and lets the least of the rest through (MVDR), which is unbiased MMSE.
"""

from typing import NamedTuple

import numpy as np

from ....detection.kernels.decisions import posterior
from ....ofdm.equaliser.decisions import KnownSymbols, SymbolEstimates
from ....ofdm.equaliser.estimate import Estimate, turn
from ....ofdm.layout import Layout
from ....qam import Qam
from ....simd import (
    LANES,
    Vec,
    evens,
    floats,
    inline,
    kernel,
    load,
    maximum,
    odds,
    per_thread,
    routine,
    scratch,
    store,
    zip_high,
    zip_low,
)
from ....simd.products import pairs
from .covariances import factorise, solve_lower, solve_upper, split, sum_outer_products

# A group of symbols shares its beams. Their covariance is that of five groups and seven subcarriers, 105 elements.
# Fewer let the beams fit the noise, and more blur the others' directions.
_GROUP, _GROUPS_AROUND, _SUBCARRIERS_AROUND = 3, 2, 3
_ELEMENTS_AN_ANTENNA = 8  # a large array takes more subcarriers, to have so many
_LEAST_VARIANCE = 1e-4


class _Scratch(NamedTuple):
    vectors: np.ndarray  # [_GROUP, N, 2, LANES]
    line: np.ndarray  # [N, N, 2, width and a border of zeros]: one group's products
    local: np.ndarray  # [group, vector, N, N, 2, LANES]: those summed over neighbouring subcarriers
    factor: np.ndarray
    beam: np.ndarray  # [N, 2, LANES]
    errors: np.ndarray  # [group, width and a border of zeros]


@per_thread
def _workspace(symbols: int, antennas: int, width: int) -> _Scratch:
    groups, matrix = -(-symbols // _GROUP), (antennas, antennas, 2)
    return _Scratch(
        scratch(_GROUP, antennas, 2, LANES),
        scratch(*matrix, width + 2 * LANES),
        scratch(groups, width // LANES, *matrix, LANES),
        scratch(*matrix, LANES),
        scratch(antennas, 2, LANES),
        scratch(groups, width + 2 * LANES),
    )


@inline
def _neighbouring_groups(group: int, groups: int) -> tuple[int, int]:
    """The first and the stop. At either end of the burst, the window moves inwards."""
    first = max(min(group - _GROUPS_AROUND, groups - 2 * _GROUPS_AROUND - 1), 0)
    return first, min(first + 2 * _GROUPS_AROUND + 1, groups)


@inline
def _sum_around(line: np.ndarray, at: int, around: int) -> Vec:
    total = load(line, LANES + at)
    for distance in range(1, around + 1):
        total += load(line, LANES + at - distance) + load(line, LANES + at + distance)
    return total


@routine
def _local_covariances(residual: np.ndarray, around: int, w: _Scratch) -> None:
    width = residual.shape[2] // 2
    for group in range(len(w.local)):
        rows = residual[group * _GROUP : (group + 1) * _GROUP]
        for at in range(0, width, LANES):
            for index in range(len(rows)):
                split(rows[index], at, w.vectors[index])
            sum_outer_products(w.vectors[: len(rows)], w.line, LANES + at)
        for i in range(len(w.line)):
            for j in range(i + 1):
                for part in range(2):
                    for at in range(0, width, LANES):
                        store(_sum_around(w.line[i, j, part], at, around), w.local, group, at // LANES, i, j, part)


@routine
def _factorise_around(group: int, vector: int, loading: float, w: _Scratch) -> None:
    first, stop = _neighbouring_groups(group, len(w.local))
    for i in range(len(w.factor)):
        for j in range(i + 1):
            re = im = floats(0.0)
            for other in range(first, stop):
                re, im = re + load(w.local, other, vector, i, j, 0), im + load(w.local, other, vector, i, j, 1)
            store(re, w.factor, i, j, 0)
            store(im, w.factor, i, j, 1)
    factorise(w.factor, loading)


@routine
def _steer(h: np.ndarray, at: int, w: _Scratch) -> Vec:
    """Put R⁻¹h into `w.beam`, and return 1 / hᴴR⁻¹h."""
    split(h, at, w.beam)
    solve_lower(w.factor, w.beam)
    gain = floats(1e-30)
    for n in range(len(w.beam)):
        gain += load(w.beam, n, 0) * load(w.beam, n, 0) + load(w.beam, n, 1) * load(w.beam, n, 1)
    solve_upper(w.factor, w.beam)
    return 1.0 / gain


@kernel
def _beamform(
    y: np.ndarray,
    residual: np.ndarray,
    h: np.ndarray,
    point: np.ndarray,
    around: int,
    loading: float,
    w: _Scratch,
    out: np.ndarray,
) -> None:
    _local_covariances(residual, around, w)
    for group in range(len(w.local)):
        for at in range(0, y.shape[2] // 2, LANES):
            _factorise_around(group, at // LANES, loading, w)
            scale = floats(0.0)
            for t in range(group * _GROUP, min((group + 1) * _GROUP, len(y))):
                if t == group * _GROUP or point[t] != point[t - 1]:
                    scale = _steer(h[point[t]], at, w)
                re = im = floats(0.0)
                for n in range(len(w.beam)):
                    low, high = load(y, t, n, 2 * at), load(y, t, n, 2 * at + LANES)
                    yr, yi, wr, wi = evens(low, high), odds(low, high), load(w.beam, n, 0), load(w.beam, n, 1)
                    re, im = re + (wr * yr + wi * yi), im + (wr * yi - wi * yr)
                store(zip_low(re * scale, im * scale), out, t, 0, 2 * at)
                store(zip_high(re * scale, im * scale), out, t, 0, 2 * at + LANES)


def beamform(estimate: Estimate, residual: np.ndarray, loading: float, out: np.ndarray) -> None:
    """The burst's symbols, into `out` [T, 1, width].

    Args:
        residual: what the decisions so far leave of y.
        loading: added to each covariance's diagonal, over its mean. While the burst itself is still in the residual,
            it keeps an error in H from turning the beam against the burst.
    """
    symbols, antennas, width = estimate.y.shape
    subcarriers = _ELEMENTS_AN_ANTENNA * antennas // (_GROUP * (2 * _GROUPS_AROUND + 1))
    around = min(max(subcarriers // 2, _SUBCARRIERS_AROUND), LANES)
    work = _workspace(symbols, antennas, width)
    _beamform(
        pairs(estimate.y), pairs(residual), pairs(estimate.h[0]), estimate.point, around, loading, work, pairs(out)
    )
    turn(out, -estimate.phase, -estimate.tilt, estimate.layout.carriers, out=out)


@inline
def _squared_error(z: np.ndarray, variance: np.ndarray, known: KnownSymbols, t: int, at: int, levels: int) -> Vec:
    """E|z - x|², given z."""
    low, high, is_open = load(z, t, 0, 2 * at), load(z, t, 0, 2 * at + LANES), load(known.is_open, t, 0, at)
    re, im, spread = posterior(low, high, load(variance, t, 0, at), levels)
    low, high = low - load(known.values, t, 0, 2 * at), high - load(known.values, t, 0, 2 * at + LANES)
    re, im = evens(low, high) - re * is_open, odds(low, high) - im * is_open
    return re * re + im * im + spread * is_open


@kernel
def _update_variance(
    z: np.ndarray,
    known: KnownSymbols,
    used: np.ndarray,
    neighbours: np.ndarray,
    levels: int,
    errors: np.ndarray,
    variance: np.ndarray,
) -> None:
    for group in range(len(errors)):
        for at in range(0, len(used), LANES):
            total = floats(0.0)
            for t in range(group * _GROUP, min((group + 1) * _GROUP, len(z))):
                total += _squared_error(z, variance, known, t, at, levels)
            store(total * load(used, at), errors, group, LANES + at)
    for group in range(len(errors)):
        first, stop = _neighbouring_groups(group, len(errors))
        rows = min(stop * _GROUP, len(z)) - first * _GROUP
        for at in range(0, len(used), LANES):
            total = floats(0.0)
            for other in range(first, stop):
                total += _sum_around(errors[other], at, _SUBCARRIERS_AROUND)
            level = maximum(total / (load(neighbours, at) * rows), _LEAST_VARIANCE)
            for t in range(group * _GROUP, min((group + 1) * _GROUP, len(z))):
                store(level, variance, t, 0, at)


class LocalNoise:
    """Learns the variance of a beam's output around each element, by expectation maximisation."""

    def __init__(self, layout: Layout, qam: Qam) -> None:
        self._layout, self._levels = layout, len(qam.levels)
        around = np.convolve(layout.used, np.ones(2 * _SUBCARRIERS_AROUND + 1), "same")
        self._neighbours = np.maximum(around, 1).astype(np.float32)

    def update(self, symbols: SymbolEstimates, known: KnownSymbols, antennas: int) -> None:
        """One step from the variance that `symbols` have."""
        layout = self._layout
        errors = _workspace(layout.symbols, antennas, layout.width).errors
        known = KnownSymbols(pairs(known.values), known.is_open)
        _update_variance(
            pairs(symbols.mean), known, layout.used, self._neighbours, self._levels, errors, symbols.variance
        )
