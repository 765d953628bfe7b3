"""From a burst's pilots to H, the noise variance and each user's phase."""

from typing import NamedTuple

import numpy as np

from ..simd import padded, scratch
from .format import PREAMBLE, BurstFormat
from .grid import Grid
from .kernels import assemble, multiply
from .pilots import combine

_MARGIN = 1.5  # samples of delay allowed for on either side of the prefix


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
        self._analysis = vectors.conj().swapaxes(1, 2)[comb].astype(np.complex64, order="C")
        self._synthesis = (correlation[:, combs].swapaxes(0, 1) @ vectors)[comb].astype(np.complex64, order="C")
        self._reach = np.abs(self._synthesis).astype(float) ** 2
        self._pilot_rows = (grid.pilot_symbols[..., None] - PREAMBLE) * burst.fft_size + grid.bins[grid.pilot_places]
        self._unpilot = 1 / grid.pilots
        self._rotation = scratch(2, padded(2 * burst.link.antennas * burst.link.users))
        self._symbols = grid.data_symbols[: burst.slots] - PREAMBLE
        self._places = grid.data_places[: burst.slots]
        self._bins = grid.bins[self._places]
        times = np.arange(PREAMBLE, burst.symbols)
        #: [user, symbol, block]: straight lines between the blocks' phases
        self._lines = np.array(
            [[np.interp(times, at, unit) for unit in np.eye(len(at))] for at in grid.pilot_symbols.T]
        ).swapaxes(1, 2)

    def estimate(self, spectra: np.ndarray, share: float, space: np.ndarray | None = None) -> Estimate | None:
        """None if the pilot blocks disagree, as they do after lost samples. `share` is the preamble's."""
        burst, grid = self.burst, self._grid
        blocks, users, antennas = burst.pilot_blocks, burst.link.users, burst.link.antennas
        raw = spectra.reshape(-1, antennas).take(self._pilot_rows, axis=0)  # [block, K, pilot, N]
        mean, phases = np.empty(raw.shape[1:], np.complex64), np.zeros((blocks, users))
        weight, turns = np.empty(2 * antennas, np.float32), np.zeros((blocks - 1, *raw.shape[1:3]), np.complex64)
        if not combine(
            raw.view(np.float32),
            self._unpilot,
            grid.block_starts,
            grid.boost,
            share,
            turns,
            phases,
            weight,
            mean.view(np.float32),
        ):
            return None

        pilot_noise = 1 / (grid.boost * blocks)
        snr = np.maximum((mean.view(np.float32) ** 2).mean(axis=(1, 2), dtype=float) * 2 - pilot_noise, 1e-6)
        gains = 1 / (self._values + np.maximum(pilot_noise / snr, 1e-6)[:, None])
        channel = multiply(self._synthesis, gains.astype(np.float32)[..., None] * multiply(self._analysis, mean))
        error = snr @ np.maximum(1 - np.einsum("kfi,ki->kf", self._reach, gains), 0)

        rotation = np.exp(1j * (self._lines @ phases.T[..., None]).T[0]).astype(np.complex64, order="C")
        y = np.empty((burst.slots, antennas), np.complex64)
        h = np.empty((burst.slots, antennas * users), np.complex64) if space is None else space[: burst.slots]
        channel = np.ascontiguousarray(channel.transpose(1, 2, 0)).reshape(burst.subcarriers, -1)
        assemble(
            spectra.view(np.float32),
            self._symbols,
            self._bins,
            self._places,
            weight,
            channel.view(np.float32),
            rotation,
            self._rotation,
            y.view(np.float32),
            h.view(np.float32),
        )
        h = h.reshape(burst.slots, antennas, users)
        drift = phases[-1] / (grid.block_starts[-1] - grid.block_starts[0])
        return Estimate(y, h, error.astype(np.float32)[self._places], snr * burst.subcarriers / burst.fft_size, drift)
