"""Receiving a user's own waveform."""

import functools
import time

import numpy as np
from numpy.typing import ArrayLike

from ...detection.detector import DetectorChoice
from ...ofdm.demodulate import ReceivedGrid
from ...ofdm.equaliser.constellations import QamChoice
from ...ofdm.layout import Layout
from ...stream.receiver import Request
from ...stream.samples import SampleBuffer
from ...stream.stretches import Scan
from ...support import checks
from .format import Waveform
from .search import WaveformSearch
from .symbols import Equalised, SymbolReceiver


class WaveformReceiver(SymbolReceiver):
    """Finds bursts, estimates channel and noise, and separates the users.

    Args:
        qam: one order, or one for each user. 2 is BPSK, as ±1.
        detector: a name, a function or a `Detector`, for the result. The decisions on the way are always EP's.
        refits: how often, at most, the channel is fitted again to those decisions.

    Attributes:
        qam: the `Qam` of the highest order.
    """

    def __init__(
        self, waveform: Waveform, antennas: int, qam: QamChoice = 16, detector: DetectorChoice = "auto", refits: int = 3
    ) -> None:
        if not isinstance(waveform, Waveform):
            raise ValueError(f"waveform must be a bpic.Waveform, got {waveform!r}")
        super().__init__(waveform, antennas, qam, detector, refits)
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
        return self._receive_array(self._pattern, y)

    def _layout_of(self, grid: ReceivedGrid) -> Layout:
        return self._of_samples

    def _evidence(self, grid: ReceivedGrid) -> float:
        """In nats for each antenna, that a grid holds the pilots."""
        return self._acquisition.acquire(self._of_samples, grid.y).evidence
