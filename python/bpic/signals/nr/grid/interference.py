"""Other cells' users, as further layers whose symbols are unknown.

Each resource block's residual is searched for a direction with far more than its share of the energy. A run of such
blocks becomes a layer. Its channel is then fitted like any other, and whitened away before detection.
"""

import math

import numpy as np

from ....simd import (
    LANES,
    Vec,
    count_ones,
    evens,
    floats,
    inline,
    kernel,
    lane_sum,
    load,
    pair_sums,
    routine,
    sqrt,
    store,
    times_j,
    where,
    zip_high,
    zip_low,
)
from ....simd.products import power_of, times, times_conjugate
from ..dmrs import SUBCARRIERS, SYMBOLS
from .noise import ALL_SYMBOLS, covers, quiet_lanes
from .state import MOST_INTERFERERS, NOT_ESTIMATED, Layer, State, as_complex

_POWER_STEPS = 4
_BEYOND_CHANCE = 1.35  # times the edge of the Marchenko-Pastur law, which noise tops in one block of ten thousand
_ALIKE = 0.2  # the squared cosine between two blocks' directions from which they are of one interferer
_CELL = 4  # subcarriers
# The columns of what is found in a resource block: the power in its strongest direction, the mean power in the others,
# and how far the first lies above what chance would make of the second
_STRONGEST, _OTHERS, _PROMINENCE = range(3)


@kernel
def _strongest_directions(
    s: State,
    users: int,
    layers: int,
    symbols: int,
    is_quiet: np.ndarray,
    samples: np.ndarray,
    directions: np.ndarray,
    found: np.ndarray,
) -> float:
    """For each resource block, on the elements without open data: a unit vector, and a row of `found`.

    Returns the largest prominence.
    """
    antennas, rest, largest = s.y.shape[1], s.rest.view(np.complex64), 0.0
    columns = samples.view(np.complex64)
    for t in range(SYMBOLS):
        for at in range(0, len(s.level), LANES):
            store(quiet_lanes(s, users, t, at)[1] if symbols >> t & 1 else floats(0.0), is_quiet, t, at)
    for block in range(len(found)):
        count, total, loudest, most, free = 0, 0.0, 0, 0.0, antennas
        for t in range(SYMBOLS):
            for f in range(block * SUBCARRIERS, (block + 1) * SUBCARRIERS if symbols >> t & 1 else 0):
                if is_quiet[t, f] and not s.spike[f]:
                    for n in range(np.uint64(antennas)):
                        columns[n, np.uint64(count)] = rest[t, n, np.uint64(f)]
                    if s.energy[t, f] > most:
                        loudest, most = count, s.energy[t, f]
                    count, total = count + 1, total + s.energy[t, f]
        for layer in s.layers[users:layers]:
            free -= layer.first <= block * SUBCARRIERS < layer.first + layer.count
        found[block] = 0
        if most > 0 and free > 1:
            for n in range(antennas):
                directions[block, n] = columns[n, loudest] / math.sqrt(most)
                store(floats(0.0), samples, n, 2 * count)
            energy = _power_iteration(samples, count, directions[block])
            strongest, others = energy / count, max(total - energy, 1e-9 * total) / (count * (free - 1))
            prominence = strongest / (others * (1 + math.sqrt(free / count)) ** 2 * (1 + 4 / count))
            found[block, _STRONGEST], found[block, _OTHERS], found[block, _PROMINENCE] = strongest, others, prominence
            largest = max(largest, prominence)
    return largest


@routine
def _power_iteration(samples: np.ndarray, count: int, direction: np.ndarray) -> float:
    """Improves the `direction`, and returns the energy in it of `count` columns. The last row of `samples` is spare."""
    along, norm = samples[len(direction)], 0.0
    for _ in range(_POWER_STEPS):
        for at in range(0, 2 * count, LANES):
            re = im = floats(0.0)
            for n in range(len(direction)):
                value = load(samples, n, at)
                re, im = re + value * direction[n].real, im + value * direction[n].imag
            store(re - times_j(im), along, at)
        norm = 1e-60
        for n in range(len(direction)):
            re = im = floats(0.0)
            for at in range(0, 2 * count, LANES):
                value = load(samples, n, at)
                re, im = re + value * load(along, at), im + value * times_j(load(along, at))
            direction[n] = complex(lane_sum(re), lane_sum(im))
            norm += power_of(np.complex128(direction[n]))
        for n in range(len(direction)):
            direction[n] *= 1 / math.sqrt(norm)
    return math.sqrt(norm)


