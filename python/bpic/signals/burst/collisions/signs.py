"""Cheap signs that more than one radio is on the air, so that a lone radio need not pay for collisions."""

import numpy as np

from ....ofdm.equaliser.estimate import Estimate
from ....simd import LANES, Vec, floats, kernel, lane_sum, load, per_thread, routine, scratch, store
from ....simd.products import pairs, power_of
from ..format import BurstFormat
from .covariances import split, sum_outer_products

_MOST_ANTENNAS = 8  # that are looked at
_PREFIX_DEVIATIONS = 4.0  # that other signals top in under one look of 20,000
_FAINTEST = 1e-3  # of a burst's power. What is fainter may be its own radio's, or rounding.
_CURVATURE = 3.0  # if a moving channel's slope has a share s of the power, its curvature has up to so many times s²
# Of the sum of the eigenvalues' squares, over that of equal ones. A radio that is just strong enough to decode adds so
# much, by the burst's version. The second, over the number of symbols, is four times the sampling error.
_COLOUR, _COLOUR_BY_CHANCE = {1: 0.1, 2: 0.03}, 1.5
_STEP = 3.5  # from the quietest symbol to the loudest, which noise does not reach on 32 subcarriers


@kernel
def _prefix_deviations(samples: np.ndarray, size: int, prefix: int, folded: np.ndarray) -> float:
    antennas, squares, place = min(samples.shape[1], _MOST_ANTENNAS // 2), 1e-300, 0
    for n in range(len(samples) - size):
        repeated = np.complex64(0)
        for antenna in range(antennas):
            repeated += samples[n + size, antenna] * np.conj(samples[n, antenna])
        folded[place] += repeated
        squares, place = squares + power_of(complex(repeated)), place + 1 if place + 1 < len(folded) else 0
    mean, total, best = folded.mean(), folded[-prefix:].sum(), 0.0  # a tone repeats everywhere, and so is in the mean
    for place in range(len(folded)):
        total += folded[place] - folded[place - prefix]
        best = max(power_of(total - prefix * mean), best)
    return (best * len(folded) / (squares * prefix)) ** 0.5


def has_prefixes(samples: np.ndarray, burst: BurstFormat) -> bool:
    """Whether much of the power in samples [T, N] repeats as this format's cyclic prefixes do."""
    folded = np.zeros(burst.symbol_length, complex)
    return _prefix_deviations(samples, burst.fft_size, burst.prefix, folded) > _PREFIX_DEVIATIONS


@per_thread
def _workspace(symbols: int, antennas: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The burst's beam and its slope in time come before the antennas."""
    return (
        scratch(symbols, 2 + antennas, 2, LANES),
        scratch(antennas, 2, LANES),
        scratch(2 + antennas, 2 + antennas, 2, LANES),
    )


@routine
def _take_vectors(y: np.ndarray, h: np.ndarray, at: int, vectors: np.ndarray, levels: np.ndarray) -> None:
    """Of sixteen subcarriers. Each symbol's power beside the beam is added to `levels`."""
    gain = floats(1e-30)
    for n in range(len(h)):
        gain += load(h, n, 0) * load(h, n, 0) + load(h, n, 1) * load(h, n, 1)
    for t in range(len(y)):
        split(y[t], at, vectors[t, 2:])
        re = im = power = floats(0.0)
        for n in range(len(h)):
            yr, yi, hr, hi = load(vectors, t, 2 + n, 0), load(vectors, t, 2 + n, 1), load(h, n, 0), load(h, n, 1)
            re, im, power = re + (hr * yr + hi * yi), im + (hr * yi - hi * yr), power + (yr * yr + yi * yi)
        levels[t] += lane_sum(power - (re * re + im * im) / gain)
        for part, value in enumerate((re, im)):
            store(value, vectors, t, 0, part)
            store(value * np.float32(t / len(y) - 0.5), vectors, t, 1, part)


@routine
def _eliminate(matrix: np.ndarray, k: int) -> None:
    """Take what entry k explains out of the covariance of the later ones."""
    share = 1.0 / (load(matrix, k, k, 0) + 1e-20)
    for i in range(k + 1, len(matrix)):
        ar, ai = load(matrix, i, k, 0) * share, load(matrix, i, k, 1) * share
        for j in range(k + 1, i + 1):
            br, bi = load(matrix, j, k, 0), load(matrix, j, k, 1)
            store(load(matrix, i, j, 0) - (ar * br + ai * bi), matrix, i, j, 0)
            store(load(matrix, i, j, 1) - (ai * br - ar * bi), matrix, i, j, 1)


@routine
def _trace(matrix: np.ndarray) -> Vec:
    """Over the antennas."""
    total = floats(0.0)
    for i in range(2, len(matrix)):
        total += load(matrix, i, i, 0)
    return total


@kernel
def _beside_beam(
    y: np.ndarray, h: np.ndarray, subcarriers: int, work: tuple, levels: np.ndarray
) -> tuple[float, float, float, float]:
    """The power; its shares that the beam's slope explains, and that are then left; and their tr R² over (tr R)²."""
    vectors, own, matrix = work
    whole = with_slope = left = squares = traces = floats(1e-30)
    for at in (subcarriers // 4 - LANES // 2, 3 * subcarriers // 4 - LANES // 2):
        split(h, at, own)
        _take_vectors(y, own, at, vectors, levels)
        sum_outer_products(vectors, matrix, 0)
        whole += _trace(matrix)
        _eliminate(matrix, 0)
        with_slope += _trace(matrix)
        _eliminate(matrix, 1)
        trace = _trace(matrix)
        left, traces = left + trace, traces + trace * trace
        for i in range(2, len(matrix)):
            squares += load(matrix, i, i, 0) * load(matrix, i, i, 0)
            for j in range(2, i):
                re, im = load(matrix, i, j, 0), load(matrix, i, j, 1)
                squares += 2.0 * (re * re + im * im)
    power = lane_sum(whole)
    return power, lane_sum(with_slope - left) / power, lane_sum(left) / power, lane_sum(squares) / lane_sum(traces)


def shows_another(first: Estimate, burst: BurstFormat) -> bool:
    """Whether something comes from another direction than a one-user burst does, by its first estimate.

    On a subcarrier, noise fills all other directions alike. Two antennas have only one other, and there a radio shows
    by its pauses.
    """
    y, weights = first.y, first.whitener[:_MOST_ANTENNAS]
    directions, symbols = np.count_nonzero(weights) - 1, len(y) - 2
    if directions < 1:
        return False
    levels, work = np.zeros(len(y)), _workspace(len(y), len(weights))
    power, slope, left, squares = _beside_beam(pairs(y), pairs(first.h[0, 0]), first.layout.subcarriers, work, levels)
    moving = max(slope - left / symbols, 0)  # any slope explains that much of what is left
    if directions == 1:  # a slope has three times its mean power at the ends
        step = (levels.max() - _STEP * levels.min()) * len(y) / power
        return bool(step > _FAINTEST + 2 * _CURVATURE * moving)
    colour = squares - (directions + symbols) / (directions * symbols + 1)  # over that of noise
    is_coloured = directions * colour > _COLOUR[burst.version] + _COLOUR_BY_CHANCE / symbols
    return is_coloured and left * colour**0.5 > _FAINTEST / 2 + _CURVATURE * moving**2
