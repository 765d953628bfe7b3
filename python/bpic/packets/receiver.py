"""The receivers from antenna samples to packets: of bursts that come one at a time, and of bursts that collide."""

import itertools
import time

from ..detection import Detector
from ..detection.detector import DetectorChoice
from ..signals.burst.acquisition import AcquiredBurst
from ..signals.burst.budget import take_later_steps
from ..signals.burst.collisions.rehearsal import rehearsal_collisions, small_station_format
from ..signals.burst.collisions.segments import SegmentSearch
from ..signals.burst.collisions.stream import CollisionStream
from ..signals.burst.decoder import BurstDecoder, DecodedBurst
from ..signals.burst.format import BurstFormat
from ..signals.burst.rehearsal import rehearsal_samples, small_format
from ..signals.burst.search import BurstSearch
from ..signals.burst.state import BurstState
from ..stream.info import DamagedBurst
from ..stream.receiver import Request, StreamReceiver
from ..stream.samples import SampleBuffer
from ..stream.stream import BurstStream
from ..stream.stretches import Scan
from .codec import PacketCodec
from .packet import Packet

ReceivedBurst = DecodedBurst[Packet] | DamagedBurst


class PacketReceiver(StreamReceiver[ReceivedBurst]):
    """The search for our bursts, the ladder of their decoder, and the packets' CRC-32."""

    has_later_kernels = True

    def __init__(
        self, burst: BurstFormat, detector: DetectorChoice = "auto", list_size: int = 16, rounds: int = 1
    ) -> None:
        self._search = BurstSearch(burst)
        self._detector, self._rounds = Detector.of(burst.link.qam, detector), rounds
        self.decoder = BurstDecoder(self.search, PacketCodec(burst).unpack, self._detector, list_size, rounds)
        super().__init__(burst, self._detector, list_size, rounds)

    @property
    def search(self) -> BurstSearch:
        return self._search

    def ends_inside_burst(self, stream: BurstStream) -> bool:
        return self.search.is_inside_burst(stream.samples, stream.position)

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        small = small_format(self.search.burst.link.qam)
        receiver = PacketReceiver(small, self._detector, 2, min(self._rounds, 2))
        receiver.play(rehearsal_samples(small, with_codewords=seconds is None), separate_streams, seconds)

    def scan(self, samples: SampleBuffer, hops: range, request: Request) -> Scan[ReceivedBurst]:
        search, decoder = self.search, self.decoder
        each_options = itertools.chain([request.first_options], itertools.repeat(request.options))
        if request.seconds is None:
            return search.scan(samples, hops, lambda burst: decoder.decode(burst, next(each_options)), request.may_skip)

        began, unfinished = time.perf_counter(), []

        def begin(burst: AcquiredBurst) -> DecodedBurst[Packet] | BurstState[Packet]:
            state = decoder.begin(burst)
            if not any(state.hopeful):
                return decoder.finish(state, next(each_options))
            unfinished.append(state)
            return state

        begun = search.scan(samples, hops, begin, request.may_skip)
        if unfinished:
            # Silence between the bursts has taken time too, but a step's cost does not grow with it.
            lengths = max(len(begun.finds), len(begun.positions) / search.burst_positions)
            take_later_steps(unfinished, began + request.seconds, unit=(time.perf_counter() - began) / lengths)
        return begun.map(
            lambda each: decoder.finish(each, next(each_options)) if isinstance(each, BurstState) else each
        )


class CollisionReceiver(StreamReceiver[ReceivedBurst]):
    """For the one-user bursts of up to so many independent `radios` at once."""

    def __init__(self, burst: BurstFormat, radios: int, list_size: int = 16) -> None:
        self._search = SegmentSearch(burst, radios, PacketCodec(burst).unpack, list_size)
        super().__init__(burst, radios, list_size)

    @property
    def search(self) -> SegmentSearch[Packet]:
        return self._search

    def new_stream(self) -> BurstStream:
        return CollisionStream(self.search)

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        small = small_station_format(self.search.burst.link.qam)
        bits = PacketCodec(small).pack([Packet(b"")], 0)
        CollisionReceiver(small, 2, 2).play(rehearsal_collisions(small, bits), separate_streams, None)

    def scan(self, samples: SampleBuffer, segments: range, request: Request) -> Scan[ReceivedBurst]:
        return self.search.scan(samples, segments, request.first_options, request.seconds)
