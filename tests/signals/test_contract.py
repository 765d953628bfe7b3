"""What every signal must do: the same results for any cut of the stream and on any workers, with bad samples in it."""

import functools
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import air
import bpic
import stations
from bpic.packets.signal import PacketSignal
from bpic.parallel.pools import Pool, open_pool
from bpic.parallel.processes import ProcessPool
from bpic.signals.signal import ReceiverSettings
from bpic.signals.table import SIGNALS, signal_of
from bpic.stream.balance import Balance
from bpic.stream.cluster import scan_on
from bpic.stream.info import DamagedBurst
from bpic.stream.receiver import DecodeOptions

SHORTEST = {"fft_size": 64, "prefix": 4, "pilot_blocks": 3, "data_symbols": 2}
# Each interferer is about as strong as the search can stand, where its choices are the least clear.
BURSTS = {
    "interferer": (air.burst_of(4, 2, qam=4), {"interference_db": 11}),
    "strong interferer": (air.burst_of(8, 2, "per_user"), {"interference_db": 22}),
    "crowded": (air.burst_of(8, 2), {"preset": "crowded"}),
    "shortest": (air.burst_of(6, 2, **SHORTEST), {"interference_db": 8, "delay_spread": 1}),
}
WAVEFORMS = {
    "renew": {"interference_db": 0},
    "nr-slot": {"traffic_db": 8, "traffic_seconds": 1e-4},
    "scattered": {"tone_db": 0},
}
UPLINK = bpic.nr.Uplink([bpic.nr.Pusch(rnti=1), bpic.nr.Pusch(rnti=2, dmrs_port=2, qam=4)], resource_blocks=6)
NAMES = [*BURSTS, *WAVEFORMS, "uplink", "stations", "described"]


def signal_named(name):
    """With its antennas."""
    if name in BURSTS:
        return PacketSignal(BURSTS[name][0]), BURSTS[name][0].link.antennas
    if name == "stations":
        return PacketSignal(stations.burst_of(3, 4, fft_size=64, prefix=8, data_symbols=7), radios=2), 3
    if name == "described":
        return PacketSignal(stations.burst_of(3, 4, fft_size=64, prefix=8, data_symbols=5, version=2), None), 3
    if name == "uplink":
        return signal_of(UPLINK), 4
    return signal_of(air.waveform_of(name) if name == "scattered" else bpic.files.read_waveform(name)), 6


def heard(name, signal, antennas, seed):
    if name in BURSTS:
        return air.heard(signal.burst, 8, seed=seed, **BURSTS[name][1])
    if name == "stations":
        return stations.emulated(signal.burst, stations.packets_of(signal.burst, 2, 36, seed), seed, delay_spread=3)
    if name == "described":  # a lone radio, whom another joins for a while
        (lone,), (guest,) = (stations.packets_of(signal.burst, 1, count, seed + count) for count in (90, 14))
        streams = stations.streams(signal.burst, [lone, guest], seed, [None, (16, 1 / 3)])
        streams[1] = [np.zeros(35 * signal.length), *streams[1]]
        return np.concatenate(list(bpic.IndependentRadios(3, 2, 15, delay_spread=3, seed=seed).mix(map(iter, streams))))
    if name == "uplink":
        sent = [signal.modulate(signal.random_data(np.random.RandomState(seed)), number) for number in range(5)]
        channel = bpic.WidebandChannel(antennas, 2, 20, 4, seed=seed, sample_rate=signal.sample_rate)
        return channel.apply(np.pad(np.concatenate(sent), ((333, 400), (0, 0))))
    return air.waveform_capture(signal.waveform, antennas, 4, seed=seed, **WAVEFORMS[name])[1]


class Case(NamedTuple):
    samples: np.ndarray
    new_stream: object
    scan: object
    expected: tuple


