"""Estimating each layer's channel, from its DM-RS alone or from all its symbols.

Each fit is one step from the last. It adds what the residual still holds of a layer to that layer's channel, and
smooths the sum. So layers whose DM-RS are not quite orthogonal come apart over a few fits, and soft decisions enter as
in expectation maximisation.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ....simd import (
    LANES,
    count_ones,
    floats,
    inline,
    kernel,
    lane_sum,
    load,
    routine,
    scratch,
    store,
    times_j,
)
from ....simd.products import power_of, times_conjugate
from ..dmrs import SYMBOLS
from . import smoothing
from .smoothing import Effort
from .state import MOST_TERMS, Layer, State

#: What a fit goes by: the DM-RS with no earlier estimate; the DM-RS; or every symbol.
AFRESH, PILOTS, DECISIONS = range(3)
_LEAST_NOISE = 1e-6  # of a layer's power
_MOTION = 0.25  # of the noise, that a further term must hold beyond it. What is less costs under 0.1 dB.
_LARGEST_TURN = 0.4  # in radians over the symbols' RMS time, that one fit may add


class Work(NamedTuple):
    smoothing: smoothing.Work
    z: np.ndarray  # [term, N, 2·cell]: the observations
    energy: np.ndarray  # [14]: of what a layer sends in a cell
    course: np.ndarray  # [term, 14]: the new one
    reference: np.ndarray  # [14, 2·width]: what is sent, times one term's course
    sums: np.ndarray  # [2·width]
    used: np.ndarray  # the symbols that count for one term


def new_work(antennas: int, width: int) -> Work:
    return Work(
        smoothing.new_work(antennas),
        scratch(MOST_TERMS, antennas, width // 2 + LANES),
        np.zeros(SYMBOLS),
        np.zeros((MOST_TERMS, SYMBOLS), np.complex64),
        scratch(SYMBOLS, 2 * width),
        scratch(2 * width),
        np.zeros(SYMBOLS, np.int64),
    )


@inline
def _measure_energy(sent: np.ndarray, layer: Layer, symbols: int, w: Work) -> None:
    for t in range(SYMBOLS):
        total = floats(0.0)
        if symbols >> t & 1:
            for at in range(2 * layer.first, 2 * (layer.first + layer.count), LANES):
                value = load(sent, t, at)
                total += value * value
        w.energy[t] = lane_sum(total) * layer.period / layer.count
        if symbols >> t & 1 and layer.dmrs_length == 0:  # an interferer's estimates shrink where it is weak
            w.energy[t] = max(w.energy[t], layer.period)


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


@routine
def _observe(
    rest: np.ndarray, sent: np.ndarray, layer: Layer, course: np.ndarray, has_partner: bool, w: Work, z: np.ndarray
) -> None:
    """Σ conj(sent·course)·rest over the symbols and over each cell, into z [N, 2·cell]."""
    first, stop, used = 2 * layer.first, 2 * (layer.first + layer.count), 0
    for t in range(SYMBOLS):
        if w.energy[t] > 0 and course[t] != 0:
            for at in range(first, stop, LANES):
                value = load(sent, t, at)
                store(value * course[t].real + times_j(value) * course[t].imag, w.reference, used, at)
            w.used[used] = t
            used += 1
    cells, step = np.uint64(layer.count // layer.period), np.uint64(layer.period)
    sums = w.sums.view(np.complex64)
    for n in range(len(z)):
        for at in range(first, stop, LANES):
            total = floats(0.0)
            for index in range(used):
                total += times_conjugate(load(rest, w.used[index], n, at), load(w.reference, index, at))
            store(total, w.sums, at - first)
        out = z[n].view(np.complex64)
        for cell in range(cells):
            own = sums[cell * step :]
            out[cell] = own[0] + own[1] + own[2] + own[3] + (own[4] + own[5] if step == 6 else np.complex64(0))
        if has_partner:
            _reject_partner(sums, layer, out)
        z[n, 2 * np.int64(cells) : 2 * np.int64(cells) + LANES] = 0


@routine
def _inner(a: np.ndarray, b: np.ndarray, cells: int) -> complex:
    """The mean of conj(a)·b over the antennas and cells."""
    re = im = floats(0.0)
    for n in range(len(a)):
        for at in range(0, 2 * cells, LANES):
            first, second = load(a, n, at), load(b, n, at)
            re, im = re + first * second, im + times_j(first) * second
    return complex(lane_sum(re), lane_sum(im)) / (len(a) * cells)


@routine
def _first_turn(y: np.ndarray, sent: np.ndarray, layer: Layer, w: Work) -> float:
    """From each position of the DM-RS to the next, where that stands out of the noise."""
    cells, angles, symbols, earlier, positions, t = layer.count // layer.period, 0.0, 0, 0, 0, 0
    while t < SYMBOLS:
        if not layer.dmrs_symbols >> t & 1:
            t += 1
            continue
        w.course[0] = 0
        w.course[0, t : t + layer.dmrs_length] = 1
        z, before = w.z[positions & 1], w.z[~positions & 1]
        _observe(y, sent, layer, w.course[0], False, w, z)
        if positions:
            inner, power = _inner(before, z, cells), _inner(z, z, cells).real
            coherence = min(abs(inner) / (power + 1e-30), 1.0)
            angle, variance = cmath.phase(inner), (1 - coherence**2) / (2 * len(z) * cells * coherence**2 + 1e-30)
            angles += angle * max(1 - 2 * variance / (angle**2 + 1e-30), 0.0) if variance < 0.25 else 0.0
            symbols += t - earlier
        earlier, positions, t = t, positions + 1, t + layer.dmrs_length
    return angles / max(symbols, 1)


@routine
def _new_course(layer: Layer, is_of_dmrs: bool, most: int, w: Work) -> tuple[int, float, float]:
    """Polynomials in time that are orthonormal over the energies, turning at the layer's rate.

    Returns their number, and the symbols' mean time and its deviation.
    """
    total = middle = spread = 0.0
    points = 0
    for t in range(SYMBOLS):
        total, middle, points = total + w.energy[t], middle + t * w.energy[t], points + (w.energy[t] > 0)
    middle /= total
    for t in range(SYMBOLS):
        spread += w.energy[t] * (t - middle) ** 2 / total
    terms = min(most, points // max(layer.dmrs_length, 1) if is_of_dmrs else points)
    phasor, step = cmath.exp(-1j * layer.turn * middle), cmath.exp(1j * layer.turn)
    for term in range(terms):
        course, norm = w.course[term], 0.0
        for t in range(SYMBOLS):
            course[t] = (t - middle) * w.course[term - 1, t] if term else phasor
            phasor *= step
        for lower in range(term):
            overlap = 0j
            for t in range(SYMBOLS):
                overlap += w.energy[t] * course[t] * w.course[lower, t].conjugate()
            for t in range(SYMBOLS):
                course[t] -= overlap * w.course[lower, t]
        for t in range(SYMBOLS):
            norm += w.energy[t] * (course[t].real ** 2 + course[t].imag ** 2)
        for t in range(SYMBOLS):
            course[t] *= 1 / math.sqrt(norm)
    return terms, middle, math.sqrt(spread)


@routine
def _add_earlier(s: State, k: int, term: int, centre: int, w: Work) -> None:
    """The last estimate, in the middle of each cell."""
    layer, energy = s.layers[k], 0.0
    cells, low, high = layer.count // layer.period, centre // 2, (centre + 1) // 2
    for t in range(SYMBOLS):
        energy += w.energy[t]
    for cell in range(cells):
        doubt = 0.0
        for f in range(layer.first + cell * layer.period, layer.first + (cell + 1) * layer.period):
            doubt += s.doubt[k, f]
        w.sums[cell] = 0.5 * (1 - doubt / energy)
    for earlier in range(layer.terms):
        overlap = np.complex64(0)
        for t in range(SYMBOLS):
            overlap += np.float32(w.energy[t]) * s.course[k, earlier, t] * w.course[term, t].conjugate()
        for n in range(s.h.shape[2]):
            h, z = s.h[k, earlier, n, 2 * layer.first :].view(np.complex64), w.z[term, n].view(np.complex64)
            for cell in range(np.uint64(cells)):
                at = np.int64(cell) * layer.period
                z[cell] += (h[np.uint64(at + low)] + h[np.uint64(at + high)]) * overlap * w.sums[cell]


@routine
def _fold_turn(layer: Layer, terms: int, middle: float, spread: float, noise: float, w: Work) -> None:
    """What all antennas and cells share of the linear term is a carrier offset, and goes into the course."""
    cells = layer.count // layer.period
    power = _inner(w.z[0], w.z[0], cells).real + 1e-30
    angle = _inner(w.z[0], w.z[1], cells).imag / power
    angle *= max(1 - noise / (w.z.shape[1] * cells * power * angle**2 + 1e-30), 0.0)
    angle = min(max(angle, -_LARGEST_TURN), _LARGEST_TURN)
    for n in range(w.z.shape[1]):
        for at in range(0, 2 * cells, LANES):
            store(load(w.z, 1, n, at) - times_j(load(w.z, 0, n, at)) * angle, w.z, 1, n, at)
    layer.turn += angle / spread
    for t in range(SYMBOLS):
        turn = cmath.exp(1j * angle / spread * (t - middle))
        for term in range(terms):
            w.course[term, t] *= turn


@inline
def _roughness(z: np.ndarray, cells: int) -> float:
    """What a cell does not share with the next. It is at least the noise, and near that in a flat channel."""
    power, shared = 0.0, 0j
    for n in range(len(z)):
        row = z[n].view(np.complex64)
        for cell in range(np.uint64(cells - 1)):
            a, b = row[cell], row[cell + np.uint64(1)]
            power += 0.5 * (a.real**2 + a.imag**2 + b.real**2 + b.imag**2)
            shared += a * b.conjugate()
    return (power - abs(shared)) / (len(z) * (cells - 1))


@inline
def _own_noise(layer: Layer, basis: int, w: Work) -> float:
    """In the residual on its own elements, of which another cell's DMRS may hit only some."""
    cells = layer.count // layer.period
    if basis == DECISIONS:  # the residual then also holds what the fit is about to gain
        return 0.0
    return _inner(w.z[0], w.z[0], cells).real / max(1 - layer.taken / (layer.terms * cells), 0.3)


