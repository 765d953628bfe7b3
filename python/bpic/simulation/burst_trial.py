"""Counting the errors of any signal. Each burst has its own channel, and has to be found in the samples."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..packets.signal import PacketSignal
from ..signals.burst.collisions.repeats import has_passed
from ..signals.signal import BurstErrors, ReceiverSettings, Signal
from ..stream.info import BurstInfo
from ..stream.receiver import DecodeOptions, StreamReceiver
from .case import Case
from .counts import Counts
from .signals import description_version, signal_in
from .user_objects import UserObjects

_QUIET_SYMBOLS, _LEAST_QUIET = 3, 64  # before and after a burst; and the least in samples
_COUNTED, _UNCOUNTED = 8, 2  # bursts of each independent radio in a run; and those before and after them
_OPTIONS = DecodeOptions(every_codeword=True)


def link_of(case: Case, own: UserObjects | None) -> tuple[Signal[Any, Any], StreamReceiver[Any]]:
    return _link(case, own, description_version(case.waveform))


@functools.lru_cache(maxsize=8)
def _link(
    case: Case, own: UserObjects | None, version: tuple[int, ...]
) -> tuple[Signal[Any, Any], StreamReceiver[Any]]:
    signal, settings = signal_in(case), ReceiverSettings(case.detector_of(own), case.list_size, case.rounds)
    return signal, signal.receiver(case.antennas, settings)


def count_burst(case: Case, seed: int, number: int, own: UserObjects | None) -> Counts:
    """Of one burst, or with `radios` of one run of them. Either counts as a frame."""
    (signal, receiver), random = link_of(case, own), np.random.RandomState([seed % 2**32, number])
    if case.radios:
        assert isinstance(signal, PacketSignal)
        return _counts(case, *_run_of_radios(case, signal, receiver, random))
    data, quiet = signal.random_data(random), max(_QUIET_SYMBOLS * (signal.fft_size + signal.prefix), _LEAST_QUIET)
    lead = quiet + random.randint(quiet)
    sent = np.pad(signal.modulate(data, number), ((lead, quiet), (0, 0)))
    received = receiver.receive(case.wideband_channel(random.randint(2**31)).apply(sent), _OPTIONS)
    found = next((each for each in received if isinstance(each, BurstInfo) and abs(each.start - lead) < quiet), None)
    return _counts(case, [signal.errors(data, number, found)], missed=int(found is None))


def _run_of_radios(
    case: Case, signal: PacketSignal, receiver: StreamReceiver[Any], random: np.random.RandomState
) -> tuple[list[BurstErrors], int]:
    """They send without pause. Only a burst that has passed tells whose it is, so the others count as missed."""
    run, bursts = random.randint(2**31), _COUNTED + 2 * _UNCOUNTED
    sent = [[signal.random_data(random) for _ in range(bursts)] for _ in range(case.radios)]
    streams = [signal.station_samples(station, iter(own), run) for station, own in enumerate(sent)]
    heard = np.concatenate(list(case.independent_radios(run).mix(streams)))
    # Where the radios begin and end there are fewer, and cancellation could work its way inwards from there.
    received = receiver.receive(heard[signal.length : bursts * signal.length], _OPTIONS)
    by_data = {each.packets[0].data: each for each in received if has_passed(each)}
    errors, missed = [], 0
    for station, own in enumerate(sent):
        for number in range(_UNCOUNTED, _UNCOUNTED + _COUNTED):
            found = by_data.get(own[number][0].data)
            errors.append(signal.errors_in(signal.station_bits(station, own[number], number, run), own[number], found))
            missed += found is None
    return errors, missed


def _counts(case: Case, bursts: Sequence[BurstErrors], missed: int) -> Counts:
    total = Counts(frames=1, missed_bursts=missed)
    for burst in bursts:
        total.total_codewords += burst.wrong_bits.size
        total.codeword_errors += int(np.count_nonzero(burst.wrong_bits))
        total.bits += burst.bits
        total.bit_errors += int(burst.wrong_bits.sum())
        total.total_slots += burst.slots
        total.packets += burst.packets
        total.packet_errors += burst.lost_packets
        if burst.crc_ok is not None:
            total.crc_failures += int(np.count_nonzero(~burst.crc_ok))
            total.undetected_errors += int(np.count_nonzero(burst.wrong_bits[burst.crc_ok])) if case.payload_bits else 0
    total.bit_errors_squared = total.bit_errors**2
    total.codeword_errors_squared = total.codeword_errors**2
    total.packet_errors_squared = total.packet_errors**2
    return total
