"""Fitting the channel to known and decided symbols, by LMMSE across frequency and time.

Each user's power delay profile is learnt from its antennas, and the Doppler spread from all users. A fit corrects the
present H from the residual, one user at a time, so its cost grows only linearly with the users.
"""

import math
from typing import NamedTuple

import numpy as np

from ...detection.baselines.model import adjoint
from ...simd import LANES, floats, imaginaries, kernel, load, reals, store, times_j
from ...simd.products import multiply, pairs
from .delays import DelayBasis
from .estimate import Estimate

_DOUBT = 2.0  # antennas' worth of trust in the earlier profile, which keeps few antennas from overfitting it
_PROFILE_FLOOR = 1e-5  # of the mean; a delay at 0 could never come back
_MOTION_DEVIATIONS = 4.0  # by which a change of the channel must stand out of the noise
_LEAST_MOTION = 0.02  # the share of the noise level that it must amount to
_DOPPLERS = np.geomspace(0.05, 5.0, 24)  # radians over the whole burst
_TURN_A_POINT = 0.3  # radians of Doppler that one H may last, which leaves an error 24 dB down
_RAYS = np.cos((np.arange(5) + 0.5) * np.pi / 10)  # Gauss-Chebyshev nodes of Jakes' spectrum
_FAINT_MODE = 1e-4  # against the first