@routine
def _smooth(s: State, k: int, terms: int, centre: int, noise: float, effort: Effort, w: Work) -> None:
    """Each term that holds more than noise. They share one delay profile."""
    layer, f, z = s.layers[k], w.smoothing, w.z[0]
    cells, shift = layer.count // layer.period, centre / (2 * layer.period)
    tiling = smoothing.tiling_of(cells, effort)
    rows = smoothing.measure_profile(z, tiling, effort, f)
    power = _inner(z, z, cells).real
    if noise == 0:
        noise = smoothing.noise_floor(tiling, f)
        if tiling.thinning > 1:  # the window's main lobe then leaves little of the floor
            noise = min(noise, _roughness(z, cells))
    noise = max(noise, _LEAST_NOISE * power, 1e-20)
    count, layer.evidence = smoothing.choose_delays(tiling, rows, noise, effort, f)
    for _ in range(effort.sharpening):
        smoothing.design(tiling, count, noise, shift, f)
        count = smoothing.sharpen(z, tiling, count, noise, f)
    of_profile, layer.delay = smoothing.power_and_delay(count, layer.period, f)
    layer.terms, layer.power, layer.error, layer.taken = 0, 0.0, 0.0, 0.0
    for term in range(terms):
        own = max(power - noise, of_profile) if term == 0 else _inner(w.z[term], w.z[term], cells).real - noise
        if term and own < max(noise * (_MOTION + 3 / math.sqrt(len(z) * cells)), effort.floor * power):
            break
        share = smoothing.design(tiling, count, noise * max(of_profile / own, 1.0), shift, f) / tiling.size
        smoothing.apply(w.z[term], tiling, count, layer.period, f, s.h[k, term], layer.first)
        mean_course = 0.0
        for t in range(SYMBOLS):
            s.course[k, term, t] = w.course[term, t]
            mean_course += power_of(w.course[term, t]) * (layer.data_symbols >> t & 1)
        mean_course /= max(count_ones(layer.data_symbols), 1)
        layer.terms, layer.power = term + 1, layer.power + own * mean_course
        layer.error, layer.taken = layer.error + share * noise * mean_course, layer.taken + share * cells


