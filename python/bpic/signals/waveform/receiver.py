"""Receiving a user's own waveform."""

import functools
import math
import time

import numpy as np
from numpy.typing import ArrayLike

from ...detection.detector import Detector, DetectorChoice
from ...detection.residual import excess_variance
from ...ofdm.demodulate import ReceivedGrid
from ...ofdm.equaliser.constellations import Constellations, QamChoice
from ...ofdm.equaliser.equaliser import Equaliser
from ...ofdm.refine import Judge, refine
from ...qam import ERASED
from ...stream.info import in_db
from ...stream.receiver import Request, StreamReceiver
from ...stream.samples import SampleBuffer
from ...stream.stretches import Scan
from ...support import checks
from ...support.bad_samples import bad_rows
from .acquisition import WaveformAcquisition
from .format import Waveform
from .limits import check_antennas
from .search import WaveformSearch
from .symbols import Equalised

_USEFUL_REFIT = 0.99  # the share of the noise that a refit must leave at most, for another to follow
_LEAST_EVIDENCE = 10.0  # nats on each antenna that make a peak of the search a burst


class _SnrJudge(Judge[Equaliser]):
    """With no code to ask, it goes on while the noise falls, and until a `deadline` of `time.perf_counter`."""

    def __init__(self, deadline: float) -> None:
        self._deadline, self._snr, self.has_run_out = deadline, 0.0, False

    def is_content(self, equaliser: Equaliser) -> bool:
        earlier, self._snr = self._snr, equaliser.estimate.typical_snr.sum()
        if earlier > _USEFUL_REFIT * self._snr:
            return True
        self.has_run_out = time.perf_counter() > self._deadline
        return self.has_run_out


class WaveformReceiver(StreamReceiver[Equalised]):
    """Finds bursts, estimates channel and noise, and separates the users.

    Args:
        qam: one order, or one for each user. 2 is BPSK, as ±1.
        detector: a name, a function or a `Detector`, for the result. The decisions on the way are always EP's.
        refits: how often, at most, the channel is fitted again to those decisions.

    Attributes:
        qam: the `Qam` of the highest order.
        constellations: whose `llr` takes a result's mean and variance.
    """

    def __init__(
        self, waveform: Waveform, antennas: int, qam: QamChoice = 16, detector: DetectorChoice = "auto", refits: int = 3
    ) -> None:
        if not isinstance(waveform, Waveform):
            raise ValueError(f"waveform must be a bpic.Waveform, got {waveform!r}")
        self.waveform, self.antennas = waveform, check_antennas(antennas, waveform.layout.shape, waveform.length)
        self.constellations = Constellations(qam, waveform.users)
        self.detector = Detector.of(self.constellations.order, detector)
        self.refits = checks.integer("refits", refits, 0, 100)
        super().__init__(waveform, antennas, qam, self.detector, refits)
        self._of_grids = waveform.prepared(from_samples=False)
        self._acquisition = WaveformAcquisition(self._of_grids, self.constellations)
        self.qam, self._of_samples = self.constellations.densest, waveform.prepared(from_samples=True)

    @functools.cached_property
    def search(self) -> WaveformSearch:
        """Grids need none, so it is built when samples first come."""
        return WaveformSearch(self.waveform, self.antennas)

    def scan(self, samples: SampleBuffer, starts: range, request: Request) -> Scan[Equalised]:
        handle = functools.partial(self._receive_if_burst, request, time.perf_counter())
        return self.search.scan(samples, starts, handle, self._evidence)

    def receive_grid(self, y: ArrayLike) -> Equalised:
        """One burst after the FFT, [symbols, subcarriers, N]. An element that is not finite is an erasure."""
        waveform = self.waveform
        y = checks.array("y", y, np.complex64, waveform.symbols, waveform.subcarriers, self.antennas)
        layout, is_bad = self._of_grids, bad_rows(y)
        if is_bad.any():
            y = np.where(is_bad[..., None], 0, y)
        grid = ReceivedGrid(layout.pad(y.swapaxes(1, 2)), 0, 0.0)
        result = self._equalise(self._acquisition.acquire(layout, grid.y).equaliser, grid, math.inf)
        erased = ~y.view(np.float32).any(axis=2)[layout.rows, layout.places]
        result.mean[erased], result.variance[erased] = 0, ERASED
        return result

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        sent = np.nan_to_num(self.waveform.layout, nan=0.5).sum(axis=2, keepdims=True)
        moving = np.linspace(1, 2, len(sent))[:, None, None] ** np.linspace(-1, 1, self.antennas)
        self.receive_grid(sent * moving)
        self.play(np.zeros((self.waveform.length, self.antennas), np.complex64), separate_streams, seconds)
        self.waveform.demodulate(np.zeros((self.waveform.length, self.antennas), np.complex64), 0.0)

    def _evidence(self, grid: ReceivedGrid) -> float:
        """In nats for each antenna, that a grid holds the pilots."""
        return self._acquisition.acquire(self._of_samples, grid.y).evidence

    def _receive_if_burst(self, request: Request, began: float, grid: ReceivedGrid) -> Equalised | None:
        """For a scan that has `began` at that time of `time.perf_counter`."""
        fit = self._acquisition.acquire(self._of_samples, grid.y)
        if not fit.evidence > _LEAST_EVIDENCE:
            return None
        result = self._equalise(fit.equaliser, grid, math.inf if request.seconds is None else began + request.seconds)
        if not request.options.keep_estimate:
            result.estimate = None
        return result

    def _equalise(self, equaliser: Equaliser, grid: ReceivedGrid, deadline: float) -> Equalised:
        estimate, judge = equaliser.estimate, _SnrJudge(deadline)
        equaliser.detect_again()
        if self.refits and not judge.is_content(equaliser):
            refine(equaliser, judge, self.refits)
        if self.detector.algorithm != "auto":  # which is the decider
            equaliser.detect(self.detector)
        mean, variance = self._data_symbols(equaliser)
        offset, snr_db = grid.carrier_offset + estimate.offset, in_db(estimate.snr).astype(np.float32)
        return Equalised(grid.start, offset, snr_db, mean, variance, estimate, judge.has_run_out)

    def _data_symbols(self, equaliser: Equaliser) -> tuple[np.ndarray, np.ndarray]:
        layout = equaliser.estimate.layout
        mean, variance = layout.gather(*equaliser.symbols)
        has_data = layout.is_data[layout.rows, :, layout.places] & (variance < ERASED)
        for user in np.flatnonzero(has_data.any(axis=0)):  # what a transmitter adds itself is in no antenna's noise
            own = slice(None) if has_data[:, user].all() else has_data[:, user]
            qam, own_mean, own_variance = self.constellations.as_qam(user, mean[own, user], variance[own, user])
            excess = excess_variance(qam, own_mean, own_variance, axis=0)
            if excess:
                variance[own, user] += excess * (variance[own, user] / own_variance)
        mean[~has_data], variance[~has_data] = 0, ERASED
        return mean, variance
