"""From a burst's pilots to H, the noise variance and each user's phase."""

from typing import NamedTuple

import numpy as np

from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .kernels import assemble

_MARGIN = 1.5  # samples of delay allowed for on either side of the prefix
_NOISE_FLOOR = 1e-5  # relative to an antenna's signal


class Estimate(NamedTuple):
    """Each antenna is scaled so that its noise variance is 1."""

    y: np.ndarray  #: [slots, N]
    h: np.ndarray  #: [slots, N, K]: the expected channel, given the pilots
    error_variance: np.ndarray  #: [slots]: that of an entry of h, summed over the users
    snr: np.ndarray  #: [K]: each user's power on one antenna over the noise in the whole sampled band
    drift: np.ndarray  #: [K]: each user's remaining carrier offset, in radians a symbol


class Estimator:
    """Wiener interpolation across subcarriers, for paths anywhere in the prefix; one H a burst, turned in time."""

    def __init__(self, burst: BurstFormat, grid: Grid) -> None:
        self.burst, self._grid = burst, grid
        lags = (grid.carriers[:, None] - grid.carriers) / burst.fft_size
        correlation = np.sinc(lags * (burst.prefix + 2 * _MARGIN)) * np.exp(-1j * np.pi * lags * burst.prefix)
        combs = grid.pilot_places[: burst.comb]
        values, vectors = np.linalg.eigh(correlation[combs[:, :, None], combs[:, None, :]])
        comb = np.arange(burst.link.users) % burst.comb
        self._values = np.maximum(values, 0)[comb]
        self._analysis = vectors.conj().swapaxes(1, 2).astype(np.complex64)[comb]
        self._synthesis = (correlation[:, combs].swapaxes(0, 1) @ vectors).astype(np.complex64)[comb]
        self._reach = np.abs(self._synthesis).astype(float) ** 2
        self._pilot_rows = (grid.pilot_symbols[..., None] - PREAMBLE) * burst.fft_size + grid.bins[grid.pilot_places]
        self._unpilot = (1 / grid.pilots)[..., None]
        self._symbols = grid.data_symbols[: burst.slots] - PREAMBLE
        self._places = grid.data_places[: burst.slots]
        self._bins = grid.bins[self._places]
        times = np.arange(PREAMBLE, burst.symbols)
        #: [user, symbol, block]: straight lines between the blocks' phases
        self._lines = np.array(
            [[np.interp(times, at, unit) for unit in np.eye(len(at))] for at in grid.pilot_symbols.T]
        ).swapaxes(1, 2)

    def estimate(self, spectra: np.ndarray, share: float) -> Estimate | None:
        """None if the pilot blocks disagree, as they do after lost samples. `share` is the preamble's."""
        burst, grid = self.burst, self._grid
        blocks, users, antennas = burst.pilot_blocks, burst.link.users, burst.link.antennas
        raw = spectra.reshape(-1, antennas).take(self._pilot_rows, axis=0) * self._unpilot  # [block, K, pilot, N]
        level = _power(raw.reshape(-1, antennas))
        level = np.where(level > 1e-12 * level.max(), level, np.inf)  # a dead antenna gets no weight
        raw *= (level**-0.5).astype(np.float32)
        turns = (raw[:-1].conj() * raw[1:]) @ np.full(antennas, 1 / antennas, np.complex64)
        if not _agree(turns, share):
            return None
        steps = turns.sum(axis=2)
        phases = _unwrap(steps, np.diff(grid.block_starts))
        raw *= np.exp(-1j * phases).astype(np.complex64)[:, :, None, None]
        mean = raw.sum(axis=0) / np.float32(blocks)
        raw -= mean
        noise = np.maximum(_power(raw.reshape(-1, antennas)) * (grid.boost * blocks / (blocks - 1)), _NOISE_FLOOR)
        mean *= (noise**-0.5).astype(np.float32)
        weight = ((level * noise) ** -0.5).astype(np.float32)

        pilot_noise = 1 / (grid.boost * blocks)
        snr = np.maximum((mean.view(np.float32) ** 2).mean(axis=(1, 2), dtype=float) * 2 - pilot_noise, 1e-6)
        gains = 1 / (self._values + np.maximum(pilot_noise / snr, 1e-6)[:, None])
        channel = self._synthesis @ (gains.astype(np.float32)[..., None] * (self._analysis @ mean))
        error = snr @ np.maximum(1 - (self._reach @ gains[..., None])[..., 0], 0)

        angles = (self._lines @ phases.T[..., None])[..., 0].T.repeat(2, axis=1)
        rotation = np.tile(np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32), antennas)
        y, h = np.empty((burst.slots, antennas), np.complex64), np.empty((burst.slots, antennas, users), np.complex64)
        channel = np.ascontiguousarray(channel.transpose(1, 2, 0)).reshape(burst.subcarriers, -1)
        assemble(
            spectra.view(np.float32),
            self._symbols,
            self._bins,
            self._places,
            weight.repeat(2),
            channel.view(np.float32),
            rotation,
            y.view(np.float32),
            h.reshape(burst.slots, -1).view(np.float32),
        )
        drift = phases[-1] / (grid.block_starts[-1] - grid.block_starts[0])
        return Estimate(y, h, error.astype(np.float32)[self._places], snr * burst.subcarriers / burst.fft_size, drift)


def _power(rows: np.ndarray) -> np.ndarray:
    """The mean |z|² of each column."""
    parts = rows.view(np.float32)
    sums = np.einsum("ij,ij->j", parts, parts).astype(float)
    return (sums[::2] + sums[1::2]) / len(rows)


def _agree(turns: np.ndarray, share: float) -> bool:
    """Whether `turns`, [gap, user, pilot], the products of successive pilot blocks, are those of a whole burst."""
    totals = np.abs(turns.sum(axis=2))
    strength = totals.mean(axis=1) / turns.shape[2]
    # Where these are not pilots at all, the products have random phases and this is a unit Rayleigh variable.
    significance = totals / np.sqrt((np.abs(turns) ** 2).sum(axis=2) + 1e-30)
    real = significance.mean() > 0.89 + 2.5 / np.sqrt(significance.size)
    return bool(real and strength.min() > max(0.6 * strength.max(), 0.3 * share))


def _unwrap(steps: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each user's phase at each block, from the turns between blocks. The slope so far settles each next turn."""
    phases = np.zeros((len(steps) + 1, steps.shape[1]))
    for block, (step, gap) in enumerate(zip(steps, gaps)):
        expected = phases[block] * gap / max(gaps[:block].sum(), 1)
        phases[block + 1] = phases[block] + expected + np.angle(step * np.exp(-1j * expected))
    return phases
