"""What a signal format gives, so that captures, sweeps, blocks and inspection need not know which one it is."""

import abc
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..detection.detector import DetectorChoice
from ..ofdm.equaliser.constellations import Constellations
from ..stream.receiver import StreamReceiver
from ..support.file_io import PathLike

Data = TypeVar("Data")
Result = TypeVar("Result")

USUAL_RATE = 2e6  #: in Hz, where nothing states one


class ReceiverSettings(NamedTuple):
    """A receiver heeds those that mean something for its signal."""

    detector: DetectorChoice = "auto"
    list_size: int = 16
    rounds: int | None = None  #: None takes the signal's own
    refits: int = 3


class BurstErrors(NamedTuple):
    """Of one burst, against what was sent. Without a code, a user's share of the burst counts as a codeword."""

    bits: int
    wrong_bits: np.ndarray  #: of each codeword
    slots: int  #: data elements
    crc_ok: np.ndarray | None = None  #: of each codeword, if there is a CRC
    packets: int = 0
    lost_packets: int = 0


class Signal(abc.ABC, Generic[Data, Result]):
    """A format with its constellations and its sample rate. `Data` is what one burst carries.

    Attributes:
        length: the samples of a burst.
        prefix: the usual one.
        carriers: the signed numbers of the subcarriers.
        segment_bursts: burst lengths that its receiver works on together.
    """

    length: int
    users: int
    fft_size: int
    prefix: int
    carriers: np.ndarray
    sample_rate: float
    qam: Constellations
    segment_bursts = 1

    @abc.abstractmethod
    def random_data(self, random: np.random.RandomState) -> Data:
        """NumPy keeps that generator's output stable, so a recording need only store its seed."""

    @abc.abstractmethod
    def file_data(self, path: PathLike, of_station: bool = False) -> tuple[int, Iterator[Data]]:
        """How many bursts a file takes, and their data. One `of_station` may need room to name its sender."""

    @abc.abstractmethod
    def modulate(self, data: Data, number: int) -> np.ndarray:
        """The samples [T, K] of so many bursts after the first."""

    def silence_before(self, number: int) -> int:
        """The samples by which that burst follows the one before, in a recording."""
        return 0

    def metadata(self) -> dict[str, Any]:
        """What a recording stores of it."""
        return {}

    @abc.abstractmethod
    def receiver(self, antennas: int, settings: ReceiverSettings) -> StreamReceiver[Result]: ...

    @abc.abstractmethod
    def errors(self, data: Data, number: int, result: Result | None) -> BurstErrors:
        """The `result` is None if the burst was missed."""
