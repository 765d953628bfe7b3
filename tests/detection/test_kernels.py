import functools
import itertools

import numpy as np
import pytest

import bpic
from helpers import uncoded
from twins import detectors as twin

TWINS = {
    "b-pic-dsc": twin.bpic_dsc,
    "ib-pic-dsc": functools.partial(twin.bpic_dsc, improved=True),
    "mmse": lambda *arguments: twin.ep(*arguments[:-1], 1),
    "ep": twin.ep,
}


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize(
    "sizes", [(2, 1, 4, 0), (19, 3, 16, 5), (64, 16, 4, -2), (63, 17, 16, 5), (130, 37, 64, 10), (40, 5, 256, 12)]
)
def test_matches_twin(name, with_prior, sizes):
    bits, _, (y, h, noise) = uncoded(*sizes, 21, coherence=3)
    prior = np.random.default_rng(0).standard_normal(bits.shape) * with_prior
    found = bpic.Detector(sizes[2], name, 4, 0).detect(y, h, noise, prior=prior if with_prior else None)
    for slot in range(21):
        mean, variance, _ = TWINS[name](
            sizes[2], y[slot].astype(complex), h[slot // 3].astype(complex), noise, prior[slot], 4
        )
        np.testing.assert_allclose(found.mean[slot], mean, atol=2e-3)
        np.testing.assert_allclose(found.variance[slot], variance, rtol=2e-3)


@pytest.mark.parametrize("form", ["full", "approximate"])
def test_stopping_and_variance_forms_match_twin(form):
    _, _, (y, h, noise) = uncoded(32, 6, 4, 2, 50)
    found = bpic.Detector(4, "b-pic-dsc", tolerance=1e-2, variance=form).detect(y, h, noise)
    expected = [
        twin.bpic_dsc(4, a, b.astype(complex), noise, np.zeros(12), 10, full=form == "full", tolerance=1e-2)
        for a, b in zip(y, h)
    ]
    mean, variance, iterations = zip(*expected)
    assert found.iterations.tolist() == list(iterations) and len(set(iterations)) > 2
    np.testing.assert_allclose(found.mean, mean, atol=1e-3)
    np.testing.assert_allclose(found.variance, variance, rtol=1e-3)


def test_mmse_matches_sionna(vectors):
    data = np.load(vectors / "sionna-link.npz")
    found = bpic.Detector(4, "mmse").detect(data["y"], data["h"], data["noise_variance"])
    np.testing.assert_allclose(bpic.Qam(4).llr(found.mean, found.variance).reshape(16, -1), data["mmse_llr"], atol=1e-4)


@pytest.mark.parametrize("antennas, users, qam, snr_db", [(4, 4, 4, 3), (3, 3, 16, 10), (2, 3, 4, 10), (4, 2, 64, 10)])
def test_ml_equals_brute_force(antennas, users, qam, snr_db):
    _, _, (y, h, noise) = uncoded(antennas, users, qam, snr_db, 100)
    candidates = np.array(list(itertools.product(bpic.Qam(qam).points, repeat=users)))
    best = candidates[np.linalg.norm(y[..., None] - h.astype(complex) @ candidates.T, axis=1).argmin(1)]
    np.testing.assert_allclose(bpic.Detector(qam, "ml").detect(y, h, noise).mean, best, atol=1e-6)


@pytest.mark.parametrize("sizes, message", [((128, 64, 4, 6), "at most 32 users"), ((32, 32, 256, 10), "gave up")])
def test_ml_refuses_what_it_cannot_finish(sizes, message):
    with pytest.raises(ValueError, match=message):
        bpic.Detector(sizes[2], "ml").detect(*uncoded(*sizes, 1)[2])
