"""From one burst's grid to its symbols, with no code to ask: the equaliser runs until its refits gain no more."""

from typing import NamedTuple

import numpy as np

from ...detection import Detector
from ...detection.detector import DetectorChoice
from ...detection.noise import excess_variance
from ...qam import ERASED
from ...support import checks
from ...support.bad_samples import bad_rows
from ..equaliser.constellations import Constellations
from ..equaliser.equaliser import Equaliser
from ..equaliser.estimate import Estimate
from ..equaliser.layout import Layout
from .acquisition import Acquisition

_USEFUL_REFIT = 0.99  # the share of the noise that a refit must leave at most, for another to follow
_STALE_DECISIONS = 1.3  # the factor by which the noise model must change for the users to be detected again
_LEAST_EVIDENCE = 10.0  # nats on each antenna that make a peak of the search a burst


class Equalised(NamedTuple):
    """One burst. Its symbols are observations in Gaussian noise, ready for `Qam.llr`."""

    mean: np.ndarray  #: [data elements, K], by symbol and then subcarrier
    variance: np.ndarray  #: likewise; 1e30 where the samples were unusable, or that user has no data
    start: int  #: the index of its first sample; 0 for a grid
    carrier_offset: np.ndarray  #: [K], in subcarriers
    snr_db: np.ndarray  #: [K]: each user's power on one antenna and subcarrier, over the noise after whitening
    estimate: Estimate  #: channel and noise, for inspection


class Demodulator:
    """For the layouts of one pattern. It keeps nothing of a burst."""

    def __init__(self, pattern: Layout, qam: Constellations, detector: DetectorChoice, refits: int) -> None:
        self._qam, self._acquisition = qam, Acquisition(pattern, qam)
        self.detector, self.refits = Detector.of(qam.order, detector), checks.integer("refits", refits, 0, 100)
        self._decider = Detector(qam.order, "auto", iterations=4, tolerance=1e-2, damping=0.5)

    def receive_grid(self, layout: Layout, y: np.ndarray) -> Equalised:
        """From y [symbols, subcarriers, N].

        An element that is not finite, or is zero on all antennas, is an erasure.
        """
        is_bad = bad_rows(y)
        if is_bad.any():
            y = np.where(is_bad[..., None], 0, y)
        result = self._equalise(self._acquisition.acquire(layout, y).equaliser, 0, 0.0)
        erased = ~y.view(np.float32).any(axis=2)[layout.rows, layout.places]
        result.mean[erased], result.variance[erased] = 0, ERASED
        return result

    def evidence(self, layout: Layout, y: np.ndarray) -> float:
        """In nats for each antenna, that a grid holds the pilots."""
        return self._acquisition.acquire(layout, y).evidence

    def receive_if_burst(self, layout: Layout, y: np.ndarray, start: int, offset: float) -> Equalised | None:
        """For a grid that a search has cut from the sample `start` on, less an `offset` in subcarriers."""
        fit = self._acquisition.acquire(layout, y)
        return self._equalise(fit.equaliser, start, offset) if fit.evidence > _LEAST_EVIDENCE else None

    def _equalise(self, equaliser: Equaliser, start: int, offset: float) -> Equalised:
        estimate = equaliser.estimate
        self._decide(equaliser)
        for _ in range(self.refits):
            snr = estimate.typical_snr.sum()
            equaliser.fit_decisions()
            self._decide(equaliser)
            if snr > _USEFUL_REFIT * estimate.typical_snr.sum():
                break
        if self.detector.algorithm != "auto":  # which is the decider
            equaliser.detect(self.detector)
        mean, variance = self._data_symbols(equaliser)
        return Equalised(mean, variance, start, offset + estimate.offset, 10 * np.log10(estimate.snr), estimate)

    def _decide(self, equaliser: Equaliser) -> None:
        """Follow the phases, detect, and learn the noise."""
        equaliser.update_offsets()
        equaliser.separate()
        equaliser.detect(self._decider)
        assumed = equaliser.estimate.noise.mean()
        change, ratio = equaliser.learn_noise(), equaliser.estimate.noise.mean() / assumed
        if max(change.factor, ratio, 1 / ratio) > _STALE_DECISIONS:
            equaliser.detect(self._decider)

    def _data_symbols(self, equaliser: Equaliser) -> tuple[np.ndarray, np.ndarray]:
        layout = equaliser.estimate.layout
        mean, variance = layout.gather(*equaliser.symbols)
        has_data = layout.is_data[layout.rows, :, layout.places] & (variance < ERASED)
        for user in np.flatnonzero(has_data.any(axis=0)):  # what a transmitter adds itself is in no antenna's noise
            own = slice(None) if has_data[:, user].all() else has_data[:, user]
            qam, own_mean, own_variance = self._qam.as_qam(user, mean[own, user], variance[own, user])
            excess = excess_variance(qam, own_mean, own_variance, axis=0)
            if excess:
                variance[own, user] += excess * (variance[own, user] / own_variance)
        mean[~has_data], variance[~has_data] = 0, ERASED
        return mean, variance
