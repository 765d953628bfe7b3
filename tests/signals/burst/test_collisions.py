"""Overlapping one-user bursts arrive, once and right."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stations
from bpic.channel import spread
from bpic.signals.burst.collisions.stations import SEGMENT_BURSTS
from bpic.simulation.counts import interval
from bpic.stream.info import SkippedAir
from gnuradio import bpic
from stations import receiver_for

# Antennas, radios, QAM order, the weakest radio's SNR, and the spread of the powers.
LOADS = [
    (2, 2, 4, 15, 0), (5, 4, 4, 15, 0), (8, 8, 4, 15, 0), (4, 5, 4, 7.5, 15), (4, 2, 16, 15, 0), (5, 3, 16, 15, 0),
    (5, 3, 16, 7, 0), (5, 3, 16, 7.5, 15), (8, 4, 16, 15, 0), (8, 6, 16, 15, 0), (4, 4, 16, 20, 0),
]  # fmt: skip


def lost_at(load, count, seed):
    antennas, radios, qam, snr_db, spread_db = load
    burst = stations.burst_of(antennas, qam)
    packets = stations.packets_of(burst, radios, count, seed)
    samples = stations.emulated(
        burst, packets, seed, snr_db=snr_db + spread_db, power_db=spread(spread_db, radios) or 0
    )
    return stations.lost(burst, packets, samples)


@pytest.mark.parametrize("load", LOADS, ids=str)
def test_95_percent_arrive(load):
    count = -(-120 // load[1])
    assert interval(lost_at(load, count, 1), count * load[1])[1] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("load", LOADS, ids=str)
def test_95_percent_arrive_over_many_channels(load):
    assert interval(sum(lost_at(load, 30, seed) for seed in range(20)), 600 * load[1])[1] < 0.05


@pytest.mark.parametrize("antennas, radios, qam", [(2, 2, 4), (5, 3, 16)])
def test_stock_channel_blocks_agree(antennas, radios, qam):
    burst = stations.burst_of(antennas, qam)
    packets = stations.packets_of(burst, radios, 120 // radios)
    assert interval(stations.lost(burst, packets, stations.through_stock_blocks(burst, packets, 15)), 120)[1] < 0.05


@pytest.mark.parametrize(
    "antennas, qam, sizes",
    [
        (4, 64, {}),
        (24, 16, {}),
        (4, 16, {"fft_size": 64, "prefix": 16}),
        (4, 16, {"fft_size": 512, "prefix": 64, "sample_rate": 10e6}),
        (4, 16, {"sample_rate": 1e6}),
        (4, 16, {"data_symbols": 5, "pilot_blocks": 3}),
        (4, 16, {"data_symbols": 100}),
    ],
)
def test_other_formats(antennas, qam, sizes):
    burst = stations.burst_of(antennas, qam, **sizes)
    packets = stations.packets_of(burst, 2, 10)
    assert stations.lost(burst, packets, stations.emulated(burst, packets, snr_db=22)) == 0


@pytest.mark.parametrize("radios", [1, 3])
@pytest.mark.parametrize("condition", [{"doppler_hz": 150}, {"linewidth_hz": 30, "image_db": -25, "backoff_db": 6}])
def test_motion_and_the_faults_of_cheap_radios(radios, condition):
    burst = stations.burst_of(5)
    packets = stations.packets_of(burst, radios, 36 // radios)
    assert interval(stations.lost(burst, packets, stations.emulated(burst, packets, **condition)), 36)[1] < 0.15


@pytest.mark.parametrize("gain", [1e-6, 1e6, np.array([1, 1e3, 1e-3, 1, 0])])
def test_any_level_and_a_dead_antenna(gain):
    burst = stations.burst_of(5)
    packets = stations.packets_of(burst, 3, 8)
    assert stations.lost(burst, packets, (stations.emulated(burst, packets) + 0.3) * gain) == 0


@pytest.mark.parametrize("bad", [np.nan, 1e9])
def test_bad_samples_spoil_only_the_bursts_around_them(bad):
    burst = stations.burst_of(5)
    packets = stations.packets_of(burst, 3, 12)
    samples = stations.emulated(burst, packets)
    samples[20_000:21_000] = bad
    assert 0 < stations.lost(burst, packets, samples) <= 6


def test_noise_and_silence_give_nothing():
    receiver = receiver_for(stations.burst_of(4), 3)
    noise = np.random.default_rng(0).normal(size=(500_000, 8)).view(complex)
    assert receiver.receive(noise) == receiver.receive(np.zeros((100_000, 4))) == receiver.receive(noise[:0]) == []


def test_each_radios_snr_and_offset_are_its_own():
    burst, levels = stations.burst_of(8), [0, 6, -6]
    results = receiver_for(burst, 3).receive(
        stations.emulated(burst, stations.packets_of(burst, 3, 10), power_db=levels)
    )
    offsets = bpic.IndependentRadios(8, 3).carrier_offsets
    assert len(results) == 30
    for each in results:
        radio = each.packets[0].origin.station
        assert burst.band_snr_db(each.snr_db)[0] == pytest.approx(15 + levels[radio], abs=2)
        assert burst.hertz(each.carrier_offset)[0] == pytest.approx(offsets[radio], abs=60)


@pytest.fixture(scope="module")
def at_the_edge():
    burst = stations.burst_of(4)
    samples, receiver = stations.emulated(burst, stations.packets_of(burst, 3, 40), snr_db=2.6), receiver_for(burst, 3)
    expected = stations.data_of(receiver.receive(samples))
    assert 10 < len(expected) < 115
    return receiver, samples, expected


@settings(max_examples=3)
@given(cuts=st.lists(st.integers(0, 180_000), min_size=1, max_size=30))
def test_packets_do_not_depend_on_the_cuts(at_the_edge, cuts):
    receiver, samples, expected = at_the_edge
    stream, scan = receiver.new_stream(), receiver.scanner()
    results = [each for piece in np.split(samples, sorted(cuts)) for each in stream.push([piece], scan)]
    assert stations.data_of(results + stream.finish(scan)) == expected


def test_nor_on_the_workers(at_the_edge):
    receiver, samples, expected = at_the_edge
    stream, scan = receiver.new_stream(), receiver.scanner()
    with receiver.start_helpers(2) as helpers:
        helpers.wait_until_started()
        results = stream.push([samples], scan, helpers, more_follows=True)
        assert stream.delegation
        assert stations.data_of(results + stream.finish(scan)) == expected


def test_pauses_lose_nothing_and_repeat_nothing(at_the_edge):
    receiver, samples, expected = at_the_edge
    stream, scan, results = receiver.new_stream(), receiver.scanner(), []
    for piece in np.array_split(samples, 4):
        results += stream.push([piece], scan) + stream.pause(scan)
    got = stations.data_of(results + stream.finish(scan))
    assert len(got) == len(set(got)) and set(got) >= set(expected)


def test_memory_stays_flat():
    burst = stations.burst_of(2, 4)
    samples, receiver = stations.emulated(burst, stations.packets_of(burst, 2, 20)), receiver_for(burst, 2)
    stream, scan = receiver.new_stream(), receiver.scanner()
    for _ in range(10):
        stream.push([samples], scan)
        assert stream.samples.held < 27 * burst.length and len(stream._returned) < 60


def test_with_no_time_the_air_is_skipped_and_no_burst_has_failed():
    burst = stations.burst_of(5)
    receiver = receiver_for(burst, 3)
    stream, scan = receiver.new_stream(), receiver.scanner(seconds=0.0)
    results = stream.push([stations.emulated(burst, stations.packets_of(burst, 3, 40))], scan)
    assert [type(each) for each in results] == [SkippedAir] * 2
    assert all(each.samples == pytest.approx(SEGMENT_BURSTS * burst.length, rel=0.01) for each in results)


def test_what_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="the link must have 1 user, got 2"):
        bpic.packet_receiver(bpic.BurstFormat(bpic.ofdm.default_link(4, 2)), radios=2)
    with pytest.raises(ValueError, match="radios must be"):
        bpic.packet_receiver(stations.burst_of(4), radios=0)
