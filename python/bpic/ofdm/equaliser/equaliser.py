"""The operations that every signal shares: estimating, detecting, and estimating again from the decisions."""

import math
from typing import NamedTuple

import numpy as np

from ...detection import Detector
from ...qam import Qam
from ...simd import aligned, per_thread, scratch
from .channel_fit import ChannelFit, Remainder
from .constellations import Constellations, axis_levels
from .decisions import KnownSymbols, SymbolEstimates, decide, dithered
from .delays import Delays
from .detection import detect, linear
from .estimate import Estimate
from .leakage import Leakage
from .noise import learn_colour, learn_levels
from .phases import track_phases

DRASTIC = 4.0  #: a change of the noise model by this factor voids what was found under the old one
_TOLERATED_LEAKAGE = 0.02  # times the constellation's order; at 16-QAM that is -29 dB
_GROSS, _FINE = 1.0, 0.03  # colour that is worth removing at first and later: about 3 dB, and 0.1 dB


class NoiseChange(NamedTuple):
    """How far the noise has proved to be from its earlier model. 1 is not at all."""

    colour: float  #: the spread of the eigenvalues that has been taken out
    levels: float  #: the level of the noisiest symbol over that of the quietest
    colour_left: float  #: in the sense of `colour_of`, as too little to take out

    @property
    def factor(self) -> float:
        return max(self.colour, self.levels)


class PilotFit(NamedTuple):
    evidence: float  #: in nats for each antenna, that the pilots are there and not just noise
    noise_change: float  #: the factor, either way, between the noise that the fit has assumed and what it has left


class _Scratch(NamedTuple):
    """Memory whose content lasts no longer than one operation."""

    sent: np.ndarray  # [T, K, width]
    residual: np.ndarray  # [T, N, width]
    no_variance: np.ndarray  # [T, K, width] of zeros


@per_thread
def _workspace(symbols: int, antennas: int, users: int, width: int) -> _Scratch:
    return _Scratch(
        aligned(symbols, users, width, dtype=np.complex64),
        aligned(symbols, antennas, width, dtype=np.complex64),
        scratch(symbols, users, width),
    )


