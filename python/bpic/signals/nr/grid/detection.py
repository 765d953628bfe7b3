"""Separating the layers, sixteen subcarriers at a time: by MMSE, or by EP with the decoder's priors.

Where no channel moves, one Gram matrix serves all symbols. It is that of the channels without their turns, so the
detectors work on turned symbols.
"""

import math
from typing import NamedTuple

import numpy as np

from ....coding.ldpc.decoder import STEPS
from ....detection.kernels import state as rows
from ....detection.kernels.bse import many_levels, symbol_posterior
from ....detection.kernels.ep import match_moments
from ....detection.kernels.gram import normalise
from ....detection.kernels.mmse import invert, mmse, solve
from ....detection.kernels.state import Workspace, get, new_workspace, put
from ....detection.problem import NOISE_FLOOR
from ....qam import ERASED, ORDERS, Qam
from ....simd import (
    LANES,
    Vec,
    decay,
    evens,
    floats,
    inline,
    kernel,
    load,
    mask_bits,
    maximum,
    odds,
    scratch,
    store,
    times_j,
    times_sign,
    to_floats,
    where,
    zip_high,
    zip_low,
)
from ....simd.octets import read_ints
from ....simd.products import power_of
from ..dmrs import SYMBOLS
from . import noise as residual
from .noise import covers
from .state import State

_LEVELS = np.array([np.resize(Qam(order).levels, 16) for order in (4, *ORDERS)])  # by the bits on an axis


class Work(NamedTuple):
    matrices: Workspace
    h: np.ndarray  # [K, N, 2, LANES]: real and imaginary parts apart
    y: np.ndarray  # [N, 2, LANES]
    weights: np.ndarray  # [K, N, 4, LANES]: MMSE's, for two vectors of subcarriers, in the form of a product
    listed: np.ndarray  # the layers that are being detected. The other arrays have a row for each, in this order.
    turns: np.ndarray  # theirs in one symbol
    all_turns: np.ndarray  # [any layer, 14]


def new_work(antennas: int, layers: int) -> Work:
    h, y, weights = (scratch(*shape, LANES) for shape in ((layers, antennas, 2), (antennas, 2), (layers, antennas, 4)))
    turns, all_turns = np.zeros(layers, np.complex64), np.zeros((layers, SYMBOLS), np.complex64)
    return Work(new_workspace(1, layers), h, y, weights, np.zeros(layers, np.int64), turns, all_turns)


@inline
def _find_turns(s: State, users: int, w: Work) -> None:
    for k in range(users):
        for t in range(SYMBOLS):
            w.all_turns[k, t] = s.course[k, 0, t] * np.float32(1 / math.sqrt(power_of(s.course[k, 0, t])))


@inline
def _list_open(s: State, users: int, t: int, at: int, earlier: int, w: Work) -> tuple[int, bool]:
    """Returns how many layers have open data here, and whether the `earlier` ones' Gram matrix is stale."""
    count, is_new = 0, False
    for k in range(users):
        layer = s.layers[k]
        if covers(layer, at) and mask_bits(load(s.is_open, k, t, at) > 0.0):
            is_new |= w.listed[count] != k or layer.terms > 1
            w.listed[count], w.turns[count] = k, w.all_turns[k, t]
            count += 1
    return count, is_new or count != earlier


@inline
def _inner(a: np.ndarray, b: np.ndarray) -> tuple[Vec, Vec]:
    """Σ conj(a[n])·b[n]."""
    rr = ii = ri = ir = floats(0.0)
    for n in range(len(a)):
        (ar, ai), (br, bi) = get(a, n, 0), get(b, n, 0)
        rr, ii, ri, ir = rr + ar * br, ii + ai * bi, ri + ar * bi, ir + ai * br
    return rr + ii, ri - ir


