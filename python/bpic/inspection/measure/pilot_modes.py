"""Splitting our burst's pilots into the channel and the rest.

A pilot symbol has more pilots than a channel within the prefix has degrees of freedom, or *modes*. What lies outside
those is noise, interference or distortion.
"""

from typing import NamedTuple

import numpy as np

from ...signals.burst.format import BurstFormat
from ...signals.burst.grid import Grid
from .motion import Motion, time_shifts

_WEAKEST_MODE = 2e-3  # of the strongest; what the weaker ones leak is 35 dB down
_DRAWN_CARRIERS = 32  # at which H is given
_SURE = 6.0  # standard deviations by which a block's pilots must stand out of the noise
_MISSING = 0.25  # of the clearest block's pilots


class PilotBlocks(NamedTuple):
    """With each antenna scaled to a power of 1, so that no loud one rules. Powers are summed over a block's pilots."""

    modes: np.ndarray  #: [block, K, N, mode]
    signal: np.ndarray  #: [block, K, N]: their power without the noise
    doubt: np.ndarray  #: likewise: its standard deviation
    noise: np.ndarray  #: likewise, on one mode
    level: np.ndarray  #: [N]: each antenna's power before that scaling
    shifts: np.ndarray  #: [block]: samples by which each comes later than it should

    @property
    def weights(self) -> np.ndarray:
        """[N, 1]: that scaling."""
        return _weights(self.level)

    def stands_out(self, block: int) -> bool:
        return bool(self.signal[block].sum() > _SURE * np.linalg.norm(self.doubt[block]))

    def has_pilots(self) -> np.ndarray:
        """For each block. Where samples have been lost, data, a pause or zeros have taken the pilots' place.

        An interferer leaves the pilots as they are, and a lower gain lowers the noise with them.
        """
        signal, noise = self.signal.sum(axis=(1, 2)), self.noise.sum(axis=(1, 2))
        doubt = np.linalg.norm(self.doubt, axis=(1, 2))
        best = int((signal - 3 * doubt).argmax())
        if not self.stands_out(best):
            return np.ones(len(signal), bool)
        left, noise_rise = (signal + 2 * doubt) / signal[best], noise / max(noise[best], 1e-30)
        has_data = (left < _MISSING) & (noise_rise > 2)
        has_pause = (signal < 3 * doubt) & (left < _MISSING) & (noise_rise > 0.5)
        has_zeros = left < 1e-4
        return ~(has_data | has_pause | has_zeros)


def _weights(level: np.ndarray) -> np.ndarray:
    return np.where(level > 0, level, np.inf)[:, None] ** -0.5


def _modes(carriers: np.ndarray, burst: BurstFormat) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of the correlation on these carriers, the strongest first."""
    values, vectors = np.linalg.eigh(_correlation(carriers, carriers, burst))
    return values[::-1], vectors[:, ::-1]


def _correlation(rows: np.ndarray, columns: np.ndarray, burst: BurstFormat) -> np.ndarray:
    """Between carriers, of a channel whose paths lie anywhere within a sample of the prefix."""
    lags = (rows[:, None] - columns) / burst.fft_size
    return np.sinc(lags * (burst.prefix + 2)) * np.exp(-1j * np.pi * lags * burst.prefix)


class PilotModes:
    """The tables for one format."""

    def __init__(self, burst: BurstFormat, grid: Grid) -> None:
        carriers = grid.carriers[grid.pilot_places]  # [K, pilot]
        self._cycles, self._longest_shift = carriers / burst.fft_size, burst.fft_size // burst.comb // 2
        drawn = grid.carriers[np.linspace(burst.comb, burst.subcarriers - 1 - burst.comb, _DRAWN_CARRIERS).astype(int)]
        strengths, _ = _modes(carriers[0], burst)
        self._kept = min(int((strengths > _WEAKEST_MODE * strengths[0]).sum()), 3 * len(strengths) // 4)
        analysis, synthesis = [], []
        for comb in carriers[: burst.comb]:
            strengths, vectors = _modes(comb, burst)
            analysis.append(vectors.conj())
            wiener = _correlation(drawn, comb, burst) @ vectors / (np.abs(strengths) + 0.01 * strengths[0])
            synthesis.append(wiener[:, : self._kept].T)
        of_users = np.arange(burst.link.users) % burst.comb
        self._analysis, self._synthesis = np.array(analysis)[of_users], np.array(synthesis)[of_users]

    def split(self, at_pilots: np.ndarray) -> PilotBlocks:
        """From the channel and its noise, [block, K, N, pilot]."""
        level, pilots, kept = (np.abs(at_pilots) ** 2).mean(axis=(0, 1, 3)), at_pilots.shape[3], self._kept
        levelled = at_pilots * _weights(level)
        shifts = time_shifts(levelled, self._cycles, self._longest_shift)
        modes = (levelled * np.exp(2j * np.pi * shifts[:, None, None, None] * self._cycles[:, None])) @ self._analysis
        noise = (np.abs(modes[..., kept:]) ** 2).mean(axis=3)
        signal = (np.abs(modes[..., :kept]) ** 2).sum(axis=3) - kept * noise
        doubt = noise * np.sqrt(kept * pilots / (pilots - kept))
        return PilotBlocks(modes[..., :kept], signal, doubt, noise, level, shifts)

    def channel(self, blocks: PilotBlocks, motion: Motion, signal: np.ndarray) -> np.ndarray:
        """H [subcarriers, N, K]: the mean of the blocks, at the `signal` power [K, N]."""
        turns = np.exp(-1j * (motion.user_phases[:, :, None] + motion.antenna_phases[:, None, :]))
        h = (blocks.modes * turns[..., None])[blocks.has_pilots()].mean(axis=0) @ self._synthesis
        h *= np.sqrt(np.maximum(signal, 0) / ((np.abs(h) ** 2).mean(axis=2) + 1e-30))[..., None]
        return h.transpose(2, 1, 0)
