import numpy as np
import pytest

import bpic
from bpic.simulation import SETUPS
from helpers import SETUP_A, below, count, send


def test_interleaver_is_the_documented_permutation():
    sent = bpic.Interleaver(bpic.Link(interleaver_seed=5)).interleave(np.arange(256)[None])
    assert np.array_equal(sent.ravel(), np.random.RandomState(5).permutation(256)) and sent.shape == (8, 32)


def test_each_user_sends_only_its_own_codeword():
    link = bpic.Link(4, 3, 16, 16, 24, "none", codewords="per_user")
    bits, x, _ = send(link, 2, 0)
    assert np.array_equal(x[16:, 2], bpic.Qam(16).map(link.code.encode(bits[1, 2])))


def test_workers_and_cuts_change_nothing():
    _, _, (y, h, noise) = send(SETUP_A, 1300, -4)
    one, two = (bpic.Receiver(SETUP_A, rounds=3, workers=workers).receive(y, h, noise) for workers in (1, 2))
    part = bpic.Receiver(SETUP_A, rounds=3).receive(y[24:800], h[24:800], noise)
    assert one.rounds.max() == 3
    assert all(np.array_equal(a, b) and np.array_equal(a[3:100], c) for a, b, c in zip(one, two, part))


@pytest.mark.parametrize("detector", bpic.DETECTORS)
def test_bad_samples_spoil_only_their_own_frame(detector):
    link = bpic.Link(32, 4, 4, 8, 24)
    bits, _, (y, h, noise) = send(link, 8, 10)
    y[8:16], h[24:32], y[41, 0] = np.nan, 0, np.inf
    got = bpic.Receiver(link, detector, rounds=2).receive(y, h, noise)
    assert np.flatnonzero(got.damaged).tolist() == [1, 3, 5] and np.flatnonzero(~got.crc_ok).tolist() == [1, 3]
    assert np.array_equal(got.bits[got.crc_ok], bits[got.crc_ok])


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scale_changes_no_decision(scale):
    _, _, (y, h, noise) = send(SETUP_A, 300, -3)
    a, b = (bpic.Receiver(SETUP_A).receive(y * s, h * s, noise * s * s) for s in (1, scale))
    assert np.array_equal(a.crc_ok, b.crc_ok) and np.array_equal(a.bits[a.crc_ok], b.bits[a.crc_ok])


@pytest.mark.parametrize(
    "link", [SETUP_A, bpic.Link(payload_bits=None), bpic.Link(slots=32, payload_bits=20, codewords="per_user")]
)
def test_empty_input(link):
    bits, _, seen = send(link, 0, 0)
    assert bpic.Receiver(link).receive(*seen).bits.shape == bits.shape


@pytest.mark.parametrize("detector", ["auto", "b-pic-dsc"])
def test_five_rounds_in_setup_a(detector):
    assert below(count(8000, **SETUPS["a"], snr_db=-3.5, rounds=5, detector=detector).codeword_errors, 8000, 1.7e-2)


@pytest.mark.slow
@pytest.mark.parametrize("detector", ["auto", "b-pic-dsc"])
def test_five_rounds_in_setup_b(detector):
    assert below(count(30_000, **SETUPS["b"], snr_db=1, rounds=5, detector=detector).codeword_errors, 30_000, 4e-3)


