"""The shared equaliser, for users whose carriers and clocks are all their own, and whose code is not known."""

from ...detection import Detector
from ...ofdm.equaliser.constellations import Constellations
from ...ofdm.equaliser.delays import Delays
from ...ofdm.equaliser.equaliser import Equaliser
from ...ofdm.equaliser.estimate import Estimate

_STALE_DECISIONS = 1.3  # the factor by which the noise model must change for the users to be detected again


class WaveformEqualiser(Equaliser):
    decider: Detector

    def __init__(self, estimate: Estimate, delays: Delays, qam: Constellations, decider: Detector) -> None:
        super().__init__(estimate, delays, qam, clocks=True)
        self.decider = decider

    def detect_again(self) -> None:
        """Its symbols may be the result, so they are kept up with the noise."""
        self.update_offsets()
        self.separate()
        self.detect(self.decider)
        assumed = self.estimate.noise.mean()
        change = self.learn_noise()
        ratio = self.estimate.noise.mean() / assumed
        if max(change.factor, ratio, 1 / ratio) > _STALE_DECISIONS:
            self.detect(self.decider)
