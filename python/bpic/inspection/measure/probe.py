"""Trying to receive some samples, and keeping what that shows."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...ofdm.equaliser.estimate import Estimate
from ...packets import Packet
from ...packets.packet import identity_of, origin_of
from ...signals.burst.decoder import DecodedBurst
from ...signals.signal import Signal
from ...stream.info import BurstInfo
from .matched_filter import Pilots

MOST_PIECES = 4  #: of a user's known samples
_SAME_RADIO = 1e-4  # of the sample rate, by which a carrier may differ from burst to burst


@dataclasses.dataclass
class ProbedBurst(BurstInfo):
    """What one burst shows."""

    passed: np.ndarray  #: for each stream, whether it decoded
    symbols: np.ndarray  #: [S, K]
    estimate: Estimate
    whitener: np.ndarray  #: [N, N]: from the real antennas to the estimate's
    residual: np.ndarray  #: [rows, N, width], in the estimate's antennas
    misfit: float = 0.0  #: with no code to ask: nats a symbol that its constellation needs to explain it
    slot_number: int = 0


class Outcome(NamedTuple):
    """What the receiver has made of one burst."""

    start: int
    passed: np.ndarray  #: for each stream; empty if the burst is damaged
    frequency: float = 0.0  #: the users' mean carrier offset, as a share of the sample rate
    decoded: DecodedBurst[Packet] | None = None  #: of our burst
    trace: ProbedBurst | None = None  #: of a waveform

    @property
    def is_damaged(self) -> bool:
        return not len(self.passed)

    @property
    def _packet(self) -> Packet | None:
        return next((each for each in self.decoded.packets if each is not None), None) if self.decoded else None

    @property
    def sequence(self) -> int | None:
        """The burst's number, if a packet has passed."""
        if self._packet is None:
            return None
        origin = origin_of(self._packet)
        return origin.number if origin else self._packet.sequence

    def is_of_sender(self, other: "Outcome") -> bool:
        """Whether both bursts' numbers count in one sequence: of one radio, and of one run or file."""
        assert self._packet is not None and other._packet is not None
        origins = [origin and (origin.station, origin.run) for origin in map(origin_of, (self._packet, other._packet))]
        is_one_radio = abs(self.frequency - other.frequency) < _SAME_RADIO
        is_one_radio &= np.array_equal(self.passed, other.passed)  # else the starts may be those of different users
        return is_one_radio and origins[0] == origins[1] and identity_of(self._packet) == identity_of(other._packet)


class Trial(NamedTuple):
    """What a probe has made of some samples."""

    traces: list[ProbedBurst]
    damaged: list[int]  #: the starts of bursts whose pilots disagree

    @property
    def decoded_share(self) -> float:
        """Of the bursts' streams that decoded."""
        return float(np.mean([trace.passed for trace in self.traces])) if self.traces else 0.0


def as_matrix(whitener: np.ndarray) -> np.ndarray:
    return whitener if whitener.ndim == 2 else np.diag(whitener)


class Alternative(NamedTuple):
    """Another format that the sender may have used."""

    description: str
    flags: str  #: that select it
    probe: "Probe"


class Probe(abc.ABC):
    """Tries a signal on so many antennas, and has its sizes.

    Attributes:
        band_share: from an SNR on a subcarrier to the one that users are told.
        is_flat: whether the signal's spectrum has no lines of its own.
        is_joint: whether all users share each codeword.
        block_times: of the pilot blocks, in samples from the first; None if it has no such.
        most_values: samples × antennas that take it a few seconds.
        needed_sinr_db: [K].
    """

    radios: int | None = 1
    band_share, is_flat, is_joint, most_values = 1.0, False, False, 1 << 23
    block_times: np.ndarray | None = None
    needed_sinr_db: np.ndarray

    def __init__(self, signal: Signal[Any, Any], antennas: int) -> None:
        self.antennas, self.qam, self.carriers = antennas, signal.qam, signal.carriers
        self.length, self.sample_rate = signal.length, signal.sample_rate
        self.fft_size, self.prefix = signal.fft_size, signal.prefix

    @abc.abstractmethod
    def pilots(self, slot_number: int) -> Pilots: ...

    @abc.abstractmethod
    def outcomes(self, samples: np.ndarray) -> list[Outcome]:
        """As `bpic decode` has them."""

    @abc.abstractmethod
    def count(self, samples: np.ndarray) -> float:
        """Of the bursts that are found; one whose pilots disagree counts for a little."""

    @abc.abstractmethod
    def run(self, samples: np.ndarray, most: int, hurried: bool = False) -> Trial:
        """Trace up to `most` bursts."""

    @abc.abstractmethod
    def with_antennas(self, antennas: int) -> "Probe | None": ...

    def other_frames(self) -> Iterator[Alternative]:
        """Formats that differ before the data."""
        return iter(())

    @abc.abstractmethod
    def other_data(self) -> Iterator[Alternative]:
        """Formats that differ only in the data."""
