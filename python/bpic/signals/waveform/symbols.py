"""The receiver of any described waveform, up to each data symbol's mean and variance."""

import abc
import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np

from ...detection import Detector
from ...detection.detector import DetectorChoice
from ...detection.residual import excess_variance
from ...ofdm.demodulate import ReceivedGrid
from ...ofdm.equaliser.constellations import Constellations, QamChoice
from ...ofdm.equaliser.equaliser import Equaliser
from ...ofdm.equaliser.estimate import Estimate
from ...ofdm.layout import Layout
from ...ofdm.refine import Judge, refine
from ...qam import ERASED
from ...stream.info import BurstInfo, in_db
from ...stream.receiver import Request, StreamReceiver
from ...support import checks
from ...support.bad_samples import bad_rows
from .acquisition import WaveformAcquisition
from .format import Waveform
from .limits import check_antennas

READABLE_BER = 0.05  #: from which a burst with no code to ask counts as failed
_USEFUL_REFIT = 0.99  # the share of the noise that a refit must leave at most, for another to follow
_LEAST_EVIDENCE = 10.0  # nats on each antenna that make a peak of the search a burst


@dataclasses.dataclass
class Equalised(BurstInfo):
    """One burst. Its symbols are observations in Gaussian noise, ready for `Qam.llr`."""

    mean: np.ndarray  #: [data elements, K], by symbol and then subcarrier
    variance: np.ndarray  #: likewise; 1e30 where the samples were unusable, or that user has no data
    estimate: Estimate | None  #: channel and noise; from samples, only with `keep_estimate`
    slot_number: int | None = None  #: of an uplink
    lacks_refits: bool = False  #: for which a live receiver had no time

    @property
    def is_hurried(self) -> bool:
        return self.lacks_refits

    def typical_variance(self) -> np.ndarray:
        """[K]; 1 for a user who has no data."""
        return np.array([np.median(own[own < ERASED]) if (own < ERASED).any() else 1.0 for own in self.variance.T])

    def is_readable(self, qam: Constellations) -> np.ndarray:
        """[K]: whether the variances promise few wrong bits."""
        return qam.bit_error_rates(self.typical_variance()) < READABLE_BER


class Codeword(NamedTuple):
    """One user's in one burst, where the format says how its bits lie on the symbols."""

    llr: np.ndarray
    labels: dict[str, int]  #: that tell whose it is


class _SnrJudge(Judge):
    """With no code to ask, it goes on while the noise falls, and until a `deadline` of `time.perf_counter`."""

    def __init__(self, deadline: float) -> None:
        self._deadline, self._snr, self.has_run_out = deadline, 0.0, False

    def is_content(self, equaliser: Equaliser) -> bool:
        earlier, self._snr = self._snr, equaliser.estimate.typical_snr.sum()
        if earlier > _USEFUL_REFIT * self._snr:
            return True
        self.has_run_out = time.perf_counter() > self._deadline
        return self.has_run_out


class SymbolReceiver(StreamReceiver[Equalised]):
    """A subclass gives the search, and says which pilots a burst has.

    Attributes:
        constellations: whose `llr` takes a result's mean and variance.
    """

    def __init__(
        self, waveform: Waveform, antennas: int, qam: QamChoice, detector: DetectorChoice, refits: int
    ) -> None:
        self.waveform, self.antennas = waveform, check_antennas(antennas, waveform.layout.shape, waveform.length)
        self.constellations = Constellations(qam, waveform.users)
        self.detector = Detector.of(self.constellations.order, detector)
        self.refits = checks.integer("refits", refits, 0, 100)
        self._pattern = waveform.prepared(from_samples=False)
        self._acquisition = WaveformAcquisition(self._pattern, self.constellations)
        super().__init__(waveform, antennas, qam, self.detector, refits)

    @abc.abstractmethod
    def _layout_of(self, grid: ReceivedGrid) -> Layout:
        """For one that the search has cut out."""

    @abc.abstractmethod
    def receive_grid(self, y: np.ndarray) -> Equalised: ...

    def codewords(self, burst: Equalised) -> list[Codeword]:
        return []

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        sent = np.nan_to_num(self.waveform.layout, nan=0.5).sum(axis=2, keepdims=True)
        moving = np.linspace(1, 2, len(sent))[:, None, None] ** np.linspace(-1, 1, self.antennas)
        self.receive_grid(sent * moving)
        self.play(np.zeros((self.waveform.length, self.antennas), np.complex64), separate_streams, seconds)
        self.waveform.demodulate(np.zeros((self.waveform.length, self.antennas), np.complex64), 0.0)

    def _receive_array(self, layout: Layout, y: np.ndarray, slot_number: int | None = None) -> Equalised:
        """From y [symbols, subcarriers, N]. An element that is not finite, or 0 on all antennas, is an erasure."""
        is_bad = bad_rows(y)
        if is_bad.any():
            y = np.where(is_bad[..., None], 0, y)
        grid = ReceivedGrid(layout.pad(y.swapaxes(1, 2)), 0, 0.0, slot_number)
        result = self._equalise(self._acquisition.acquire(layout, grid.y).equaliser, grid, math.inf)
        erased = ~y.view(np.float32).any(axis=2)[layout.rows, layout.places]
        result.mean[erased], result.variance[erased] = 0, ERASED
        return result

    def _receive_if_burst(self, request: Request, began: float, grid: ReceivedGrid) -> Equalised | None:
        """For a scan that has `began` at that time of `time.perf_counter`."""
        fit = self._acquisition.acquire(self._layout_of(grid), grid.y)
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
        return Equalised(grid.start, offset, snr_db, mean, variance, estimate, grid.slot_number, judge.has_run_out)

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
