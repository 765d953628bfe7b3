"""Receiving a user's own waveform, up to each data symbol's mean and variance."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...detection import Detector
from ...detection.detector import DetectorChoice
from ...detection.noise import excess_variance
from ...parallel.stretches import Scan
from ...qam import ERASED
from ...support import checks
from ...support.bad_samples import bad_rows
from ..equaliser.equaliser import Equaliser
from ..equaliser.estimate import Estimate
from ..samples import Ports, SampleBuffer
from ..stream import BurstStream
from .acquisition import Acquisition, FirstFit
from .format import Waveform
from .search import BurstGrid, WaveformSearch

_LEAST_EVIDENCE = 10.0  # nats on each antenna that make a peak of the search a burst


class Equalised(NamedTuple):
    """One burst. Its symbols are observations in Gaussian noise, ready for `Qam.llr`."""

    mean: np.ndarray  #: [data elements, K], by symbol and then subcarrier
    variance: np.ndarray  #: likewise; 1e30 where the samples were unusable, or that user has no data
    start: int  #: the index of its first sample; 0 for a grid
    carrier_offset: np.ndarray  #: [K], in subcarriers
    snr_db: np.ndarray  #: [K]: each user's power on one antenna and subcarrier, over the noise after whitening
    estimate: Estimate  #: channel and noise, for inspection


class WaveformReceiver:
    """Finds bursts, estimates channel and noise, and separates the users.

    Args:
        detector: a name, a function or a `Detector`, for the result. The decisions on the way are always EP's.
        refits: how often the channel is fitted again to those decisions.
    """

    def __init__(
        self, waveform: Waveform, antennas: int, qam: int = 16, detector: DetectorChoice = "auto", refits: int = 3
    ) -> None:
        if not isinstance(waveform, Waveform):
            raise ValueError(f"waveform must be a bpic.Waveform, got {waveform!r}")
        self.waveform, self.antennas = waveform, checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        self.refits, self._decider = checks.integer("refits", refits, 0, 100), Detector(qam, "ep")
        self.detector, self.qam = Detector.of(qam, detector), self._decider.settings.qam
        self._of_grids = Acquisition(waveform.prepared(from_samples=False), waveform.pilots)
        self._of_samples = Acquisition(waveform.prepared(from_samples=True), waveform.pilots)

    @functools.cached_property
    def search(self) -> WaveformSearch:
        """Grids need none, so it is built when samples first come."""
        return WaveformSearch(self.waveform, self.antennas)

    def receive_grid(self, y: ArrayLike) -> Equalised:
        """One burst after the FFT, [symbols, subcarriers, N]. An element that is not finite is an erasure."""
        waveform = self.waveform
        y = checks.array("y", y, np.complex64, waveform.symbols, waveform.subcarriers, self.antennas)
        is_bad = bad_rows(y)
        result = self._equalise(self._of_grids.acquire(np.where(is_bad[..., None], 0, y)), 0, 0.0)
        layout = result.estimate.layout
        erased = (is_bad | ~y.any(axis=2))[layout.rows, layout.places]
        result.mean[erased], result.variance[erased] = 0, ERASED
        return result

    def receive(self, samples: ArrayLike) -> list[Equalised]:
        """Every whole burst in samples [T, N]."""
        return self.push(self.new_stream(), [checks.array("samples", samples, np.complex64, "samples", self.antennas)])

    def new_stream(self) -> BurstStream:
        """The state of a stream that comes in several calls of `push`."""
        return BurstStream(self.search)

    def push(self, stream: BurstStream, ports: Ports) -> list[Equalised]:
        """Take C-ordered complex64 samples, one array [T, N] or N arrays [T, 1], and return the completed bursts."""
        return [burst for burst in stream.push(ports, self.scan) if burst is not None]

    def scan(self, samples: SampleBuffer, starts: range, may_skip: bool = False) -> Scan[Equalised | None]:
        """The stream's `Scanner`. It has nothing to gain by skipping."""
        return self.search.scan(samples, starts, self._receive_if_burst)

    def _receive_if_burst(self, grid: BurstGrid) -> Equalised | None:
        fit = self._of_samples.acquire(grid.y)
        if not fit.evidence > _LEAST_EVIDENCE:
            return None
        return self._equalise(fit, grid.start, grid.phase_step * self.waveform.fft_size / (2 * np.pi))

    def _equalise(self, fit: FirstFit, start: int, offset: float) -> Equalised:
        estimate, layout = fit.estimate, fit.estimate.layout
        equaliser = Equaliser(estimate, fit.delays, self.qam, clocks=True)
        equaliser.update_offsets()
        equaliser.separate_and_learn_noise(self._decider)
        for _ in range(self.refits):
            equaliser.update_offsets()
            equaliser.detect(self._decider)
            equaliser.fit_decisions()
            equaliser.separate_and_learn_noise(self._decider)
        equaliser.detect(self.detector)
        mean, variance = layout.gather(*equaliser.symbols)
        has_data = layout.is_data[layout.rows, :, layout.places] & (variance < ERASED)
        for user in np.flatnonzero(has_data.any(axis=0)):  # what a transmitter adds itself is in no antenna's noise
            own = has_data[:, user]
            variance[own, user] += excess_variance(self.qam, mean[own, user], variance[own, user], axis=0)
        mean[~has_data], variance[~has_data] = 0, ERASED
        return Equalised(mean, variance, start, offset + estimate.offset, 10 * np.log10(estimate.snr), estimate)
