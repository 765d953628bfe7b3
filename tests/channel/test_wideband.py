import numpy as np
import pytest

import air
import bpic
from bpic.channel import PRESETS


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
