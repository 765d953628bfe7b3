"""The measurements that need no decoded burst, each against the value that was put in."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import air
import lab
from bpic.inspection import diagnose
from bpic.inspection.measure.antenna_pairs import antenna_offsets
from bpic.inspection.measure.burst_probe import BurstProbe
from bpic.inspection.measure.spectra import band_centre


def heard(antennas, users, seed=0, **conditions):
    burst = air.burst_of(antennas, users)
    return air.witness(air.sent(burst, 10, seed), antennas, seed, **conditions), BurstProbe(burst)


@settings(max_examples=12, deadline=None)
@given(
    antennas=st.integers(3, 9),
    users=st.integers(1, 3),
    delay=st.integers(-1500, -30) | st.integers(30, 1500),
    hertz=st.integers(-40_000, -2000) | st.integers(2000, 40_000),
)
def test_the_correlation_gives_an_antennas_delay_and_carrier(antennas, users, delay, hertz):
    y, probe = heard(antennas + 1, users, snr_db=8)
    y[:, 0] = np.roll(y[:, 0], delay)
    y[:, 2] *= lab.tones(np.arange(len(y)), [hertz])[:, 0]
    y = np.roll(y, 1, axis=1)  # so that neither is the first reference
    offsets = antenna_offsets(y, probe)
    assert offsets.delay == pytest.approx(delay * np.eye(antennas + 1)[1], abs=6)
    assert offsets.frequency * probe.sample_rate == pytest.approx(hertz * np.eye(antennas + 1)[3], abs=60)
    assert antenna_offsets(offsets.undone(y), probe).are_in_step


@pytest.mark.parametrize(
    "conditions", [{}, {"doppler": 2000}, {"offsets": [-40e3, 0, 40e3]}, {"tone": 20}, {"snr_db": -20}]
)
def test_antennas_in_step_show_no_offset_in_any_air(conditions):
    assert antenna_offsets(*heard(6, 3, **conditions)).are_in_step


def test_a_deaf_first_antenna_is_no_reference():
    y, probe = heard(4, 2)
    y[:, 0], y[:, 3] = lab.normal(np.random.default_rng(0), len(y)), np.roll(y[:, 3], 400)
    assert antenna_offsets(y, probe).delay == pytest.approx([np.nan, 0, 0, 400], abs=6, nan_ok=True)


@pytest.mark.parametrize("shift", [-0.4, -0.15, 0, 0.25])
def test_the_spectrum_gives_the_centre(shift):
    y, _ = heard(4, 2, offsets=2e6 * shift, snr_db=0)
    assert band_centre(y, 13 / 16) == pytest.approx(shift, abs=0.02)


@pytest.mark.parametrize("expected, sent", [(16, 4), (4, 16), (16, 64), (64, 16), (256, 4), (16, 16), (64, 64)])
def test_the_constellation_is_read_from_the_users_whom_another_fault_has_spared(expected, sent):
    x = air.sent(air.burst_of(8, 2, qam=sent), 6)
    x[:, 1] = 0.1 * np.roll(x[:, 1], 500)
    findings = dict(diagnose(air.witness(x, 8, seed=0, snr_db=30).astype("c8"), air.burst_of(8, 2, qam=expected)))
    if expected == sent:
        assert "wrong-format" not in findings
    else:
        assert f"--qam {sent}" in findings["wrong-format"]


def test_a_tone_is_named_beside_collisions():
    burst = air.burst_of(2, 1)
    own = air.sent(burst, 12)
    y = air.witness(own, 2, seed=0, tone=-6) + air.witness(np.roll(own, 1700), 2, seed=1, offsets=25e3)
    assert [finding.code for finding in diagnose(y.astype("c8"), burst)] == ["collisions", "interference"]
