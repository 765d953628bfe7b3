"""The receiver from antenna samples to packets: the search for our bursts, their decoder, and the packets' CRC-32."""

import logging
from functools import partial

import numpy as np

from ..chain.link import Link
from ..chain.transmitter import Transmitter
from ..detection import Detector
from ..detection.detector import DetectorChoice
from ..ofdm.burst.decoder import BurstDecoder, DecodedBurst, DecodeOptions
from ..ofdm.burst.format import BurstFormat
from ..ofdm.burst.modulator import Modulator
from ..ofdm.burst.search import AcquiredBurst, BurstSearch, DamagedBurst
from ..ofdm.samples import SampleBuffer
from ..ofdm.stream import BurstStream, Scanner
from ..parallel.processes import ProcessPool
from ..parallel.shipment import Shipment
from ..parallel.stretches import Scan
from .codec import Packet, PacketCodec

ReceivedBurst = DecodedBurst[Packet] | DamagedBurst


class PacketReceiver:
    """It keeps nothing of a stream, so threads may share it. A stream's state is a `BurstStream`."""

    def __init__(
        self, burst: BurstFormat, detector: DetectorChoice = "auto", list_size: int = 16, rounds: int = 1
    ) -> None:
        self.search = BurstSearch(burst)
        self._detector, self._list_size, self._rounds = Detector.of(burst.link.qam, detector), list_size, rounds
        self.decoder = BurstDecoder(self.search, PacketCodec(burst).unpack, self._detector, list_size, rounds)
        self._shipment = Shipment(self)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return PacketReceiver, (self.search.burst, self._detector, self._list_size, self._rounds)

    def new_stream(self) -> BurstStream:
        return BurstStream(self.search)

    def scanner(self, options: DecodeOptions | None = None, show_first: bool = False) -> Scanner[ReceivedBurst]:
        """For `BurstStream.push`. With `show_first`, a stretch's first burst keeps its symbols and its estimate."""
        return partial(_scan, self._shipment, options or DecodeOptions(), show_first)

    def receive(self, samples: np.ndarray, options: DecodeOptions | None = None) -> list[ReceivedBurst]:
        """Every whole burst in samples [T, N]."""
        return self.new_stream().push([np.ascontiguousarray(samples, np.complex64)], self.scanner(options))

    def warm_up(self, separate_streams: bool = False) -> None:
        """Load or compile every kernel that a burst may need, on a small one whose packet always fails."""
        small = BurstFormat(Link(2, 1, self.search.burst.link.qam, 32, 20), fft_size=64, prefix=8, data_symbols=5)
        sent = Transmitter(small.link).transmit(np.ones((small.frames, 20)))
        noise = np.random.RandomState(0).normal(0, 0.01, (small.length, 2))
        samples = (Modulator(small).modulate(sent) + noise).astype(np.complex64)
        ports = [samples[:, [0]].copy(), samples[:, [1]].copy()] if separate_streams else [samples]
        receiver = PacketReceiver(small, self._detector, 2, min(self._rounds, 2))
        receiver.new_stream().push(ports, receiver.scanner())

    def start_helpers(
        self, workers: int, separate_streams: bool = False, running: ProcessPool | None = None
    ) -> ProcessPool | None:
        """The processes that make `workers` together with this one, or those already `running` if they are as many."""
        if workers == 1:
            return None
        try:
            self._shipment.pack()
        except ValueError as error:
            logging.getLogger("bpic").warning("gr-bpic: only one worker runs, since %s", error)
            return None
        if running and running.count == workers - 1:
            return running
        prepare = partial(_warm_up, self._shipment, separate_streams)
        return ProcessPool(workers - 1, prepare, attempts=1, share_arrays=True)


def _warm_up(shipment: Shipment[PacketReceiver], separate_streams: bool) -> None:
    shipment.open().warm_up(separate_streams)


def _scan(
    shipment: Shipment[PacketReceiver], options: DecodeOptions, show_first: bool, samples: SampleBuffer, hops: range
) -> Scan[ReceivedBurst]:
    receiver = shipment.open()
    next_options = options._replace(keep_symbols=True, keep_estimate=True) if show_first else options

    def decode(burst: AcquiredBurst) -> DecodedBurst[Packet]:
        nonlocal next_options
        decoded = receiver.decoder.decode(burst, next_options)
        next_options = options
        return decoded

    return receiver.search.scan(samples, hops, decode)
