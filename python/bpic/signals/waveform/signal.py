"""A described waveform with uncoded data, as a `Signal`."""

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...ofdm.equaliser.constellations import Constellations, QamChoice
from ...ofdm.equaliser.errors import ErrorCounter
from ...stream.receiver import StreamReceiver
from ...support import checks
from ...support.file_io import PathLike
from ..signal import USUAL_RATE, BurstErrors, ReceiverSettings, Signal
from .description import waveform_of
from .format import Waveform
from .receiver import WaveformReceiver
from .symbols import Equalised

_QUIET_SYMBOLS, _LEAST_QUIET = 3, 64  # before each burst; and the least in samples


class WaveformSignal(Signal[np.ndarray, Any]):
    """A burst's data is its symbols [data elements, K]. Other described formats derive from it.

    Attributes:
        description: the object of the public API, of the type `described_by`.
        is_self_contained: whether that has its own constellations and sample rate.
    """

    described_by: type = Waveform
    read: Any = staticmethod(waveform_of)  #: the description in a TOML document
    is_self_contained = False

    def __init__(self, waveform: Waveform, qam: QamChoice, sample_rate: float | None = None) -> None:
        self.description: object = waveform
        self.waveform, self.qam = waveform, Constellations(qam, waveform.users)
        self.sample_rate = checks.number("sample_rate", sample_rate or USUAL_RATE, 1e-3)
        self.length, self.users, self.carriers = waveform.length, waveform.users, waveform.carriers
        self.fft_size, self.prefix = waveform.fft_size, int(np.median(waveform.prefix))

    @property
    def shape(self) -> tuple[int, ...]:
        """Symbols, subcarriers and users."""
        return self.waveform.layout.shape

    def as_recorded(self, metadata: dict[str, Any]) -> "WaveformSignal":
        """With what a recording states of it."""
        return self

    def without_code(self) -> "WaveformSignal":
        return self

    def random_data(self, random: np.random.RandomState) -> np.ndarray:
        return self.qam.map(random.randint(0, 2, (self.waveform.data_elements, sum(self.qam.bits))))

    def file_data(self, path: PathLike, of_station: bool = False) -> tuple[int, Iterator[np.ndarray]]:
        """The file's bits, first bit highest, and then zeros."""
        has_data = np.isnan(self.waveform.layout)
        is_sent = has_data[has_data.any(axis=2)].repeat(self.qam.bits, axis=1)  # [data elements, Σ bits]
        burst_bits = int(is_sent.sum())

        def data(number: int) -> np.ndarray:
            offset, skipped = divmod(number * burst_bits, 8)
            given = np.unpackbits(np.fromfile(path, np.uint8, burst_bits // 8 + 2, offset=offset))[skipped:][
                :burst_bits
            ]
            bits = np.zeros(is_sent.shape, np.uint8)
            bits[is_sent] = np.pad(given, (0, burst_bits - len(given)))
            return self.qam.map(bits)

        bursts = max(math.ceil(8 * os.path.getsize(path) / burst_bits), 1)
        return bursts, map(data, range(bursts))

    def modulate(self, data: np.ndarray, number: int) -> np.ndarray:
        return self.waveform.modulate(data)

    def silence_before(self, number: int) -> int:
        return max(_QUIET_SYMBOLS * self.length // self.waveform.symbols, _LEAST_QUIET)

    def receiver(self, antennas: int, settings: ReceiverSettings) -> StreamReceiver[Any]:
        return WaveformReceiver(self.waveform, antennas, self.qam.orders, settings.detector, settings.refits)

    def errors(self, data: np.ndarray, number: int, result: Equalised | None) -> BurstErrors:
        """Of the bits that are erased or missed, half are wrong."""
        bits = np.isnan(self.waveform.layout).sum(axis=(0, 1)) * self.qam.bits
        counter = ErrorCounter(self.qam)
        if result is not None:
            counter.add(result.mean, result.variance, data)
        wrong = counter.result().bit_errors + (bits - counter.symbols * self.qam.bits) // 2
        return BurstErrors(int(bits.sum()), wrong[bits > 0], self.waveform.data_elements)
