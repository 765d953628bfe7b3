"""Detection on the grid. The lanes hold subcarriers, so the Gram matrix is made once and a symbol costs only Hᴴy."""

from typing import NamedTuple

import numpy as np

from ...detection import Detector
from ...detection.kernels.bpic_dsc import bpic_dsc
from ...detection.kernels.bse import start
from ...detection.kernels.calibration import calibrate
from ...detection.kernels.ep import ep
from ...detection.kernels.gram import normalise
from ...detection.kernels.mmse import invert, solve
from ...detection.kernels.state import (
    AXIS_LEVELS,
    DIAGONAL,
    ENERGY,
    GAIN,
    LOADING,
    MATCHED,
    MEAN,
    SCALE,
    VARIANCE,
    V,
    Workspace,
    get,
    new_workspace,
    put,
)
from ...detection.problem import NOISE_FLOOR, Problem
from ...qam import ERASED
from ...simd import (
    LANES,
    Vec,
    evens,
    floats,
    kernel,
    load,
    mask_bits,
    maximum,
    minimum,
    odds,
    per_thread,
    routine,
    scratch,
    store,
    typed_once,
    where,
    zip_high,
    zip_low,
)
from ...simd.products import multiply, pairs
from .decisions import KnownSymbols, SymbolEstimates
from .estimate import Estimate, phasor

_MOST_ENTRIES = 1 << 22  # of the channel matrices that are written out at one time
_STALE = 1.5  # the ratio of noise levels up to which a symbol keeps the filter of an earlier one


class _Grid(NamedTuple):
    y: np.ndarray
    h: np.ndarray
    point: np.ndarray
    phase: np.ndarray
    tilt: np.ndarray
    carriers: np.ndarray
    noise: np.ndarray


class _Iteration(NamedTuple):
    levels: np.ndarray
    limit: int
    tolerance: float
    damping: float
    improved: bool
    full_variance: bool
    is_calibrated: bool


class _Lanes(NamedTuple):
    """Sixteen subcarriers, with real and imaginary parts apart."""

    h: np.ndarray  # [K, N, 2, LANES], with K rounded up to an even number
    y: np.ndarray  # [N, 2, LANES]
    turns: np.ndarray  # [K, 2, LANES]: each user's phasor
    plain: np.ndarray  # [K, K, LANES]: the Gram matrix without them
    known: np.ndarray  # [K, 2, LANES]: the known symbols, as on the air
    users: np.ndarray  # [K]: those that are being detected. The workspace has a row for each, in this order.


@routine
def _pack(rows: np.ndarray, at: int, out: np.ndarray) -> None:
    for n in range(len(rows)):
        low, high = load(rows, n, 2 * at), load(rows, n, 2 * at + LANES)
        put(evens(low, high), odds(low, high), out, n, 0)


@routine
def _inner(first: np.ndarray, second: np.ndarray, b: np.ndarray) -> tuple[Vec, Vec, Vec, Vec]:
    """Σ conj(first[n])·b[n] as real and imaginary part, and the same for `second`."""
    re = im = next_re = next_im = floats(0.0)
    for n in range(len(b)):
        (ar, ai), (cr, ci), (br, bi) = get(first, n, 0), get(second, n, 0), get(b, n, 0)
        re, im = re + ar * br + ai * bi, im + ar * bi - ai * br
        next_re, next_im = next_re + cr * br + ci * bi, next_im + cr * bi - ci * br
    return re, im, next_re, next_im


@routine
def _load_gram(h: np.ndarray, point: int, at: int, lanes: _Lanes, w: Workspace) -> None:
    for k in range(len(h)):
        _pack(h[k, point], at, lanes.h[k])
    for j in range(len(h)):
        for k in range(j & -2, len(h), 2):
            re, im, next_re, next_im = _inner(lanes.h[k], lanes.h[k + 1], lanes.h[j])
            store(re - im, w.gram, j, k)
            store(re + im, w.gram, k, j)
            store(next_re - next_im, w.gram, j, k + 1)
            store(next_re + next_im, w.gram, k + 1, j)
    normalise(w.gram, len(h), w.power, w.state, w.per_slot)


@routine
def _load_matched(g: _Grid, t: int, at: int, users: np.ndarray, lanes: _Lanes, state: np.ndarray, scale: Vec) -> None:
    """Hᴴy of some `users`, and the phasors of all."""
    _pack(g.y[t], at, lanes.y)
    for row in range(0, len(users), 2):
        first, second = users[row], users[min(row + 1, len(users) - 1)]
        re, im, next_re, next_im = _inner(lanes.h[first], lanes.h[second], lanes.y)
        put(re * scale, im * scale, state, row, MATCHED)
        put(next_re * scale, next_im * scale, state, row + 1, MATCHED)
    for k in range(len(g.h)):
        cos, sin = phasor(g.phase[t, k] + g.tilt[t, k] * load(g.carriers, at))
        put(cos, sin, lanes.turns, k, 0)


