"""The first estimate of a user's own waveform.

Where the pilots keep the users apart, each user's delays and offset are measured, and the equaliser fits the channel to
all pilots. Other pilots need one joint fit of all users, whose tables take far longer to make.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...detection import Detector
from ...ofdm.equaliser.constellations import Constellations
from ...ofdm.equaliser.delays import DelayGrid, UserDelays, tile_grids
from ...ofdm.equaliser.equaliser import Equaliser
from ...ofdm.equaliser.estimate import FINE_MOTION, Estimate
from ...ofdm.layout import Layout
from .equaliser import WaveformEqualiser
from .joint_fit import JointFit
from .profiles import Profile, ProfileMeter

_LEAST_RESOLUTIONS = 16  # of delay that fits get, since radios' filters ring
_SPARE = 1.25  # the range of a user's fits over that of the paths which stand out of the pilots' noise
_FADING = 4.0  # the factor by which an antenna's power may lie from the median without a gain of its own
_CROSSTALK = 2.0  # of the received power, over the resolutions of delay that are free of aliases on either side
_MOST_PILOT_FITS = 5
_SETTLED = 1.3  # the factor within which a fit must bear out the noise level that it has assumed
_USEFUL_FIT = 0.1  # nats of evidence a pilot that a fit must add for another to follow; 0.4 dB of residual
_LEAST_NOISE = 1e-6  # of the received power


class FirstFit(NamedTuple):
    equaliser: Equaliser
    evidence: float  #: in nats for each antenna, that the pilots are there and not just noise


class WaveformAcquisition:
    """The tables for the layouts of one pattern, which may differ in the values of their pilots."""

    def __init__(self, layout: Layout, qam: Constellations) -> None:
        self._layout, self._qam, self._meter = layout, qam, ProfileMeter(layout)
        self._resolution = 1 / (np.ptp(layout.carriers[: layout.subcarriers]) + 1.0)
        self._joint_fit = functools.lru_cache(maxsize=40)(JointFit)  # the slots of an NR frame
        # Users are fitted side by side. So at first, what a cover code lets through at the band's edges is noise.
        shares_pilots = (np.count_nonzero(layout.pilots, axis=1) > 1).any() and self._meter.reach
        self._crosstalk = _CROSSTALK / (self._meter.reach * layout.band_sizes.min()) if shares_pilots else 0.0
        self._decider = Detector(qam.order, "auto", iterations=4, tolerance=1e-2, damping=0.5)
        self._grids = functools.cache(self._make_grids)

    def acquire(self, layout: Layout, y: np.ndarray) -> FirstFit:
        """From the received grid [symbols, N, width], which becomes the estimate's."""
        parts = y[layout.pilot_rows].view(np.float32) * layout.is_pilot[layout.pilot_rows, None].repeat(2, axis=2)
        power = np.einsum("tnf,tnf->n", parts, parts, dtype=float) / layout.is_pilot.sum()
        weight = _antenna_weights(power)
        y.view(np.float32)[:] *= weight[:, None].astype(np.float32)
        if layout.has_ignored:
            y *= layout.is_heard[:, None]
        return (
            self._of_separate_users(layout, y, weight) if self._meter.reach else self._of_all_users(layout, y, weight)
        )

    def _make_grids(self, steps: int) -> list[DelayGrid]:
        """Their widths rise in steps of √2, so that few are ever made."""
        if self._layout.subcarriers == 1:
            return tile_grids(self._layout, 0.0)
        width = _LEAST_RESOLUTIONS * self._resolution * 2 ** (steps / 2)
        return tile_grids(self._layout, min(width, 2 * self._meter.reach or 1.0))

    def _grids_for(self, width: float) -> list[DelayGrid]:
        return self._grids(math.ceil(2 * math.log2(max(width / (_LEAST_RESOLUTIONS * self._resolution), 1))))

    def _of_all_users(self, layout: Layout, y: np.ndarray, weight: np.ndarray) -> FirstFit:
        joint_fit = self._joint_fit(layout)
        fit = joint_fit.estimate(y, weight)
        delays = UserDelays(layout, self._grids_for(2 * fit.width), np.full(layout.users, fit.centre))
        equaliser = WaveformEqualiser(fit.estimate, delays, self._qam, self._decider)
        if len(layout.training_rows) > len(joint_fit.rows):
            _fit_pilots(equaliser, is_damped=True)
        return FirstFit(equaliser, fit.evidence)

    def _of_separate_users(self, layout: Layout, y: np.ndarray, weight: np.ndarray) -> FirstFit:
        profiles = [self._meter.measure(layout, y, user) for user in range(layout.users)]
        grids = self._grids_for(_SPARE * max(each.latest - each.earliest for each in profiles))
        leeway = self._meter.reach - grids[0].delays[-1]
        centres = np.array([(each.earliest + each.latest) / 2 for each in profiles]).clip(-leeway, leeway)
        estimate = _blank_estimate(layout, y, weight, profiles, self._crosstalk)
        on_grid = (
            np.interp(grids[0].delays + centre, each.delays, each.power) for centre, each in zip(centres, profiles)
        )
        estimate.profile = np.array(list(on_grid))
        equaliser = WaveformEqualiser(estimate, UserDelays(layout, grids, centres), self._qam, self._decider)
        return FirstFit(equaliser, _fit_pilots(equaliser, is_damped=False))


def _antenna_weights(power: np.ndarray) -> np.ndarray:
    """They bring the grid to about unit power, and leave out a dead antenna.

    Fading makes the antennas' powers differ but not their noise. So only what lies beyond that is put down to gains.
    """
    is_live = power > 1e-36
    typical = np.median(power[is_live]) if is_live.any() else 1.0
    by_fading = (power / typical).clip(1 / _FADING, _FADING)
    return np.where(is_live, power / by_fading, np.inf) ** -0.5


def _blank_estimate(
    layout: Layout, y: np.ndarray, weight: np.ndarray, profiles: list[Profile], crosstalk: float
) -> Estimate:
    """With no channel yet, but with each user's power and carrier offset."""
    phase = np.stack([each.slope * (layout.times - each.time) for each in profiles], axis=1)
    level = max(min(each.noise for each in profiles), crosstalk, _LEAST_NOISE)
    return Estimate(
        layout=layout,
        y=y,
        h=np.zeros((layout.users, 1, *y.shape[1:]), np.complex64),
        point=np.zeros(layout.symbols, np.int64),
        phase=phase,
        tilt=np.zeros(phase.shape),
        offset=np.zeros(layout.users),
        noise=np.full((layout.symbols, layout.width), level, np.float32),
        error=np.zeros(layout.width, np.float32),
        whitener=weight,
        motion=FINE_MOTION,
        mean_power=np.array([each.power.sum() for each in profiles], np.float32),
    )


def _fit_pilots(equaliser: Equaliser, is_damped: bool) -> float:
    """Until the noise is as a fit has assumed, or it explains no more than the last.

    Returns the lesser evidence of the first and the last fit. The first takes in noise where it has assumed too little.
    """
    equaliser.update_offsets()
    first = fit = equaliser.fit_scattered_pilots(is_damped)
    if first.noise_change < _SETTLED and not equaliser.estimate.doppler:
        return first.evidence
    useful = _USEFUL_FIT * equaliser.estimate.layout.is_pilot.sum()
    for _ in range(_MOST_PILOT_FITS - 1):
        earlier, fit = fit, equaliser.fit_scattered_pilots(is_damped)
        if fit.noise_change < _SETTLED or abs(fit.evidence - earlier.evidence) < useful:
            break
    return min(first.evidence, fit.evidence)
