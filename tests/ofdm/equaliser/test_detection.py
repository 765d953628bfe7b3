import numpy as np
import pytest

import air
import bpic
from bpic.ofdm.equaliser import detection
from bpic.ofdm.equaliser.decisions import KnownSymbols, SymbolEstimates
from bpic.signals.burst import search
from bpic.stream.stream import BurstStream


@pytest.mark.parametrize("name", ["mmse", "ep", "b-pic-dsc", "ib-pic-dsc"])
@pytest.mark.parametrize("antennas, users", [(16, 4), (11, 5), (40, 17)])
def test_detection_by_subcarrier_matches_detection_by_slot(name, antennas, users):
    burst = air.burst_of(antennas, users)
    samples = air.heard(burst, 1, 20, carrier_offsets=np.linspace(-200, 200, users), clock_ppm=50)
    finder, detector = search.BurstSearch(burst), bpic.Detector(16, name, iterations=3)
    estimate = BurstStream(finder).push([samples], finder.acquire)[0].estimate
    layout, symbols = estimate.layout, SymbolEstimates.empty(estimate.layout)
    detection.detect(estimate, estimate.y, detector, KnownSymbols.pilots(layout), layout.data_rows, symbols)
    mean, variance = layout.gather(*symbols)
    expected = detector.solve(detection.slots(estimate, estimate.y))
    assert np.abs(estimate.tilt).max() > 1e-3 and np.ptp(estimate.phase) > 1
    np.testing.assert_allclose(mean, expected.mean, atol=2e-3)
    np.testing.assert_allclose(variance, expected.variance, rtol=2e-2)


@pytest.mark.parametrize("name", ["ep", "b-pic-dsc", "ib-pic-dsc"])
@pytest.mark.parametrize("antennas, users, open_users", [(8, 4, [2]), (11, 5, [0, 3, 4]), (40, 17, [1, 2, 9, 16])])
def test_known_users_are_cancelled_and_keep_their_results(name, antennas, users, open_users):
    burst = air.burst_of(antennas, users)
    samples = air.heard(burst, 1, 15, carrier_offsets=np.linspace(-200, 200, users), clock_ppm=50)
    finder, detector = search.BurstSearch(burst), bpic.Detector(16, name, iterations=3)
    estimate = BurstStream(finder).push([samples], finder.acquire)[0].estimate
    layout, others = estimate.layout, np.setdiff1d(range(users), open_users)
    symbols, known = detection.linear(estimate, estimate.y, layout.data_rows), KnownSymbols.pilots(layout).copy()
    known.values[:, others] += symbols.mean[:, others] * known.is_open[:, others]
    known.is_open[:, others] = 0
    earlier, _ = layout.gather(*symbols)

    detection.detect(estimate, estimate.y, detector, known, layout.data_rows, symbols)
    mean, variance = layout.gather(*symbols)
    problem = detection.slots(estimate, estimate.y)
    rest = problem.y - np.einsum("snk,sk->sn", problem.h[..., others], earlier[:, others])
    expected = detector.detect(rest, problem.h[..., open_users], problem.noise)
    np.testing.assert_allclose(mean[:, open_users], expected.mean, atol=2e-3)
    np.testing.assert_allclose(variance[:, open_users], expected.variance, rtol=2e-2)
    np.testing.assert_array_equal(mean[:, others], earlier[:, others])
