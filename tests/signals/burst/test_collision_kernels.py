"""The kernels against the same equations in NumPy."""

import numpy as np
import pytest

import stations
from bpic.ofdm.equaliser.estimate import Estimate
from bpic.signals.burst.collisions.acquisition import CollisionAcquisition
from bpic.signals.burst.collisions.beamformer import beamform
from bpic.signals.burst.collisions.cancellation import Canceller, Path
from bpic.signals.burst.collisions.search import PreamblePeak
from bpic.signals.burst.modulator import Modulator


def normal(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize("antennas", [1, 3, 8])
def test_a_beam_is_mvdr_on_the_covariance_around_it(antennas):
    rng, layout = np.random.default_rng(0), CollisionAcquisition(stations.burst_of(antennas)).layout
    y, residual, h = (layout.pad(normal(rng, rows, antennas, 104)) for rows in (30, 30, 1))
    still = np.zeros((30, 1))
    estimate = Estimate(layout, y, h[None], np.zeros(30, np.int64), still, still, *[None] * 4)
    out = np.empty((30, 1, layout.width), np.complex64)
    beamform(estimate, residual, 0.01, out)
    for t, place, rows in ((0, 0, slice(15)), (13, 47, slice(6, 21)), (29, 103, slice(15, 30))):
        around = residual[rows, :, max(place - 3, 0) : place + 4].astype(complex)
        covariance = np.einsum("tif,tjf->ij", around, around.conj())
        beam = np.linalg.solve(covariance + 0.01 * covariance.trace() / antennas * np.eye(antennas), h[0, :, place])
        assert out[t, 0, place] == pytest.approx(np.vdot(beam, y[t, :, place]) / np.vdot(beam, h[0, :, place]), 1e-4)


@pytest.mark.parametrize("antennas", [1, 5])
def test_cancellation_takes_out_multipath_an_offset_and_a_drift(antennas):
    rng, burst = np.random.default_rng(0), stations.burst_of(antennas)
    acquisition, x = CollisionAcquisition(burst), normal(rng, burst.slots, 1)
    sent, layout = np.pad(Modulator(burst).modulate(x)[:, 0], 100), acquisition.layout
    times = np.arange(len(sent))
    heard = np.stack([np.convolve(sent, normal(rng, 9))[: len(sent)] for _ in range(antennas)], axis=1)
    heard = np.ascontiguousarray(heard * (np.exp(0.1j * times) * (1 + 2e-5 * times))[:, None], np.complex64)
    symbols, before = layout.known.copy(), np.mean(np.abs(heard) ** 2)
    symbols[layout.rows, :, layout.places] = x
    path, preamble = Path(np.zeros(30), None, is_moving=False), PreamblePeak(96, 0.1 * 128 / (2 * np.pi), 1.0)
    Canceller(burst, acquisition.delays).replica(symbols, path, preamble).subtract(heard)
    assert np.mean(np.abs(heard) ** 2) < 1e-5 * before
