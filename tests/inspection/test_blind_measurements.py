"""The measurements that need no pilots, on signals whose gain steps and noise floor are known."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

import air
import lab
from bpic.inspection.measure.burst_probe import BurstProbe
from bpic.inspection.measure.faint_bursts import faint_bursts
from bpic.inspection.measure.level_steps import level_steps
from bpic.inspection.measure.spectra import decibels, white_floor
from bpic.inspection.rules.antenna_faults import loud_with_noise

BURST = air.burst_of(2, 1)
CARRIERS = BurstProbe(BURST).carriers
STARTS = np.arange(10) * BURST.length


def heard(seed=0, antennas=2, snr_db=10, fading=1):
    rng, sent = np.random.default_rng(seed), air.sent(BURST, len(STARTS))
    sent = sent[np.flatnonzero(sent.any(axis=1))[0] :][: len(STARTS) * BURST.length]
    phases = np.exp(2j * np.pi * rng.random(antennas))
    return sent / sent.std() * fading * phases * 10 ** (snr_db / 20) + lab.normal(rng, len(sent), antennas)


def in_second_halves(samples):
    return (np.arange(len(samples)) % BURST.length > BURST.length // 2)[:, None]


@settings(max_examples=10)
@given(seed=st.integers(0, 99), size_db=st.floats(6, 20), sign=st.sampled_from([-1, 1]), snr_db=st.floats(6, 35))
def test_a_gain_step_has_its_antenna_and_its_size(seed, size_db, sign, snr_db):
    samples = heard(seed, snr_db=snr_db)
    samples *= np.where(in_second_halves(samples), [1, 10 ** (sign * size_db / 20)], 1)
    steps = level_steps(samples, STARTS, BURST, CARRIERS)
    assert len(steps) >= 4 and {step.antenna for step in steps} == {1}
    assert np.median([step.size_db for step in steps]) == pytest.approx(size_db, abs=0.7)


@pytest.mark.parametrize("snr_db", [5, 30])
def test_neither_an_interferer_nor_fading_is_a_gain_step(snr_db):
    samples = heard(snr_db=snr_db)
    interferer = 2 * samples.std() * lab.normal(np.random.default_rng(1), len(samples), 1)
    slope = 10 ** (np.arange(len(samples)) % BURST.length / BURST.length - 0.5)[:, None]
    for each in (samples, samples + in_second_halves(samples) * interferer, heard(snr_db=snr_db, fading=slope)):
        assert len(level_steps(each, STARTS, BURST, CARRIERS)) < 2  # which a finding takes


@pytest.mark.parametrize("antennas", [2, 3, 8, 20])
def test_the_white_floor_leaves_out_an_interferer_with_echoes(antennas):
    rng, samples = np.random.default_rng(0), heard(antennas=antennas)
    interferer = scipy.signal.fftconvolve(lab.normal(rng, len(samples), 1), lab.normal(rng, 3, antennas), axes=0)
    floor = white_floor(samples + 10 * interferer[: len(samples)], BURST.fft_size, CARRIERS)
    assert decibels(floor) == pytest.approx(0, abs=1.2)


def test_one_live_antenna_or_few_samples_have_no_white_floor():
    assert white_floor(heard() * [1, 0], BURST.fft_size, CARRIERS) is None
    assert white_floor(heard()[:1000], BURST.fft_size, CARRIERS) is None


def test_an_antenna_that_is_loud_with_our_signal_or_a_shared_one_is_not_noisy():
    noise = lab.normal(np.random.default_rng(0), len(heard()), 3)
    assert loud_with_noise(noise * [1, 10, 1]).is_faulty.tolist() == [False, True, False]
    assert not loud_with_noise(noise + heard(antennas=1, snr_db=20) * [0, 1, 0]).findings
    assert not loud_with_noise(noise + noise[::-1, :1] * [1, 10, 1]).findings


@pytest.mark.parametrize("antennas, snr_db, hertz", [(1, -9, 0), (4, -14, 30e3)])
def test_bursts_far_under_the_noise_show_with_their_snr(antennas, snr_db, hertz):
    samples, probe = heard(antennas=antennas, snr_db=snr_db), BurstProbe(air.burst_of(antennas, 1))
    faint = faint_bursts(probe, (samples * lab.tones(np.arange(len(samples)), [hertz])).astype("c8"))
    assert 5 <= faint.bursts <= 8  # it takes the first 2**15 samples of these
    assert decibels(faint.share / (1 - faint.share)) == pytest.approx(snr_db, abs=2)
    assert faint_bursts(probe, heard(antennas=antennas, snr_db=-100).astype("c8")) is None
