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
_FIRST_VARIANCE = 0.15  # of the beams' output, from which its estimate starts


class BeamEqualiser(Equaliser):
    """The estimate's noise is all that is not this burst, on one antenna.

    The symbols' variance is what a beam leaves.
    """

    def __init__(self, estimate: Estimate, delays: DelayGrid, qam: Qam, noise: LocalNoise) -> None:
        super().__init__(estimate, delays, qam)
        self._noise = noise

    def first_beams(self) -> None:
        """With no decisions yet."""
        self.symbols.variance.fill(_FIRST_VARIANCE)
        self._form_beams(self.estimate.y, FIRST_LOADING)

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
        self._form_beams(self.learn_interference(), _LOADING)

    def learn_interference(self) -> np.ndarray:
        """Set the estimate's noise from what the last decisions leave, and return that residual."""
        residual = self._remainder(*self.decisions, self._layout.all_rows).residual
        learn_levels(self.estimate, residual, self._layout.all_rows, self._fitted)
        return residual

    def _form_beams(self, residual: np.ndarray, loading: float) -> None:
        antennas = residual.shape[1]
        beamform(self.estimate, residual, loading, self.symbols.mean)
        self._noise.update(self.symbols, self.known, antennas)
        track_phases(self.estimate, self.symbols, self.known, self._levels, clocks=False)
        self._noise.update(self.symbols, self.known, antennas)
