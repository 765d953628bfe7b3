"""The loop that every waveform shares: estimate, detect, and estimate again from the decisions."""

import numpy as np

from ...detection import Detector
from ...detection.kernels.decisions import Decisions, decide
from ...qam import Qam
from .channel_fit import ChannelFit, FitInput
from .delays import DelayBasis
from .detection import SymbolEstimates, detect, linear
from .estimate import Estimate
from .leakage import Leakage
from .noise import learn_colour, learn_levels
from .phases import track_phases

DRASTIC = 4.0  #: a change of the noise model by this factor voids what was found under the old one
_GROSS, _FINE = 1.0, 0.03  # colour that is worth removing at first and later: about 3 dB, and 0.1 dB


class Equaliser:
    """Improves the `estimate` of one burst, a step at a time. The caller decides how many steps are worth their cost.

    Attributes:
        decisions: the mean and variance of every symbol of the grid.
    """

    def __init__(self, estimate: Estimate, basis: DelayBasis, qam: Qam, clocks: bool = False) -> None:
        self.estimate, self.basis, self._qam, self._clocks = estimate, basis, qam, clocks
        self._layout = layout = estimate.layout
        self._leakage = Leakage.of(estimate, qam)
        self._fitted = 0.0
        self._untracked = estimate.phase, estimate.tilt, estimate.wander
        self._confirmed: tuple[np.ndarray, np.ndarray] | None = None
        self.decisions = Decisions(layout.known, layout.data_weights)

    def _on_air(self, x: np.ndarray) -> np.ndarray:
        x = self.estimate.on_air(x)
        return x if self._leakage is None else self._leakage.add(x)

    def update_offsets(self) -> None:
        """Take each user's carrier offset from the slope of its phase."""
        times = self._layout.times
        self.estimate.offset = times @ self.estimate.phase / (2 * np.pi * max(times @ times, 1e-30))
        self._leakage = Leakage.of(self.estimate, self._qam)

    def pilot_residual(self) -> np.ndarray:
        """What the estimate leaves of the symbols that hold no data."""
        return self.estimate.residual(self._on_air(self._layout.known), self._layout.training_rows)

    def whiten_pilots(self) -> float:
        """Learn the noise's covariance from the symbols that hold no data. Returns the spread that it had."""
        estimate, rows = self.estimate, self._layout.training_rows
        residual, spread = learn_colour(estimate, self.pilot_residual(), _GROSS)
        learn_levels(estimate, residual, rows, 0.0)
        return spread

    def fit_pilots(self) -> None:
        """Fit the channel to the symbols that hold no data."""
        estimate, rows = self.estimate, self._layout.training_rows
        sent = self._on_air(self._layout.known)
        fitted = self._fit(FitInput(rows, estimate.residual(sent, rows), sent[rows], None))
        learn_levels(estimate, estimate.residual(sent, rows), rows, fitted)
        estimate.noise += estimate.error

    def fit_decisions(self) -> None:
        """Fit the channel to all symbols, each as far as its decision is sure."""
        rows, sent = self._layout.all_rows, self._on_air(self.decisions.mean)
        self._fitted = self._fit(FitInput(rows, self.estimate.residual(sent, rows), sent, self.decisions.variance))

    def _fit(self, evidence: FitInput) -> float:
        estimate = self.estimate
        fit = ChannelFit(estimate, self.basis, evidence)
        estimate.doppler = estimate.doppler or fit.doppler()
        return fit.apply()

    def track(self) -> SymbolEstimates:
        """Separate the users linearly, and follow their phases."""
        self._untracked = self.estimate.phase, self.estimate.tilt, self.estimate.wander
        return track_phases(self.estimate, self._separate(), self._qam, self._clocks)

    def learn_noise(self, symbols: SymbolEstimates) -> SymbolEstimates:
        """Learn the noise from all symbols, given what `track` has found. If that changes much, it tracks again."""
        estimate, layout = self.estimate, self._layout
        self.update_decisions(symbols)
        # Soft decisions follow the noise, which would hide it in the users' own directions. A dither puts it back.
        gain = np.float32(estimate.h.shape[2]) * np.maximum(estimate.power, 1e-30)[:, None]
        hidden = self.decisions.variance * np.minimum(estimate.noise[:, None] / gain / symbols.variance, 1)
        sent = self._on_air(self.decisions.mean + layout.dither * np.sqrt(hidden))
        residual, spread = learn_colour(estimate, estimate.residual(sent, layout.all_rows), _FINE)
        if max(spread, learn_levels(estimate, residual, layout.all_rows, self._fitted)) > DRASTIC:
            estimate.phase, estimate.tilt, estimate.wander = self._untracked
            self.update_decisions(symbols := self.track())
        return symbols

    def detect_again(self, symbols: SymbolEstimates, detector: Detector) -> SymbolEstimates:
        """What `track` has found, by a better detector. At a high load, MMSE's errors would pass for noise."""
        self.update_decisions(symbols)
        return self.detect(detector)

    def track_and_learn_noise(self, detector: Detector | None = None) -> SymbolEstimates:
        """`track`, `detect_again` if there is a `detector`, and `learn_noise`."""
        symbols = self.track()
        return self.learn_noise(symbols if detector is None else self.detect_again(symbols, detector))

    def _separate(self) -> SymbolEstimates:
        symbols = linear(self.estimate, self.estimate.y, self._layout.all_rows)
        if self._leakage is None:
            return symbols
        # The leakage also spreads the noise of a faded subcarrier, so a faded one is shrunk first.
        kept = 1 / (1 + symbols.variance)
        mean = self._leakage.undo(symbols.mean * np.minimum(2 * kept, 1))
        return SymbolEstimates(mean, symbols.variance / (1 + self._leakage.share))

    def update_decisions(self, symbols: SymbolEstimates) -> None:
        """Take a detector's output as the decisions."""
        mean, variance = decide(self._qam, *symbols)
        layout = self._layout
        self.decisions = Decisions(mean * layout.data_weights + layout.known, variance * layout.data_weights)
        if self._confirmed is not None:
            np.copyto(self.decisions.mean, self._confirmed[1], where=self._confirmed[0])
            self.decisions.variance[self._confirmed[0]] = 0

    def set_confirmed(self, is_confirmed: np.ndarray, symbols: np.ndarray) -> None:
        """Those of the data elements' `symbols` [S, K] that a code has confirmed, from the next decisions on."""
        layout = self._layout
        self._confirmed = np.zeros(layout.known.shape, bool), np.zeros_like(layout.known)
        for grid, values in zip(self._confirmed, (is_confirmed, symbols)):
            grid[layout.rows, :, layout.places] = values

    def without_leakage(self) -> np.ndarray:
        """y without the leakage of the decided symbols."""
        if self._leakage is None:
            return self.estimate.y
        sent = self.estimate.on_air(self.decisions.mean)
        return self.estimate.residual(self._leakage.add(sent) - sent, self._layout.all_rows)

    def detect(self, detector: Detector) -> SymbolEstimates:
        """The data elements, as well as the present estimate allows."""
        symbols = detect(self.estimate, self.without_leakage(), detector)
        if self._leakage is not None:
            symbols.variance[:] += self._leakage.share * self.decisions.variance.mean(axis=2, keepdims=True)
        return symbols
