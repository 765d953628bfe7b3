"""Noise that is given as a covariance, or learnt."""

import json
from pathlib import Path

import numpy as np
import pytest

import flow
from bpic.detection import covariance
from bpic.ofdm.equaliser.errors import symbol_errors
from bpic.simulation import SETUPS
from gnuradio import bpic
from helpers import below, count, uncoded

REAL = [("16qam", 1, 3e-4), ("16qam", 2, 1.2e-3), ("qpsk", 1, 2.5e-4)]


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def through_block(link, y, h, most=10**6, **options):
    block = bpic.detector(link, "auto", **options)
    return block, *flow.through(block, [y, h], most)


@pytest.mark.parametrize("name, step, limit", REAL)
def test_real_captures(captures, name, step, limit):
    file = np.load(captures / f"hhi-single-carrier-{name}.npz")
    qam, y, h, x = bpic.Qam(int(file["qam"])), file["y"][:, ::step].copy(), file["h"][:, ::step].copy(), file["x"]
    found = bpic.Detector(qam.order, "auto").detect(y, h, "learn")
    link = bpic.Link(16 // step, 6, qam.order, 1, coherence=len(y))
    block, mean, variance = through_block(link, y.astype("c8"), h.astype("c8"), noise_variance="learn")
    for errors in (symbol_errors(qam, *found[:2], x), symbol_errors(qam, mean[1000:], variance[1000:], x[1000:])):
        assert errors.ber.mean() <= limit and errors.variance_ratio.mean() == pytest.approx(1, abs=0.25)
    assert block.learnt_noise().spread_db > 20


def test_decode_learns_unless_told_not_to(captures, command):
    path = captures / "hhi-single-carrier-16qam.npz"
    status, out, err = command("decode", path, "--detector", "auto", "mmse", "--plot", "c.png", "--json")
    assert status == 0 and "eigenvalue spread" in err and Path("c.png").stat().st_size > 10**4
    figures = json.loads(out)["detectors"]
    assert figures["auto"]["ber"] < min(3e-4, figures["mmse"]["ber"]) and len(figures["auto"]["users"]["evm"]) == 6
    status, out, err = command("decode", "--no-learn", "--detector", "auto", path)
    assert status == 0 and "auto: BER 4.0" in out and err.count("does not fit") == 1


@pytest.mark.parametrize("name", bpic.DETECTORS)
def test_a_covariance_is_the_same_as_whitening_by_hand(name):
    _, _, (y, h, _) = uncoded(12, 3, 16, 18, 60, coherence=4, interference_db=[10, 5])
    true = bpic.Channel(12, 3, 18, interference_db=[10, 5]).noise_covariance
    whitener, detector = np.linalg.inv(np.linalg.cholesky(true)), bpic.Detector(16, name)
    for stated in (true, np.repeat(true[None], 15, 0)):
        found = detector.detect(y, h, noise_covariance=stated)
        if name != "d-ep":  # its clusters of antennas depend on the basis
            np.testing.assert_allclose(found.mean, detector.detect(y @ whitener.T, whitener @ h, 1.0).mean, atol=2e-2)
        assert not found.erased.any()
    assert not detector.detect(y, h, "learn").erased.any() and detector.noise.spread_db > 20


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({}, "either noise_variance"),
        ({"noise_variance": 1, "noise_covariance": np.eye(2)}, "either noise_variance"),
        ({"noise_variance": "lern"}, 'numbers or "learn"'),
        ({"noise_covariance": np.eye(3)}, r"shape \[2, 2\]"),
        ({"noise_covariance": [[1, 2], [2, 1]]}, "no negative eigenvalue"),
        ({"noise_covariance": [[1, 0.5], [0, 1]]}, "Hermitian"),
    ],
)
def test_wrong_noise_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        bpic.Detector().detect([[1, 1]], [[1], [1]], **arguments)


def test_a_noise_vector_that_could_mean_two_things_is_refused():
    _, _, (y, h, _) = uncoded(8, 2, 4, 10, 8)
    with pytest.raises(ValueError, match=r"\[8, 1\] for one for each H.*\[1, 8\]"):
        bpic.Detector().detect(y, h, np.linspace(1, 2, 8))


@pytest.mark.parametrize(
    "antennas, users, qam, snr_db, slots", [(64, 16, 4, -3, 8), (16, 4, 64, 25, 3000), (8, 8, 4, 12, 3000)]
)
def test_white_noise_takes_the_white_path(antennas, users, qam, snr_db, slots):
    _, _, (y, h, level) = uncoded(antennas, users, qam, snr_db, slots)
    detector = bpic.Detector(qam, "auto")
    found = detector.detect(y, h, "learn")
    assert detector.noise.covariance is None and abs(detector.noise.excess_db(level)) < 1
    assert np.array_equal(found.mean, detector.detect(y, h, detector.noise.level).mean)


