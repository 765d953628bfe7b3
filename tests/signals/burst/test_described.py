"""Bursts of version 2: their shapes, their header, and the sum of a packet's copies."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stations
from bpic.packets import Packet
from bpic.signals.burst import combining
from bpic.signals.burst.decoder import DecodedBurst
from bpic.signals.burst.header import Header, header_code
from bpic.signals.burst.shapes import Scheme, format_of, shape_for, usual_scheme
from bpic.simulation.counts import interval
from gnuradio import bpic
from stations import burst_of, data_of, in_flat_air, receiver_for

BURST = burst_of(4, version=2)
rates = st.tuples(st.sampled_from([4, 16, 64, 256]), st.integers(15, 50).map(lambda steps: steps / 60))


def sent_by(burst, packets, rate=None):
    return np.concatenate(list(stations.streams(burst, [packets], rates=[rate])[0]))


def test_air_time_follows_the_length():
    today, usual = burst_of(4).length, usual_scheme(BURST)
    short, full = (format_of(BURST, shape_for(BURST, usual, size)) for size in (16, burst_of(4).packet_bytes))
    assert short.length <= today / 3 and full.length == BURST.length <= 1.07 * today


@given(rates, st.integers(0, BURST.packet_bytes), st.integers(0, 63), st.integers(0, 2**14 - 1))
def test_any_header_comes_back(rate, size, station, tag):
    header, code = Header(shape_for(BURST, Scheme.of(*rate), size), station, tag), header_code(BURST)
    assert code.decode(code.symbols(header)) == header and format_of(BURST, header.shape).packet_bytes >= size


@settings(max_examples=25)
@given(rates, st.integers(0, 10**4), st.sampled_from([{}, {"fft_size": 64, "prefix": 8}, {"fft_size": 512}]))
def test_any_rate_and_length_arrives(rate, size, sizes):
    burst = burst_of(2, version=2, **sizes)
    data = np.random.default_rng(size).bytes(size % (burst.packet_bytes + 1))
    samples = stations.emulated(burst, [[Packet(data)]], size, [rate], snr_db=35, delay_spread=3, ppm=5)
    (result,) = receiver_for(burst).receive(samples)
    assert result.packets[0].data == data and result.header.shape.scheme == Scheme.of(*rate)


def test_colliding_stations_each_have_their_own_rate_and_lengths():
    burst, rng = burst_of(6, version=2), np.random.default_rng(0)
    packets = [[Packet(rng.bytes(rng.integers(16, 596))) for _ in range(count)] for count in (8, 20, 30)]
    samples = stations.emulated(burst, packets, rates=[(4, 1 / 4), None, (256, 2 / 3)], snr_db=28)
    assert sorted(data_of(receiver_for(burst).receive(samples))) == sorted(each.data for own in packets for each in own)


@pytest.mark.parametrize("antennas, radios, snr_db", [(1, 1, -3.8), (2, 1, -6.8), (2, 2, -4), (4, 3, -8)])
def test_the_header_outlasts_the_most_robust_payload(antennas, radios, snr_db):
    burst, sent = burst_of(antennas, version=2), 60
    streams = stations.streams(burst, stations.packets_of(burst, radios, sent // radios), rates=[(4, 1 / 4)] * radios)
    on_air = [(np.concatenate(list(each)), 0, 2e4 * number) for number, each in enumerate(streams)]
    results = receiver_for(burst, radios).receive(in_flat_air(antennas, *on_air, snr_db=snr_db)[0])
    headers = sum(isinstance(each, DecodedBurst) for each in results)
    assert interval(sent - headers, sent)[1] < interval(sent - len(data_of(results)), sent)[0]


@pytest.mark.parametrize("antennas", [1, 4])
def test_four_copies_arrive_four_db_below_where_one_does(antennas):
    burst, ((*packets,),) = burst_of(antennas, version=2), stations.packets_of(BURST, 1, 30)
    sent, snr_db = sent_by(burst, packets), 6 - 10 * np.log10(antennas)
    once = data_of(receiver_for(burst).receive(in_flat_air(antennas, (sent, 0, 9e3), snr_db=snr_db)[0]))
    results = receiver_for(burst).receive(in_flat_air(antennas, (np.tile(sent, 4), 0, 9e3), snr_db=snr_db - 4)[0])
    assert len(once) < 25 and sorted(data_of(results)) == sorted(each.data for each in packets)
    assert {each.copies for each in results if each.packets[0]} <= {3, 4}


def test_sums_take_bounded_memory_and_two_packets_with_one_tag_do_not_mix(monkeypatch):
    monkeypatch.setattr(combining, "MOST_BYTES", 100_000)
    monkeypatch.setattr(Header, "of", classmethod(lambda cls, shape, station, bits: cls(shape, 0, int(bits.sum()) % 7)))
    samples, _ = in_flat_air(4, (sent_by(BURST, stations.packets_of(BURST, 1, 40)[0]), 0, 0), snr_db=-3)
    receiver = receiver_for(BURST)
    stream = receiver.new_stream()
    assert len(results := stream.push([samples], receiver.scanner())) == 40 and not data_of(results)
    assert 0 < stream._combiner.bytes <= 100_000 and {each.copies for each in stream._combiner._sums.values()} == {1}


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bpic.BurstFormat(bpic.ofdm.default_link(4, 2), version=2), "must have 1 user"),
        (lambda: dataclasses.replace(BURST, link=bpic.Link(4, 1, 16, 128)), "code rate from 1/4 to 5/6"),
        (lambda: bpic.packet_transmitter(BURST, code_rate=0.9), "code_rate must be from 1/4 to 5/6"),
        (lambda: bpic.packet_transmitter(BURST, qam=8), "qam"),
        (lambda: bpic.packet_transmitter(BURST, adapt=True), "needs a station number"),
        (lambda: bpic.packet_transmitter(burst_of(4), qam=4), "version=2"),
        (lambda: bpic.packet_transmitter(burst_of(4)).set_code_rate(0.5), "version=2"),
        (lambda: bpic.ofdm_frontend(BURST), "only packet_transmitter and packet_receiver"),
        (lambda: bpic.packet_framer(BURST), "only packet_transmitter and packet_receiver"),
    ],
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
