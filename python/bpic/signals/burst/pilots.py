"""The first estimate of our burst, from its pilots alone: one H, each user's phase, and each antenna's noise level.

In clean air that is all there is to know. The equaliser takes it further where it is not.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...ofdm.equaliser.delays import DelayGrid
from ...ofdm.equaliser.estimate import Estimate
from ...ofdm.layout import Layout
from ...simd import (
    LANES,
    aligned,
    floats,
    kernel,
    lane_sum,
    load,
    per_thread,
    routine,
    scratch,
    store,
    typed_once,
)
from ...simd.products import fetch, product, times, times_conjugate
from .antenna_weights import energy_of, play_down_noise, scale_line
from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .pilot_blocks import ABOVE, BELOW, NEXT, POWER, TURN, BlockTurns, Geometry, compare_blocks
from .pilot_snr import PilotSnr

MARGIN = 1.5  #: samples of delay allowed for on either side of the prefix
_NOISE_FLOOR = 1e-5  # relative to an antenna's signal
_WEAKEST_MODE = 1e-5  # of the channel across frequency, relative to its mean power


class _Tables(NamedTuple):
    """Complex tables come as pairs of floats."""

    geometry: Geometry
    inverse_pilots: np.ndarray  # [block, symbol, width]: 1/pilot
    inverse_pilot_pairs: np.ndarray
    boost: int
    analysis: np.ndarray  # [comb, pilot, mode]: the eigenvectors of the channel's correlation on each comb
    values: np.ndarray  # [comb, mode]
    synthesis: np.ndarray  # [comb, mode, width]
    reach: np.ndarray  # [comb, mode, width]: the squares of `synthesis`


class _Scratch(NamedTuple):
    raw: np.ndarray  # [block, symbol, N, width]: y over the pilot
    products: np.ndarray  # [block, 4, symbol, width]
    product_pairs: np.ndarray
    turns: np.ndarray  # [1, width]
    turn_pairs: np.ndarray
    mean: np.ndarray  # [symbol, N, width]
    scatter: np.ndarray  # [N]
    smoothness: np.ndarray  # [N]
    comb: np.ndarray  # [N, pilot]
    modes: np.ndarray  # [N, mode]
    motion: BlockTurns


class _Result(NamedTuple):
    h: np.ndarray
    phase: np.ndarray
    tilt: np.ndarray
    offset: np.ndarray
    noise: np.ndarray
    error: np.ndarray
    weight: np.ndarray  # [N]
    snr: np.ndarray  # [K]


@per_thread
def _workspace(blocks: int, symbols: int, antennas: int, users: int, width: int, pilots: int, modes: int) -> _Scratch:
    products, turns = scratch(blocks, 4, symbols, 2 * width), scratch(1, 2 * width)
    motion = BlockTurns(
        sums=np.zeros((blocks - 1, users), complex),
        spread=np.zeros((blocks - 1, users)),
        slopes=np.zeros((2, users)),
        strength=np.zeros((3, blocks)),
        phases=np.zeros((blocks, users)),
        turn=np.zeros(users),
        tilt=np.zeros(users),
    )
    return _Scratch(
        scratch(blocks, symbols, antennas, 2 * width),
        products.view(np.complex64),
        products,
        turns.view(np.complex64),
        turns,
        scratch(symbols, antennas, 2 * width),
        np.zeros(antennas),
        np.zeros(antennas),
        scratch(antennas, 2 * pilots),
        scratch(antennas, 2 * modes),
        motion,
    )


@routine
def _divide_out(y: np.ndarray, users: int, t: _Tables, w: _Scratch, weight: np.ndarray) -> None:
    """Fill `raw`, with each antenna at a mean power of 1 through `weight`; a dead one gets no weight."""
    rows = t.geometry.rows
    for n in range(y.shape[1]):
        energy = 0.0
        for b, s in np.ndindex(rows.shape):
            for at in range(0, y.shape[2], LANES):
                store(times(load(y, rows[b, s], n, at), load(t.inverse_pilot_pairs, b, s, at)), w.raw, b, s, n, at)
            energy += energy_of(w.raw[b, s, n])
        power = energy * t.geometry.comb / (len(rows) * users * len(t.geometry.carriers))
        weight[n] = 1 / math.sqrt(power) if power > 1e-36 else 0.0
        for b, s in np.ndindex(rows.shape):
            scale_line(w.raw[b, s, n], weight[n])


@routine
def _measure_blocks(g: Geometry, w: _Scratch) -> None:
    for b, s in np.ndindex(g.rows.shape):
        for n in range(w.raw.shape[2]):
            w.motion.strength[POWER, b] += energy_of(w.raw[b, s, n])


@routine
def _correlate(a: np.ndarray, a_shift: int, b: np.ndarray, b_shift: int, weight: np.ndarray, out: np.ndarray) -> None:
    """out[f] = the mean over n of a[n, f + a_shift]·conj(b[n, f + b_shift]), with `a` times any `weight`."""
    for at in range(0, len(out), LANES):
        total = floats(0.0)
        for n in range(len(a)):
            term = times_conjugate(fetch(a, n, at + 2 * a_shift), fetch(b, n, at + 2 * b_shift))
            total += term * weight[n] if len(weight) else term
        store(total * (1 / len(a)), out, at)


@routine
def _multiply_neighbours(y: np.ndarray, weight: np.ndarray, g: Geometry, w: _Scratch) -> None:
    for b, s in np.ndindex(g.rows.shape):
        raw, row, out = w.raw[b, s], y[g.rows[b, s]], w.product_pairs[b]
        _correlate(raw, 0, w.raw[max(b - 1, 0), s], 0, weight[:0], out[TURN, s])
        _correlate(raw, g.comb, raw, 0, weight[:0], out[NEXT, s])
        _correlate(row, 1, raw, g.comb, weight, out[ABOVE, s])
        _correlate(row, 0, raw, g.comb + 1, weight, out[BELOW, s])


@routine
def _draw_lines(g: Geometry, m: BlockTurns, out: _Result) -> None:
    """Each user's phase in each symbol, on straight lines between the blocks."""
    for k in range(len(m.turn)):
        own, gap = k // g.comb, 0
        for row in range(len(out.phase)):
            while gap + 2 < len(g.rows) and row > g.rows[gap + 1, own]:
                gap += 1
            along = (row - g.rows[gap, own]) / (g.rows[gap + 1, own] - g.rows[gap, own])
            out.phase[row, k] = m.phases[gap, k] + along * (m.phases[gap + 1, k] - m.phases[gap, k])
            out.tilt[row, k] = m.tilt[k] * (row - 0.5 * len(out.phase))
        out.offset[k] = m.turn[k] * g.fft_size / (2 * math.pi * g.symbol_length)


