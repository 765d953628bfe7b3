"""The shared equaliser, with beams in place of its detectors."""

import numpy as np

from ....ofdm.equaliser.delays import DelayGrid
from ....ofdm.equaliser.equaliser import Equaliser
from ....ofdm.equaliser.estimate import Estimate
from ....ofdm.equaliser.noise import learn_levels
from ....ofdm.equaliser.phases import track_phases
from ....qam import Qam
from .acquisition import FIRST_LOADING
from .beamformer import LocalNoise, beamform

_LOADING = 1e-4  # of the beams, once the decisions have taken the burst out of the residual
# The beams' variance is learnt from their error on the pilots times the first on, or from the second if that is less.
# In a dense QAM it hardly falls from a start that is too high.
_OVER_PILOTS, _FIRST_VARIANCE = 1.5, 0.15


class BeamEqualiser(Equaliser):
    """The estimate's noise is all that is not this burst, on one antenna.

    The symbols' variance is what a beam leaves.
    """

    def __init__(self, estimate: Estimate, delays: DelayGrid, qam: Qam, noise: LocalNoise) -> None:
        super().__init__(estimate, delays, qam)
        self._noise = noise

    def first_beams(self) -> None:
        """With no decisions yet."""
        beamform(self.estimate, self.estimate.y, FIRST_LOADING, self.symbols.mean)
        layout, rows = self._layout, self._layout.training_rows
        errors = (self.symbols.mean[rows] - layout.known[rows]).view(np.float32).ravel()
        self.symbols.variance.fill(
            min(_OVER_PILOTS * (errors @ errors) / (len(rows) * layout.subcarriers), _FIRST_VARIANCE)
        )
        self._follow_beams()

    def follow_motion(self) -> None:
        """Begin again from the pilots, if they show that the channel moves."""
        estimate = self.estimate
        tracked, estimate.phase = estimate.phase, np.zeros_like(estimate.phase)
        learn_levels(estimate, self.pilot_residual(), self._layout.training_rows, 0.0)
        if self.fit_pilots(only_if_moving=True):
            estimate.wander = None
            self.first_beams()
        else:
            estimate.phase = tracked

    def detect_again(self) -> None:
        """Form the beams against what the decisions leave."""
        beamform(self.estimate, self.learn_interference(), _LOADING, self.symbols.mean)
        self._follow_beams()

    def learn_interference(self) -> np.ndarray:
        """Set the estimate's noise from what the last decisions leave, and return that residual."""
        residual = self._remainder(*self.decisions, self._layout.all_rows).residual
        learn_levels(self.estimate, residual, self._layout.all_rows, self._fitted)
        return residual

    def _follow_beams(self) -> None:
        antennas = self.estimate.y.shape[1]
        self._noise.update(self.symbols, self.known, antennas)
        track_phases(self.estimate, self.symbols, self.known, self._levels, clocks=False)
        self._noise.update(self.symbols, self.known, antennas)
