import hashlib
import sys

import numpy as np
import pytest

import bpic
from bpic import ofdm
from bpic.ofdm import kernels, pilots, sync
from helpers import ROOT, send

BURST = bpic.BurstFormat(ofdm.default_link(16, 4))


def capture(burst=BURST, count=5, snr_db=15, **channel):
    link = burst.link
    bits, x, _ = send(link, count * burst.frames, 0)
    return bits, bpic.WidebandChannel(link.antennas, link.users, snr_db, **channel).apply(
        ofdm.Modulator(burst).modulate(x)
    )


def decoded(samples, burst=BURST):
    found = ofdm.FrontEnd(burst).push(samples)
    return np.concatenate([bpic.Receiver(burst.link).receive(*each[:3]).bits for each in found])


def noise(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def test_kernels_match_numpy():
    burst = bpic.BurstFormat(ofdm.default_link(11, 2))
    x, finder = noise(400, 11) + 2, sync.Synchroniser(burst, ofdm.Grid(burst))
    cleaned = (x - x[0]) * np.exp(-0.01j * np.arange(400))[:, None]
    np.testing.assert_allclose(
        finder.spectra(x, np.array([3, 200]), x[0], 0.01),
        np.fft.fft([cleaned[3:131], cleaned[200:328]], axis=1),
        atol=1e-4,
    )
    metric = np.empty(18, complex)
    kernels.periodicity(x.view("f4"), 16, np.empty((25, 4, 16), "f4"), metric)
    early, late = (np.array([x[at + lag : at + lag + 96] for at in range(0, 288, 16)]) for lag in (0, 32))
    early, late = early - early.mean(1, keepdims=True), late - late.mean(1, keepdims=True)
    np.testing.assert_allclose(
        metric, (2 * (late * early.conj()).sum(1) / (abs(early) ** 2 + abs(late) ** 2).sum(1)).mean(1), atol=1e-5
    )
    centred, mean = x[:288] - x[:288].mean(0), np.empty(22, "f4")
    symbols = centred.reshape(2, 144, 11)
    assert kernels.survey(x[:288].view("f4"), 144, 16, mean) == pytest.approx(
        np.vdot(symbols[:, :16], symbols[:, 128:]), rel=1e-4
    )
    np.testing.assert_allclose(
        kernels.multiply(noise(2, 5, 7), noise(2, 7, 11)), noise(2, 5, 7) @ noise(2, 7, 11), atol=1e-4
    )


def test_delay_profile():
    power = (np.abs(noise(3, 9, 5)) ** 2).sum(axis=2)
    np.testing.assert_allclose(
        kernels.delay_profile(noise(3, 9, 5)), (power.T / power.sum(axis=1)).sum(axis=1), rtol=1e-5
    )


def test_pilot_merging_matches_numpy():
    known, turned = np.exp(1j * noise(4, 3, 26).real), np.outer([0, 4, 12, 27], [0.1, -0.3, 0.5])
    true = noise(3, 26, 11) * np.exp(1j * turned)[..., None, None] + 0.1 * noise(4, 3, 26, 11)
    phases, weight, mean = np.zeros((4, 3)), np.empty(22, "f4"), np.empty((3, 26, 11), "c8")
    raw = (true * known[..., None]).astype("c8")
    assert pilots.combine(
        raw.view("f4"),
        1 / known,
        np.array([0, 4, 12, 27]),
        1,
        0.5,
        np.zeros((3, 3, 26), "c8"),
        phases,
        weight,
        mean.view("f4"),
    )
    np.testing.assert_allclose(phases, turned, atol=0.05)
    aligned = true * np.exp(-1j * phases)[..., None, None]
    scale = aligned.var(0, ddof=1).mean((0, 1)) ** -0.5
    np.testing.assert_allclose(weight[::2], scale, rtol=1e-4)
    np.testing.assert_allclose(mean, aligned.mean(0) * scale, atol=1e-3)


def test_version_1_of_the_waveform_does_not_change():
    bits = ofdm.PacketCodec(BURST).pack([ofdm.Packet(b"gr-bpic")], 3)
    samples = ofdm.Modulator(BURST).modulate(bpic.Transmitter(BURST.link).transmit(bits))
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


def test_antennas_in_opposite_phase_do_not_cancel():
    burst = bpic.BurstFormat(ofdm.default_link(2, 1))
    bits, x, _ = send(burst.link, burst.frames, 0)
    assert np.array_equal(decoded(ofdm.Modulator(burst).modulate(x) * [1, -1], burst), bits)


def test_a_dead_antenna_a_silent_user_and_bad_samples():
    burst = bpic.BurstFormat(ofdm.default_link(16, 4, codewords="per_user"))
    bits, samples = capture(burst, user_power_db=[0, 0, 0, -200])
    samples[:, 3], samples[5000, 1], samples[9000:9003], samples[14000, 0] = 0, np.nan, np.inf, 1e30
    assert np.array_equal(decoded(samples, burst)[:, :3], bits[:, :3])
    front = ofdm.FrontEnd(burst)
    assert all(np.isfinite(found.h).all() for found in front.push(samples)) and front.bad_samples == 5


@pytest.mark.parametrize("antennas, users, count", [(16, 4, 200), (64, 16, 6), (1, 1, 100)])
def test_back_to_back_bursts_all_decode(antennas, users, count):
    burst = bpic.BurstFormat(ofdm.default_link(antennas, users, 4))
    bits, samples = capture(burst, count)
    assert np.array_equal(decoded(samples, burst), bits)


def test_the_noise_variance_handed_over_is_the_real_one():
    bits, samples = capture(snr_db=5)
    x = bpic.Transmitter(BURST.link).transmit(bits).reshape(5, BURST.slots, 4, 1)
    for found, sent in zip(ofdm.FrontEnd(BURST).push(samples), x, strict=True):
        assert np.var(found.y - (found.h @ sent)[..., 0]) == pytest.approx(found.noise_variance.mean(), rel=0.08)
        assert 10 * np.log10(np.sum(10 ** (found.snr_db / 10))) == pytest.approx(5, abs=0.7)


def test_estimation_costs_at_most_one_and_a_half_db(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    import accuracy

    assert 0 < accuracy.estimation(ROOT, 40) <= 1.5


@pytest.mark.parametrize("kind", ["noise", "zeros", "tone"])
def test_ten_million_samples_without_a_burst(kind):
    front, rng = ofdm.FrontEnd(bpic.BurstFormat(ofdm.default_link(4, 2))), np.random.default_rng(0)
    for start in range(0, 10**7, 10**5):
        samples = (
            rng.standard_normal((10**5, 8), np.float32).view(np.complex64)
            * {"noise": 1, "zeros": 0, "tone": 0.01}[kind]
        )
        if kind == "tone":
            samples += np.exp(0.3j * np.arange(start, start + 10**5))[:, None]
        assert not front.push(samples)
    assert front.damaged_bursts == 0 and len(front._buffer) < 10**6


def test_wrong_bytes_are_never_delivered():
    codec, packet = ofdm.PacketCodec(BURST), ofdm.Packet(b"hello", sequence=9)
    bits = codec.pack([packet], 9)
    assert codec.unpack(bits) == [packet]
    for position in range(8 * (13 + 5)):
        assert codec.unpack(bits ^ (np.arange(bits.size) == position).reshape(bits.shape)) == [None]


def test_a_message_with_a_missing_part_is_dropped_whole():
    parts = [*ofdm.fragments(b"abcdef", 2), *ofdm.fragments(b"ghij", 2)]
    joiner = ofdm.Reassembler()
    got = [joiner.add(part._replace(sequence=index)) for index, part in enumerate(parts) if index != 1]
    assert got == [None, None, None, b"ghij"] and joiner.missing == 1
