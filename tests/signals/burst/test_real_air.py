"""The packet receiver in the conditions of real radios and rooms."""

import numpy as np
import pytest

import air
import flow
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


def test_the_front_end_alone_holds_too():
    burst = air.burst_of(16, 4)
    for row in ("spread", "interferer", "doppler", "traffic", "phase noise"):
        found = air.decoded_by_stages(burst, air.heard(burst, 6, **ROWS[row]))
        assert len(found) == 6 and all(each.crc_ok.all() for each in found), row


@pytest.mark.parametrize("antennas, users, dead, qam", [(2, 1, 1, 64), (4, 1, 3, 16), (4, 1, 2, 64), (6, 2, 3, 64)])
def test_antennas_that_hear_only_noise_do_not_spoil_a_small_array(antennas, users, dead, qam):
    burst = air.burst_of(antennas, users, qam=qam)
    captures = [air.witness(air.sent(burst, 12, seed), antennas, seed, snr_db=28) for seed in range(8)]
    for seed, samples in enumerate(captures):
        samples[:, :dead] = air.witness(0 * air.sent(burst, 12, seed), antennas, seed, snr_db=28)[:, :dead]
    assert share(burst, captures, 96)[0] > 0.93
