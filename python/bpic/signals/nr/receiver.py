"""Receiving an uplink: slot by slot from grids, or from a stream of samples."""

import functools
import math
import threading
import time
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...coding.polar.decoder import DECODERS
from ...detection.detector import DetectorChoice
from ...stream.receiver import DecodeOptions, Request, StreamReceiver
from ...stream.samples import SampleBuffer
from ...stream.stretches import Find, Scan
from ...support import checks
from ...support.bad_samples import zero_bad
from .dmrs import SYMBOLS
from .grant import Grant
from .grants import AnyGrant, Granted, check_users, fitted, good_ones
from .grid.control_decoding import PolarChoice
from .grid.ladder import Settings, Slot, receive_grants, receive_slot
from .grid.other_detectors import OtherDetector
from .harq import HarqBuffers, Held
from .pucch import Pucch
from .pusch import Pusch
from .results import PuschResult, ReceivedSlot
from .samples.correlation import Correlator, Hypothesis
from .samples.place import Place, cut
from .samples.stream import SlotStream
from .samples.tracking import SlotTracker
from .samples.trial import Depth
from .schedule import Schedule
from .uplink import Uplink

ROUNDS = 10  #: the most, by default. They end as soon as they gain nothing.
MOST_ANTENNAS = 256
_NO_MEAN, _NO_SPREAD = np.empty(0, np.complex64), np.empty(0, np.float32)  # shared, so a worker sends them only once


