"""The packet receiver in the conditions of real radios and rooms."""

import numpy as np
import pytest

import air
import flow
from bpic.channel import PRESETS
from bpic.simulation import interval
from gnuradio import analog, blocks, bpic, channels, gr

ROWS = {
    "offset": {"shared_offset_hz": 150e3, "clock_ppm": 60},
    "offset below": {"shared_offset_hz": -150e3, "clock_ppm": -60},
    "spread": {"offset_spread_hz": 4800},
    "interferer at 0 dB": {"interference_db": 0},
    "interferer": {"interference_db": 20},
    "tone at 0 dB": {"tone_db": 0},
    "tone": {"tone_db": 20},
    "traffic": {"traffic_db": 10},
    "doppler": {"doppler_hz": 300},
    "phase noise": {"linewidth_hz": 30},
    "noisy antenna": {"noisy_antenna_db": 30},
    "all at once": {"preset": "lab"},
}
WITNESSED = {
    "offset": lambda users: {"offsets": 150e3, "ppm": 60},
    "spread": lambda users: {"offsets": np.linspace(-4800, 4800, users)},
    "interferer": lambda users: {"interferer": 20},
    "tone": lambda users: {"tone": 20},
    "weak tone": lambda users: {"tone": 0},
    "traffic": lambda users: {"traffic": 10},
    "doppler": lambda users: {"doppler": 300},
    "phase noise": lambda users: {"linewidth": 30},
}
QUICK = [(16, 4, "per_user"), (8, 2, "joint")]
EVERY = [(antennas, users, mode) for antennas, users in ((16, 4), (8, 2)) for mode in ("joint", "per_user")]


def share(burst, captures, bursts):
    """The 95% interval of the share of packets that arrive."""
    good = sum(air.received(burst, samples)[0].packets() for samples in captures)
    return interval(good, bursts * burst.link.codewords_per_frame)


@pytest.mark.parametrize("sizes", QUICK)
@pytest.mark.parametrize("row", ROWS)
def test_most_packets_arrive(row, sizes):
    burst = air.burst_of(*sizes)
    low, high = share(burst, (air.heard(burst, 12, seed=seed, **ROWS[row]) for seed in range(3)), 36)
    assert low > 0.8 and high > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("sizes", EVERY)
@pytest.mark.parametrize("row", ROWS)
def test_the_share_of_packets_with_confidence(row, sizes):
    burst = air.burst_of(*sizes)
    low, _ = share(burst, (air.heard(burst, 12, seed=seed, **ROWS[row]) for seed in range(30)), 360)
    assert low >= (0.9 if row == "all at once" else 0.95)


@pytest.mark.parametrize("sizes", [(16, 4, "joint"), (8, 2, "per_user")])
@pytest.mark.parametrize("row", WITNESSED)
def test_through_a_second_model(row, sizes):
    burst = air.burst_of(*sizes)
    captures = (air.witness(air.sent(burst, 10, seed), sizes[0], seed, **WITNESSED[row](sizes[1])) for seed in range(3))
    low, high = share(burst, captures, 30)
    assert low > 0.75 and high > 0.99


def test_through_stock_blocks():
    """Fading at 150 Hz, an offset of 100 kHz and 40 ppm, a tone and an interferer, none of it ours."""
    burst, rng, graph = air.burst_of(8, 2), np.random.default_rng(0), gr.top_block()
    x, receiver = air.sent(burst, 40), bpic.packet_receiver(burst)
    tone, other = analog.sig_source_c(1, analog.GR_COS_WAVE, 0.21, 4), analog.noise_source_c(analog.GR_GAUSSIAN, 4, 1)
    users = [flow.source(x[:, user].copy()) for user in range(2)]
    for antenna in range(8):
        total = blocks.add_cc()
        for user, source in enumerate(users):
            fading = channels.fading_model(8, 150 / 2e6, False, 0, 2 * antenna + user + 1)
            taps = list(rng.standard_normal((4, 2)) @ [1, 1j] / 8**0.5)
            path = channels.channel_model(0.1, 0.05 + 4e-4 * user, 1 + 40e-6, taps, 2 * antenna + user + 1)
            graph.connect(source, fading, path, (total, user))
        for port, source in enumerate((tone, other), 2):
            graph.connect(source, blocks.multiply_const_cc(complex(*rng.standard_normal(2)) / 2**0.5), (total, port))
        graph.connect(total, (receiver, antenna))
    flow.run(graph, 250)
    assert interval(receiver.packets(), 40)[0] > 0.8


@pytest.mark.parametrize("row", ["all at once", "traffic", "tone at 0 dB"])
def test_cuts_and_workers_change_nothing(row):
    burst = air.burst_of(8, 2, "per_user")
    samples = np.delete(air.heard(burst, 14, 12, **ROWS[row]), slice(20_000, 20_500), 0)
    runs = [
        air.received(burst, samples, most, workers=workers)[1] for most, workers in ((10**7, 1), (613, 1), (10**7, 3))
    ]
    assert len(runs[0]) >= 12 and str(runs[0]) == str(runs[1]) == str(runs[2])


