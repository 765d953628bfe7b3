import numpy as np
import pytest

import bpic
from bpic import analysis
from helpers import agrees, count, uncoded

# N, K, QAM, SNR, channel; then the BER of a plain NumPy model, to about 15%.
TABLE = [
    ((32, 8, 4, 4), {}, (3.0e-3, 1.3e-3, 1.3e-3, 1.4e-3)),
    ((64, 16, 4, 4), {}, (2.9e-3, 1.0e-3, 1.0e-3, 1.0e-3)),
    ((128, 64, 4, 6), {}, (1.5e-2, 3.0e-3, 3.1e-3, 3.2e-3)),
    ((64, 16, 16, 11), {}, (2.4e-3, 7.8e-4, 7.5e-4, 8.0e-4)),
    ((128, 8, 4, 0), {"rician_factor": 2}, (8.1e-3, 2.4e-1, 2.1e-2, 2.2e-3)),
    ((64, 16, 4, 7), {"correlation": 0.9}, (1.6e-2, 7.8e-2, 3.5e-3, 5.7e-4)),
]


@pytest.mark.parametrize("sizes, channel, expected", TABLE)
def test_reference_table(sizes, channel, expected):
    bits, x, seen = uncoded(*sizes, 300_000 // sizes[1], **channel)
    for name, ber in zip(("mmse", "b-pic-dsc", "ib-pic-dsc", "ep"), expected):
        found = bpic.Detector(sizes[2], name).detect(*seen)
        errors = np.sum((bpic.Qam(sizes[2]).llr(found.mean, found.variance) < 0) != bits)
        if name == "ep" and "correlation" in channel:  # ours keeps the updates that the model skips, and errs less
            assert 0.5 * ber < errors / bits.size < ber
        else:
            assert agrees(errors, bits.size, ber, 0.15), name
        if not channel:
            assert np.mean(np.abs(found.mean - x) ** 2) / found.variance.mean() == pytest.approx(1, abs=0.1), name


@pytest.mark.parametrize(
    "name, most",
    [
        ("amp", 1.25),
        ("oamp", 1.2),
        ("d-ep", 1.3),
        ("ep-nsa", 1.1),
        ("epa", 1.1),
        ("ml", 1.1),
        ("mmse-sic", 1.6),
        ("pic-dsc", 3),
        ("zf", 3),
    ],
)
def test_baselines_are_not_weak(name, most):
    ours, theirs = (count(12000, antennas=32, users=8, snr_db=3, detector=d).bit_errors for d in ("b-pic-dsc", name))
    assert ours > 400 and 0.9 * ours < theirs < most * ours


@pytest.mark.parametrize(
    "case",
    [
        {"qam": 4, "snr_db": 4},
        {"qam": 16, "snr_db": 10},
        {"qam": 64, "snr_db": 17},
        {"qam": 256, "snr_db": 23},
        {"antennas": 32, "qam": 64, "snr_db": 21},
        {"antennas": 16, "qam": 16, "snr_db": 22},
        {"qam": 16, "snr_db": 16, "correlation": 0.95},
        {"qam": 4, "snr_db": 12, "rician_factor": 10},
        {"qam": 16, "snr_db": 14, "model": "line-array", "sector_deg": 20, "angular_spread_deg": 5},
        {"qam": 64, "snr_db": 31, "power_spread_db": 25},
        {"antennas": 40, "users": 4, "qam": 16, "snr_db": 7, "correlation": 0.8},
    ],
)
def test_auto_has_the_error_rate_of_ep(case):
    ep, auto = (count(12000, detector=name, **case) for name in ("ep", "auto"))
    assert ep.bit_errors > 200 and auto.bit_errors <= 1.3 * ep.bit_errors


def test_auto_seldom_needs_ep_on_easy_channels():
    easy, hard = (bpic.Detector(4, "auto").detect(*uncoded(64, 16, 4, -2.5, 2000, correlation=c)[2]) for c in (0, 0.9))
    assert easy.ep_share < 0.02 and hard.ep_share == 1


@pytest.mark.parametrize("name", ["b-pic-dsc", "ib-pic-dsc", "mmse", "ep", "auto"])
def test_channel_error_variance_mends_the_variance(name):
    _, x, seen = uncoded(64, 16, 16, 30, 1000, estimation_error=0.2)
    blind, told = (bpic.Detector(16, name).detect(*seen, error) for error in (0, 0.04))
    ratio = np.mean(np.abs(blind.mean - x) ** 2) / blind.variance.mean()
    assert ratio == pytest.approx(1, abs=0.15) if name == "auto" else ratio > 10
    assert np.mean(np.abs(told.mean - x) ** 2) / told.variance.mean() == pytest.approx(1, abs=0.15)


def test_noise_for_each_antenna():
    _, x, (y, h, noise) = uncoded(32, 8, 4, 0, 2000, antenna_noise_db=np.linspace(0, 20, 32))
    blind, told = (bpic.Detector(4, "b-pic-dsc").detect(y, h, given) for given in (noise.mean(), noise))
    error = np.mean(np.abs(told.mean - x) ** 2)
    assert error < 0.4 * np.mean(np.abs(blind.mean - x) ** 2) and error == pytest.approx(told.variance.mean(), rel=0.1)


@pytest.mark.slow
def test_prediction_at_1024_by_256():
    counts = count(800, antennas=1024, users=256, snr_db=3)
    assert counts.bit_errors > 800
    assert analysis.predict_ber(1024, 256, 3) == pytest.approx(counts.bit_errors / counts.bits, rel=0.2)


@pytest.mark.parametrize("qam, snr_db", [(16, 9), (64, 15), (256, 23)])
def test_prediction_of_higher_orders(qam, snr_db):
    counts = count(500, antennas=256, users=64, qam=qam, snr_db=snr_db, detector="ib-pic-dsc")
    predicted = analysis.predict_ber(256, 64, snr_db, qam, "ib-pic-dsc")
    assert agrees(counts.bit_errors, counts.bits, predicted, 0.2)


def test_most_users_is_the_boundary():
    users = analysis.max_users(1024, 7)
    assert analysis.predict_ber(1024, users, 7) <= 1e-5 < analysis.predict_ber(1024, users + 1, 7)
    assert analysis.max_users(4, -10) == 0


def test_multiplication_counts():
    """Worked out by hand from Table I, for N = 8, K = 2, M = 4, T = 1 and two clusters."""
    expected = [164, 150, 46, 180, 261, 72, 172, 400, 94, 240, 330, 242, 198, 248]
    assert [analysis.multiplications(name, 8, 2, 4, 1, 2) for name in analysis.COUNTED] == expected