class SlotReceiver(StreamReceiver[ReceivedSlot]):
    """Of an `Uplink` at its sample rate. It keeps nothing from slot to slot."""

    def __init__(
        self,
        uplink: Uplink,
        antennas: int,
        detector: DetectorChoice = "auto",
        refits: int = 3,
        rounds: int = ROUNDS,
        decoder: str = "sequential",
        list_size: int = 16,
    ) -> None:
        super().__init__(uplink, antennas, detector, refits, rounds, decoder, list_size)
        self.uplink, self.antennas, self.detector = (
            uplink,
            checks.integer("antennas", antennas, 1, MOST_ANTENNAS),
            detector,
        )
        most = checks.integer("rounds", rounds, 1, 100) - 1, checks.integer("refits", refits, 0, 100)
        size = checks.integer("list_size", list_size, 1, checks.MAX_LIST_SIZE)
        polar = PolarChoice(checks.choice("decoder", decoder, DECODERS), size)
        self.settings = Settings(self.antennas, OtherDetector.of(detector), *most, polar=polar)

    @property
    def search(self) -> SlotTracker:
        return self.new_stream().search

    def new_stream(self, grants: Iterable[Granted] = ()) -> SlotStream:
        stream = SlotStream(SlotTracker(self.uplink, self.antennas, Schedule(self.uplink.carrier, grants)))
        stream.search.attach(stream.samples, functools.partial(self._try, stream.samples))
        return stream

    def _try(self, samples: SampleBuffer, place: Place, depth: Depth) -> list[PuschResult]:
        """For the search, which goes by `auto` whatever the detector is."""
        users = good_ones(place.grants)
        if depth is Depth.SYMBOLS:
            users = [each.without_code() for each in users]
        slot = Slot(place.lock.carrier, cut(samples, place), place.number, _decodable(users), [None] * len(users))
        return receive_slot(slot, Settings(self.antennas, None, 2, 1), math.inf if depth is Depth.ROUNDS else -math.inf)

    def scan(self, samples: SampleBuffer, positions: range, request: Request) -> Scan[ReceivedSlot]:
        plan = [(place, earlier) for place, earlier in request.plan if place.start in positions]
        options = request.options
        settings = self.settings._replace(wants_symbols=options.keep_symbols, wants_channels=not options.only_bytes)
        began, finds = time.perf_counter(), list[Find[ReceivedSlot]]()
        for index, (place, earlier) in enumerate(plan, 1):
            if earlier is None and place.is_granted and not all(user.new_data for user in good_ones(place.grants)):
                finds.append(Find(place.start, place.start + 1, place))
                continue
            deadline = math.inf if request.seconds is None else began + request.seconds * index / len(plan)
            slot = self._receive_place(samples, place, earlier, options, settings, deadline)
            finds.append(Find(place.start, place.start + 1, slot))
        return Scan(positions, finds, max(positions.stop, positions.start))

    def _receive_place(
        self,
        samples: SampleBuffer,
        place: Place,
        earlier: Sequence[Held | None] | None,
        options: DecodeOptions,
        settings: Settings,
        deadline: float,
    ) -> ReceivedSlot | None:
        """None if the standing users are all silent."""
        carrier = place.lock.carrier
        if place.is_shed:
            users = (grant if isinstance(grant, Grant) else Pusch(grant.rnti) for grant in place.grants)
            results = [PuschResult(user, place.number, start=max(place.start, 0), is_hurried=True) for user in users]
            return ReceivedSlot.of(results, carrier.subcarrier_spacing, place.count, place.is_granted)
        y = cut(samples, place)
        results = receive_grants(Slot(carrier, y, place.number, place.grants, earlier or ()), settings, deadline)
        if not place.is_granted and all(each.silent for each in results):
            return None
        for each in results:
            each.start, each.readings = max(place.start, 0), place.lock.readings + each.readings
            each.carrier_offset += place.offset * carrier.subcarrier_spacing
            if not place.is_granted:
                each.held = None
            if options.only_bytes:
                each.mean, each.spread = _NO_MEAN, _NO_SPREAD
        slot = ReceivedSlot.of(results, carrier.subcarrier_spacing, place.count, place.is_granted)
        if options.keep_estimate or (options.keep_failed and any(each.status == "failed" for each in results)):
            slot.grid = y.view(np.complex64)[..., : carrier.subcarriers].swapaxes(1, 2)
        return slot

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        """Two slots of two users. One is lost under an interferer, so the slot goes down the whole ladder."""
        users = [Pusch(rnti=1, mcs_index=0, rb_count=4), Pusch(rnti=2, mcs_index=20, dmrs_port=2, rb_count=4)]
        uplink, random = Uplink(users, 4, self.uplink.carrier.subcarrier_spacing), np.random.RandomState(0)
        blocks = [random.bytes(user.code.size // 8) for user in users]
        sent = np.concatenate([uplink.transmit(blocks, number) for number in range(3)])
        noise = random.normal(size=(len(sent), 2 * self.antennas + 2)).view(complex)
        heard = (
            np.c_[sent * [1, 0.25], noise[:, :1] / 2] @ np.exp(2j * np.pi * random.rand(3, self.antennas))
            + 0.1 * noise[:, 1:]
        )
        receiver = SlotReceiver(uplink, self.antennas)
        receiver.play(heard.astype(np.complex64), separate_streams, seconds)
        GridReceiver(receiver).receive(np.ones((SYMBOLS, 48, self.antennas)), 0, uplink.users)
        _rehearse_failures(uplink, blocks)
        if any(user.control_bits for user in self.uplink.users):
            grid = uplink.grid([np.zeros(64)], 0, [pucch := Pucch(rb_count=4, bits=64)])
            GridReceiver(receiver).receive(grid.repeat(self.antennas, axis=2), 0, [pucch])
            GridReceiver(receiver).receive(grid.repeat(self.antennas, axis=2), 0, [pucch.changed(rnti=2)])


def _rehearse_failures(uplink: Uplink, blocks: list[bytes]) -> None:
    """The first user alone: near its edge, where the decoder feeds back, and clear but under another RNTI."""
    user, receiver = uplink.users[0], GridReceiver(SlotReceiver(uplink, 1))
    grid = uplink.grid(blocks[:1], 0, [user])
    noise = np.random.RandomState(0).normal(size=(*grid.shape[:2], 2)).view(complex) / 2**0.5
    for snr_db in (-5, -6, -7, -8):
        receiver.receive(grid + noise * 10 ** (-snr_db / 20), 0, [user])
    receiver.receive(grid + noise / 10, 0, [user.changed(rnti=3)])[0].variance  # noqa: B018 - it has a kernel


def _decodable(users: list[Grant]) -> list[Grant]:
    return [user.without_code() if user.has_block and user.tb_size is None else user for user in users]


class UplinkReceiver:
    """From a resource grid or samples to each user's transport block. It keeps the HARQ buffers from call to call.

    Args:
        users, resource_blocks, subcarrier_spacing, carrier_frequency, first_crb: as in `Uplink`.
        detector: a name, a function or a `Detector`. `auto` is MMSE, and then EP while a block is open.
        refits: how often, at most, the channel is fitted again to the decisions of users without a code.
        rounds: the most of estimating, detecting and decoding, after the first pass.
        decoder, list_size: of control information, as in `PolarDecoder`.
    """

    def __init__(
        self,
        users: Sequence[Grant],
        antennas: int,
        resource_blocks: int,
        subcarrier_spacing: float = 30e3,
        carrier_frequency: float | None = None,
        first_crb: int = 0,
        detector: DetectorChoice = "auto",
        refits: int = 3,
        rounds: int = ROUNDS,
        decoder: str = "sequential",
        list_size: int = 16,
    ) -> None:
        self.uplink = Uplink(users, resource_blocks, subcarrier_spacing, carrier_frequency, first_crb)
        self._arguments = antennas, detector, refits, rounds, decoder, list_size
        self._grids = GridReceiver(SlotReceiver(self.uplink, *self._arguments))

    def receive_grid(
        self, y: ArrayLike, slot_number: int | None = None, users: Sequence[Grant] | None = None
    ) -> list[PuschResult]:
        """One result for each user, from a slot's resource grid [14, subcarriers, N].

        That is what an NR demodulator gives, with the turn of §5.4 already taken out.

        Args:
            slot_number: None finds it.
            users: this slot's grants, in place of the standing users. One that does not fit the carrier or another
                gives a warning, and a result with an `error`. If none fits, that is an error.
        """
        grants: Sequence[AnyGrant] = self.uplink.users
        if users is not None:
            grants = fitted(check_users(users), self.uplink.carrier)
        results = self._grids.receive(y, slot_number, grants)
        errors = [f"RNTI {each.rnti}: {each.error}" for each in results if each.error]
        if errors and len(errors) == len(results):
            raise ValueError(errors[0])
        for error in errors:
            warnings.warn(error, stacklevel=2)
        return results

    def receive(
        self, samples: ArrayLike, sample_rate: float, grants: Iterable[tuple[int, Sequence[Grant]]] | None = None
    ) -> list[list[PuschResult]]:
        """The same for each whole slot in samples [T, N]. Their carrier may be up to 1.5 subcarriers off.

        Args:
            grants: slot numbers in the order of time, each with its users, in place of the standing ones.
        """
        receiver = SlotReceiver(self.uplink.changed(sample_rate=sample_rate), *self._arguments)
        check = self.uplink.carrier.check_slot_number
        stream = receiver.new_stream(Granted(check(number), user) for number, users in grants or () for user in users)
        checked, scan = checks.array("samples", samples, np.complex64, "samples", receiver.antennas), receiver.scanner()
        return [slot.users for slot in stream.push([checked], scan) + stream.finish(scan)]


class GridReceiver:
    """Of one carrier's grids, in the order of time."""

    def __init__(self, slots: SlotReceiver, wants_symbols: bool = False) -> None:
        self._slots, self._carrier = slots, slots.uplink.carrier
        self._settings = slots.settings._replace(wants_symbols=wants_symbols)
        self._harq, self._lock = HarqBuffers(), threading.Lock()
        self._correlator = functools.lru_cache(maxsize=4)(self._new_correlator)

    def __reduce__(self) -> tuple[type, tuple[SlotReceiver]]:
        return GridReceiver, (self._slots,)

    def receive(self, y: ArrayLike, slot_number: int | None, grants: Sequence[AnyGrant]) -> list[PuschResult]:
        y = checks.array("y", y, np.complex64, SYMBOLS, self._carrier.subcarriers, self._slots.antennas)
        number = self.number_of(y, grants) if slot_number is None else self._carrier.check_slot_number(slot_number)
        with self._lock:
            earlier = self._harq.earlier_of_each(grants)
        results = receive_grants(Slot(self._carrier, y, number, grants, earlier), self._settings)
        with self._lock:
            self._harq.note(results)
        return results

    def _new_correlator(self, users: tuple[Grant, ...]) -> Correlator:
        return Correlator([Hypothesis(number, users) for number in range(self._carrier.slots_a_frame)], self._carrier)

    def number_of(self, y: np.ndarray, grants: Sequence[AnyGrant]) -> int:
        """That of the slot whose DM-RS fits the best."""
        users = tuple(good_ones(grants))
        if not users:
            return 0
        correlator = self._correlator(users)
        spectra = np.pad(
            zero_bad(y[:, correlator.band.start : correlator.band.stop]).swapaxes(1, 2), ((0, 0), (0, 0), (1, 1))
        )
        return int(correlator.metric(np.ascontiguousarray(spectra), 1, [0]).max(axis=(0, 1, 3)).argmax())
