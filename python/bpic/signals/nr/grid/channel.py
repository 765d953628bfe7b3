"""Estimating each layer's channel, from its DM-RS alone or from all its symbols.

Each fit is one step from the last. It adds what the residual still holds of a layer to that layer's channel, and
smooths the sum. So layers whose DM-RS are not quite orthogonal come apart over a few fits, and soft decisions enter as
in expectation maximisation.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ....ofdm.fft import COLUMNS, scaled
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
from ....simd.products import power_of
from ....simd.strided import load_apart
from ..dmrs import SYMBOLS
from . import observing, smoothing
from .observing import observe
from .smoothing import Effort
from .state import MOST_TERMS, Layer, State

#: What a fit goes by: the DM-RS with no earlier estimate; the DM-RS; or every symbol.
AFRESH, PILOTS, DECISIONS = range(3)
_STRETCH = 96  # subcarriers: whole cells and vectors, and 170 kB on 16 antennas
_LEAST_NOISE = 1e-6  # of a layer's power
_MOTION = 0.25  # of the noise, that a further term must hold beyond it. What is less costs under 0.1 dB.
_LARGEST_TURN = 0.4  # in radians over the symbols' RMS time, that one fit may add


class Fit(NamedTuple):
    """What is known of one layer during a fit."""

    z: np.ndarray  # [term, N, 2·cell]: the observations
    energy: np.ndarray  # [14]: of what it sends in a cell
    course: np.ndarray  # [term, 14]: the new one


class Work(NamedTuple):
    smoothing: smoothing.Work
    observing: observing.Work
    fits: Fit  # each field with a first axis for the layers
    terms: np.ndarray  # [layer]: that are observed
    weights: np.ndarray  # [2·cell], each value twice


def new_work(antennas: int, width: int, layers: int) -> Work:
    z, courses = scratch(layers, MOST_TERMS, antennas, width // 2 + LANES), (layers, MOST_TERMS, SYMBOLS)
    fits = Fit(z, np.zeros((layers, SYMBOLS)), np.zeros(courses, np.complex64))
    terms, weights = np.zeros(layers, np.int64), scratch(width // 2 + LANES)
    return Work(smoothing.new_work(antennas), observing.new_work(width), fits, terms, weights)


@inline
def _fit_of(k: int, w: Work) -> Fit:
    return Fit(w.fits.z[k], w.fits.energy[k], w.fits.course[k])


@inline
def _measure_energy(sent: np.ndarray, layer: Layer, symbols: int, own: Fit) -> None:
    for t in range(SYMBOLS):
        total = floats(0.0)
        if symbols >> t & 1:
            for at in range(2 * layer.first, 2 * (layer.first + layer.count), LANES):
                value = load(sent, t, at)
                total += value * value
        own.energy[t] = lane_sum(total) * layer.period / layer.count
        if symbols >> t & 1 and layer.dmrs_length == 0:  # an interferer's estimates shrink where it is weak
            own.energy[t] = max(own.energy[t], layer.period)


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
def _first_turn(y: np.ndarray, sent: np.ndarray, layer: Layer, own: Fit, w: observing.Work) -> float:
    """From each position of the DM-RS to the next, where that stands out of the noise."""
    cells, angles, symbols, earlier, positions, t = layer.count // layer.period, 0.0, 0, 0, 0, 0
    while t < SYMBOLS:
        if not layer.dmrs_symbols >> t & 1:
            t += 1
            continue
        own.course[0] = 0
        own.course[0, t : t + layer.dmrs_length] = 1
        z, before = own.z[positions & 1], own.z[~positions & 1]
        observe(y, sent, layer, (layer.first, layer.first + layer.count), own.energy, own.course[0], False, w, z)
        if positions:
            inner, power = _inner(before, z, cells), _inner(z, z, cells).real
            coherence = min(abs(inner) / (power + 1e-30), 1.0)
            angle, variance = cmath.phase(inner), (1 - coherence**2) / (2 * len(z) * cells * coherence**2 + 1e-30)
            angles += angle * max(1 - 2 * variance / (angle**2 + 1e-30), 0.0) if variance < 0.25 else 0.0
            symbols += t - earlier
        earlier, positions, t = t, positions + 1, t + layer.dmrs_length
    return angles / max(symbols, 1)


@inline
def _time_of(energy: np.ndarray) -> tuple[float, float]:
    """The symbols' mean, and their deviation."""
    total = middle = spread = 0.0
    for t in range(SYMBOLS):
        total, middle = total + energy[t], middle + t * energy[t]
    middle /= total
    for t in range(SYMBOLS):
        spread += energy[t] * (t - middle) ** 2 / total
    return middle, math.sqrt(spread)