@routine
def _turn_back(turns: np.ndarray, users: np.ndarray, state: np.ndarray, quantity: int) -> None:
    for row, k in enumerate(users):
        (cos, sin), (re, im) = get(turns, k, 0), get(state, row, quantity)
        put(re * cos + im * sin, im * cos - re * sin, state, row, quantity)


@routine
def _list_open_users(is_open: np.ndarray, t: int, at: int, out: np.ndarray) -> int:
    """Those with an open symbol on any of these subcarriers. Returns their number, which is small in late steps."""
    count = 0
    for k in range(is_open.shape[1]):
        if mask_bits(load(is_open, t, k, at) > 0.0):
            out[count] = k
            count += 1
    return count


@routine
def _cancel_known(known: KnownSymbols, t: int, at: int, users: np.ndarray, lanes: _Lanes, state: np.ndarray) -> None:
    """Take everyone's known symbols out of the matched filter's output for some `users`."""
    for j in range(len(lanes.known)):
        low, high = load(known.values, t, j, 2 * at), load(known.values, t, j, 2 * at + LANES)
        (cos, sin), re, im = get(lanes.turns, j, 0), evens(low, high), odds(low, high)
        put(re * cos - im * sin, im * cos + re * sin, lanes.known, j, 0)
    for row, k in enumerate(users):
        twice_re = twice_im = floats(0.0)
        for j in range(len(lanes.known)):
            below, above, (re, im) = load(lanes.plain, k, j), load(lanes.plain, j, k), get(lanes.known, j, 0)
            twice_re += (below + above) * re - (below - above) * im
            twice_im += (below + above) * im + (below - above) * re
        is_open, (re, im) = load(known.is_open, t, k, at), get(state, row, MATCHED)
        put((re - 0.5 * twice_re) * is_open, (im - 0.5 * twice_im) * is_open, state, row, MATCHED)


@routine
def _load_open_gram(is_open: np.ndarray, t: int, at: int, users: np.ndarray, lanes: _Lanes, w: Workspace) -> None:
    """The Gram matrix of some `users` with their phases on it. Where a symbol is known, it couples to no other."""
    for row, k in enumerate(users):
        energy, (ck, sk) = load(lanes.plain, k, k), get(lanes.turns, k, 0)
        store(energy, w.gram, row, row)
        store(energy, w.state, row, ENERGY)
        store(1.0 / energy, w.state, row, GAIN)
        for column, j in enumerate(users[:row]):
            both, (cj, sj) = load(is_open, t, k, at) * load(is_open, t, j, at), get(lanes.turns, j, 0)
            cos, sin = (ck * cj + sk * sj) * both, (ck * sj - sk * cj) * both
            below, above = load(lanes.plain, k, j), load(lanes.plain, j, k)
            store(below * cos + above * sin, w.gram, row, column)
            store(above * cos - below * sin, w.gram, column, row)
            power = 0.5 * both * (below * below + above * above)
            store(power, w.power, row, column)
            store(power, w.power, column, row)


@routine
def _keep_earlier(
    is_open: np.ndarray, t: int, at: int, users: np.ndarray, out: SymbolEstimates, state: np.ndarray
) -> None:
    """A known symbol has not been detected, so its result stays what it was."""
    for row, k in enumerate(users):
        is_new, (re, im) = load(is_open, t, k, at) > 0.0, get(state, row, MEAN)
        low, high = load(out.mean, t, k, 2 * at), load(out.mean, t, k, 2 * at + LANES)
        put(where(is_new, re, evens(low, high)), where(is_new, im, odds(low, high)), state, row, MEAN)
        store(where(is_new, load(state, row, VARIANCE), load(out.variance, t, k, at)), state, row, VARIANCE)


