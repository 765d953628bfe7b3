import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bpic.ofdm.burst import whitening
from bpic.simd import LANES


@given(antennas=st.integers(2, 40), seed=st.integers(0, 99))
def test_whitened_samples_are_the_product_with_the_whitener_and_have_lost_the_interferer(antennas, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2000, 2 * antennas)).view(complex)
    interferer = 30 * rng.normal(size=(2000, 2)).view(complex) * np.exp(2j * np.pi * rng.random(antennas))
    samples = (noise + interferer).astype(np.complex64)
    matrix = whitening.whitener(samples)
    white = whitening.whiten(samples, matrix, np.empty((len(samples) + LANES, antennas), np.complex64))
    np.testing.assert_allclose(white, samples @ matrix.T, atol=1e-4 * np.abs(white).max())
    assert np.linalg.cond(white) < np.linalg.cond(samples) / 5