@routine
def _merge(g: Geometry, w: _Scratch, out: _Result) -> None:
    """The mean of the blocks, and each antenna's sum of squares about it, by Welford's recursion."""
    for n in range(len(w.scatter)):
        w.scatter[n] = 0
    for b, s in np.ndindex(g.rows.shape):
        row = g.rows[b, s]
        for k in range(s * g.comb, min((s + 1) * g.comb, len(out.offset))):
            turn = cmath.exp(-1j * out.phase[row, k])
            for place in range(k % g.comb, len(g.carriers), g.comb):
                tilt = out.tilt[row, k] * g.carriers[place]
                w.turns[0, place] = turn * cmath.exp(-1j * tilt) if tilt else turn
        for n in range(len(w.scatter)):
            scatter = floats(0.0)
            for at in range(0, w.raw.shape[3], LANES):
                mean = load(w.mean, s, n, at) if b else floats(0.0)
                step = times(load(w.raw, b, s, n, at), load(w.turn_pairs, 0, at)) - mean
                store(mean + step * (1 / (b + 1)), w.mean, s, n, at)
                scatter += step * step
            w.scatter[n] += lane_sum(scatter) * b / (b + 1)


@routine
def _interpolate(k: int, t: _Tables, w: _Scratch, out: _Result) -> None:
    """Wiener interpolation of one user's mean pilots, for paths anywhere in the prefix."""
    g = t.geometry
    comb, mean, pilots = k % g.comb, w.mean[k // g.comb], w.comb.shape[1] // 2
    energy = 0.0
    for n in range(len(mean)):
        for p in range(pilots):
            place = np.uint64(2 * (comb + p * g.comb))
            re, im = mean[n, place], mean[n, place + np.uint64(1)]
            w.comb[n, np.uint64(2 * p)], w.comb[n, np.uint64(2 * p + 1)] = re, im
            energy += re * re + im * im
    pilot_noise = 1 / (t.boost * len(g.rows))
    out.snr[k] = max(energy / (len(mean) * pilots) - pilot_noise, 1e-6)
    product(w.comb, t.analysis[comb], w.modes)
    for at in range(0, len(out.error), LANES):
        store(load(out.error, at) + out.snr[k], out.error, at)
    for mode in range(t.values.shape[1]):
        gain = np.float32(1 / (t.values[comb, mode] + max(pilot_noise / out.snr[k], 1e-6)))
        for n in range(len(mean)):
            w.modes[n, 2 * mode] *= gain
            w.modes[n, 2 * mode + 1] *= gain
        for at in range(0, len(out.error), LANES):
            store(load(out.error, at) - load(t.reach, comb, mode, at) * (gain * out.snr[k]), out.error, at)
    product(w.modes, t.synthesis[comb], out.h[k, 0])


@kernel
def _estimate(y: np.ndarray, share: float, must_be_whole: bool, t: _Tables, w: _Scratch, out: _Result) -> bool:
    """Returns whether it has filled `out`."""
    g, m, users = t.geometry, w.motion, len(out.offset)
    for zeroed in (m.slopes, m.strength):
        for index in np.ndindex(zeroed.shape):
            zeroed[index] = 0
    _divide_out(y, users, t, w, out.weight)
    play_down_noise(w.raw, g.comb, w.smoothness, out.weight)
    _measure_blocks(g, w)
    _multiply_neighbours(y, out.weight, g, w)
    is_whole = compare_blocks(w.products, t.inverse_pilots, share, g, m)
    if must_be_whole and not is_whole:
        return False
    _draw_lines(g, m, out)
    _merge(g, w, out)
    repeats = (len(g.rows) - 1) * users * (w.comb.shape[1] // 2)
    for n in range(y.shape[1]):
        scale = 1 / math.sqrt(max(w.scatter[n] * t.boost / repeats, _NOISE_FLOOR))
        out.weight[n] *= scale
        for s in range(len(w.mean)):
            scale_line(w.mean[s, n], scale)
        for row in range(len(y)):
            scale_line(y[row, n], out.weight[n])
    for k in range(users):
        _interpolate(k, t, w, out)
    for place in range(len(out.error)):
        out.error[place] = max(out.error[place], 0) if place < len(g.carriers) else 0
    for row in range(len(y)):
        for at in range(0, len(out.error), LANES):
            store(1.0 + load(out.error, at), out.noise, row, at)
    return True


class FirstEstimate(NamedTuple):
    estimate: Estimate
    snr: np.ndarray  #: [K]: each user's power over the noise, on a subcarrier


class PilotEstimator:
    """The tables for one format."""

    def __init__(self, burst: BurstFormat, grid: Grid, layout: Layout) -> None:
        self._layout, link, comb = layout, burst.link, burst.comb
        lags = (grid.carriers[:, None] - grid.carriers) / burst.fft_size
        correlation = np.sinc(lags * (burst.prefix + 2 * MARGIN)) * np.exp(-1j * np.pi * lags * burst.prefix)
        combs = np.arange(burst.subcarriers).reshape(-1, comb).T
        values, vectors = np.linalg.eigh(correlation[combs[:, :, None], combs[:, None, :]])
        kept = (values > _WEAKEST_MODE).any(axis=0)
        values, vectors = np.maximum(values[:, kept], 0), vectors[..., kept]
        synthesis = layout.pad((correlation[:, combs].swapaxes(0, 1) @ vectors).swapaxes(1, 2).astype(np.complex64))
        rows = grid.block_starts[:, None] + np.arange(burst.block_symbols) - PREAMBLE
        pilots = layout.known[rows].sum(axis=2)
        inverse_pilots = (pilots.conj() / grid.boost).astype(np.complex64)
        self._tables = typed_once(
            _Tables(
                Geometry(rows, grid.carriers.astype(float), comb, burst.fft_size, burst.symbol_length),
                inverse_pilots,
                inverse_pilots.view(np.float32),
                grid.boost,
                vectors.conj().astype(np.complex64, order="C").view(np.float32),
                np.ascontiguousarray(values),
                synthesis.view(np.float32),
                np.abs(synthesis) ** 2,
            )
        )
        self._sizes = (*rows.shape, link.antennas, link.users, layout.width, *vectors.shape[1:])
        #: those that the prefix allows, for the equaliser's fits
        self.delays = DelayGrid(layout, -MARGIN / burst.fft_size, (burst.prefix + MARGIN) / burst.fft_size)
        self.snr_in_symbols = PilotSnr(grid, vectors[np.arange(link.users) % comb], link.antennas, layout.width)
        self._one_point = np.zeros(layout.symbols, np.int64)
        #: the SNR below which a user's pilots do not stand out of the noise by four standard deviations
        self.least_snr = 4 / (grid.boost * len(rows) * math.sqrt(link.antennas * combs.shape[1]))

    def estimate(self, y: np.ndarray) -> FirstEstimate:
        """From the grid `y`, whose antennas it scales in place to a noise variance of 1."""
        first = self._estimate(y, 0.0, must_be_whole=False)
        assert first is not None
        return first

    def estimate_if_whole(self, y: np.ndarray, preamble_share: float) -> FirstEstimate | None:
        """The same, but None if the pilot blocks disagree, as they do after lost samples."""
        return self._estimate(y, preamble_share, must_be_whole=True)

    def _estimate(self, y: np.ndarray, share: float, must_be_whole: bool) -> FirstEstimate | None:
        (symbols, antennas, width), users = y.shape, self._layout.users
        h = aligned(users, 1, antennas, width, dtype=np.complex64)
        out = _Result(
            h=h.view(np.float32),
            phase=np.empty((symbols, users)),
            tilt=np.empty((symbols, users)),
            offset=np.empty(users),
            noise=np.empty((symbols, width), np.float32),
            error=np.zeros(width, np.float32),
            weight=np.empty(antennas),
            snr=np.empty(users),
        )
        if not _estimate(y.view(np.float32), share, must_be_whole, self._tables, _workspace(*self._sizes), out):
            return None
        estimate = Estimate(
            self._layout, y, h, self._one_point, out.phase, out.tilt, out.offset, out.noise, out.error, out.weight
        )
        return FirstEstimate(estimate, out.snr)
