"""The equaliser's kernels against the equations, in float64."""

import types

import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

import air
import bpic
from bpic.ofdm.equaliser import detection, doppler, taps
from bpic.ofdm.equaliser.decisions import KnownSymbols
from bpic.ofdm.equaliser.delays import DelayGrid
from bpic.ofdm.equaliser.estimate import ROUGH_MOTION
from bpic.ofdm.equaliser.leakage import Leakage
from bpic.signals.burst.grid import Grid
from bpic.signals.burst.search import BurstSearch
from bpic.stream.stream import BurstStream

LAYOUT = Grid(air.burst_of(4, 2)).layout()


def first_estimate(burst, **channel):
    search = BurstSearch(burst)
    return BurstStream(search).push([air.heard(burst, 1, **channel)], search.acquire)[0].estimate


@settings(max_examples=30)
@given(seed=st.integers(0, 99), antennas=st.integers(1, 9), span=st.floats(0, 0.4), snr_db=st.floats(-10, 25))
def test_taps_are_the_lmmse_estimate(seed, antennas, span, snr_db):
    rng, grid = np.random.default_rng(seed), DelayGrid(LAYOUT, -0.01, span - 0.01)
    paths, count = grid.synthesis.astype(complex), len(grid.delays)
    weights = rng.uniform(0.2, 1, LAYOUT.width) * LAYOUT.used * 10 ** (snr_db / 10) / 100
    profile, strengths = rng.uniform(0.01, 1, count) / count, np.array([1.0, 0.03])
    h = (rng.normal(size=(2, antennas, count, 2)) @ [1, 1j] * np.sqrt(profile / 2)) @ paths
    matched = (h * weights * strengths[:, None, None]) @ paths.conj().T
    gram = (paths.conj() * weights) @ paths.T

    def posterior(strength, prior):
        return np.linalg.inv(strength * gram + np.diag(1 / prior))

    first = posterior(1, profile)
    found = (np.abs(matched[0] @ first.T) ** 2).sum(axis=0) / (1 - first.diagonal().real / profile)
    learnt = (found + 2 * profile) / (antennas + 2)
    learnt += 1e-5 * learnt.mean()

    result, new_profile = matched[None].astype(np.complex64), profile[None].copy()
    freedom = taps.estimate_taps(weights[None] @ grid.lags, strengths[None], new_profile, result)
    np.testing.assert_allclose(new_profile[0], learnt, rtol=2e-2)
    for mode, strength in enumerate(strengths):
        covariance = posterior(strength, new_profile[0])
        np.testing.assert_allclose(result[0, mode] @ paths, matched[mode] @ covariance.T @ paths, atol=2e-3)
        assert freedom[0, mode] == pytest.approx(np.trace(covariance @ gram).real * strength, rel=1e-2, abs=1e-4)


@pytest.mark.parametrize("snr_db", [40, 70, 100])
def test_taps_stay_accurate_where_there_is_no_noise(snr_db):
    grid, weights = DelayGrid(LAYOUT, -0.02, 0.25), LAYOUT.used * 10 ** (snr_db / 10)
    h = np.exp(-2j * np.pi * np.outer([0, 0.0312, 0.2], LAYOUT.carriers)) * LAYOUT.used
    result = ((h * weights) @ grid.analysis).astype(np.complex64)[None, None]
    profile = taps.prior_profile(None, np.ones(1), len(grid.delays))
    taps.estimate_taps(weights[None] @ grid.lags, np.ones((1, 1)), profile, result)
    assert np.mean(np.abs(result[0, 0] @ grid.synthesis - h) ** 2) < 1e-5


@settings(max_examples=20)
@given(seed=st.integers(0, 99), turn=st.floats(0.4, 5), pilots_only=st.booleans())
def test_time_modes_are_independent_in_the_prior_and_in_the_evidence(seed, turn, pilots_only):
    estimate, rows = (
        types.SimpleNamespace(layout=LAYOUT, motion=ROUGH_MOTION),
        LAYOUT.training_rows if pilots_only else LAYOUT.all_rows,
    )
    estimate.doppler = turn / LAYOUT.duration
    estimate.point = point = doppler.points_in_time(estimate)
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(rows)) * 3, 2)
    shapes, strengths = doppler.time_modes(estimate, rows, weights)
    times = (np.bincount(point, LAYOUT.times) / np.bincount(point))[point[rows]]
    for k, seen in enumerate(shapes[:, :, point[rows]]):
        np.testing.assert_allclose((seen * weights[k]) @ seen.T, np.diag(strengths[k]), atol=1e-3)
        np.testing.assert_allclose(
            seen.T @ seen, scipy.special.j0(estimate.doppler * (times[:, None] - times)), atol=2e-2
        )


@pytest.mark.parametrize("delay", [0, 5])
def test_leakage_is_what_an_offset_does_to_the_samples(delay):
    estimate, carriers = first_estimate(air.burst_of(4, 2)), LAYOUT.carriers[: LAYOUT.subcarriers].astype(int)
    response = np.exp(-2j * np.pi * delay * LAYOUT.carriers / 128) * LAYOUT.used
    estimate.set_channel(np.broadcast_to(response, estimate.h.shape).astype(np.complex64, order="C"))
    estimate.offset = offset = np.array([0.3, -0.12])
    x = LAYOUT.pad(air.qpsk(0, 3, 2, LAYOUT.subcarriers).astype(np.complex64))
    spectrum = np.zeros((3, 2, 128), complex)
    spectrum[..., carriers] = (x * response)[..., : len(carriers)]
    turned = np.fft.ifft(spectrum) * np.exp(2j * np.pi * offset[:, None] * (np.arange(128) - 63.5) / 128)
    expected = np.fft.fft(turned)[..., carriers] / np.sinc(offset)[:, None]
    leakage = Leakage.of(estimate, 0.01)
    leakage.add(x, np.arange(3))
    np.testing.assert_allclose((x * response)[..., : len(carriers)], expected, atol=1e-3)
    np.testing.assert_allclose(leakage.share[:, 0], np.sinc(offset) ** -2 - 1, rtol=1e-4)
    assert Leakage.of(estimate, 0.4) is None


@pytest.mark.parametrize("name", ["ep", "b-pic-dsc", "ib-pic-dsc"])
def test_known_symbols_are_cancelled_and_keep_their_earlier_result(name):
    estimate = first_estimate(air.burst_of(9, 5), snr_db=12, carrier_offsets=np.linspace(-200, 200, 5))
    layout, detector = estimate.layout, bpic.Detector(16, name, iterations=3)
    symbols, known = detection.linear(estimate, estimate.y, layout.all_rows), KnownSymbols.pilots(layout).copy()
    earlier, _ = layout.gather(*symbols)
    values, gone, left = air.qpsk(0, len(layout.rows), 2), [1, 3], [0, 2, 4]
    for column, user in enumerate(gone):
        known.values[layout.rows, user, layout.places] = values[:, column]
        known.is_open[layout.rows, user, layout.places] = 0
    detection.detect(estimate, estimate.y, detector, known, layout.data_rows, symbols)
    mean, variance = layout.gather(*symbols)
    y, h, noise, *_ = detection.slots(estimate, estimate.y)
    expected = detector.detect(y - np.einsum("snk,sk->sn", h[..., gone], values), h[..., left], noise)
    assert np.array_equal(mean[:, gone], earlier[:, gone])
    assert np.mean(np.abs(mean[:, left] - expected.mean) > 5e-3) < 1e-3
    assert np.mean(np.abs(variance[:, left] / expected.variance - 1) > 2e-2) < 1e-3