@routine
def _new_course(layer: Layer, is_of_dmrs: bool, most: int, own: Fit) -> int:
    """Polynomials in time that are orthonormal over the energies, turning at the layer's rate. Returns their number."""
    middle, points = _time_of(own.energy)[0], 0
    for t in range(SYMBOLS):
        points += own.energy[t] > 0
    terms = min(most, points // max(layer.dmrs_length, 1) if is_of_dmrs else points)
    phasor, step = cmath.exp(-1j * layer.turn * middle), cmath.exp(1j * layer.turn)
    for term in range(terms):
        course, norm = own.course[term], 0.0
        for t in range(SYMBOLS):
            course[t] = (t - middle) * own.course[term - 1, t] if term else phasor
            phasor *= step
        for lower in range(term):
            overlap = 0j
            for t in range(SYMBOLS):
                overlap += own.energy[t] * course[t] * own.course[lower, t].conjugate()
            for t in range(SYMBOLS):
                course[t] -= overlap * own.course[lower, t]
        for t in range(SYMBOLS):
            norm += own.energy[t] * (course[t].real ** 2 + course[t].imag ** 2)
        for t in range(SYMBOLS):
            course[t] *= 1 / math.sqrt(norm)
    return terms


@routine
def _add_earlier(s: State, k: int, term: int, centre: int, own: Fit, weights: np.ndarray) -> None:
    """The last estimate, in the middle of each cell."""
    layer, energy = s.layers[k], 0.0
    cells, low, high = layer.count // layer.period, centre // 2, (centre + 1) // 2
    whole = cells - cells % COLUMNS
    for t in range(SYMBOLS):
        energy += own.energy[t]
    for cell in range(cells):
        doubt = 0.0
        for f in range(layer.first + cell * layer.period, layer.first + (cell + 1) * layer.period):
            doubt += s.doubt[k, f]
        weights[2 * cell] = weights[2 * cell + 1] = 0.5 * (1 - doubt / energy)
    for earlier in range(layer.terms):
        overlap = np.complex64(0)
        for t in range(SYMBOLS):
            overlap += np.float32(own.energy[t]) * s.course[k, earlier, t] * own.course[term, t].conjugate()
        for n in range(s.h.shape[2]):
            h, z = s.h[k, earlier, n, 2 * layer.first :].view(np.complex64), own.z[term, n]
            for cell in range(0, whole, COLUMNS):
                at = cell * layer.period
                both = load_apart(h, at + low, layer.period) + load_apart(h, at + high, layer.period)
                store(load(z, 2 * cell) + scaled(both, overlap) * load(weights, 2 * cell), z, 2 * cell)
            for cell in range(whole, cells):
                at = cell * layer.period
                z.view(np.complex64)[cell] += (h[at + low] + h[at + high]) * overlap * weights[2 * cell]


@routine
def _fold_turn(layer: Layer, terms: int, noise: float, own: Fit) -> None:
    """What all antennas and cells share of the linear term is a carrier offset, and goes into the course."""
    cells, (middle, spread) = layer.count // layer.period, _time_of(own.energy)
    power = _inner(own.z[0], own.z[0], cells).real + 1e-30
    angle = _inner(own.z[0], own.z[1], cells).imag / power
    angle *= max(1 - noise / (own.z.shape[1] * cells * power * angle**2 + 1e-30), 0.0)
    angle = min(max(angle, -_LARGEST_TURN), _LARGEST_TURN)
    for n in range(own.z.shape[1]):
        for at in range(0, 2 * cells, LANES):
            store(load(own.z, 1, n, at) - times_j(load(own.z, 0, n, at)) * angle, own.z, 1, n, at)
    layer.turn += angle / spread
    for t in range(SYMBOLS):
        turn = cmath.exp(1j * angle / spread * (t - middle))
        for term in range(terms):
            own.course[term, t] *= turn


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
def _own_noise(layer: Layer, basis: int, own: Fit) -> float:
    """In the residual on its own elements, of which another cell's DMRS may hit only some."""
    cells = layer.count // layer.period
    if basis == DECISIONS:  # the residual then also holds what the fit is about to gain
        return 0.0
    return _inner(own.z[0], own.z[0], cells).real / max(1 - layer.taken / (layer.terms * cells), 0.3)


@routine
def _smooth(
    s: State, k: int, terms: int, centre: int, noise: float, effort: Effort, own: Fit, f: smoothing.Work
) -> None:
    """Each term that holds more than noise. They share one delay profile."""
    layer, z = s.layers[k], own.z[0]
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
        held = max(power - noise, of_profile) if term == 0 else _inner(own.z[term], own.z[term], cells).real - noise
        if term and held < max(noise * (_MOTION + 3 / math.sqrt(len(z) * cells)), effort.floor * power):
            break
        share = smoothing.design(tiling, count, noise * max(of_profile / held, 1.0), shift, f) / tiling.size
        smoothing.apply(own.z[term], tiling, count, layer.period, f, s.h[k, term], layer.first)
        mean_course = 0.0
        for t in range(SYMBOLS):
            s.course[k, term, t] = own.course[term, t]
            mean_course += power_of(own.course[term, t]) * (layer.data_symbols >> t & 1)
        mean_course /= max(count_ones(layer.data_symbols), 1)
        layer.terms, layer.power = term + 1, layer.power + held * mean_course
        layer.error, layer.taken = layer.error + share * noise * mean_course, layer.taken + share * cells


@routine
def _plan(s: State, k: int, basis: int, own: Fit, w: observing.Work) -> int:
    """The layer's energies and its new course. Returns the number of terms."""
    layer, is_of_dmrs = s.layers[k], basis != DECISIONS
    _measure_energy(s.sent[k], layer, layer.dmrs_symbols | (0 if is_of_dmrs else layer.data_symbols), own)
    if basis == AFRESH:
        layer.terms, layer.turn = 0, _first_turn(s.y, s.sent[k], layer, own, w)
    most = MOST_TERMS if is_of_dmrs else min(layer.terms + 1, MOST_TERMS)
    is_interferer = layer.dmrs_length == 0
    return _new_course(layer, is_of_dmrs, 1 if is_interferer else most, own)


@routine
def _observe_all(s: State, layers: int, basis: int, w: Work) -> None:
    """A stretch of all symbols stays in the cache until every layer and term has had it."""
    grid, step = s.y if basis == AFRESH else s.rest, _STRETCH if basis == DECISIONS else len(s.level)
    for start in range(0, len(s.level), step):
        for k in range(layers):
            layer, own = s.layers[k], _fit_of(k, w)
            band = max(start, layer.first), min(start + step, layer.first + layer.count)
            has_partner = basis == AFRESH and layer.pair_step > 0
            for term in range(w.terms[k] if band[0] < band[1] else 0):
                course, z = own.course[term], own.z[term]
                observe(grid, s.sent[k], layer, band, own.energy, course, has_partner, w.observing, z)


@kernel
def fit(s: State, layers: int, basis: int, effort: Effort, w: Work) -> None:
    """Fit the first `layers`. Unless that is `AFRESH`, `s.rest` and the noise are those of the last estimate."""
    for k in range(layers):
        w.terms[k] = _plan(s, k, basis, _fit_of(k, w), w.observing)
    _observe_all(s, layers, basis, w)
    for k in range(layers):
        layer, own, terms, noise = s.layers[k], _fit_of(k, w), w.terms[k], 0.0
        centre = layer.period if basis == DECISIONS else layer.centre
        if basis != AFRESH:
            noise = max(layer.noise, _own_noise(layer, basis, own))
            for term in range(terms):
                _add_earlier(s, k, term, centre, own, w.weights)
            if terms > 1:
                _fold_turn(layer, terms, noise, own)
        _smooth(s, k, terms, centre, noise, effort, own, w.smoothing)
