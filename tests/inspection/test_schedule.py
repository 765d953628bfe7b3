"""Lost samples by the bursts' period, and tones by a notch, where no packet helps."""

import re

import numpy as np
import pytest

import air
import lab
from bpic.inspection import diagnose
from bpic.inspection.measure.nulling import without_tone
from bpic.inspection.measure.spectra import signal_at_edges_db
from bpic.signals.burst.grid import Grid

PAUSE = 3000


def hopeless_bursts(antennas, users, pauses):
    """Twelve of 64-QAM in fast fading, each followed by its pause; and their period if that is `PAUSE`."""
    burst = air.burst_of(antennas, users, "per_user", 64)
    bursts = air.sent(burst, 12)[300:-300].reshape(12, burst.length, users)
    x = np.concatenate([np.pad(each, ((0, pause), (0, 0))) for each, pause in zip(bursts, pauses)])
    y = air.witness(np.pad(x, ((1000, 0), (0, 0))), antennas, seed=1, doppler=700)
    return burst, y.astype(np.complex64), burst.length + PAUSE


@pytest.mark.parametrize("antennas, users", [(1, 1), (4, 2)])
@pytest.mark.parametrize(
    "after_start, lost",
    [(5000, 30), (2000, 900), (-200, 1500)],
    ids=["a few in a pause", "inside a burst", "with a burst's preamble"],
)
def test_lost_samples_are_counted_by_the_period(antennas, users, after_start, lost):
    burst, y, period = hopeless_bursts(antennas, users, [PAUSE] * 12)
    y = np.delete(y, 1000 + 5 * period + after_start + np.arange(lost), axis=0)
    findings = dict(diagnose(y, burst))
    assert set(findings) == {"fast-fading", "overflow"}
    assert int(re.search(r"jump (\d+) samples", findings["overflow"])[1]) == pytest.approx(lost, abs=6)  # six paths


@pytest.mark.parametrize("longer", [40, 2500, 9000])
def test_a_senders_longer_pause_is_no_overflow(longer):
    burst, y, _ = hopeless_bursts(4, 2, [PAUSE + longer * (number == 5) for number in range(12)])
    assert [finding.code for finding in diagnose(y, burst)] == ["fast-fading"]


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_notch_takes_out_a_tone_and_next_to_nothing_else(antennas):
    rng, count = np.random.default_rng(0), 50_000
    rest = lab.normal(rng, count, antennas)
    tone = 10 * lab.tones(np.arange(count), [301_234]) * lab.normal(rng, 1, antennas)
    cleaned = without_tone(rest + tone, frequency=0.15)
    assert np.var(cleaned - rest) < 0.05


@pytest.mark.parametrize("antennas, duty", [(1, 0.25), (4, 0.25), (4, 1)])
def test_a_wide_interferer_shows_at_the_edges_of_the_band_and_noise_does_not(antennas, duty):
    burst, rng = air.burst_of(antennas, 1), np.random.default_rng(0)
    y, carriers = air.witness(air.sent(burst, 8), antennas, seed=0, snr_db=5), Grid(burst).carriers
    is_on = np.arange(len(y)) % 2000 < duty * 2000
    interferer = 2 * y.std() * lab.normal(rng, len(y), 1) * is_on[:, None]
    assert signal_at_edges_db(y, burst.fft_size, carriers) < -17
    assert signal_at_edges_db(y + interferer, burst.fft_size, carriers) > -10
