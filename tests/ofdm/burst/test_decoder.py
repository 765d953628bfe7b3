"""How much work a burst gets, and by which detector."""

import numpy as np
import pytest

import air
import bpic
from bpic.ofdm.burst.decoder import DecodeOptions
from bpic.ofdm.equaliser.detection import detect
from bpic.packets.receiver import PacketReceiver
from bpic.simulation import interval

DETECTORS = ["mmse", "ep", "ib-pic-dsc", "zf", "oamp"]
BURST = air.burst_of(8, 2)


@pytest.mark.parametrize("detector", DETECTORS)
def test_any_detector_gets_packets_through_hard_air(detector):
    assert air.received(BURST, air.heard(BURST, 3, 15, preset="lab"), detector=detector, rounds=2)[0].packets() == 3


@pytest.mark.parametrize("snr_db, is_easy", [(20, True), (2, False)])
@pytest.mark.parametrize("detector", DETECTORS)
def test_the_symbols_are_those_of_the_chosen_detector(detector, snr_db, is_easy):
    keeping = DecodeOptions(keep_symbols=True, keep_estimate=True)
    (burst,) = PacketReceiver(BURST, detector).receive(air.heard(BURST, 1, snr_db), keeping)
    estimate = burst.estimate

    def gives_the_same(name):
        mean, _ = estimate.layout.gather(*detect(estimate, estimate.y, bpic.Detector(16, name)))
        return np.array_equal(mean, burst.symbols)

    has_been_refitted = estimate.profile is not None
    assert has_been_refitted != is_easy
    assert list(filter(gives_the_same, DETECTORS)) == [detector]


@pytest.mark.parametrize("preset", ["clean", "lab"])
def test_nothing_gets_past_a_useless_detector(preset):
    def guess(y, h, noise_variance, qam):
        return h[:, 0], np.full(h[:, 0].shape, 0.1)

    receiver, _ = air.received(BURST, air.heard(BURST, 1, preset=preset), detector=guess)
    assert (receiver.packets(), receiver.failed_packets()) == (0, 1)


@pytest.mark.parametrize("detector", ["mmse", "auto"])
def test_rounds_save_frames_at_the_edge(detector):
    burst = air.burst_of(6, 5, qam=4)
    samples = air.heard(burst, 4, 1.5)
    once, thrice = (air.received(burst, samples, detector=detector, rounds=rounds)[0] for rounds in (1, 3))
    assert interval(thrice.failed_frames(), thrice.frames())[1] < interval(once.failed_frames(), once.frames())[0]


def test_a_silent_user_costs_no_retries_and_passes_no_codeword():
    burst = air.burst_of(8, 4, "per_user")
    samples = air.heard(burst, 5, user_power_db=[0, 0, -200, 0])
    receiver, reports = air.received(burst, samples)
    assert receiver.tally.good == [5, 5, 0, 5] and not any(report["crc_ok"][2::4].any() for report in reports)
    assert [decoded.tries for decoded in PacketReceiver(burst).receive(samples)] == [1] * 5


def test_a_hurried_burst_gets_one_thorough_try():
    samples = air.heard(BURST, 3, 0)
    patient, hurried = (PacketReceiver(BURST).receive(samples, DecodeOptions(hurried=flag)) for flag in (False, True))
    assert [burst.tries for burst in hurried] == [1] * 3 and min(burst.tries for burst in patient) > 1


def test_retries_are_shed_only_behind_a_live_source():
    burst = air.burst_of(8, 2, sample_rate=2e9)  # no machine keeps up with that
    samples = np.tile(air.heard(burst, 20, 1.5), (8, 1))
    (patient, _), (live, _) = (air.received(burst, samples, live=live) for live in (None, True))
    assert patient.hurried_bursts() == 0 < live.hurried_bursts() and live.bursts() == patient.bursts() == 160
    assert live.load() > 1 and live.failed_frames() > 2 * patient.failed_frames()
