import numpy as np
import pytest
from scipy import stats

import bpic
from bpic.channel import random
from helpers import agrees, uncoded
from twins import channel as twin


def test_threefry_known_answers():
    assert twin.threefry(0, 0, 0) == (0x6B200159, 0x99BA4EFE)
    assert twin.threefry(0x03707344_13198A2E, 0x243F6A88, 0x85A308D3) == (0xC4923A9C, 0x483DF7A0)


@pytest.mark.parametrize("row, size", [(0, 1), (5, 70), (2**31 + 3, 33)])
def test_generator_matches_twin(row, size):
    key = random.stream_key(3, 0)
    np.testing.assert_allclose(random.normal(key, row, 1, size)[0], twin.normal(key, row, size), atol=2e-5)


def test_gaussian_tails_to_five_sigma():
    beyond, total = np.zeros(5), 0
    for part in range(50):
        x = np.abs(random.normal(1, part * 2048, 2048, 1024).view("f4")) * np.float32(2**0.5)
        beyond, total = beyond + [np.count_nonzero(x > k) for k in range(1, 6)], total + x.size
    assert beyond[-1] > 80
    assert all(agrees(beyond[k - 1], total, 2 * stats.norm.sf(k), 0) for k in range(1, 6))


def test_numbers_are_independent():
    rows = random.normal(random.stream_key(0, 0), 0, 1024, 1024).view("f4").astype(float)
    others = [random.normal(random.stream_key(*key), 0, 1024, 1024).view("f4") for key in ((0, 1), (1, 0))]
    for other in [*others, *(np.roll(rows, lag) for lag in (1, 2, 3, 16, 32, 64, 2048))]:
        for power in (1, 2):
            assert abs(np.corrcoef(rows.ravel() ** power, other.ravel() ** power)[0, 1]) < 4 / rows.size**0.5


@pytest.mark.parametrize("options", [{}, {"correlation": 0.5, "rician_factor": 1}, {"model": "line-array"}])
def test_snr_and_product(options):
    _, x, (y, h, noise) = uncoded(19, 17, 16, 3, 3000, coherence=3, **options)
    assert h.shape == (1000, 19, 17) and noise == pytest.approx(17 / 10**0.3)
    assert np.mean(np.abs(h) ** 2) == pytest.approx(1, rel=0.02)
    assert np.var(y - (h.repeat(3, 0) @ x[..., None])[..., 0]) == pytest.approx(noise, rel=0.02)


def test_correlation_and_line_of_sight():
    h = uncoded(6, 20, 4, 0, 5000, correlation=0.8, rician_factor=2)[2].h.swapaxes(1, 2).reshape(-1, 6)
    np.testing.assert_allclose(h.mean(0), (1 + 1j) * (2 / 6) ** 0.5, atol=0.01)
    np.testing.assert_allclose(3 * np.cov(h.T), 0.8 ** np.abs(np.subtract.outer(range(6), range(6))), atol=0.02)


def test_estimation_error_changes_only_h():
    true, noisy = (uncoded(8, 4, 4, 0, 2000, estimation_error=gamma)[2] for gamma in (0, 0.2))
    assert np.array_equal(true.y, noisy.y) and np.var(noisy.h - true.h) == pytest.approx(0.04, rel=0.02)


def test_user_power_and_antenna_noise():
    y, h, noise = bpic.Channel(2, 2, 0, user_power_db=[0, -10], antenna_noise_db=[0, 10]).apply(np.zeros((20000, 2)))
    np.testing.assert_allclose(np.mean(np.abs(h) ** 2, (0, 1)), [20 / 11, 2 / 11], rtol=0.03)
    np.testing.assert_allclose([noise[0], y.var(0)], [[4 / 11, 40 / 11]] * 2, rtol=0.03)


def test_a_line_array_sees_a_plane_wave_from_within_the_sector():
    h = uncoded(33, 5, 4, 0, 200, model="line-array", sector_deg=40, angular_spread_deg=0)[2].h
    step = h[:, 1:] / h[:, :-1]
    np.testing.assert_allclose(step, np.broadcast_to(step[:, :1], step.shape), atol=1e-3)
    assert 19 < np.degrees(np.abs(np.arcsin(np.angle(step[:, 0]) / np.pi))).max() < 20.01


def test_replay_loops_at_unit_power():
    measured = np.random.default_rng(0).standard_normal((3, 4, 2)) * 1e-200
    h = bpic.Channel(4, 2, matrices=measured).apply(np.zeros((6, 2))).h
    np.testing.assert_allclose(
        h, np.tile(measured * 1e200 / np.mean((measured * 1e200) ** 2) ** 0.5, (2, 1, 1)), rtol=1e-5
    )


def test_wideband_matches_convolution():
    x = np.random.default_rng(0).standard_normal((300, 2, 2)) @ [1, 1j]
    options = {
        "delays": [0, 7],
        "carrier_offsets": [1e3, -5e4],
        "antenna_gain_db": [0, 6, -6],
        "antenna_phase_deg": [0, 90, 10],
    }
    channel = bpic.WidebandChannel(3, 2, 200, 4, **options)
    turned = x * np.exp(2j * np.pi * np.outer(range(300), options["carrier_offsets"]) / 2e6)
    expected = [
        sum(np.convolve(np.r_[np.zeros(d), turned[:, k]], channel.taps[k, :, n])[:300] for k, d in enumerate((0, 7)))
        for n in range(3)
    ]
    gain = 10 ** (np.array([0, 6, -6]) / 20) * np.exp(1j * np.radians([0, 90, 10]))
    np.testing.assert_allclose(channel.apply(x), np.transpose(expected) * gain, atol=1e-4)
    whole, cut = (bpic.WidebandChannel(3, 2, 10, 4, **options) for _ in range(2))
    assert np.array_equal(whole.apply(x), np.concatenate([cut.apply(part) for part in np.split(x, [1, 1, 5, 170])]))