class Equaliser:
    """The state of one burst, and the operations that improve it. The caller decides which are worth their cost.

    Attributes:
        estimate: the channel and the noise.
        symbols: the latest detector's output. `separate` gives the first.
        known: the symbols that need no detector.
        decisions: the posterior of every symbol, as of the last `update_decisions`.
        decider: the detector of `detect_again`. At a high load, MMSE's errors would pass for noise without one.
    """

    def __init__(
        self,
        estimate: Estimate,
        delays: Delays,
        qam: Qam | Constellations,
        symbols: SymbolEstimates | None = None,
        clocks: bool = False,
    ) -> None:
        self.estimate, self._delays, self._qam, self._clocks = estimate, delays, qam, clocks
        self._levels = axis_levels(qam)
        self._own_levels = self._levels if isinstance(qam, Constellations) and not qam.is_uniform else None
        self._layout = layout = estimate.layout
        self.symbols, self.decisions = symbols or SymbolEstimates.empty(layout), SymbolEstimates.empty(layout)
        self.known = KnownSymbols.pilots(layout)
        self.decider: Detector | None = None
        self._leakage: Leakage | None = None
        self._fitted = 0.0  # the share of the residual that the last fit to the decisions has used up
        self._untracked = estimate.phase, estimate.tilt, estimate.wander

    @property
    def _scratch(self) -> _Scratch:
        symbols, antennas, width = self.estimate.y.shape
        return _workspace(symbols, antennas, self._layout.users, width)

    def _remainder(self, x: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> Remainder:
        """What the estimate leaves of some rows, if `x` was sent."""
        work = self._scratch
        sent = self.estimate.on_air(x, work.sent)
        if self._leakage is not None:
            self._leakage.add(sent, rows)
        return Remainder(rows, self.estimate.residual(sent, rows, work.residual), sent, variance)

    def _pilot_remainder(self) -> Remainder:
        return self._remainder(self._layout.known, self._scratch.no_variance, self._layout.training_rows)

    def _prepare_fit(self, remainder: Remainder, looks_for_motion: bool = True) -> ChannelFit:
        fit = ChannelFit(self.estimate, self._delays, remainder)
        if looks_for_motion and not self.estimate.doppler:
            fit.look_for_motion()
        return fit

    # From the pilots

    def pilot_residual(self) -> np.ndarray:
        """What the estimate leaves of the symbols that hold no data."""
        return self._pilot_remainder().residual.copy()

    def whiten_pilots(self) -> NoiseChange:
        """Learn the noise from the symbols that hold no data."""
        estimate = self.estimate
        used_up = estimate.error_share  # its error is the noise that it has taken in from the pilots
        residual, spread, colour_left = learn_colour(estimate, self._pilot_remainder().residual, _GROSS)
        return NoiseChange(spread, learn_levels(estimate, residual, self._layout.training_rows, used_up), colour_left)

    def fit_pilots(self, only_if_moving: bool = False) -> bool:
        """Fit the channel to the symbols that hold no data. Returns whether it has done so."""
        estimate, remainder = self.estimate, self._pilot_remainder()
        fit = self._prepare_fit(remainder)
        if only_if_moving and not estimate.doppler:
            estimate.noise += estimate.error
            return False
        used_up, error = fit.apply(is_damped=False)
        learn_levels(
            estimate, estimate.residual(remainder.sent, remainder.rows, remainder.residual), remainder.rows, used_up
        )
        estimate.noise += error[:, None]
        return True

    def fit_scattered_pilots(self, is_damped: bool) -> PilotFit:
        """Fit the channel to all pilots, also to those between data, and learn the noise from what that leaves."""
        estimate, layout, rows = self.estimate, self._layout, self._layout.pilot_rows
        count, counted = float(layout.is_pilot.sum()), layout.is_pilot[rows, None]
        estimate.noise -= np.minimum(estimate.error, estimate.noise / 2)
        assumed, remainder = (
            float(estimate.noise[rows].mean()),
            self._remainder(layout.pilots, self._scratch.no_variance, rows),
        )
        if self._leakage is not None:  # what leaks from a pilot into its neighbours is in the residual alone
            remainder = remainder._replace(sent=remainder.sent * layout.is_pilot[:, None])
        used_up, error = self._prepare_fit(remainder).apply(is_damped)
        freedom = used_up * len(rows) * layout.subcarriers
        residual = self._remainder(layout.pilots, self._scratch.no_variance, rows).residual
        residual *= counted
        received = estimate.y[rows] * counted
        explained = (np.vdot(received, received).real + 1e-30) / (np.vdot(residual, residual).real + 1e-30)
        residual, colour, _ = learn_colour(estimate, residual, _GROSS, count)
        learn_levels(estimate, residual, rows, freedom / count, layout.is_pilot)
        ratio = float(estimate.noise[rows].mean()) / assumed
        estimate.noise += error[:, None]
        # Each degree of freedom takes in a nat of noise, and as much again since the pilots have chosen the profile.
        return PilotFit(count * math.log(explained) - 2 * freedom, max(ratio, 1 / ratio, colour))

    # Detection

    def separate(self) -> None:
        """Separate the users linearly, and follow their phases."""
        estimate, symbols = self.estimate, self.symbols
        self._untracked = estimate.phase, estimate.tilt, estimate.wander
        linear(estimate, estimate.y, self._layout.all_rows, symbols)
        if self._leakage is not None:
            self._leakage.undo(symbols)
        track_phases(estimate, symbols, self.known, self._levels, self._clocks)

    def detect(self, detector: Detector, rows: np.ndarray | None = None) -> None:
        """Detect the data in some rows, or in all, as well as the present estimate allows."""
        rows = self._layout.data_rows if rows is None else rows
        if self._leakage is not None:
            self.update_decisions()
        detect(self.estimate, self.without_leakage(), detector, self.known, rows, self.symbols, self._own_levels)
        if self._leakage is not None:
            self.symbols.variance[rows] += self._leakage.share * self.decisions.variance[rows].mean(
                axis=2, keepdims=True
            )

    def update_decisions(self) -> None:
        decide(self._levels, self.symbols, self.known, self.decisions)

    def without_leakage(self) -> np.ndarray:
        """y without the leakage of the decided symbols. It holds until the next operation."""
        if self._leakage is None:
            return self.estimate.y
        work = self._scratch
        sent = self.estimate.on_air(self.decisions.mean, work.sent)
        leaked = sent.copy()
        self._leakage.add(leaked, self._layout.all_rows)
        leaked -= sent
        return self.estimate.residual(leaked, self._layout.all_rows, work.residual)

    # From the decisions

    def update_offsets(self) -> None:
        """Take each user's carrier offset from the slope of its phase."""
        times = self._layout.times
        self.estimate.offset = times @ self.estimate.phase / (2 * np.pi * max(times @ times, 1e-30))
        self.model_leakage()

    def model_leakage(self, tolerated: float | None = None) -> None:
        """From now on, unless no user leaks more than the `tolerated` share. None takes what uncoded QAM can bear."""
        self._leakage = Leakage.of(self.estimate, tolerated or _TOLERATED_LEAKAGE / self._qam.order)

    def fit_decisions(self, looks_for_motion: bool = True) -> None:
        """Fit the channel to all symbols, each as far as its decision is sure."""
        self.update_decisions()
        fit = self._prepare_fit(self._remainder(*self.decisions, self._layout.all_rows), looks_for_motion)
        self._fitted = fit.apply(is_damped=True).used_up

    def learn_noise(self) -> NoiseChange:
        """Learn the noise from all symbols. If that changes much, the users are separated again."""
        estimate, layout, rows = self.estimate, self._layout, self._layout.all_rows
        self.update_decisions()
        sent = dithered(estimate, self.symbols, self.decisions, self._scratch.sent)
        residual = self._remainder(sent, self.decisions.variance, rows).residual
        count = float(layout.is_heard.sum()) if layout.has_ignored else None
        residual, spread, colour_left = learn_colour(estimate, residual, _FINE, count)
        change = NoiseChange(spread, learn_levels(estimate, residual, rows, self._fitted), colour_left)
        if change.factor > DRASTIC:
            estimate.phase, estimate.tilt, estimate.wander = self._untracked
            self.separate()
        return change

    def detect_again(self) -> None:
        """With a new channel: follow the phases, detect, and learn the noise."""
        self.separate()
        if self.decider is not None:
            self.detect(self.decider)
        self.learn_noise()