@inline
def _load_gram(s: State, h: np.ndarray, count: int, t: int, at: int, w: Work) -> None:
    m = w.matrices
    for row in range(count):
        k, own = w.listed[row], w.h[row]
        for term in range(s.layers[k].terms):
            factor = s.course[k, term, t] * w.turns[row].conjugate()
            for n in range(len(own)):
                low, high = load(h, k, term, n, 2 * at), load(h, k, term, n, 2 * at + LANES)
                hr, hi = evens(low, high), odds(low, high)
                re, im = hr * factor.real - hi * factor.imag, hi * factor.real + hr * factor.imag
                if term:
                    re, im = re + load(own, n, 0), im + load(own, n, 1)
                put(re, im, own, n, 0)
        for column in range(row + 1):
            re, im = _inner(own, w.h[column])
            store(re - im, m.gram, column, row)
            store(re + im, m.gram, row, column)
    normalise(m.gram, count, m.power, m.state, m.per_slot)


@inline
def _scaled_noise(s: State, t: int, at: int, w: Work) -> Vec:
    return maximum(load(s.noise, t, at) * load(w.matrices.per_slot, rows.SCALE), NOISE_FLOOR)


@inline
def _design_weights(count: int, noise: Vec, w: Work) -> None:
    """Unbiased MMSE. Each layer's variance goes into the row VARIANCE."""
    m, scale = w.matrices, load(w.matrices.per_slot, rows.SCALE)
    state, factor = m.state, m.factor[:count]
    for row in range(count):
        store(floats(1.0), state, row, rows.V)
    invert(m.gram, state, factor, noise)
    for row in range(count):
        missed = load(state, row, rows.LOADING) * load(state, row, rows.DIAGONAL)
        unbias = 1.0 / maximum(1.0 - missed, 1e-6)
        store(missed * unbias, state, row, rows.VARIANCE)
        store(unbias * scale, state, row, rows.GAIN)
    for n in range(len(w.y)):
        for row in range(count):
            re, im = get(w.h[row], n, 0)
            put(re, -im, state, row, rows.MATCHED)
        solve(factor, state, rows.MATCHED, rows.Z)
        for row in range(count):
            (re, im), gain = get(state, row, rows.Z), load(state, row, rows.GAIN)
            re, im = re * gain, im * gain
            put(zip_low(re, re), zip_low(im, im), w.weights[row], n, 0)
            put(zip_high(re, re), zip_high(im, im), w.weights[row], n, 2)


@kernel
def linear(s: State, users: int, w: Work) -> None:
    """MMSE on `s.y`, with the noise of its first symbol. It overlooks DM-RS that lies on another's data."""
    _find_turns(s, users, w)
    for at in range(0, len(s.level), LANES):
        count = 0
        for t in range(SYMBOLS):
            listed, is_new = _list_open(s, users, t, at, count, w)
            if listed == 0:
                continue
            if is_new:
                count = listed
                _load_gram(s, s.h, count, t, at, w)
                _design_weights(count, _scaled_noise(s, 0, at, w), w)
            for row in range(count):
                k, weights, turn = w.listed[row], w.weights[row], w.turns[row]
                low = low_turned = high = high_turned = floats(0.0)
                for n in range(len(w.y)):
                    a, b = load(s.y, t, n, 2 * at), load(s.y, t, n, 2 * at + LANES)
                    low, low_turned = low + a * load(weights, n, 0), low_turned + a * load(weights, n, 1)
                    high, high_turned = high + b * load(weights, n, 2), high_turned + b * load(weights, n, 3)
                low, high = low + times_j(low_turned), high + times_j(high_turned)
                store(low * turn.real - times_j(low) * turn.imag, s.mean, k, t, 2 * at)
                store(high * turn.real - times_j(high) * turn.imag, s.mean, k, t, 2 * at + LANES)
                store(load(w.matrices.state, row, rows.VARIANCE), s.variance, k, t, at)