@pytest.mark.parametrize(
    "sizes, options, snr_db",
    [
        ((1, 1, "joint", 4), {}, 16),
        ((2, 2, "per_user", 4), {"fft_size": 64, "prefix": 16}, 22),
        ((6, 5, "per_user", 16), {"pilot_blocks": 3}, 28),
        ((16, 3, "joint", 256), {"fft_size": 256, "prefix": 24, "pilot_blocks": 6}, 30),
        ((32, 9, "joint", 64), {}, 24),
        ((8, 2, "joint", 16), {"fft_size": 2048, "prefix": 144, "subcarriers": 1200, "sample_rate": 30.72e6}, 20),
    ],
)
def test_other_sizes_with_cheap_radios(sizes, options, snr_db):
    burst = air.burst_of(*sizes, **options)
    conditions = {"shared_offset_hz": 60e3, "clock_ppm": 25, "offset_spread_hz": 400, "sample_rate": burst.sample_rate}
    receiver, _ = air.received(burst, air.heard(burst, 3, snr_db, **conditions))
    assert receiver.packets() == 3 * burst.link.codewords_per_frame


@pytest.mark.parametrize("detector", ["mmse", "ep", "ib-pic-dsc", "zf", "oamp"])
def test_any_detector_and_rounds(detector):
    burst = air.burst_of(8, 2)
    assert air.received(burst, air.heard(burst, 3, 15, preset="lab"), detector=detector, rounds=2)[0].packets() == 3


def test_the_front_end_alone_holds_too():
    burst = air.burst_of(16, 4)
    for row in ("spread", "interferer", "doppler", "traffic", "phase noise"):
        found = bpic.ofdm.FrontEnd(burst).push(air.heard(burst, 6, **ROWS[row]))
        assert len(found) == 6 and all(bpic.Receiver(burst.link).receive(*each[:3]).crc_ok.all() for each in found), row


def test_a_silent_user_costs_no_retries_and_passes_no_codeword():
    burst = air.burst_of(8, 4, "per_user")
    receiver, reports = air.received(burst, air.heard(burst, 5, user_power_db=[0, 0, -200, 0]))
    assert receiver.tally.good == [5, 5, 0, 5] and not any(report["crc_ok"][2::4].any() for report in reports)


def test_retries_are_shed_only_behind_a_live_source():
    burst = air.burst_of(8, 2, sample_rate=2e9)  # no machine keeps up with that
    samples = np.tile(air.heard(burst, 20, 3), (8, 1))
    (patient, _), (live, _) = (air.received(burst, samples, live=live) for live in (None, True))
    assert patient.hurried_bursts() == 0 < live.hurried_bursts() and live.bursts() == patient.bursts() == 160
    assert live.load() > 1


@pytest.mark.parametrize("preset", PRESETS)
def test_the_emulator_does_not_depend_on_cuts(preset):
    x, options = air.sent(air.burst_of(4, 2), 1), {"preset": preset, "delays": [0.3, 2.5], "noisy_antenna_db": 0}
    channel = bpic.WidebandChannel(4, 2, **options)
    cut = np.concatenate([channel.apply(part) for part in np.split(x, [1, 1, 5, 700, 2001])])
    assert np.array_equal(cut, bpic.WidebandChannel(4, 2, **options).apply(x))


def test_the_emulators_conditions_have_the_sizes_that_they_claim():
    def power(**conditions):
        return np.mean(np.abs(bpic.WidebandChannel(16, 4, 200, **conditions).apply(np.zeros((100_000, 4)))) ** 2) / 4

    def one_path(x, **conditions):
        channel = bpic.WidebandChannel(1, 1, 200, 0, **conditions)
        return channel.apply(x[:, None])[:, 0] / channel.taps[0, 0, 0]

    assert [power(interference_db=10), power(tone_db=0), power(traffic_db=10)] == pytest.approx([10, 1, 2], rel=0.05)
    tone = np.exp(0.5j * np.arange(200_000))
    steps = np.angle(
        one_path(tone * 0 + 1, linewidth_hz=30)[::100][1:] / one_path(tone * 0 + 1, linewidth_hz=30)[::100][:-1]
    )
    assert steps.var() == pytest.approx(2 * np.pi * 30 * 100 / 2e6, rel=0.1)
    moved = one_path(tone, clock_ppm=50, delays=0.25)
    np.testing.assert_allclose(moved[20:], np.exp(0.5j * (np.arange(20, len(moved)) * (1 + 50e-6) - 0.25)), atol=3e-3)
    assert 10 ** (-36 / 20) < abs(np.mean(one_path(tone, image_db=-30, seed=1) * tone)) < 2 * 10 ** (-30 / 20)
    assert abs(one_path(tone * 100, backoff_db=8)).max() == pytest.approx(10 ** (8 / 20), rel=1e-3)
    assert len(np.unique(bpic.WidebandChannel(1, 1, 0, adc_bits=3, full_scale_db=0).apply(tone[:, None]).real)) == 8
    fading = bpic.WidebandChannel(400, 1, 200, 0, doppler_hz=300).apply(np.ones((2600, 1)))
    assert np.vdot(fading[0], fading[[1000]]).real / np.vdot(fading[0], fading[0]).real == pytest.approx(0.79, abs=0.08)