@routine
def _unload(state: np.ndarray, t: int, at: int, users: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    for row, k in enumerate(users):
        (re, im), sigma = get(state, row, MEAN), load(state, row, VARIANCE)
        usable = abs(re) + abs(im) + 0.0 * sigma < 1e15
        re, im = where(usable, re, 0.0), where(usable, im, 0.0)
        store(zip_low(re, im), mean, t, k, 2 * at)
        store(zip_high(re, im), mean, t, k, 2 * at + LANES)
        store(where(usable, minimum(sigma, 1e20), ERASED), variance, t, k, at)


@kernel
def _linear(g: _Grid, rows: np.ndarray, w: Workspace, lanes: _Lanes, mean: np.ndarray, variance: np.ndarray) -> None:
    """Unbiased MMSE. A user's phase only turns that user's result, so one factorisation serves all symbols."""
    users = lanes.users
    for k in range(len(users)):
        users[k] = k
        store(floats(1.0), w.state, k, V)
    for at in range(0, len(g.carriers), LANES):
        point, factored = -1, floats(1.0)
        for t in rows:
            if g.point[t] != point:
                _load_gram(g.h, g.point[t], at, lanes, w)
            scale = load(w.per_slot, SCALE)
            level = maximum(load(g.noise, t, at) * scale, NOISE_FLOOR)
            if g.point[t] != point or mask_bits((level > _STALE * factored) | (factored > _STALE * level)):
                invert(w.gram, w.state, w.factor, level)
                point, factored = g.point[t], level
            _load_matched(g, t, at, users, lanes, w.state, scale)
            solve(w.factor, w.state, MATCHED, MEAN)
            for k in range(len(users)):
                missed = load(w.state, k, LOADING) * load(w.state, k, DIAGONAL)
                unbias, (re, im) = 1.0 / maximum(1.0 - missed, 1e-6), get(w.state, k, MEAN)
                put(re * unbias, im * unbias, w.state, k, MEAN)
                store(missed * unbias * (level / factored), w.state, k, VARIANCE)
            _turn_back(lanes.turns, users, w.state, MEAN)
            _unload(w.state, t, at, users, mean, variance)


@routine
def _run_ep(options: _Iteration, users: int, noise: Vec, w: Workspace) -> None:
    factor, no_prior = w.factor[:users], w.prior[:0]
    start(w.state, users, options.levels, no_prior)
    ep(w.gram, factor, w.state, no_prior, options.levels, noise, options.damping, options.limit, options.tolerance)
    if options.is_calibrated:
        calibrate(w.gram, w.state, users, options.levels, no_prior, noise)


@routine
def _run_bpic(options: _Iteration, users: int, noise: Vec, w: Workspace) -> None:
    factor, no_prior = w.factor[:users], w.prior[:0]
    levels, limit, tolerance, _, improved, full_variance, _ = options
    start(w.state, users, levels, no_prior)
    if improved:
        invert(w.gram, w.state, factor, noise)
    bpic_dsc(w.gram, w.power, factor, w.state, no_prior, levels, noise, improved, full_variance, limit, tolerance)


@kernel
def _iterative(
    g: _Grid,
    rows: np.ndarray,
    known: KnownSymbols,
    axis_levels: np.ndarray,
    with_ep: _Iteration | None,
    with_bpic: _Iteration | None,
    w: Workspace,
    lanes: _Lanes,
    out: SymbolEstimates,
) -> None:
    """Numba drops the branch whose options are None, so only the detector in use is compiled."""
    for at in range(0, len(g.carriers), LANES):
        point = -1
        for t in rows:
            users = lanes.users[: _list_open_users(known.is_open, t, at, lanes.users)]
            if not len(users):
                continue
            if g.point[t] != point:
                point = g.point[t]
                _load_gram(g.h, point, at, lanes, w)
                for k in range(len(g.h)):
                    for j in range(len(g.h)):
                        store(load(w.gram, k, j), lanes.plain, k, j)
            scale = load(w.per_slot, SCALE)
            noise = maximum(load(g.noise, t, at) * scale, NOISE_FLOOR)
            _load_matched(g, t, at, users, lanes, w.state, scale)
            _cancel_known(known, t, at, users, lanes, w.state)
            _turn_back(lanes.turns, users, w.state, MATCHED)
            _load_open_gram(known.is_open, t, at, users, lanes, w)
            for row, k in enumerate(users):
                w.state[row, AXIS_LEVELS, 0] = axis_levels[k]
            if with_ep is not None:
                _run_ep(with_ep, len(users), noise, w)
            if with_bpic is not None:
                _run_bpic(with_bpic, len(users), noise, w)
            _keep_earlier(known.is_open, t, at, users, out, w.state)
            _unload(w.state, t, at, users, out.mean, out.variance)


@per_thread
def _workspace(antennas: int, users: int) -> tuple[Workspace, _Lanes]:
    shapes = (users + users % 2, antennas, 2), (antennas, 2), (users, 2), (users, users), (users, 2)
    h, y, turns, plain, known = (scratch(*shape, LANES) for shape in shapes)
    return typed_once(new_workspace(1, users)), typed_once(_Lanes(h, y, turns, plain, known, np.arange(users)))


def _grid(e: Estimate, y: np.ndarray) -> _Grid:
    return _Grid(y.view(np.float32), e.h.view(np.float32), e.point, e.phase, e.tilt, e.layout.carriers, e.noise)


def linear(estimate: Estimate, y: np.ndarray, rows: np.ndarray, out: SymbolEstimates | None = None) -> SymbolEstimates:
    """MMSE in some of the symbols of `y`. The other rows of `out` stay as they are."""
    out = out or SymbolEstimates.empty(estimate.layout)
    work = _workspace(y.shape[1], len(estimate.h))
    _linear(_grid(estimate, y), rows, *work, out.mean.view(np.float32), out.variance)
    return out


def cancels_known(detector: Detector) -> bool:
    """Whether it has a kernel on the grid, which cancels all known symbols. The others cancel only the pilots."""
    return detector.algorithm in ("auto", "ep", "b-pic-dsc", "ib-pic-dsc")


def detect(
    estimate: Estimate,
    y: np.ndarray,
    detector: Detector,
    known: KnownSymbols,
    rows: np.ndarray,
    out: SymbolEstimates,
    own_levels: np.ndarray | None = None,
) -> None:
    """The open symbols in some `rows` of `y`, by any detector. `auto` is calibrated EP here.

    `own_levels` [K] are those on one axis, where the users' constellations are not the detector's. Only the detectors
    with a kernel on the grid heed them.
    """
    layout, name, settings = estimate.layout, detector.algorithm, detector.settings
    if name == "mmse" and not layout.is_mixed:
        linear(estimate, y, rows, out)
    elif cancels_known(detector):
        work, lanes = _workspace(y.shape[1], layout.users)
        axis_levels = np.zeros(layout.users, np.float32) if own_levels is None else own_levels.astype(np.float32)
        options = _Iteration(
            levels=settings.qam.levels if own_levels is None else settings.qam.levels[:0],
            limit=settings.iterations,
            tolerance=settings.tolerance,
            damping=settings.damping,
            improved=name == "ib-pic-dsc",
            full_variance=settings.full_variance,
            is_calibrated=name == "auto",
        )
        with_ep, with_bpic = (options, None) if name in ("auto", "ep") else (None, options)
        known, out = known._replace(values=pairs(known.values)), out._replace(mean=pairs(out.mean))
        _iterative(_grid(estimate, y), rows, known, axis_levels, with_ep, with_bpic, work, lanes, out)
    else:
        elements = np.flatnonzero(np.isin(layout.rows, rows))
        for part in np.array_split(elements, 1 + len(elements) * y.shape[1] * layout.users // _MOST_ENTRIES):
            found, places = (
                detector.solve(slots(estimate, y, part)),
                (layout.rows[part], slice(None), layout.places[part]),
            )
            out.mean[places], out.variance[places] = found.mean, found.variance


@kernel
def _write_out(
    h: np.ndarray, point: np.ndarray, turns: np.ndarray, rows: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    for slot in range(len(out)):
        matrix, turn = h[point[rows[slot]], places[slot]], turns[slot]
        for n in range(len(matrix)):
            for k in range(len(turn)):
                out[slot, n, k] = matrix[n, k] * turn[k]


def slots(
    estimate: Estimate, y: np.ndarray, elements: np.ndarray | slice = slice(None), space: np.ndarray | None = None
) -> Problem:
    """Data elements as slots, each with its H written out. What a user sends there that is not data is taken away.

    `space` is complex64 memory, [rows, N·K], in which the matrices are built.
    """
    layout, antennas = estimate.layout, y.shape[1]
    rows, places = layout.rows[elements], layout.places[elements]
    turns = estimate.on_air(np.ones_like(layout.known))[rows, :, places]
    shape = len(rows), antennas, layout.users
    h = np.empty(shape, np.complex64) if space is None else space[: len(rows)].reshape(shape)
    _write_out(
        np.ascontiguousarray(estimate.h.transpose(1, 3, 2, 0)),
        estimate.point,
        np.ascontiguousarray(turns),
        rows,
        places,
        h,
    )
    samples = np.ascontiguousarray(y[rows, :, places])
    if layout.is_mixed:
        samples -= multiply(h, layout.known[rows, :, places][..., None])[..., 0]
        h *= layout.is_data[rows, :, places][:, None, :]
    return Problem(samples, h, estimate.noise[rows, places], np.arange(len(rows)))
