"""Steps of an antenna's gain, from its level alone. Unlike the pilots' measurement, this holds under fading.

A gain moves the signal and the noise at once, and by the same factor. Fading is gradual and leaves the noise as it is,
and an interferer changes the spectrum's shape.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...signals.burst.format import PREAMBLE, BurstFormat
from .spectra import decibels, edge_bins, periodograms

_SIDE = 3  # segments of one FFT's length, that are compared on either side of the one with the step
_LEAST_DB = 3.0  # seven times the error of the difference between the two sides
_FLAT = 0.35  # of a step: by how much the level may vary on either side of it
_BANDS = 3  # into which the used subcarriers are cut
_BAND_ERROR_DB = 2.5  # about two standard deviations of a step at the edges, which have the fewest bins
_LEAST_SIGNAL_DB = 3.0  # over the edges. With less, an interferer that fills the band looks the same.


class LevelStep(NamedTuple):
    burst_start: int
    antenna: int
    size_db: float


def level_steps(
    samples: np.ndarray, starts: Iterable[int], burst: BurstFormat, carriers: np.ndarray
) -> list[LevelStep]:
    """Inside the bursts at these `starts` of the samples [T, N], after their preambles, whose level is another."""
    edges, steps = edge_bins(burst.fft_size, carriers), []
    bands = [*np.array_split(carriers % burst.fft_size, _BANDS), edges]
    for start in starts:
        body = samples[start + (PREAMBLE + 1) * burst.symbol_length : start + (burst.symbols - 1) * burst.symbol_length]
        if not len(edges) or len(body) < (2 * _SIDE + 1) * burst.fft_size:
            continue
        power = np.abs(periodograms(body, burst.fft_size)) ** 2
        sizes_db = _largest_steps_db(np.array([power[:, bins].mean(axis=1) for bins in bands]))
        steps += [LevelStep(start, int(antenna), float(sizes_db[antenna])) for antenna in np.flatnonzero(sizes_db)]
    return steps


def _sides(levels_db: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From [..., segment, N], the levels before each segment and after it, along a new last axis."""
    around = sliding_window_view(levels_db, 2 * _SIDE + 1, axis=-2)
    return around[..., :_SIDE], around[..., -_SIDE:]


def _largest_steps_db(power: np.ndarray) -> np.ndarray:
    """[N], from the power [band, segment, N] in one burst, with the edges last; 0 for an antenna that has none."""
    before, after = _sides(decibels(power[:-1].mean(axis=0)))
    step_db = after.mean(axis=-1) - before.mean(axis=-1)
    size_db = np.abs(step_db)
    is_abrupt = np.maximum(np.ptp(before, axis=-1), np.ptp(after, axis=-1)) < _FLAT * size_db

    bands_before, bands_after = (side.mean(axis=-1) for side in _sides(decibels(power)))
    band_error_db = np.abs(bands_after - bands_before - step_db).max(axis=0)
    moves_all_bands = band_error_db < np.minimum(_BAND_ERROR_DB, size_db / 3)
    over_edges_db = np.minimum(before.mean(axis=-1) - bands_before[-1], after.mean(axis=-1) - bands_after[-1])
    is_step = (size_db > _LEAST_DB) & is_abrupt & moves_all_bands & (over_edges_db > _LEAST_SIGNAL_DB)

    # On one antenna of several, an interferer's channel may happen to give it the shape of the rest.
    changes_shape = band_error_db > 2 * _BAND_ERROR_DB
    is_no_interferer = is_step.sum(axis=1, keepdims=True) > changes_shape.sum(axis=1, keepdims=True)
    return np.where(is_step & is_no_interferer, size_db, 0).max(axis=0)
