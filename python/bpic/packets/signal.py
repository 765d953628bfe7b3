"""Our own burst with packets in it, as a `Signal`."""

import functools
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..ofdm.equaliser.constellations import Constellations
from ..signals.burst.collisions.stations import SEGMENT_BURSTS, check_radios
from ..signals.burst.decoder import DecodedBurst
from ..signals.burst.described import ShapeModulator
from ..signals.burst.format import BurstFormat, check_burst
from ..signals.burst.grid import carriers_of
from ..signals.burst.header import Header
from ..signals.burst.shapes import Scheme, usual_scheme
from ..signals.signal import BurstErrors, ReceiverSettings, Signal
from ..stream.receiver import StreamReceiver
from ..support.file_io import PathLike
from .codec import PacketCodec, described_bits, file_bytes
from .packet import Origin, Packet
from .receiver import PacketReceiver, ReceivedBurst, StationReceiver
from .station import Jitter
from .transfer import file_packets


class PacketSignal(Signal[list[Packet], ReceivedBurst]):
    """Of so many independent `radios`; None is any number on a link of one user.

    A burst's data is a packet for each codeword stream.
    """

    def __init__(self, burst: BurstFormat, radios: int | None = 1) -> None:
        self.burst, self.radios = check_burst(burst), None if radios is None else check_radios(burst, radios)
        if burst.link.users > 1:
            self.radios = 1
        self.length, self.users, self.sample_rate = burst.length, burst.link.users, burst.sample_rate
        self.fft_size, self.prefix, self.carriers = burst.fft_size, burst.prefix, carriers_of(burst)
        self.qam = Constellations(burst.link.qam, self.users)
        self.segment_bursts = 1 if self.radios == 1 and not burst.has_header else SEGMENT_BURSTS

    @functools.cached_property
    def codec(self) -> PacketCodec:
        return PacketCodec(self.burst)

    @functools.cached_property
    def _modulator(self) -> ShapeModulator:
        return ShapeModulator(self.burst)

    def random_data(self, random: np.random.RandomState) -> list[Packet]:
        return [Packet(random.bytes(self.burst.packet_bytes)) for _ in range(self.codec.streams)]

    def file_data(self, path: PathLike, of_station: bool = False) -> tuple[int, Iterator[list[Packet]]]:
        of_station |= self.burst.has_header
        burst_bytes = file_bytes(self.burst, has_origin=of_station) * self.codec.streams
        bursts = max(math.ceil(os.path.getsize(path) / burst_bytes), 1)
        return bursts, file_packets(path, self.burst, of_station=of_station)

    def modulate(self, data: list[Packet], number: int) -> np.ndarray:
        return self._modulator.modulate(*self._bits(data, number))

    def _bits(self, data: list[Packet], number: int) -> tuple[np.ndarray, Header | None]:
        if self.burst.has_header:
            return described_bits(self.burst, data[0], Origin(None, 0, number), usual_scheme(self.burst))
        return self.codec.pack(data, number), None

    def station_bits(self, station: int, data: list[Packet], number: int, seed: int) -> np.ndarray:
        return self.codec.pack(data, number, station, run=seed % 2**16)

    def station_samples(
        self, station: int, bursts: Iterator[list[Packet]], seed: int, scheme: Scheme | None = None
    ) -> Iterator[np.ndarray]:
        """Of one that sends without pause, but for its jitter. It begins anywhere within a burst's length."""
        jitter = Jitter(self.burst, station, seed)
        yield np.zeros(np.random.default_rng([seed, station, 0, 1]).integers(self.length), np.complex64)
        for number, data in enumerate(bursts):
            samples = self._samples(data, Origin(station, seed % 2**16, number), scheme)
            yield np.pad(samples[:, 0], (jitter.next(), 0))

    def _samples(self, data: list[Packet], origin: Origin, scheme: Scheme | None = None) -> np.ndarray:
        if not self.burst.has_header:
            return self._modulator.modulate(self.codec.pack(data, origin.number, origin.station, origin.run))
        return self._modulator.modulate(
            *described_bits(self.burst, data[0], origin, scheme or usual_scheme(self.burst))
        )

    def metadata(self) -> dict[str, Any]:
        return {"burst": self.burst.to_dict()}

    def receiver(self, antennas: int, settings: ReceiverSettings) -> StreamReceiver[ReceivedBurst]:
        rounds = 1 if settings.rounds is None else settings.rounds
        assert antennas == self.burst.link.antennas  # they are part of this format
        if self.segment_bursts == 1:
            return PacketReceiver(self.burst, settings.detector, settings.list_size, rounds)
        return StationReceiver(self.burst, self.radios, settings.detector, settings.list_size, rounds)

    def errors(self, data: list[Packet], number: int, result: ReceivedBurst | None) -> BurstErrors:
        return self.errors_in(self._bits(data, number)[0], data, result)

    def errors_in(self, bits: np.ndarray, data: list[Packet], result: ReceivedBurst | None) -> BurstErrors:
        """A burst that is missed counts as one of zeros in which every CRC fails."""
        bits = bits.reshape(len(bits), len(data), -1)
        if isinstance(result, DecodedBurst) and result.bits is not None:
            wrong, crc_ok = (result.bits != bits).sum(axis=-1), result.crc_ok
            lost = sum(got is None or got.data != sent.data for got, sent in zip(result.packets, data))
        else:
            wrong, crc_ok, lost = bits.sum(axis=-1), np.zeros(bits.shape[:2], bool), len(data)
        return BurstErrors(bits.size, wrong, self.burst.slots, crc_ok, len(data), lost)