def false_passes(frames, level, **options):
    receiver, total = bpic.Receiver(SETUP_A, **options), 0
    for seed in range(frames // 1000):
        y, h, noise = bpic.Channel(64, 16, -3, seed=seed).apply(np.zeros((8000, 16)))
        total += receiver.receive(y * level, h, noise).crc_ok.sum()
    return total


@pytest.mark.parametrize("level", [1, 3])
def test_noise_does_not_pass(level):
    assert false_passes(2000, level, plausibility=False) > 8 and false_passes(2000, level) == 0


@pytest.mark.slow
def test_noise_passes_under_once_in_ten_thousand_with_five_rounds():
    assert below(false_passes(50_000, 1.2, rounds=5), 50_000, 1e-4)


def test_plausibility_costs_under_five_percent():
    case = SETUPS["a"] | {"snr_db": -3.5}
    plain, checked = (count(10_000, plausibility=on, **case).crc_failures for on in (False, True))
    assert plain > 200 and checked < 1.05 * plain


def test_fer_never_rises_with_snr_when_the_error_is_known():
    case = {
        "qam": 64,
        "slots": 4,
        "payload_bits": 300,
        "estimation_error": 0.2,
        "channel_error_variance": -1,
        "detector": "auto",
    }
    errors = [count(1000, snr_db=snr, **case).codeword_errors for snr in (14, 17, 20, 30, 60)]
    assert errors == sorted(errors, reverse=True) and errors[0] > 100


def test_cancelling_decoded_users_helps_the_weak_ones():
    case = {
        "antennas": 8,
        "users": 8,
        "qam": 16,
        "slots": 32,
        "payload_bits": 64,
        "codewords": "per_user",
        "power_spread_db": 20,
        "snr_db": 20,
        "detector": "auto",
    }
    one, three = (count(200, rounds=rounds, **case).codeword_errors for rounds in (1, 3))
    assert one > 100 and three < 0.7 * one


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: bpic.Link(qam=8), "qam must be one of 4, 16, 64, 256, got 8"),
        (lambda: bpic.Link(antennas=10**9), "antennas must be a whole number from 1 to 4096"),
        (lambda: bpic.Link(slots=10**9, payload_bits=None), "slots must be a whole number from 1 to"),
        (lambda: bpic.Link(users=2.5), "users must be a whole number"),
        (lambda: bpic.Link(slots=1, payload_bits=128), "nearest that work"),
        (lambda: bpic.Link(interleaver=[0] * 256), "each of 0 to 255 once"),
        (lambda: bpic.Receiver(SETUP_A, "bpic-dsc"), "did you mean 'b-pic-dsc'"),
        (lambda: bpic.Receiver(SETUP_A, list_size=10**6), "list_size must be a whole number from 1 to 1024"),
        (lambda: bpic.Receiver(None), "link must be a bpic.Link"),
        (lambda: bpic.Receiver(SETUP_A).receive(np.ones((9, 64)), np.ones((9, 64, 16)), 1), "partial one of 1"),
        (
            lambda: bpic.Receiver(SETUP_A).receive(np.ones((8, 64)), np.ones((8, 16, 64)), 1),
            r"h must have shape \[matrices, 64, 16\]",
        ),
        (lambda: bpic.Detector().detect(np.ones((3, 2)), np.ones((2, 2, 1)), 1), "3 slots and 2 matrices"),
        (lambda: bpic.Detector().detect([[1]], [[[1]]], -1), "noise_variance must be a finite number of at least 0"),
        (lambda: bpic.Detector().detect([[1]], [[[1]]], [1, 1]), "noise_variance must be a number, one for each H"),
        (lambda: bpic.Detector().detect([["a"]], [[[1]]], 1), "y must hold numbers"),
        (lambda: bpic.Transmitter(SETUP_A).transmit(np.full((1, 128), 2)), "only 0 and 1, got 2"),
        (lambda: bpic.Channel(4, 2, np.nan), "snr_db must be a finite number"),
        (lambda: bpic.Channel(4, 2, coherence=2).apply(np.ones((3, 2))), "multiple of coherence"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_plausibility_costs_a_short_code_under_half_a_db():
    """Its list could try more words than its CRC can check, so some true frames must go with the false ones."""
    case = {"antennas": 1, "users": 1, "slots": 54, "payload_bits": 20}
    plain = count(10_000, plausibility=False, snr_db=-1.5, **case).crc_failures
    assert plain > 200 and below(count(10_000, snr_db=-1, **case).crc_failures, 10_000, plain / 10_000)