@inline
def _axis_prior(llrs: np.ndarray, bits: int, axis: int, element: int, costs: np.ndarray) -> tuple[Vec, Vec]:
    """From the LLRs of a symbol's bits to a cost for each level of an axis. Returns its mean and its mean square.

    Those are in units of the smallest level. With signs s = ±1, the Gray code's level is s₀·(4 - s₁·(2 - s₂)).
    """
    mean = square = floats(0.0)
    store(floats(0.0), costs, 0)
    for place in range(bits):  # in a level's label, whose first bit is the highest
        llr = to_floats(read_ints(llrs[2 * (bits - 1 - place) + axis], element)) * (1 / STEPS)
        for label in range(1 << place):
            store(load(costs, label) + llr, costs, label | 1 << place)
        ratio, half = decay(abs(llr)), float(1 << place)
        square += half * (half - 2.0 * mean)
        mean = times_sign((1.0 - ratio) / (1.0 + ratio), llr) * (half - mean)
    return mean, square


@inline
def _start_from_prior(s: State, row: int, element: int, w: Work) -> None:
    k, turn, m = w.listed[row], w.turns[row], w.matrices
    bits = s.layers[k].axis_bits
    re, re_square = _axis_prior(s.prior[k], bits, 0, element, m.prior[row, 0])
    im, im_square = _axis_prior(s.prior[k], bits, 1, element, m.prior[row, 1])
    step = math.sqrt(1.5 / max((1 << 2 * bits) - 1, 1))  # the smallest level
    store((re_square - re * re + (im_square - im * im)) * (step * step), m.state, row, rows.V)
    re, im = re * step, im * step
    put(re * turn.real - im * turn.imag, im * turn.real + re * turn.imag, m.state, row, rows.X)


@inline
def _decide(s: State, count: int, w: Work) -> None:
    """From each layer's observation (Z, SIGMA) and prior to its posterior (NEW, NEW_V)."""
    state, prior = w.matrices.state, w.matrices.prior
    for row in range(count):
        layer, turn = s.layers[w.listed[row]], w.turns[row]
        if layer.axis_bits == 0:
            continue
        (zr, zi), precision = get(state, row, rows.Z), 1.0 / load(state, row, rows.SIGMA)
        re, im = zr * turn.real + zi * turn.imag, zi * turn.real - zr * turn.imag
        if layer.has_prior:
            levels = _LEVELS[layer.axis_bits, : 1 << layer.axis_bits]
            re, re_variance = many_levels(re, precision, levels, prior, row, 0)
            im, im_variance = many_levels(im, precision, levels, prior, row, 1)
            variance = re_variance + im_variance
        else:
            re, im, variance = symbol_posterior(re, im, precision, 1 << layer.axis_bits)
        put(re * turn.real - im * turn.imag, im * turn.real + re * turn.imag, state, row, rows.NEW)
        store(variance, state, row, rows.NEW_V)


@inline
def _keep_gaussian(s: State, count: int, t: int, at: int, w: Work) -> None:
    """A layer behind a DFT has no constellation here, so its factor is its prior."""
    for row in range(count):
        k, turn = w.listed[row], w.turns[row]
        if s.layers[k].axis_bits == 0:
            low, high = load(s.prior_mean, k, t, 2 * at), load(s.prior_mean, k, t, 2 * at + LANES)
            re, im = evens(low, high), odds(low, high)
            put(re * turn.real - im * turn.imag, im * turn.real + re * turn.imag, w.matrices.state, row, rows.X)
            store(floats(s.prior_variance[k, t]), w.matrices.state, row, rows.V)


@inline
def _close_known(s: State, count: int, t: int, at: int, w: Work) -> None:
    """What a layer sends where it has no open data has been subtracted, so there it is surely 0."""
    state = w.matrices.state
    for row in range(count):
        is_open, (re, im) = load(s.is_open, w.listed[row], t, at) > 0.0, get(state, row, rows.X)
        store(where(is_open, maximum(load(state, row, rows.V), 1e-7), 1e-12), state, row, rows.V)
        if mask_bits(~is_open):
            put(where(is_open, re, 0.0), where(is_open, im, 0.0), state, row, rows.X)


@inline
def _start(s: State, count: int, t: int, at: int, w: Work) -> None:
    """Hᴴy, and what is known of each symbol without it."""
    m, zero = w.matrices, floats(0.0)
    scale = load(m.per_slot, rows.SCALE)
    for row in range(count):
        re, im = _inner(w.h[row], w.y)
        put(re * scale, im * scale, m.state, row, rows.MATCHED)
        put(zero, zero, m.state, row, rows.X)
        store(floats(1.0), m.state, row, rows.V)
        if s.layers[w.listed[row]].has_prior:
            _start_from_prior(s, row, t * len(s.level) + at, w)


