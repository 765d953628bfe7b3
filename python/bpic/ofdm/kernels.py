"""The front end's loops over every sample. Rows hold the antennas, as pairs of floats."""

import math

import numpy as np

from ..simd import (
    LANES,
    floats,
    kernel,
    lane_index,
    lane_sum,
    load,
    load_first,
    mask_bits,
    pair_sums,
    store,
    store_first,
    swap_pairs,
    times_j,
    where,
)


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
                    re, im = re + later * now, im + later * times_j(now)
            for row, value in enumerate((total, energy, re, im)):
                store(value, sums, block, row)
        for position in range(len(metric)):
            early = late = energy = re = im = floats(0.0)
            for block in range(position, position + 6):
                early, late = early + load(sums, block, 0), late + load(sums, block + 2, 0)
                energy += load(sums, block, 1) + load(sums, block + 2, 1)
                re, im = re + load(sums, block, 2), im + load(sums, block, 3)
            varying = pair_sums(energy - (early * early + late * late) * share)
            weight = where(varying > 1e-5 * pair_sums(energy) + 1e-36, (4 / width) / varying, 0.0)
            re, im = (re - late * early * share) * weight, (im - late * times_j(early) * share) * weight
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
                re, im = re + later * now, im + later * times_j(now)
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
                store(z * phasor.real + times_j(z) * phasor.imag, work, order[n])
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
    work: np.ndarray,
    y: np.ndarray,
    h: np.ndarray,
) -> None:
    """Each slot's weighted samples, and its subcarrier's matrix turned by `rotation`, [symbol, user]."""
    width, entries, users = y.shape[1], h.shape[1], rotation.shape[1]
    for slot in range(len(y)):
        symbol, place = symbols[slot], places[slot]
        if slot == 0 or symbol != symbols[slot - 1]:
            for at in range(0, entries, 2 * users):
                for k in range(users):
                    work[0, at + 2 * k] = work[0, at + 2 * k + 1] = rotation[symbol, k].real
                    work[1, at + 2 * k], work[1, at + 2 * k + 1] = -rotation[symbol, k].imag, rotation[symbol, k].imag
        for at in range(0, width, LANES):
            z = load_first(width - at, spectrum, symbol, bins[slot], at)
            store_first(z * load_first(width - at, weight, at), width - at, y, slot, at)
        for at in range(0, entries, LANES):
            z = load_first(entries - at, channel, place, at)
            store_first(z * load(work, 0, at) + swap_pairs(z) * load(work, 1, at), entries - at, h, slot, at)


@kernel
def _multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    width = b.shape[2]
    for k, row in np.ndindex(a.shape[0], a.shape[1]):
        for at in range(0, width, LANES):
            re = im = floats(0.0)
            for inner in range(a.shape[2]):
                z = load_first(width - at, b, k, inner, at)
                re, im = re + z * a[k, row, inner].real, im + z * a[k, row, inner].imag
            store_first(re + times_j(im), width - at, out, k, row, at)


def multiply(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b for stacks of complex64 matrices. At these sizes BLAS would spend most of its time waking its threads."""
    out = np.empty((*a.shape[:2], b.shape[2]), np.complex64)
    _multiply(np.ascontiguousarray(a), np.ascontiguousarray(b).view(np.float32), out.view(np.float32))
    return out


@kernel
def _add_shares(taps: np.ndarray, power: np.ndarray, profile: np.ndarray) -> None:
    for group in range(len(taps)):
        total = 1e-300
        for delay in range(len(power)):
            power[delay] = 0
            for entry in range(taps.shape[2]):
                tap = taps[group, delay, entry]
                power[delay] += np.float64(tap.real) ** 2 + np.float64(tap.imag) ** 2
            total += power[delay]
        for delay in range(len(power)):
            profile[delay] += power[delay] / total


def delay_profile(taps: np.ndarray) -> np.ndarray:
    """The share of each group's power that comes at each delay, summed over the groups of [group, delay, entry]."""
    profile = np.zeros(taps.shape[1])
    _add_shares(taps, np.empty(len(profile)), profile)
    return profile
