import hashlib
import sys

import numba
import numpy as np
import pytest

import air
import bpic
from bpic import ofdm
from bpic.ofdm.demodulate import demodulate
from bpic.packets import Packet, PacketCodec
from bpic.signals.burst import sync
from bpic.signals.burst.frontend import SlotObserver
from bpic.signals.burst.modulator import Modulator
from helpers import ROOT, send

BURST = bpic.BurstFormat(ofdm.default_link(16, 4))


def capture(burst=BURST, count=5, snr_db=15, **channel):
    link = burst.link
    bits, x, _ = send(link, count * burst.frames, 0)
    return bits, bpic.WidebandChannel(link.antennas, link.users, snr_db, **channel).apply(Modulator(burst).modulate(x))


def decoded(samples, burst=BURST):
    return np.concatenate([each.bits for each in air.decoded_by_stages(burst, samples)])


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("antennas", [1, 3, 4, 6, 8, 11, 12, 16])
@pytest.mark.parametrize("size, used", [(16, 3), (64, 40), (96, 40), (128, 41), (512, 40)])
@pytest.mark.parametrize("removes_dc", [True, False])
def test_demodulation_matches_numpy(antennas, size, used, removes_dc):
    x, bins = noise(1400, antennas) + 2, (np.arange(used) - 20 + 2 * size).astype("u4") % size
    cleaned = (x - removes_dc * x.mean(axis=0)) * np.exp(-2j * np.pi * 0.3 / size * np.arange(1400))[:, None]
    expected = np.fft.fft([cleaned[start : start + size] for start in (0, 200, 777)], axis=1)[:, bins].swapaxes(1, 2)
    got = demodulate(x, np.array([0, 200, 777]), 0.3, size, bins, removes_dc)
    np.testing.assert_allclose(got, np.pad(expected, ((0, 0), (0, 0), (0, -used % 16))), atol=1e-5 * size)


@pytest.mark.parametrize("size", [32, 96, 1024, 2048])
def test_demodulation_with_factors(size):
    x, starts, factors = noise(3 * size, 5), np.array([0, size + 7]), noise(2, 32)
    bins = (np.arange(-11, 12) % size).astype("u4")
    expected = np.fft.fft([x[start : start + size] for start in starts], axis=1)[:, bins].swapaxes(1, 2)
    got = demodulate(x, starts, 0.0, size, bins, removes_dc=False, factors=factors.view("f4"))
    np.testing.assert_allclose(got[..., :23], expected * factors[:, None, :23], atol=1e-5 * size)
    assert not got[..., 23:].any()


def test_periodicity_matches_numpy():
    x, metric = noise(400, 11) + 2, np.empty(18, complex)
    numba.njit(lambda *arguments: sync.periodicity(*arguments))(x.view("f4"), 16, np.empty((25, 4, 16), "f4"), metric)
    early, late = (np.array([x[at + lag : at + lag + 96] for at in range(0, 288, 16)]) for lag in (0, 32))
    early, late = early - early.mean(1, keepdims=True), late - late.mean(1, keepdims=True)
    np.testing.assert_allclose(
        metric, (2 * (late * early.conj()).sum(1) / (abs(early) ** 2 + abs(late) ** 2).sum(1)).mean(1), atol=1e-5
    )


def test_version_1_of_the_waveform_does_not_change():
    bits = PacketCodec(BURST).pack([Packet(b"gr-bpic")], 3)
    samples = Modulator(BURST).modulate(bpic.Transmitter(BURST.link).transmit(bits))
    spectra = np.fft.fft(samples[: -BURST.gap].reshape(30, 144, 4)[:, 16:], axis=1) * 104**0.5 / 128
    assert (
        hashlib.sha256(np.round(spectra.astype(complex).ravel().view(float) * 10).astype("i1").tobytes()).hexdigest()[
            :16
        ]
        == "322fb0260e70d3bd"
    )
    assert BURST.overhead + BURST.gap / BURST.length <= 0.25


@pytest.mark.parametrize("scale, offset", [(1e-6, 0), (1e6, 0), (1, 30 - 20j)])
def test_any_level_and_a_dc_offset(scale, offset):
    bits, samples = capture(carrier_offsets=5000)
    assert np.array_equal(decoded((samples + offset) * scale), bits)