@functools.cache
def case(name, seed):
    signal, antennas = signal_named(name)
    receiver, samples = signal.receiver(antennas, ReceiverSettings(refits=0)), heard(name, signal, antennas, seed)
    lost = len(samples) // 3
    samples = np.delete(samples, slice(lost, lost + 200), 0)
    samples[len(samples) // 2, 1] = np.nan
    stream, scan = receiver.new_stream(), receiver.scanner()
    return Case(samples, receiver.new_stream, scan, outcome(stream, stream.push([samples], scan) + stream.finish(scan)))


def outcome(stream, results):
    """All that a stream has given, bit for bit."""
    bursts = []
    for result in results:
        if isinstance(result, DamagedBurst):
            bursts.append(result)
        elif result is not None:
            values = result.crc_ok if hasattr(result, "crc_ok") else result.mean
            bursts.append((result.start, values.tobytes(), result.snr_db.tobytes(), result.carrier_offset.tobytes()))
            bursts[-1] += tuple(getattr(result, "packets", ()))
    return bursts, stream.samples.bad_samples


def in_pieces(samples, shares, separate):
    for piece in np.split(samples, sorted(int(share * len(samples)) for share in shares)):
        yield [column[:, None].copy() for column in piece.T] if separate else [piece.copy()]


class ThreadsAsHelpers(ThreadPoolExecutor):
    @property
    def count(self):
        return self._max_workers

    def ready(self):
        return self._max_workers


each_case = pytest.mark.parametrize("name", NAMES)
seeds, shares = st.integers(0, 2), st.lists(st.floats(0, 1), max_size=30)


def test_every_described_format_is_among_the_cases():
    assert set(SIGNALS.values()) <= {type(signal_named(name)[0]) for name in NAMES}


@each_case
def test_what_a_signal_sends_its_receiver_gets(name):
    signal, antennas = signal_named(name)
    data, receiver = signal.random_data(np.random.RandomState(0)), signal.receiver(antennas, ReceiverSettings())
    sent, lead = signal.modulate(data, 3), 500
    channel = bpic.WidebandChannel(antennas, signal.users, 35, 1, carrier_offsets=1000, sample_rate=signal.sample_rate)
    samples = channel.apply(np.pad(sent, ((lead, lead), (0, 0))))
    (burst,) = pickle.loads(pickle.dumps(receiver)).receive(samples, DecodeOptions(every_codeword=True))
    assert len(sent) == signal.length and abs(burst.start - lead) <= signal.prefix
    assert burst.carrier_offset * signal.sample_rate / signal.fft_size == pytest.approx(1000, abs=50)
    of_all_users = np.sum(10 ** (burst.snr_db / 10)) * len(signal.carriers) / signal.fft_size
    assert 10 * np.log10(of_all_users) == pytest.approx(35, abs=6)
    assert not signal.errors(data, 3, burst).wrong_bits.any() and signal.errors(data, 3, None).wrong_bits.all()


@each_case
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30])
def test_nothing_comes_of_bad_samples(name, value):
    samples, new_stream, scan, _ = case(name, 0)
    stream = new_stream()
    assert stream.push([np.full_like(samples, value)], scan) + stream.finish(scan) == []


@each_case
def test_the_cases_hold_bursts_and_a_bad_sample(name):
    assert sum(len(case(name, seed).expected[0]) for seed in range(3)) >= 7 and case(name, 0).expected[1] == 1


@each_case
@settings(max_examples=12)
@given(seed=seeds, cuts=shares, workers=st.integers(1, 6), separate=st.booleans(), overlap=st.booleans())
def test_any_cuts_and_any_number_of_workers(name, seed, cuts, workers, separate, overlap):
    samples, new_stream, scan, expected = case(name, seed)
    stream, results = new_stream(), []
    with ThreadsAsHelpers(workers) as helpers:
        for ports in in_pieces(samples, cuts, separate):
            results += stream.push(ports, scan, helpers, more_follows=overlap)
            for port in ports:
                port[:] = 1e6  # the caller's memory does not last
        results += stream.finish(scan)
    assert outcome(stream, results) == expected


@pytest.mark.parametrize("name", ["interferer", "scattered"])
@pytest.mark.parametrize("own_share", [0.2, 5.0])
def test_stretches_far_shorter_than_a_burst_as_unequal_cores_get_them(monkeypatch, name, own_share):
    monkeypatch.setattr(Balance, "update", lambda self, lag, is_paced: setattr(self, "own_share", own_share))
    samples, new_stream, scan, expected = case(name, 0)
    stream, results = new_stream(), []
    with ThreadsAsHelpers(1) as helpers:
        stream.delegation.balance.update(0.5, False)
        for ports in in_pieces(samples, [0.45, 0.7] if name in BURSTS else [0.8], separate=False):
            results += stream.push(ports, scan, helpers, more_follows=True)
            assert stream.delegation or stream.samples.position == len(samples)
        results += stream.finish(scan)
    assert outcome(stream, results) == expected