@inline
def _store_symbols(re: Vec, im: Vec, turn: complex, is_new: Vec, out: np.ndarray, at: int) -> None:
    re, im = re * turn.real + im * turn.imag, im * turn.real - re * turn.imag
    if mask_bits(~is_new):
        low, high = load(out, 2 * at), load(out, 2 * at + LANES)
        re, im = where(is_new, re, evens(low, high)), where(is_new, im, odds(low, high))
    store(zip_low(re, im), out, 2 * at)
    store(zip_high(re, im), out, 2 * at + LANES)


@inline
def _unload(s: State, count: int, t: int, at: int, noise: Vec, is_heard: Vec, w: Work) -> None:
    """The observations, and the soft decisions. Those are the joint posterior's, so they fit y together."""
    state, all_followed = w.matrices.state, floats(0.0)
    for row in range(count):
        k, turn = w.listed[row], w.turns[row]
        (zr, zi), (xr, xi) = get(state, row, rows.Z), get(state, row, rows.X)
        sigma, v = load(state, row, rows.SIGMA), load(state, row, rows.V)
        is_open = load(s.is_open, k, t, at) > 0.0
        is_usable = is_open & is_heard & (abs(zr) + abs(zi) + sigma < 1e15)
        _store_symbols(where(is_usable, zr, 0.0), where(is_usable, zi, 0.0), turn, is_open, s.mean[k, t], at)
        variance = where(is_usable, sigma, ERASED)
        if mask_bits(~is_open):
            variance = where(is_open, variance, load(s.variance, k, t, at))
        store(variance, s.variance, k, t, at)
        followed = where(is_usable, v / (v + sigma), 0.0)
        re, im = where(is_usable, xr + (zr - xr) * followed, 0.0), where(is_usable, xi + (zi - xi) * followed, 0.0)
        _store_symbols(re, im, turn, is_open, s.sent[k, t], at)
        doubt = where(is_usable, followed * noise / load(state, row, rows.ENERGY), 0.0)
        store(load(s.doubt, k, at) + doubt, s.doubt, k, at)
        all_followed += followed
    store(all_followed, s.followed, t, at)


@kernel
def iterative(
    s: State, h: np.ndarray, users: int, on_rest: bool, iterations: int, damping: float, known: residual.Work, w: Work
) -> None:
    """EP on y without all that is known. That may be in `s.rest` already, and `h` is then whitened as that is."""
    m, grid, flat = w.matrices, s.rest if on_rest else s.y, s.h.reshape(s.h.size)
    s.doubt[:users], s.followed[:] = 0, 0
    _find_turns(s, users, w)
    for at in range(0, len(s.level), LANES):
        count = 0
        for t in range(SYMBOLS):
            listed, is_new = _list_open(s, users, t, at, count, w)
            if listed == 0:
                continue
            if is_new:
                count = listed
                _load_gram(s, h, count, t, at, w)
            noise, factor = _scaled_noise(s, t, at, w), m.factor[:count]
            terms = 0 if on_rest else residual.list_terms(s, users, t, at, True, known)
            for n in range(len(w.y)):
                low, high = load(grid, t, n, 2 * at), load(grid, t, n, 2 * at + LANES)
                low, high = residual.without_terms(low, high, flat, n * grid.shape[2] + 2 * at, terms, known)
                put(evens(low, high), odds(low, high), w.y, n, 0)
            _start(s, count, t, at, w)
            for iteration in range(iterations):
                if iteration:
                    _decide(s, count, w)
                    match_moments(m.state, count, damping)
                _keep_gaussian(s, count, t, at, w)
                _close_known(s, count, t, at, w)
                invert(m.gram, m.state, factor, noise)
                mmse(m.gram, m.state, factor)
            _unload(s, count, t, at, noise, residual.is_heard(grid, t, at), w)
