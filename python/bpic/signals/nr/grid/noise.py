"""What the model leaves of a slot, and the noise that this shows."""

import math
from typing import NamedTuple

import numpy as np

from ....ofdm.fft import scaled
from ....simd import (
    LANES,
    Vec,
    count_ones,
    evens,
    floats,
    imaginaries,
    inline,
    kernel,
    lane_index,
    lane_sum,
    load,
    mask_bits,
    odds,
    reals,
    routine,
    scratch,
    store,
    times_j,
    where,
    zip_high,
    zip_low,
)
from ..dmrs import SUBCARRIERS, SYMBOLS
from .state import MOST_TERMS, Layer, State

ALL_SYMBOLS = (1 << SYMBOLS) - 1
_LEAST_NOISE = 1e-6  # of the layers' power; about what float32 can cancel
_APART = 1.15  # the ratio of levels from which a resource block keeps its own, beyond the sampling error
_SURGE = 1.25  # and a symbol


class Work(NamedTuple):
    factors: np.ndarray  # [term of any layer, 4, LANES]: of two vectors of subcarriers, in the form of a product
    places: np.ndarray  # [term of any layer]: where it begins in h
    sums: np.ndarray  # [3, width]: over the quiet symbols, their energy, their free dimensions and their number
    blocks: np.ndarray  # [2, resource block]: the first two of those


def new_work(width: int, layers: int) -> Work:
    most = layers * MOST_TERMS
    return Work(scratch(most, 4, LANES), np.zeros(most, np.int64), scratch(3, width), np.zeros((2, width)))


@inline
def covers(layer: Layer, at: int) -> bool:
    """Whether it has any of the vector of subcarriers from `at` on."""
    return layer.first < at + LANES and at < layer.first + layer.count


@inline
def list_terms(s: State, layers: int, t: int, at: int, only_known: bool, w: Work) -> int:
    """Those of the first `layers` that have sent anything here, or anything that is known. Returns their number."""
    count = 0
    for k in range(layers):
        layer = s.layers[k]
        if not covers(layer, at) or not (layer.data_symbols | layer.dmrs_symbols) >> t & 1:
            continue
        low, high = load(s.sent, k, t, 2 * at), load(s.sent, k, t, 2 * at + LANES)
        if only_known:
            is_known = 1.0 - load(s.is_open, k, t, at)
            low, high = low * zip_low(is_known, is_known), high * zip_high(is_known, is_known)
        if not mask_bits(abs(low) + abs(high) > 0.0):
            continue
        for term in range(layer.terms):
            course = s.course[k, term, t]
            for half, value in enumerate((low, high)):
                factor = scaled(value, course)
                store(reals(factor), w.factors, count, 2 * half)
                store(imaginaries(factor), w.factors, count, 2 * half + 1)
            w.places[count] = (k * MOST_TERMS + term) * s.h[0, 0].size
            count += 1
    return count


@inline
def without_terms(low: Vec, high: Vec, h: np.ndarray, at: int, count: int, w: Work) -> tuple[Vec, Vec]:
    """What is left of two vectors of y, after `list_terms`. `h` is flat, and `at` is their place in a term of it."""
    low_turned = high_turned = floats(0.0)
    for index in range(np.uint64(count)):
        a, b = load(h, w.places[index] + at), load(h, w.places[index] + at + LANES)
        low, low_turned = low - a * load(w.factors, index, 0), low_turned + a * load(w.factors, index, 1)
        high, high_turned = high - b * load(w.factors, index, 2), high_turned + b * load(w.factors, index, 3)
    return low - times_j(low_turned), high - times_j(high_turned)


@inline
def is_heard(grid: np.ndarray, t: int, at: int) -> Vec:
    """Where it is not erased. The first antenna nearly always shows that."""
    heard = floats(0.0)
    for n in range(grid.shape[1]):
        low, high = abs(load(grid, t, n, 2 * at)), abs(load(grid, t, n, 2 * at + LANES))
        heard += evens(low, high) + odds(low, high)
        if not mask_bits(~(heard > 0.0)):
            break
    return heard > 0.0


