"""The front end's loops over every sample. Rows hold the antennas, as pairs of floats."""

import math

import numpy as np

from ..simd import (
    LANES,
    Vec,
    floats,
    inline,
    kernel,
    lane_index,
    lane_sum,
    load,
    load_first,
    mask_bits,
    store,
    store_first,
    swap_pairs,
    where,
)


@inline
def _times_j(z: Vec) -> Vec:
    return swap_pairs(z) * where((lane_index() & 1) == 1, floats(1.0), -1.0)


@inline
def _pair_sums(a: Vec) -> Vec:
    return a + swap_pairs(a)


@kernel
def copy_clean(samples: np.ndarray, largest: float, out: np.ndarray) -> int:
    """Copy rows, with 0 for NaN and for anything beyond `largest`. Returns how many rows held such a value."""
    width, count = samples.shape[1], 0
    for n in range(len(samples)):
        bad = 0
        for at in range(0, width, LANES):
            value = load_first(width - at, samples, n, at)
            good = abs(value) < largest
            store_first(where(good, value, 0.0), width - at, out, n, at)
            bad |= mask_bits(~good)
        count += bad != 0
    return count


@kernel
def periodicity(samples: np.ndarray, hop: int, sums: np.ndarray, metric: np.ndarray) -> None:
    """At every `hop`, the correlation of the next six hops with the samples two hops later, averaged over antennas.

    Each antenna's mean is removed and its level divided out, so a DC offset or a loud antenna does not count. The
    products have the same phase on every antenna, so they cannot cancel.
    """
    width = samples.shape[1]
    share = 1 / (6 * hop)
    for position in range(len(metric)):
        metric[position] = 0
    for at in range(0, width, LANES):
        for block in range(len(metric) + 7):
            total = energy = re = im = floats(0.0)
            for n in range(block * hop, (block + 1) * hop):
                now = load_first(width - at, samples, n, at)
                total, energy = total + now, energy + now * now
                if block < len(metric) + 5:
                    later = load_first(width - at, samples, n + 2 * hop, at)
                    re, im = re + later * now, im + later * _times_j(now)
            for row, value in enumerate((total, energy, re, im)):
                store(value, sums, block, row)
        for position in range(len(metric)):
            early = late = energy = re = im = floats(0.0)
            for block in range(position, position + 6):
                early, late = early + load(sums, block, 0), late + load(sums, block + 2, 0)
                energy += load(sums, block, 1) + load(sums, block + 2, 1)
                re, im = re + load(sums, block, 2), im + load(sums, block, 3)
            varying = _pair_sums(energy - (early * early + late * late) * share)
            weight = where(varying > 1e-5 * _pair_sums(energy) + 1e-36, (4 / width) / varying, 0.0)
            re, im = (re - late * early * share) * weight, (im - late * _times_j(early) * share) * weight
            metric[position] += complex(lane_sum(re), lane_sum(im))


@kernel
def survey(samples: np.ndarray, period: int, prefix: int, mean: np.ndarray) -> complex:
    """Each antenna's mean, and the correlation of every symbol's prefix with its end."""
    width = samples.shape[1]
    correlation = 0j
    for at in range(0, width, LANES):
        total = re = im = floats(0.0)
        for n in range(len(samples)):
            total += load_first(width - at, samples, n, at)
        total *= 1 / len(samples)
        store_first(total, width - at, mean, at)
        for start in range(0, len(samples) - period + 1, period):
            for n in range(start, start + prefix):
                now = load_first(width - at, samples, n, at) - total
                later = load_first(width - at, samples, n + period - prefix, at) - total
                re, im = re + later * now, im + later * _times_j(now)
        correlation += complex(lane_sum(re), lane_sum(im))
    return correlation


@kernel
def demodulate(
    samples: np.ndarray,
    starts: np.ndarray,
    mean: np.ndarray,
    turn: float,
    order: np.ndarray,
    twiddle: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each start: remove the mean and a carrier offset of `turn` radians a sample, then take a radix-2 FFT.

    The lanes hold eight antennas, so the butterflies need no shuffles between bins.
    """
    size, width = len(order), samples.shape[1]
    step = complex(math.cos(turn), -math.sin(turn))
    for symbol, start in enumerate(starts):
        for at in range(0, width, LANES):
            offset = load_first(width - at, mean, at)
            phasor = complex(math.cos(turn * start), -math.sin(turn * start))
            for n in range(size):
                z = load_first(width - at, samples, start + n, at) - offset
                store(z * phasor.real + _times_j(z) * phasor.imag, work, order[n])
                phasor *= step
            half = 1
            while half < size:
                for i in range(half):
                    w = twiddle[half + i]
                    real, imaginary = floats(w.real), where((lane_index() & 1) == 1, floats(w.imag), -w.imag)
                    for top in range(i, size, 2 * half):
                        a, b = load(work, top), load(work, top + half)
                        b = b * real + swap_pairs(b) * imaginary
                        store(a + b, work, top)
                        store(a - b, work, top + half)
                half *= 2
            for n in range(size):
                store_first(load(work, n), width - at, out, symbol, n, at)


@kernel
def assemble(
    spectrum: np.ndarray,
    symbols: np.ndarray,
    bins: np.ndarray,
    places: np.ndarray,
    weight: np.ndarray,
    channel: np.ndarray,
    rotation: np.ndarray,
    y: np.ndarray,
    h: np.ndarray,
) -> None:
    """Each slot's weighted samples, and its subcarrier's matrix turned by its symbol's phase for each user.

    `rotation` is [symbol, part, entry], with the cosine and the sine repeated for every float of a matrix.
    """
    width, entries = y.shape[1], h.shape[1]
    for slot in range(len(y)):
        symbol = symbols[slot]
        for at in range(0, width, LANES):
            z = load_first(width - at, spectrum, symbol, bins[slot], at)
            store_first(z * load_first(width - at, weight, at), width - at, y, slot, at)
        for at in range(0, entries, LANES):
            left = entries - at
            z = load_first(left, channel, places[slot], at)
            z = z * load_first(left, rotation, symbol, 0, at) + _times_j(z) * load_first(left, rotation, symbol, 1, at)
            store_first(z, left, h, slot, at)
