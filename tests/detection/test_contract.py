"""What every detector promises."""

import numpy as np
import pytest

import bpic
from helpers import uncoded

pytestmark = [pytest.mark.parametrize("name", bpic.DETECTORS), pytest.mark.filterwarnings("error::RuntimeWarning")]


def decisions(found, qam=4):
    return bpic.Qam(qam).llr(found.mean, found.variance) < 0


@pytest.mark.parametrize("qam", [4, 16, 64, 256])
def test_detects_an_easy_channel(name, qam):
    bits, _, seen = uncoded(256, 1 if name == "mf" else 3, qam, 25, 40)
    found = bpic.Detector(qam, name).detect(*seen)
    assert (found.mean.dtype, found.variance.dtype) == (np.complex64, np.float32)
    assert (found.variance > 0).all() and (found.iterations >= 1).all() and not found.erased.any()
    assert np.array_equal(decisions(found, qam), bits)


def test_variance_is_the_squared_error(name):
    _, x, seen = uncoded(32, 4, 4, 0, 1500)
    found = bpic.Detector(4, name).detect(*seen)
    ratio = np.mean(np.abs(found.mean - x) ** 2) / found.variance.mean()
    assert ratio < 1 if name == "ml" else ratio == pytest.approx(1, abs=0.1)  # ml gives hard decisions


def test_coherence_cuts_and_memory_order_change_nothing(name):
    _, _, (y, h, noise) = uncoded(12, 3, 16, 10, 100, coherence=5)
    detector = bpic.Detector(16, name)
    whole = detector.detect(y, h, noise)
    spelt = detector.detect(np.asfortranarray(y, complex), np.asfortranarray(h.repeat(5, 0)), np.full(100, noise))
    part = detector.detect(y[7:48], h[1:], noise, coherence=5, offset=2)
    assert np.array_equal(whole.mean, spelt.mean) and np.array_equal(whole.variance, spelt.variance)
    assert np.array_equal(whole.mean[7:48], part.mean)


def test_bad_slots_are_erased_and_their_neighbours_untouched(name):
    _, _, (y, h, noise) = uncoded(12, 3, 4, 5, 40)
    noise, detector = np.full(40, noise), bpic.Detector(4, name)
    clean = detector.detect(y, h, noise)
    y[1, 0], y[4, 11], h[7, 3, 2], h[9, 0, 0], h[12], noise[15], noise[20] = (
        np.nan,
        np.inf,
        np.nan,
        -np.inf,
        0,
        np.nan,
        np.inf,
    )
    found = detector.detect(y, h, noise)
    assert np.flatnonzero(found.erased).tolist() == [1, 4, 7, 9, 12, 15, 20]
    assert np.isfinite(found.variance).all() and not bpic.Qam(4).llr(found.mean, found.variance)[found.erased].any()
    assert np.array_equal(found.mean[~found.erased], clean.mean[~found.erased])


@pytest.mark.parametrize("fault", ["silent user", "dead antenna", "twins", "overloaded", "no noise", "100 dB"])
def test_degenerate_channels_stay_finite(name, fault):
    bits, x, (_, h, _) = uncoded(2 if fault == "overloaded" else 128, 4, 4, 0, 30)
    noise = {"no noise": 0, "100 dB": 4e-10}.get(fault, 0.01)
    if fault in ("silent user", "twins"):
        h[:, :, 0] = h[:, :, 1] * (fault == "twins")
    h[:, 0] *= fault != "dead antenna"
    found = bpic.Detector(4, name).detect((h @ x[..., None])[..., 0], h, noise)
    assert np.isfinite(found.mean).all() and np.isfinite(found.variance).all() and (found.variance > 0).all()
    if fault != "overloaded":
        assert np.array_equal(decisions(found)[:, 4:], bits[:, 4:])
    if fault == "silent user":
        assert (found.variance[:, 0] > 100).all()


@pytest.mark.parametrize("scale", [1e-15, 1e-6, 1e6, 1e15])
def test_scale_changes_no_decision(name, scale):
    _, _, (y, h, noise) = uncoded(24, 4, 16, 8, 200)
    detect = bpic.Detector(16, name).detect
    assert np.array_equal(
        decisions(detect(y, h, noise), 16), decisions(detect(y * scale, h * scale, noise * scale**2), 16)
    )


def test_empty_input(name):
    assert bpic.Detector(4, name).detect(np.empty((0, 4)), np.empty((0, 4, 2)), 1).mean.shape == (0, 2)
