import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import air
from bpic.packets.receiver import PacketReceiver
from bpic.signals.burst import whitening
from bpic.signals.burst.acquisition import BurstAcquisition
from bpic.simd import LANES


@given(antennas=st.integers(2, 40), seed=st.integers(0, 99))
def test_whitened_samples_are_the_product_with_the_whitener_and_have_lost_the_interferer(antennas, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(2000, 2 * antennas)).view(complex)
    interferer = 30 * rng.normal(size=(2000, 2)).view(complex) * np.exp(2j * np.pi * rng.random(antennas))
    samples = (noise + interferer).astype(np.complex64)
    matrix, independent_antennas = whitening.measure_colour(samples)
    assert 0.9 < independent_antennas < 1.1
    white = whitening.whiten(samples, matrix, np.empty((len(samples) + LANES, antennas), np.complex64))
    np.testing.assert_allclose(white, samples @ matrix.T, atol=1e-4 * np.abs(white).max())
    assert np.linalg.cond(white) < np.linalg.cond(samples) / 5


@pytest.mark.parametrize("antennas, users", [(32, 2), (64, 8)])
def test_the_data_of_a_lost_burst_under_an_interferer_is_not_acquired_again_and_again(monkeypatch, antennas, users):
    burst, acquire, acquired = air.burst_of(antennas, users), BurstAcquisition.acquire, []
    sent = air.sent(burst, 4)
    sent[300 + burst.length :][: 3 * burst.symbol_length] = 0  # the second one's preamble

    def counting(search, samples, preamble, prewhitener):
        acquired.append(preamble)
        return acquire(search, samples, preamble, prewhitener)

    monkeypatch.setattr(BurstAcquisition, "acquire", counting)
    heard = PacketReceiver(burst).receive(air.witness(sent, antennas, seed=0, interferer=5))
    assert [all(each.packets) for each in heard] == [True] * 3
    assert len(acquired) <= 8
