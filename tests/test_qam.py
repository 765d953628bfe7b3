import numpy as np
import pytest
from scipy.io import loadmat

import bpic
from helpers import agrees
from twins import detectors as twin

NAMES = {4: "QPSK", 16: "16QAM", 64: "64QAM", 256: "256QAM"}
pytestmark = pytest.mark.parametrize("order", NAMES)


def test_matches_matlab(order, vectors):
    qam = bpic.Qam(order)
    mapped = loadmat(vectors / f"matlab-5g/nrModulation_testvec_{NAMES[order]}.mat")
    np.testing.assert_allclose(qam.map(mapped["b"]), mapped["mod_data"], atol=1e-6)
    soft = loadmat(vectors / f"matlab-5g/nrDeModulation_testvec_{NAMES[order]}.mat")
    np.testing.assert_allclose(
        qam.llr(soft["demod_data"], soft["noise_power"], True), soft["LLR"], rtol=1e-5, atol=1e-4
    )


@pytest.mark.parametrize("max_log", [False, True])
def test_matches_twin(order, max_log):
    rng = np.random.default_rng(0)
    mean, variance = rng.standard_normal((9, 13, 2)) @ [1, 1j], 10 ** rng.uniform(-3, 1, (9, 13))
    expected = twin.llr(order, mean, variance, max_log).reshape(9, -1)
    np.testing.assert_allclose(bpic.Qam(order).llr(mean, variance, max_log), expected, rtol=1e-4, atol=1e-3)


def test_degenerate_input_gives_finite_llrs(order):
    llr = bpic.Qam(order).llr([np.nan, np.inf * 1j, 1, 1, 1, 1, 1], [1, 1, np.nan, np.inf, -1, 0, 1e-45]).reshape(7, -1)
    assert not llr[:5].any() and np.isfinite(llr).all() and (llr[5:, 0] > 1e5).all()


def test_closed_form_ber(order):
    qam, rng, variance = bpic.Qam(order), np.random.default_rng(1), 4 / order
    bits = rng.integers(0, 2, 480_000)
    x = qam.map(bits)
    llr = qam.llr(x + rng.normal(0, (variance / 2) ** 0.5, (len(x), 2)) @ [1, 1j], variance, True)
    assert agrees(np.sum((llr < 0) != bits), len(bits), qam.bit_error_rate(variance), 0)
