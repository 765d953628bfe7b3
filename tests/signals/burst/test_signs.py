"""The default receiver of one-user bursts: it finds collisions by itself, and takes all that a lone radio's takes."""

import numpy as np
import pytest

import stations
from bpic.signals.burst.collisions.segments import SegmentReceiver
from bpic.stream.receiver import DecodeOptions
from stations import burst_of, data_of, in_flat_air, packets_of, receiver_for


def flat_stations(burst, count, *radios, **air):
    """Each radio is its gain in dB and its offset in Hz."""
    packets = packets_of(burst, len(radios), count)
    sent = [np.concatenate(list(each)) for each in stations.streams(burst, packets)]
    on_air = [(x * 10 ** (db / 20), 0, hertz) for x, (db, hertz) in zip(sent, radios)]
    return *in_flat_air(burst.link.antennas, *on_air, **air), sorted(each.data for own in packets for each in own)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "antennas, air",
    [(1, {}), (2, {}), (4, {"snr_db": 40}), (4, {"snr_db": 1}), (12, {}), (8, {"snr_db": 30, "doppler_hz": 50})],
)
def test_a_lone_radio_pays_for_no_collisions_and_does_not_wait(monkeypatch, version, antennas, air):
    monkeypatch.delattr(SegmentReceiver, "receive")
    burst = burst_of(antennas, version=version)
    samples, receiver = stations.emulated(burst, packets_of(burst, 1, 12), **air), receiver_for(burst)
    samples = np.pad(samples, ((0, 40), (0, 0)))
    assert len(data_of(receiver.new_stream().push([samples], receiver.scanner()))) == 12


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "antennas, power_db, snr_db", [(2, [0, 0], 15), (2, [0, -12], 25), (4, [0, -25], 30), (8, [0, -8, -16, -25], 30)]
)
def test_collisions_are_found_without_being_told(version, antennas, power_db, snr_db):
    burst = burst_of(antennas, version=version)
    packets = packets_of(burst, len(power_db), 12, seed=1)
    samples = stations.emulated(burst, packets, 1, snr_db=snr_db, power_db=power_db)
    assert sorted(data_of(receiver_for(burst).receive(samples))) == sorted(each.data for own in packets for each in own)


@pytest.mark.parametrize("radios", [None, 2])
@pytest.mark.parametrize("offsets", [[122e3], [-180e3], [5e3, 147e3]])
def test_any_carrier_that_a_lone_radio_may_have(radios, offsets):
    burst = burst_of(4)
    samples, _, sent = flat_stations(burst, 10, *((0, hertz) for hertz in offsets))
    assert sorted(data_of(receiver_for(burst, radios).receive(samples))) == sent


@pytest.mark.parametrize("radios", [None, 2])
@pytest.mark.parametrize("version", [1, 2])
def test_under_an_interferer_35_db_stronger(radios, version):
    burst, rng = burst_of(8, version=version), np.random.default_rng(5)
    samples, _, sent = flat_stations(burst, 10, (0, 5e3))
    samples += np.outer(rng.normal(size=(len(samples), 2)).view(complex), 40 * np.exp(2j * np.pi * rng.random(8)))
    assert sorted(data_of(receiver_for(burst, radios).receive(samples))) == sent


def test_a_radio_that_does_not_decode_is_a_leftover_and_no_noise():
    burst = burst_of(4)
    samples, _, _ = flat_stations(burst, 14, (0, 5e3))
    foreign = np.concatenate(list(stations.streams(burst_of(4, 256), packets_of(burst, 1, 16))[0]))
    samples += in_flat_air(4, (foreign / 4, 0, -3e4), snr_db=200, seed=3)[0][: len(samples)]
    passed = [each for each in receiver_for(burst).receive(samples) if getattr(each, "packets", [None])[0]]
    assert len(passed) == 14 and all(each.leftover.has_prefixes for each in passed)
    assert np.median([burst.band_snr_db(each.snr_db) for each in passed]) == pytest.approx(20, abs=2)


@pytest.mark.parametrize("radios", [[(0, 5e3)], [(0, 5e3), (6, -2e4), (-6, 3e4)]])
def test_each_packet_has_its_own_channel(radios):
    burst = burst_of(6, version=2)
    samples, channels, _ = flat_stations(burst, 6, *radios)
    for each in receiver_for(burst).receive(samples, DecodeOptions(keep_channel=True)):
        station = each.packets[0].origin.station
        (h,), truth = each.channel, channels[station] * 10 ** (radios[station][0] / 20)
        along = h @ truth.conj() / np.vdot(truth, truth)  # the phase and the delay are the receiver's choice
        others = sum(10 ** ((db - radios[station][0]) / 10) for db, _ in radios) - 1  # which count as noise, 21 dB down
        assert h.shape == (104, 6) and np.abs(along).mean() == pytest.approx(1, abs=0.05)
        assert np.sum(np.abs(h - np.outer(along, truth)) ** 2) < (0.002 + 0.008 * others) * np.sum(np.abs(h) ** 2)