@pytest.mark.parametrize(
    "channel",
    [
        {"carrier_offsets": [-28000, -27700, -28400, -28100]},
        {"delays": [0, 3, 8, 5]},
        {"delay_spread": 1, "delays": [0, 0, 14, 2], "user_power_db": [0, 0, -20, 0], "snr_db": 30},
        {"antenna_gain_db": np.linspace(-30, 30, 16), "antenna_phase_deg": np.arange(16) * 180},
        {"antenna_gain_db": [-200] + [0] * 15},
        {"snr_db": 100},
        {"snr_db": 5},
    ],
)
def test_impairments(channel):
    bits, samples = capture(**channel)
    assert np.array_equal(decoded(samples), bits)


def test_a_weak_late_user_has_a_say_in_the_timing():
    """The preamble alone would put the early, strong users in the middle of the prefix, and the late one beyond it."""
    burst = bpic.BurstFormat(ofdm.default_link(16, 4, 64, "per_user"))
    bits, samples = capture(burst, 2, 45, delay_spread=1, delays=[0, 0, 14, 0], user_power_db=[0, 0, -20, 0])
    assert np.array_equal(decoded(samples, burst), bits)


def test_antennas_in_opposite_phase_do_not_cancel():
    burst = bpic.BurstFormat(ofdm.default_link(2, 1))
    bits, x, _ = send(burst.link, burst.frames, 0)
    assert np.array_equal(decoded(Modulator(burst).modulate(x) * [1, -1], burst), bits)


def test_a_dead_antenna_a_silent_user_and_bad_samples():
    burst = bpic.BurstFormat(ofdm.default_link(16, 4, codewords="per_user"))
    bits, samples = capture(burst, user_power_db=[0, 0, 0, -200])
    samples[:, 3], samples[5000, 1], samples[9000:9003], samples[14000, 0] = 0, np.nan, np.inf, 1e30
    assert np.array_equal(decoded(samples, burst)[:, :3], bits[:, :3])
    observer = SlotObserver(burst)
    stream = observer.new_stream()
    assert all(np.isfinite(found.h).all() for found in stream.push([samples], observer.scanner()))
    assert stream.samples.bad_samples == 5


@pytest.mark.parametrize("antennas, users, count", [(16, 4, 200), (64, 16, 6), (1, 1, 100)])
def test_back_to_back_bursts_all_decode(antennas, users, count):
    burst = bpic.BurstFormat(ofdm.default_link(antennas, users, 4))
    bits, samples = capture(burst, count)
    assert np.array_equal(decoded(samples, burst), bits)


def test_the_noise_variance_handed_over_is_the_real_one():
    bits, samples = capture(snr_db=5)
    x = bpic.Transmitter(BURST.link).transmit(bits).reshape(5, BURST.slots, 4, 1)
    for found, sent in zip(SlotObserver(BURST).receive(samples), x, strict=True):
        assert np.var(found.y - (found.h @ sent)[..., 0]) == pytest.approx(found.noise_variance.mean(), rel=0.08)
        assert 10 * np.log10(np.sum(10 ** (BURST.band_snr_db(found.snr_db) / 10))) == pytest.approx(5, abs=0.7)


@pytest.mark.slow
def test_estimation_costs_at_most_half_a_db(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    import accuracy

    assert 0 < accuracy.estimation(ROOT, 60) <= 0.5


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone", "interferer"])
def test_ten_million_samples_without_a_burst(kind):
    observer, rng = SlotObserver(air.burst_of(4, 2)), np.random.default_rng(0)
    stream = observer.new_stream()
    for start in range(0, 10**7, 10**5):
        samples = (
            rng.standard_normal((10**5, 8), np.float32).view(np.complex64)
            * {"noise": 1, "zeros": 0, "tone": 0.01, "interferer": 0.01}[kind]
        )
        if kind == "tone":
            samples += np.exp(0.3j * np.arange(start, start + 10**5))[:, None]
        if kind == "interferer":
            source = rng.standard_normal((10**5 + 2, 2), np.float32).view(np.complex64)
            samples += np.c_[source[2:], source[1:-1], source[:-2]] @ noise(3, 4)
        assert not stream.push([samples.astype(np.complex64)], observer.scanner())
    assert stream.samples.held < 10**6