@each_case
@settings(max_examples=6)
@given(seed=seeds, cuts=shares, threads=st.integers(1, 4))
def test_any_stretches_on_threads_that_share_a_receiver(name, seed, cuts, threads):
    samples, new_stream, scan, expected = case(name, seed)
    stream = new_stream()
    with ThreadPoolExecutor(threads) as executor:
        results = sum(scan_on(Pool(executor, lambda: threads), stream, in_pieces(samples, cuts, False), scan), [])
    assert outcome(stream, results) == expected


@pytest.mark.parametrize("name", [name for name in NAMES if name != "uplink"])  # whose stream tells a scan its places
@settings(max_examples=8)
@given(seed=seeds, burst=st.integers(1, 2), before=st.integers(0, 40), after=st.integers(1, 40))
def test_a_scan_depends_only_on_the_samples_that_it_asks_for(name, seed, burst, before, after):
    samples, new_stream, scan, _ = case(name, seed)
    search = new_stream().search

    def scanned(samples, positions):
        stream = new_stream()
        stream.samples.borrow([samples])
        finds = scan(stream.samples, positions).finds
        results = [each for find in finds for each in getattr(find.result, "bursts", [find.result])]
        return [(find.position, find.resume) for find in finds], outcome(stream, results)[0]

    places = [position for position, _ in scanned(samples, range(search.searchable(len(samples))))[0]] or [0]
    place = places[min(burst, len(places) - 1)]
    positions = range(place - before, place + after)
    needed = search.samples_needed(positions)
    kept = slice(max(needed.start, 0), needed.stop)
    jammed = 100 * np.roll(samples, 777, axis=0)
    jammed[kept] = samples[kept]
    assert scanned(jammed, positions) == scanned(samples, positions)


@each_case
def test_the_small_buffers_of_a_radio(name):
    samples, new_stream, scan, expected = case(name, 1)
    stream = new_stream()
    results = [each for at in range(0, len(samples), 97) for each in stream.push([samples[at : at + 97]], scan)]
    results += stream.finish(scan)
    assert outcome(stream, results) == expected


@each_case
@pytest.mark.parametrize("workers", [1, 2])
def test_helpers_that_lag_by_a_call(name, workers):
    """Three times the samples, in calls that are long enough to share."""
    samples, new_stream, scan, _ = case(name, 2)
    samples, alone, stream, results, lagged = np.tile(samples, (3, 1)), new_stream(), new_stream(), [], 0
    with ThreadsAsHelpers(workers) as helpers:
        for ports in in_pieces(samples, [0.23, 0.5, 0.52, 0.77], False):
            results += stream.push(ports, scan, helpers, more_follows=True)
            lagged += bool(stream.delegation)
            ports[0][:] = 1e6
        results += stream.finish(scan)
    assert lagged >= 3 and outcome(stream, results) == outcome(alone, alone.push([samples], scan) + alone.finish(scan))


def test_worker_processes():
    with ProcessPool(2, attempts=1, depth=2) as helpers:
        helpers.wait_until_started()
        for name, separate in (("strong interferer", True), ("uplink", False), ("scattered", False)):
            samples, new_stream, scan, expected = case(name, 0)
            stream, calls, submit = new_stream(), [], functools.partial(ProcessPool.submit, helpers)
            helpers.submit = lambda *call, calls=calls, submit=submit: calls.append(submit(*call)) or calls[-1]
            results = [
                each for ports in in_pieces(samples, [0.1], separate) for each in stream.push(ports, scan, helpers)
            ]
            assert outcome(stream, results) == expected
            assert calls and all(pickle.loads(call.result()).finds for call in calls)


def test_dask_workers_with_one_thread_and_with_several(cluster):
    with open_pool(scheduler=cluster.scheduler_address) as pool:
        for name in ("interferer", "uplink", "scattered", "stations"):
            samples, new_stream, scan, expected = case(name, 0)
            stream = new_stream()
            results = sum(scan_on(pool, stream, in_pieces(samples, np.arange(12) / 12, False), scan), [])
            assert outcome(stream, results) == expected