@kernel
def fit(s: State, layers: int, basis: int, effort: Effort, w: Work) -> None:
    """Fit the first `layers`. Unless that is `AFRESH`, `s.rest` and the noise are those of the last estimate."""
    for k in range(layers):
        layer, is_of_dmrs = s.layers[k], basis != DECISIONS
        _measure_energy(s.sent[k], layer, layer.dmrs_symbols | (0 if is_of_dmrs else layer.data_symbols), w)
        if basis == AFRESH:
            layer.terms, layer.turn = 0, _first_turn(s.y, s.sent[k], layer, w)
        most = MOST_TERMS if is_of_dmrs else min(layer.terms + 1, MOST_TERMS)
        is_interferer = layer.dmrs_length == 0
        terms, middle, spread = _new_course(layer, is_of_dmrs, 1 if is_interferer else most, w)
        centre = layer.centre if is_of_dmrs else layer.period
        has_partner = basis == AFRESH and layer.pair_step > 0
        for term in range(terms):
            _observe(s.y if basis == AFRESH else s.rest, s.sent[k], layer, w.course[term], has_partner, w, w.z[term])
        noise = 0.0
        if basis != AFRESH:
            noise = max(layer.noise, _own_noise(layer, basis, w))
            for term in range(terms):
                _add_earlier(s, k, term, centre, w)
        if terms > 1 and basis != AFRESH:
            _fold_turn(layer, terms, middle, spread, noise, w)
        _smooth(s, k, terms, centre, noise, effort, w)