@kernel
def subtract(s: State, layers: int, symbols: int, only_known: bool, w: Work) -> None:
    """`rest` and its `energy` in some `symbols`, without what the first `layers` sent, or `only_known` of it."""
    h = s.h.reshape(s.h.size)
    for at in range(0, len(s.level), LANES):
        is_clean = load(s.spike, at) == 0.0
        for t in range(SYMBOLS):
            if not symbols >> t & 1:
                continue
            count, heard = list_terms(s, layers, t, at, only_known, w), is_heard(s.y, t, at)
            kept = where(heard, floats(1.0), 0.0)
            shown = kept if only_known else where(is_clean, kept, 0.0)  # a tone must not enter the channel
            of_low = of_high = floats(0.0)
            for n in range(s.y.shape[1]):
                low, high = load(s.y, t, n, 2 * at), load(s.y, t, n, 2 * at + LANES)
                low, high = without_terms(low, high, h, n * s.y.shape[2] + 2 * at, count, w)
                of_low, of_high = of_low + low * low, of_high + high * high
                store(low * zip_low(shown, shown), s.rest, t, n, 2 * at)
                store(high * zip_high(shown, shown), s.rest, t, n, 2 * at + LANES)
            store(where(heard, evens(of_low, of_high) + odds(of_low, of_high), -1.0), s.energy, t, at)


@inline
def quiet_lanes(s: State, users: int, t: int, at: int) -> tuple[Vec, Vec]:
    """1 where one of the `users`' layers has a symbol of DM-RS; and 1 where, besides, none has open data."""
    place, has_dmrs, has_data = lane_index() + at, floats(0.0), floats(0.0)
    for k in range(users):
        layer = s.layers[k]
        if covers(layer, at):
            has_data += load(s.is_open, k, t, at)
            if layer.dmrs_symbols >> t & 1:
                has_dmrs = where((place >= layer.first) & (place < layer.first + layer.count), 1.0, has_dmrs)
    has_dmrs = where(load(s.energy, t, at) >= 0.0, has_dmrs, 0.0)
    return has_dmrs, where(has_data > 0.0, 0.0, has_dmrs)


@routine
def _sum_quiet(s: State, users: int, symbols: int, w: Work) -> None:
    """Where others' data lies on all of the DM-RS, that counts as noise."""
    antennas = s.y.shape[1]
    for at in range(0, len(s.level), LANES):
        for is_choosy in (True, False):
            energy = free = count = floats(0.0)
            for t in range(SYMBOLS):
                if symbols >> t & 1:
                    has_dmrs, is_quiet = quiet_lanes(s, users, t, at)
                    weight = is_quiet if is_choosy else has_dmrs
                    energy, count = energy + weight * load(s.energy, t, at), count + weight
                    free += weight * (antennas - load(s.followed, t, at))
            if lane_sum(count) > 0:
                break
        store(energy, w.sums, 0, at)
        store(free, w.sums, 1, at)
        store(count, w.sums, 2, at)


@routine
def _sum_blocks(s: State, layers: int, share: float, w: Work) -> int:
    """Without tones. The estimates have taken `share` of their dimensions from these symbols."""
    blocks, antennas = len(s.level) // SUBCARRIERS, s.y.shape[1]
    for block in range(blocks):
        energy = free = 0.0
        for f in range(block * SUBCARRIERS, (block + 1) * SUBCARRIERS):
            if s.spike[f] == 0:
                energy, free = energy + w.sums[0, f], free + w.sums[1, f]
        taken = 0.0
        for layer in s.layers[:layers]:
            if layer.first <= block * SUBCARRIERS < layer.first + layer.count:
                taken += layer.taken * share * antennas * SUBCARRIERS / layer.count
        w.blocks[0, block], w.blocks[1, block] = energy, max(free - taken, 0.2 * free)
    return blocks


@routine
def _set_levels(s: State, blocks: int, w: Work) -> None:
    """One level for all resource blocks but those that plainly differ."""
    logarithms = weight = 0.0
    for block in range(blocks):
        if w.blocks[1, block] > 0:
            logarithms += w.blocks[1, block] * math.log(w.blocks[0, block] / w.blocks[1, block] + 1e-30)
            weight += w.blocks[1, block]
    typical = math.exp(logarithms / max(weight, 1e-30))
    for _ in range(2):
        energy = free = 0.0
        for block in range(blocks):
            if not _differs(w.blocks[0, block], w.blocks[1, block], typical):
                energy, free = energy + w.blocks[0, block], free + w.blocks[1, block]
        typical = energy / free if free > 0 else typical
    s.level[:] = typical
    for block in range(blocks):
        if _differs(w.blocks[0, block], w.blocks[1, block], typical):
            s.level[block * SUBCARRIERS : (block + 1) * SUBCARRIERS] = w.blocks[0, block] / w.blocks[1, block]


