"""The receivers from antenna samples to packets: of bursts that come one at a time, and of stations."""

import itertools
import time
from collections.abc import Callable
from typing import Any

from ..detection import Detector
from ..detection.detector import DetectorChoice
from ..signals.burst.acquisition import AcquiredBurst
from ..signals.burst.budget import take_later_steps
from ..signals.burst.collisions.rehearsal import (
    rehearsal_collisions,
    rehearsal_shape,
    rehearse_signs,
    small_station_format,
)
from ..signals.burst.collisions.stations import Handling, StationSearch
from ..signals.burst.collisions.stream import StationStream
from ..signals.burst.combining import Combiner
from ..signals.burst.decoder import BurstDecoder, DecodedBurst
from ..signals.burst.format import BurstFormat
from ..signals.burst.rehearsal import rehearsal_samples, small_format
from ..signals.burst.search import BurstSearch
from ..signals.burst.shapes import format_of
from ..signals.burst.state import BurstState
from ..stream.info import DamagedBurst
from ..stream.receiver import Request, StreamReceiver
from ..stream.samples import SampleBuffer
from ..stream.search import Search
from ..stream.stream import BurstStream
from ..stream.stretches import Scan
from .codec import PacketCodec, unpack_for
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
        self.decoder = BurstDecoder(unpack_for, self._detector, list_size, rounds)
        self.decoder.tools_for(self._search.usual)  # which checks the arguments
        super().__init__(burst, self._detector, list_size, rounds)

    @property
    def search(self) -> Search:
        return self._search

    def ends_inside_burst(self, stream: BurstStream) -> bool:
        return self._search.is_inside_burst(stream.samples, stream.position)

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        small = small_format(self._search.burst.link.qam)
        receiver = PacketReceiver(small, self._detector, 2, min(self._rounds, 2))
        receiver.play(rehearsal_samples(small, with_codewords=seconds is None), separate_streams, seconds)

    def _find(
        self, samples: SampleBuffer, hops: range, handle: Callable[[AcquiredBurst], Any], request: Request
    ) -> Scan[Any]:
        return self._search.scan(samples, hops, handle, request.may_skip)

    def scan(self, samples: SampleBuffer, hops: range, request: Request) -> Scan[ReceivedBurst]:
        decoder = self.decoder
        each_options = itertools.chain([request.first_options], itertools.repeat(request.options))
        if request.seconds is None:
            return self._find(samples, hops, lambda burst: decoder.decode(burst, next(each_options)), request)

        began, unfinished = time.perf_counter(), []

        def begin(burst: AcquiredBurst) -> DecodedBurst[Packet] | BurstState[Packet]:
            state = decoder.begin(burst)
            if not any(state.hopeful):
                return decoder.finish(state, next(each_options))
            unfinished.append(state)
            return state

        begun = self._find(samples, hops, begin, request)
        if unfinished:
            # Silence between the bursts has taken time too, but a step's cost does not grow with it.
            lengths = max(len(begun.finds), len(begun.positions) * self._search.hop / self._search.burst.length)
            take_later_steps(unfinished, began + request.seconds, unit=(time.perf_counter() - began) / lengths)
        return begun.map(
            lambda each: decoder.finish(each, next(each_options)) if isinstance(each, BurstState) else each
        )


class StationReceiver(PacketReceiver):
    """For one-user bursts, which may collide, and in version 2 be repeated.

    Args:
        radios: the most that send at once. None finds out, and 1 never looks for collisions.
    """

    def __init__(
        self,
        burst: BurstFormat,
        radios: int | None = None,
        detector: DetectorChoice = "auto",
        list_size: int = 16,
        rounds: int = 1,
    ) -> None:
        super().__init__(burst, detector, list_size, rounds)
        self._arguments = burst, radios, self._detector, list_size, rounds
        self._stations, self._list_size = StationSearch(self._search, radios, unpack_for, list_size), list_size
        self.has_later_kernels = not (self._stations.expects_collisions or burst.has_header)

    @property
    def search(self) -> StationSearch[Packet]:
        return self._stations

    def new_stream(self) -> BurstStream:
        return StationStream(self._stations, Combiner(self._search.burst, unpack_for, self._list_size))

    def ends_inside_burst(self, stream: BurstStream) -> bool:
        """Of a lone radio. Among several, one nearly always does."""
        is_lone = self._search.searchable(stream.samples.position) - stream.position < 2 * self._search.burst_positions
        return is_lone and super().ends_inside_burst(stream)

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        super().rehearse(separate_streams, seconds)
        burst = self._search.burst
        small = small_station_format(burst.version)
        own = format_of(small, rehearsal_shape(small))
        samples = rehearsal_collisions(small, PacketCodec(own).pack([Packet(b"")], 0))
        rehearse_signs(small)
        StationReceiver(small, 1, list_size=2).play(samples, separate_streams, seconds)
        if seconds is None and self._stations.radios != 1:
            StationReceiver(small, 2, list_size=2).play(samples, separate_streams, None)

    def _find(
        self, samples: SampleBuffer, hops: range, handle: Callable[[AcquiredBurst], Any], request: Request
    ) -> Scan[Any]:
        def decode(burst: AcquiredBurst) -> DecodedBurst[Packet]:
            return self.decoder.decode(burst, request.options)

        handling = Handling(handle, decode, request.first_options, request.seconds, is_last=bool(request.plan))
        return self._stations.scan(samples, hops, handling, request.may_skip)