@kernel
def _correlate(rest: np.ndarray, x: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    """out[k, point[t], n] += conj(x[t, k])·rest[t, n], where `point` never falls."""
    for at in range(0, rest.shape[2], LANES):
        for k in range(len(out)):
            for n in range(rest.shape[1]):
                re = im = floats(0.0)
                for t in range(len(rest)):
                    value, symbol = load(rest, t, n, at), load(x, t, k, at)
                    re, im = re + value * reals(symbol), im + value * imaginaries(symbol)
                    if t + 1 == len(rest) or point[t + 1] != point[t]:
                        store(load(out, k, point[t], n, at) + re - times_j(im), out, k, point[t], n, at)
                        re = im = floats(0.0)


def _jakes(times: np.ndarray, doppler: float | np.ndarray) -> np.ndarray:
    """[..., time, ray]: J such that J·Jᵀ is the correlation J0(doppler·Δt)."""
    angles = np.multiply.outer(doppler, np.outer(times, _RAYS))
    return np.concatenate([np.cos(angles), np.sin(angles)], axis=-1) / math.sqrt(len(_RAYS))


class FitInput(NamedTuple):
    """Some of a burst's symbols, and what the present estimate leaves of them."""

    rows: np.ndarray
    residual: np.ndarray  #: [rows, N, width]
    sent: np.ndarray  #: [rows, K, width], as on the air
    uncertainty: np.ndarray | None  #: [rows, K, width]: the variance of `sent`


class ChannelFit:
    """One fit. Its weights are taken as a product of one for each symbol and one for each subcarrier."""

    def __init__(self, estimate: Estimate, basis: DelayBasis, evidence: FitInput) -> None:
        self._estimate, self._basis, self._evidence = estimate, basis, evidence
        layout = estimate.layout
        weight = (layout.used / estimate.noise[evidence.rows])[:, None, :]
        self._weighted = evidence.sent * weight
        energy = (self._weighted * evidence.sent.conj()).real
        self._doubt = None if evidence.uncertainty is None else evidence.uncertainty * weight
        energy = energy if self._doubt is None else energy + self._doubt
        self._by_subcarrier = energy.sum(axis=0)  # [K, width]
        self._by_symbol = energy.sum(axis=2).T.astype(float) + 1e-30  # [K, rows], to sum to 1
        self._by_symbol /= self._by_symbol.sum(axis=1, keepdims=True)
        self._information = multiply(basis.synthesis.conj() * self._by_subcarrier[:, None], basis.synthesis.T)
        shape = np.ones((layout.users, len(basis.delays))) if estimate.profile is None else estimate.profile
        self._profile = shape * (np.maximum(estimate.power, 1e-9) / shape.sum(axis=1))[:, None]

    def _prior(self) -> np.ndarray:
        """[K, B, B]."""
        return (self._basis.taps * self._profile[:, None, :]) @ adjoint(self._basis.taps)

    def _correlated(self, weighted: np.ndarray, point: np.ndarray, onto: np.ndarray) -> np.ndarray:
        _correlate(pairs(self._evidence.residual), pairs(weighted), point, pairs(onto))
        return onto

    def doppler(self) -> float:
        """From the energy of a straight line in time through a still channel's residual, by Jakes' model."""
        estimate, times = self._estimate, self._estimate.layout.times[self._evidence.rows]
        lever = times - (self._by_symbol @ times)[:, None]
        moment = (self._by_symbol * lever**2).sum(axis=1)
        weighted = self._weighted * lever.T[..., None].astype(np.float32)
        line = self._correlated(weighted, np.zeros(len(times), np.int64), np.zeros_like(estimate.h))
        line = multiply(line[:, 0], self._basis.analysis)
        prior, antennas = self._prior(), line.shape[1]
        gain = prior @ self._information
        measured = ((line @ prior.swapaxes(1, 2)) * line.conj()).real.sum()
        by_noise = antennas * moment @ np.einsum("kii->k", gain).real
        scale = antennas * moment**2 @ np.einsum("kij,kji->k", gain, gain).real
        if not scale > 0 or measured - by_noise < _MOTION_DEVIATIONS * math.sqrt(scale):
            return 0.0
        slope = (measured - by_noise) / scale  # the variance of the line's slope, over that of the still part
        if slope * moment.mean() * estimate.snr.sum() < _LEAST_MOTION:
            return 0.0
        dopplers = _DOPPLERS / np.ptp(estimate.layout.times)
        rays = _jakes(times, dopplers)
        sloped, still = (
            ((weights @ rays) ** 2).sum(axis=(1, 2))
            for weights in (self._by_symbol * lever / np.maximum(moment, 1e-30)[:, None], self._by_symbol)
        )
        return float(np.interp(slope, np.maximum.accumulate(sloped / still), dopplers))

    def apply(self) -> float:
        """Update the estimate. Returns the share of the evidence's dimensions that the fit has used up."""
        estimate, basis, rows = self._estimate, self._basis, self._evidence.rows
        layout, (users, _, antennas, width) = estimate.layout, estimate.h.shape
        if estimate.doppler and estimate.h.shape[1] == 1:
            count = min(math.ceil(np.ptp(layout.times) * estimate.doppler / _TURN_A_POINT), layout.symbols)
            estimate.point, estimate.h = layout.all_rows * count // layout.symbols, estimate.h.repeat(count, axis=1)
        points = estimate.h.shape[1]
        member = estimate.point[rows][:, None] == np.arange(points)
        by_point = self._by_symbol @ member
        modes, strengths = self._modes(by_point)

        # Users are fitted side by side, each as if the others were right. A damped step keeps that stable.
        load = users * len(basis.synthesis) * modes.shape[1] / (len(rows) * layout.subcarriers)
        step = 1.0 if self._doubt is None else 1 / (1 + load)
        own = (by_point[..., None] * self._by_subcarrier[:, None, :]).astype(np.float32)
        if self._doubt is not None:
            own -= (step * np.tensordot(member.astype(np.float32), self._doubt, (0, 0))).swapaxes(0, 1)
        sums = self._correlated(
            self._weighted * np.float32(step), estimate.point[rows], estimate.h * own[:, :, None, :]
        )
        if points > 1:
            sums = multiply(modes, sums.reshape(users, points, -1))
        sums = multiply(sums.reshape(-1, width), basis.analysis).reshape(users, -1, antennas, len(basis.synthesis))

        information = strengths[..., None, None] * self._information[:, None]
        self._learn_profile(information[:, 0], sums[:, 0])
        prior = self._prior()[:, None]
        posterior = np.linalg.solve(
            np.eye(prior.shape[-1]) + prior @ information, np.broadcast_to(prior, information.shape)
        )
        h = multiply(multiply(sums, posterior.swapaxes(2, 3)).reshape(-1, prior.shape[-1]), basis.synthesis)
        if points > 1:
            h = multiply(modes.swapaxes(1, 2), h.reshape(users, modes.shape[1], -1))
        estimate.h, estimate.profile = h.reshape(users, points, antennas, width), self._profile
        error = np.tensordot((modes**2).mean(axis=2), posterior, 2)
        estimate.error = np.maximum((multiply(error.T, basis.synthesis) * basis.synthesis.conj()).real.sum(axis=0), 0)
        return float(np.einsum("kqij,kqji->", posterior, information).real / (len(rows) * layout.subcarriers))

    def _modes(self, by_point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shapes in time [K, Q, P], independent both in the prior and in the evidence, and how well each is seen."""
        estimate, (users, points) = self._estimate, by_point.shape
        if points == 1:
            return np.ones((users, 1, 1)), np.ones((users, 1))
        times = np.bincount(estimate.point, estimate.layout.times) / np.bincount(estimate.point)
        rays = _jakes(times, estimate.doppler)
        strengths, vectors = np.linalg.eigh((rays.T * by_point[:, None, :]) @ rays)
        kept = np.flatnonzero((strengths > _FAINT_MODE * strengths[:, -1:]).any(axis=0))[::-1]
        return (rays @ vectors[..., kept]).swapaxes(1, 2), np.maximum(strengths[:, kept], 0)

    def _learn_profile(self, information: np.ndarray, sums: np.ndarray) -> None:
        """One step of MacKay's rule: each delay's power grows by the energy found there, over that expected."""
        taps, antennas = self._basis.taps, sums.shape[1]
        prior = self._prior()
        filtered = adjoint(
            np.linalg.solve(np.eye(len(taps)) + prior @ information, np.broadcast_to(taps, (len(prior), *taps.shape)))
        )
        found = (np.abs(multiply(filtered, sums.swapaxes(1, 2))) ** 2).sum(axis=2)
        expected = np.maximum(((filtered @ information) * taps.T).real.sum(axis=2), 1e-30)
        self._profile = self._profile * (found / expected + _DOUBT) / (antennas + _DOUBT)
        self._profile += _PROFILE_FLOOR * self._profile.mean(axis=1, keepdims=True)