@inline
def _differs(energy: float, dimensions: float, level: float) -> bool:
    bar = _APART * (1 + 4 / math.sqrt(dimensions + 1e-9))
    return energy > bar * level * dimensions or bar * energy < level * dimensions


@routine
def _find_spikes(s: State, w: Work) -> bool:
    """A leaking carrier arrives from its user's direction, so it counts with its energy on all antennas."""
    energy, free, count, has_new = w.sums[0], w.sums[1], w.sums[2], False
    for f in range(len(s.level)):
        # Noise alone tops this bar on one subcarrier in ten million.
        if energy[f] > s.level[f] * (free[f] + 16 + 6 * math.sqrt(free[f])):
            around = 0.0
            for other in range(max(f - 3, 0), min(f + 4, len(s.level))):
                around = max(around, energy[other] if other != f else 0.0)
            if energy[f] > 3 * around:
                has_new |= s.spike[f] == 0
                s.spike[f] = max(energy[f] / count[f], s.spike[f])
    return has_new


@inline
def _surge(s: State, users: int, t: int) -> float:
    """How far the residual of a symbol's soft decisions lies above the noise, if plainly."""
    energy = free = floats(0.0)
    for at in range(0, len(s.level), LANES):
        is_open = floats(0.0)
        for k in range(users):
            if covers(s.layers[k], at):
                is_open += load(s.is_open, k, t, at)
        counts = (is_open > 0.0) & (load(s.energy, t, at) >= 0.0) & (load(s.spike, at) == 0.0)
        energy += where(counts, load(s.energy, t, at) / load(s.noise, t, at), 0.0)
        free += where(counts, s.y.shape[1] - load(s.followed, t, at), 0.0)
    ratio, dimensions = lane_sum(energy) / (lane_sum(free) + 1e-9), lane_sum(free) + 1e-9
    return ratio if dimensions > 1 and ratio > _SURGE * (1 + 3 / math.sqrt(dimensions)) else 1.0


@kernel
def learn(s: State, users: int, layers: int, symbols: int, has_decisions: bool, w: Work) -> None:
    """After `subtract`. The level comes from the `symbols` with DM-RS. Of the `layers`, the first are the `users`'."""
    share = count_ones(symbols) / SYMBOLS if has_decisions else 1.0
    _sum_quiet(s, users, symbols, w)
    _set_levels(s, _sum_blocks(s, layers, share, w), w)
    if _find_spikes(s, w):
        _set_levels(s, _sum_blocks(s, layers, share, w), w)
    total = s.noise[0]
    for f in range(len(total)):
        total[f] = s.level[f] = max(s.level[f], 1e-20)
    for layer in s.layers[:layers]:
        level, added = 0.0, np.float32(layer.error + _LEAST_NOISE * layer.power)
        for f in range(np.uint64(layer.first), np.uint64(layer.first + layer.count)):
            level += s.level[f]
            total[f] += added
        layer.noise = level / layer.count
    for t in range(SYMBOLS - 1, -1, -1):
        for at in range(0, len(total), LANES):
            store(load(total, at), s.noise, t, at)
        surge = _surge(s, users, t) if has_decisions else 1.0
        for at in range(0, len(total), LANES):
            store(load(s.noise, t, at) * surge + load(s.spike, at), s.noise, t, at)


@kernel
def of_antennas(s: State, users: int, symbols: int, levels: np.ndarray) -> float:
    """Each one's energy in `rest` where the `users` have DM-RS, over the noise. Returns in how many elements."""
    count, levels[:] = 0.0, 0
    for t in range(SYMBOLS):
        for at in range(0, len(s.level) if symbols >> t & 1 else 0, LANES):
            has_dmrs = quiet_lanes(s, users, t, at)[0]
            count, weight = count + lane_sum(has_dmrs), has_dmrs / load(s.level, at)
            for n in range(len(levels)):
                low, high = load(s.rest, t, n, 2 * at), load(s.rest, t, n, 2 * at + LANES)
                levels[n] += lane_sum(low * low * zip_low(weight, weight) + high * high * zip_high(weight, weight))
    return count
