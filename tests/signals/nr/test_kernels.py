"""Kernels of the slot's receiver, against plain NumPy."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from bpic.coding.ldpc.decoder import STEPS
from bpic.qam import Qam
from bpic.signals.nr.grid import detection, smoothing, symbols
from bpic.simd import store
from helpers import ROOT


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@numba.njit
def moments_of_axis(llrs, bits, out):
    mean, square = detection._axis_prior(llrs, bits, 1, 0, np.zeros((16, 16), np.float32))
    store(mean, out, 0)
    store(square, out, 1)


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_a_prior_has_the_moments_of_its_constellation(bits):
    qam, out = Qam(4**bits), np.empty((2, 16), np.float32)
    llrs = np.random.default_rng(bits).integers(-30, 31, (2 * bits, 16), np.int8)
    labels = np.arange(qam.order)[:, None] >> np.arange(2 * bits)[::-1] & 1
    weights, levels = np.exp(-labels @ llrs / STEPS), qam.points.imag / np.abs(qam.levels).min()
    moments_of_axis(llrs, bits, out)
    np.testing.assert_allclose(out, np.array([levels, levels**2]) @ weights / weights.sum(axis=0), atol=1e-3)


@numba.njit
def periodogram(z, cells, effort, work):
    tiling = smoothing.tiling_of(cells, effort)
    return tiling, smoothing.measure_profile(z, tiling, effort, work)


@pytest.mark.parametrize("antennas, cells", [(1, 3), (3, 12), (4, 30), (5, 156)])
def test_the_delay_profile_is_a_windowed_periodogram(antennas, cells):
    z, work = noise(antennas, cells + 8), smoothing.new_work(antennas)
    tiling, rows = periodogram(z.view("f4"), cells, smoothing.Effort(64, 256, 0, 0.0), work)
    firsts = np.minimum(np.arange(tiling.tiles) * tiling.size, cells - tiling.size)
    window, delays = np.hanning(tiling.size + 2)[1:-1], np.arange(-48, 80, 1 << tiling.thinning)
    tiles = z[:, firsts[:, None] + np.arange(tiling.size)] * window
    spectra = tiles @ np.exp(2j * np.pi * np.outer(np.arange(tiling.size), delays) / 128)
    assert rows == antennas * tiling.tiles
    expected = np.mean(np.abs(spectra) ** 2, axis=(0, 1)) / (window @ window)
    np.testing.assert_allclose(work.periodogram[: len(delays)], expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("layers", [1, 2])
def test_priors_go_to_their_elements(layers):
    rng, elements = np.random.default_rng(0), np.r_[3:40, 50:90:2, 100:150].astype(np.uint32)
    elements[70] = 199  # a punctured one, in the middle of a run
    count = layers * len(elements)
    planes, labels = rng.integers(-128, 128, (4, count + 64), np.int8), rng.integers(0, 16, count + 16, np.uint8)
    prior, expected = np.zeros((2, layers, 8, 200), np.int8)
    symbols.spread_priors(planes, labels, elements, prior)
    signed = np.maximum(planes[:, :count], -127) * (1 - 2 * (labels[:count] >> np.arange(4)[:, None] & 1))
    expected[:, :4, elements] = signed.reshape(4, -1, layers).transpose(2, 0, 1)
    assert np.array_equal(prior, expected)


AFTER_THE_WARM_UP = """
import numpy as np
import cell
from bpic.nr import Pusch, Uplink
from bpic.signals.nr.receiver import SlotReceiver
from bpic.simd import compiler
def loaded():
    return {(kernel.__name__, len(kernel.signatures)) for kernel in compiler._kernels}
uplink = Uplink([Pusch(rnti=1 + port, dmrs_port=port, mcs_index=14) for port in range(2)], 12)
y = cell.on_the_air(uplink, cell.standing(12, 3))[0].astype("complex64")
receiver, rng, level = SlotReceiver(uplink, y.shape[1]), np.random.default_rng(0), y.std()
receiver.warm_up()
before, statuses = loaded(), set()
for deviation in (0, 0.3, 0.5, 0.7, 1, 3):
    for antennas in (1, y.shape[1]):  # an interferer, and noise
        added = rng.normal(size=(len(y), 2 * antennas)).view(complex) * level * deviation
        added[: len(y) // 3] = 0
        for slot in receiver.receive(y + added):
            statuses |= {each.status for each in slot.users if len(each.variance)}
assert statuses >= {"passed", "failed"} and loaded() == before, (statuses, loaded() - before)
"""


def test_no_slot_waits_for_a_kernel_after_the_warm_up():
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", AFTER_THE_WARM_UP]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