def add_interferers(s: State, users: int, layers: int, symbols: int) -> int:
    """From the residual in the `symbols` with DM-RS. Returns the number of layers after that."""
    antennas, blocks = s.y.shape[1], len(s.level) // SUBCARRIERS
    directions, found = np.zeros((blocks, antennas), np.complex64), np.empty((blocks, 3))
    work = np.empty_like(s.energy), np.empty((antennas + 1, 2 * SUBCARRIERS * symbols.bit_count() + LANES), np.float32)
    if _strongest_directions(s, users, layers, symbols, *work, directions, found) <= _BEYOND_CHANCE:
        return layers
    strongest, others, prominence = found.T
    is_clear, is_likely = prominence > _BEYOND_CHANCE, prominence > 1
    overlaps = np.einsum("bn,bn->b", directions[:-1].conj(), directions[1:])
    is_alike = np.abs(overlaps) ** 2 > max(_ALIKE, 1.5 / antennas)
    phases = np.r_[0, np.cumsum(np.angle(overlaps))]
    channels = directions * (np.sqrt(np.maximum(strongest - others, 0)) * np.exp(-1j * phases))[:, None]
    starts = np.flatnonzero(is_likely & np.r_[True, ~(is_likely[:-1] & is_alike)])
    stops = np.flatnonzero(is_likely & np.r_[~(is_likely[1:] & is_alike), True]) + 1
    runs = [range(start, stop) for start, stop in zip(starts, stops) if is_clear[start:stop].any()]
    for run in sorted(runs, key=lambda run: -strongest[run].sum())[: users + MOST_INTERFERERS - layers]:
        _add_layer(s, layers, run, channels[run], symbols)
        layers += 1
    return layers


def _add_layer(s: State, k: int, blocks: range, channels: np.ndarray, symbols: int) -> None:
    first, count = SUBCARRIERS * blocks.start, SUBCARRIERS * len(blocks)
    s.layers[k] = (first, count, _CELL, _CELL, 0, ALL_SYMBOLS, symbols, 0, 0, *NOT_ESTIMATED)
    s.layers[k]["terms"], s.course[k, 0] = 1, 1
    s.h[k, 0], s.sent[k], s.is_open[k], s.doubt[k] = 0, 0, 0, 0
    as_complex(s.h)[k, 0, :, first : first + count] = channels.T.repeat(SUBCARRIERS, axis=1)


@inline
def _energy_of(h: np.ndarray, at: int) -> Vec:
    """Of eight subcarriers, each value twice."""
    total = floats(0.0)
    for n in range(len(h)):
        value = load(h, n, at)
        total += value * value
    return pair_sums(total)


@inline
def _along(h: np.ndarray, rows: np.ndarray, at: int) -> Vec:
    total = floats(0.0)
    for n in range(len(h)):
        total += times_conjugate(load(rows, n, at), load(h, n, at))
    return total


@inline
def _take_away(h: np.ndarray, amount: Vec, rows: np.ndarray, at: int) -> None:
    for n in range(len(h)):
        store(load(rows, n, at) - times(load(h, n, at), amount), rows, n, at)


@inline
def _level_at(s: State, at: int) -> Vec:
    """Of eight subcarriers from the float `at` on, each value twice."""
    level = load(s.level, at // 2 & -LANES)
    return zip_high(level, level) if at // LANES & 1 else zip_low(level, level)


@inline
def _vectors(layer: Layer) -> range:
    """The places of all that its channel is valid in, in floats."""
    return range(2 * (layer.first & -LANES), 2 * (layer.first + layer.count + LANES - 1 & -LANES), LANES)


@kernel
def follow(s: State, users: int, layers: int, symbols: int) -> None:
    """Move the interferers' symbols to their MMSE estimates, and take that out of `rest` and its `energy`."""
    for k in range(users, layers):
        h, scale, vectors = s.h[k, 0], abs(s.course[k, 0, 0]), _vectors(s.layers[k])
        for at in range(vectors.start, vectors.stop, 2 * LANES):
            shares = floats(0.0), floats(0.0)
            for half in (0, LANES):
                energy, level = _energy_of(h, at + half) * scale**2, _level_at(s, at + half)
                shares = shares[1], energy / (energy + level)
                for t in range(SYMBOLS):
                    if symbols >> t & 1:
                        earlier = load(s.sent, k, t, at + half)
                        step = (_along(h, s.rest[t], at + half) * scale - earlier * level) / (energy + level)
                        store(earlier + step, s.sent, k, t, at + half)
                        _take_away(h, step * scale, s.rest[t], at + half)
            share = evens(shares[0], shares[1])
            store(count_ones(symbols) * (1.0 - share), s.doubt, k, at // 2)
            for t in range(SYMBOLS):
                if symbols >> t & 1:
                    store(load(s.followed, t, at // 2) + share, s.followed, t, at // 2)
                    energy = evens(_energy_of(s.rest[t], at), _energy_of(s.rest[t], at + LANES))
                    before = load(s.energy, t, at // 2)
                    store(where((before >= 0.0) & (energy > 0.0), energy, before), s.energy, t, at // 2)


@kernel
def whiten(s: State, h: np.ndarray, users: int, layers: int) -> None:
    """Shrink `rest` and the copy `h` of the channels in each interferer's direction, down to the noise."""
    for k in range(users, layers):
        own, scale = h[k, 0], abs(s.course[k, 0, 0])
        for at in _vectors(s.layers[k]):
            energy, level = _energy_of(own, at), _level_at(s, at)
            weight = (1.0 - sqrt(level / (level + energy * scale**2))) / (energy + 1e-30)
            for t in range(SYMBOLS):
                _take_away(own, _along(own, s.rest[t], at) * weight, s.rest[t], at)
            for other in range(layers):
                if (other < users or other > k) and covers(s.layers[other], at // 2 & -LANES):
                    for term in range(s.layers[other].terms):
                        _take_away(own, _along(own, h[other, term], at) * weight, h[other, term], at)