def test_few_slots_give_a_floor_and_not_zeros():
    samples = normal(0, 10, 32) + 30 * normal(1, 10, 1) * normal(2, 32)
    values = covariance.shrink(samples.T @ samples.conj() / 10, 10).values
    assert values[0] > 1000 and values[1:] == pytest.approx(np.ones(31), rel=0.3)


@pytest.mark.parametrize("case, frames", [(SETUPS["a"] | {"snr_db": -3.5}, 8000), (SETUPS["b"] | {"snr_db": 0}, 1500)])
@pytest.mark.slow
def test_learning_white_noise_costs_few_frames(case, frames):
    told, learnt = (count(frames, noise_variance=how, **case).codeword_errors for how in ("stated", "learn"))
    assert told > 100 and learnt <= 1.3 * told


def test_learning_an_interferer_is_within_half_a_db_of_knowing_it():
    case = {
        "antennas": 16,
        "users": 4,
        "qam": 16,
        "slots": 32,
        "payload_bits": 256,
        "interference_db": 20,
        "detector": "auto",
    }
    known = count(4000, snr_db=2.3, noise_covariance=True, **case).codeword_errors
    assert 40 < known < 160
    assert below(count(4000, snr_db=2.8, noise_variance="learn", **case).codeword_errors, 4000, known / 4000)


def test_a_transmitters_distortion_is_in_its_variance():
    _, x, (y, h, _) = uncoded(16, 4, 16, 30, 4000, evm=[0.1, 0.05, 0, 0])
    errors = symbol_errors(bpic.Qam(16), *bpic.Detector(16, "auto").detect(y, h, "learn")[:2], x)
    assert errors.evm[0] == pytest.approx(0.1, rel=0.1) and errors.variance_ratio == pytest.approx(np.ones(4), abs=0.2)


@pytest.mark.parametrize("antennas, users, order, evm", [(8, 6, 64, 0.1), (4, 4, 16, 0.2), (16, 12, 64, 0.12)])
def test_distortion_at_a_high_load_leaves_auto_level_with_mmse(antennas, users, order, evm):
    _, x, seen = uncoded(antennas, users, order, 30, 3000, evm=evm)
    auto, mmse = (
        symbol_errors(bpic.Qam(order), *bpic.Detector(order, name).detect(*seen)[:2], x).bit_errors.sum()
        for name in ("auto", "mmse")
    )
    assert mmse > 500 and auto < 1.1 * mmse


def test_a_block_follows_changes_however_the_stream_is_cut():
    link, rng = bpic.Link(16, 4, 16, 1, coherence=3), np.random.default_rng(0)
    _, x, (y, h, _) = uncoded(16, 4, 16, 16, 12000, coherence=3)
    for start in (3000, 7500):  # an interferer starts, and then moves
        y[start : start + 4500] += 20 * normal(start, 4500, 1) * normal(start + 1, 16)
    y[rng.choice(12000, 300)], y[9000:9700] = np.nan, np.inf
    (_, mean, variance), cut = (through_block(link, y, h, most, noise_variance="learn") for most in (10**6, 37))
    assert len(mean) == 12000 and np.array_equal(mean, cut[1]) and np.array_equal(variance, cut[2])
    for settled in (slice(100, 3000), slice(4600, 7500), slice(8400, None)):
        assert symbol_errors(bpic.Qam(16), mean[settled], variance[settled], x[settled]).ber.mean() < 1e-3


@pytest.mark.parametrize("how", ["learn", 1.0])
def test_nothing_usable_teaches_nothing(how):
    y, h = np.full((50, 4), np.nan), np.ones((4, 2))
    assert bpic.Detector().detect(y, h, how).erased.all() and not len(bpic.Detector().detect(y[:0], h, how).mean)


@pytest.mark.parametrize("factor, interference, warnings", [(1, None, 0), (0.1, None, 1), (1, 0, 1)])
def test_a_block_says_once_that_a_stated_level_does_not_fit(capfd, factor, interference, warnings):
    _, _, (y, h, level) = uncoded(16, 4, 16, 16, 3000, interference_db=interference)
    through_block(bpic.Link(16, 4, 16, 1), y, h, 100, noise_variance=level * factor)
    assert "".join(capfd.readouterr()).count('"learn"') == warnings
