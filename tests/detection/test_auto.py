"""The default detector: its LLRs mean what they say, and it is not clearly worse than MMSE whatever it is told."""

import numpy as np
import pytest
from scipy.special import expit

import bpic
from bpic.blocks import detector
from flow import through
from helpers import send, uncoded


def llrs(qam, seen, name="auto"):
    found = bpic.Detector(qam, name).detect(*seen)
    return bpic.Qam(qam).llr(found.mean, found.variance)


def errors(bits, qam, seen, name="auto"):
    return np.count_nonzero((llrs(qam, seen, name) < 0) != bits)


def check_calibration(llr, bits):
    is_wrong, size = (llr < 0) != bits, np.abs(llr)
    for least in (1, 3, 6):
        wrong, expected = is_wrong[size > least].sum(), expit(-size[size > least]).sum()
        assert expected / 2 - 20 < wrong < 2 * expected + 20
    assert is_wrong[size > 10].mean() < np.exp(-10)


def test_it_is_the_default():
    link = bpic.Link(4, 2, 4, 1)
    assert bpic.Detector().algorithm == detector(link).engine.detector.algorithm == "auto"
    assert bpic.simulation.Sweep().parameters["detector"] == ["auto"]


@pytest.mark.parametrize(
    "sizes", [(32, 8, 16, 10), (24, 12, 4, 6), (20, 15, 16, 16), (16, 16, 16, 20), (10, 10, 64, 28), (6, 6, 4, 12)]
)
def test_llrs_mean_what_they_say_at_any_load(sizes):
    bits, _, seen = uncoded(*sizes, 120_000 // sizes[1], seed=7)
    check_calibration(llrs(sizes[2], seen), bits)


@pytest.mark.parametrize("sizes", [(64, 8, 4, 4), (24, 8, 16, 19)])
def test_llrs_mean_what_they_say_under_a_line_of_sight(sizes):
    bits, _, seen = uncoded(*sizes, 15_000, seed=7, rician_factor=4)
    check_calibration(llrs(sizes[2], seen), bits)


@pytest.mark.parametrize("sizes, strength", [((8, 8, 4, 8), 2), ((12, 12, 16, 16), 3), ((6, 6, 16, 14), 30)])
def test_llrs_mean_what_they_say_with_priors(sizes, strength):
    bits, _, seen = uncoded(*sizes, 10_000, seed=7)
    prior = np.random.default_rng(0).normal(strength * (1 - 2.0 * bits), np.sqrt(2 * strength))
    found = bpic.Detector(sizes[2]).detect(*seen, prior=prior)
    check_calibration(bpic.Qam(sizes[2]).llr(found.mean, found.variance), bits)


def test_more_iterations_lose_no_more_frames_at_full_load():
    link = bpic.Link(16, 16, 16, 8, 384)
    bits, _, seen = send(link, 1000, 18)
    ep, auto = (bpic.Receiver(link, each).receive(*seen) for each in (bpic.Detector(16, "ep", 4), "auto"))
    assert 20 < (ep.bits != bits).any(axis=1).sum() >= (auto.bits != bits).any(axis=1).sum()


WRONG = {
    "noise 20 dB too low": ({}, lambda y, h, noise: (y, h, noise / 100)),
    "noise 15 dB too high": ({}, lambda y, h, noise: (y, h, 30 * noise)),
    "no noise": ({}, lambda y, h, noise: (y, h, 0.0)),
    "H twice too large": ({}, lambda y, h, noise: (y, 2 * h, noise)),
    "H 15% too large": ({}, lambda y, h, noise: (y, 1.15 * h, noise)),
    "phases adrift": ({}, lambda y, h, noise: (y, h * np.exp(1j * np.linspace(-0.3, 0.3, h.shape[2])), noise)),
    "estimation error": ({"estimation_error": 0.2}, lambda *seen: seen),
    "distortion": ({"evm": 0.15}, lambda *seen: seen),
    "interferer": ({"interference_db": -5}, lambda *seen: seen),
}


@pytest.mark.parametrize("fault", WRONG)
@pytest.mark.parametrize("coherence", [1, 2000])
@pytest.mark.parametrize("sizes", [(16, 4, 16, 20), (16, 12, 4, 14), (8, 8, 16, 24), (64, 16, 64, 22)])
def test_it_is_not_clearly_worse_than_mmse_when_told_wrong(sizes, coherence, fault):
    channel, tell = WRONG[fault]
    bits, _, seen = uncoded(*sizes, 2000, coherence, **channel)
    assert errors(bits, sizes[2], tell(*seen)) <= 1.2 * errors(bits, sizes[2], tell(*seen), "mmse") + 20


def test_it_learns_an_interferer_that_it_is_not_told_of():
    bits, _, seen = uncoded(16, 4, 16, 20, 3000, interference_db=0)
    assert errors(bits, 16, seen, "ep") > 2000 and errors(bits, 16, seen) == errors(bits, 16, (*seen[:2], "learn")) < 20


@pytest.mark.parametrize("sizes", [(8, 8, 256, 20), (16, 12, 256, 20), (16, 16, 16, 12)])
def test_learning_finds_the_true_level_where_decisions_are_unsure(sizes):
    auto, (_, _, (y, h, level)) = bpic.Detector(sizes[2]), uncoded(*sizes, 1000)
    auto.detect(y, h, "learn")
    assert abs(auto.noise.excess_db(level)) < 1


@pytest.mark.parametrize(
    "sizes",
    [(64, 16, 4, -3), (16, 16, 16, 20), (4, 4, 4, 0), (2, 1, 256, 40), (1, 1, 16, 5), (8, 8, 256, 20), (8, 20, 16, 20)],
)
def test_it_keeps_a_true_level(sizes):
    auto = bpic.Detector(sizes[2])
    for seed in range(20):
        auto.detect(*uncoded(*sizes, 200, seed=seed)[2])
        assert auto.noise is None


def test_a_block_starts_to_learn_when_an_interferer_comes_however_the_stream_is_cut():
    link = bpic.Link(16, 4, 16, 1)
    bits, _, (y, h, level) = uncoded(16, 4, 16, 20, 4000)
    y[1500:] = uncoded(16, 4, 16, 20, 4000, interference_db=5)[2].y[1500:]
    inputs = [y, h.reshape(4000, -1)]
    whole, cut = (through(detector(link, noise_variance=level), inputs, most) for most in (10**6, 37))
    assert all(map(np.array_equal, whole, cut))
    assert ((bpic.Qam(16).llr(*whole) < 0) != bits)[2048:].mean() < 1e-3


@pytest.mark.parametrize(
    "antennas, order, snr_db, channel",
    [
        (16, 256, 53, {"model": "line-array"}),
        (32, 64, 48, {"model": "line-array", "sector_deg": 20, "angular_spread_deg": 5}),
        (32, 256, 34, {"correlation": 0.95}),
    ],
)
def test_wrong_decisions_on_nearly_singular_channels_do_not_pass_for_noise(antennas, order, snr_db, channel):
    qam, errors = bpic.Qam(order), dict.fromkeys([("ep", None), ("auto", None), ("auto", "learn")], 0)
    for seed in range(6):
        bits = np.random.default_rng(seed).integers(0, 2, (1024, 16 * qam.bits_per_symbol))
        seen = bpic.Channel(antennas, 16, snr_db, seed=seed, **channel).apply(qam.map(bits))
        for name, noise in errors:
            found = bpic.Detector(order, name).detect(seen.y, seen.h, noise or seen.noise_variance)
            errors[name, noise] += np.count_nonzero((qam.llr(found.mean, 1.0, max_log=True) < 0) != bits)
    assert errors["ep", None] > 100 and max(errors.values()) < 1.2 * errors["ep", None]
