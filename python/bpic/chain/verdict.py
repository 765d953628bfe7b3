"""Whether a codeword that has met its CRC was really sent.

M samples of white noise, at any level, hold a share ρ of their energy along a given signal with a probability of about
(1 - ρ)^M / √(4π·M·ρ). The evidence for a codeword is -log2 of that. It passes if the evidence exceeds its A payload
bits by `MARGIN`, so that the best of all 2^A codewords would do as well on noise only once in 2^MARGIN frames.
That holds however often the frame was tried. Silence has no evidence at all.
"""

import math
from typing import NamedTuple

import numpy as np

from ..coding.polar import SURE
from ..detection.baselines.model import adjoint, diagonal, times
from ..detection.kernels.decisions import received
from ..detection.problem import Problem
from ..simd import kernel
from ..simd.products import power_of
from .link import Link
from .reception import Attempt
from .transmitter import Transmitter

MARGIN = 14.0  #: bits; 2^-14 is 6e-5

# True frames of a short code cannot show that much evidence at the SNR where it works. Its bar is lowered to this many
# standard deviations below what they do show, but never to where noise would pass more often than one check of the CRC.
_SHORT_CODE_DEVIATIONS = 2.7
_GAP_TO_CAPACITY = 1.5  # 1.8 dB: no code here reaches an FER of 1e-2 nearer to Shannon's limit
_POWER_RANGE = (0.7, 1.5)  # of the detector's output over what symbols would give; outside it QAM's bits are biased


@kernel
def _clear_sure_passes(mean: np.ndarray, variance: np.ndarray, margin: np.ndarray, doubted: np.ndarray) -> None:
    """The cheap test, which spares most frames the exact one: LLRs of a sound power whose signs are evidence enough."""
    frames, codewords = doubted.shape
    for frame, codeword in np.ndindex(frames, codewords):
        size, seen, expected = len(mean) // frames, np.float32(0), np.float32(0)
        for at in range(frame * size + codeword, (frame + 1) * size, codewords):
            z, weight = mean[np.uint64(at)], np.float32(1) / (np.float32(1) + variance[np.uint64(at)])
            seen, expected = seen + power_of(z) * weight * weight, expected + weight
        sound = _POWER_RANGE[0] * expected < seen < _POWER_RANGE[1] * expected
        doubted[frame, codeword] &= not (sound and margin[frame * codewords + codeword] >= SURE)


class _Fit(NamedTuple):
    """How well each codeword fits the samples, [F, codewords], in units of the stated noise."""

    match: np.ndarray  # the samples' inner product with the codeword's signal
    energy: np.ndarray  # of that signal
    rest: np.ndarray  # the energy of all else
    samples: np.ndarray  # the dimensions of that


class Verdict:
    """Takes back the CRC passes that noise or silence could have caused."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._transmitter = Transmitter(link)
        self._payload = link.payload_shape[-1]
        crc_bits = sum(block.crc_bits for block in link.code.blocks) if link.code else 0
        self._least_margin = link.code.blocks[0].crc_bits if link.code else 0
        symbols = link.codeword_bits // link.bits_per_symbol
        #: the received energy of a codeword, over the noise, below which the code does not work
        self._working_energy = _GAP_TO_CAPACITY * symbols * (2 ** ((self._payload + crc_bits) / symbols) - 1)

    def apply(self, problem: Problem, attempt: Attempt) -> None:
        """Update the attempt's `crc_ok`."""
        found, decoded, link = attempt.detection, attempt.decoding, self._link
        passed = decoded.crc_ok.reshape(-1, link.codewords_per_frame)
        doubted = passed.copy()
        if problem.prior is None:  # after feedback the LLRs lean towards the code, so their own margin proves nothing
            _clear_sure_passes(found.mean.ravel(), found.variance.ravel(), decoded.margin.ravel(), doubted)
        if not np.count_nonzero(doubted):
            return
        frames = doubted.any(axis=1).nonzero()[0]
        erased = found.erased.reshape(-1, link.slots)[frames]
        holds = self.holds(problem.frames(frames, link.slots), decoded.bits[frames], passed[frames], erased)
        passed[frames] &= holds | ~doubted[frames]

    def holds(self, problem: Problem, bits: np.ndarray, passed: np.ndarray, erased: np.ndarray) -> np.ndarray:
        """The exact test of each codeword, [F, codewords]. `erased` is [F, Θ]."""
        x = self._transmitter.transmit(bits)
        with np.errstate(all="ignore"):
            if self._link.per_user:
                return self._is_convincing(self._each_user(problem, x, passed, erased))
            return self._is_convincing(self._joint(problem, x, erased))

    def _joint(self, problem: Problem, x: np.ndarray, erased: np.ndarray) -> _Fit:
        scale = _noise_scale(problem)
        y, signal = problem.y * scale, received(problem, x) * scale
        match, energy, power = (_total(_inner(*pair), erased) for pair in ((y, signal), (signal, signal), (y, y)))
        samples = _total(np.full((len(y), 1), y.shape[1]), erased)
        return _Fit(match, energy, np.maximum(power - match**2 / energy, 1e-6 * power), samples)

    def _each_user(self, problem: Problem, x: np.ndarray, passed: np.ndarray, erased: np.ndarray) -> _Fit:
        """Users who have passed are cancelled, and the rest filtered out linearly, which keeps noise Gaussian."""
        known, scale = passed.repeat(self._link.slots, axis=0), _noise_scale(problem)
        h = np.nan_to_num(problem.h[problem.owner] * scale[..., None])
        rest = np.nan_to_num((problem.y - received(problem, x * known)) * scale)
        energy, samples = (np.abs(h) ** 2).sum(axis=1), np.full((len(h), 1), float(h.shape[1]))
        if len(mixed := np.flatnonzero(~known.all(axis=1))):
            others = (h[mixed] * ~known[mixed, None, :]).astype(complex)
            inverse = np.linalg.inv(adjoint(others) @ others + np.eye(h.shape[2]))
            rest[mixed] -= times(others, times(inverse, times(adjoint(others), rest[mixed])))
            overlap = adjoint(others) @ h[mixed]
            energy[mixed] -= (overlap.conj() * (inverse @ overlap)).real.sum(axis=1)
            samples[mixed, 0] -= (1 - diagonal(inverse)).sum(axis=1)
        energy = _total(energy * np.abs(x) ** 2, erased)
        match = _total((np.einsum("snk,sn->sk", h, rest.conj()) * x).real, erased) + energy
        return _Fit(match, energy, _total(_inner(rest, rest), erased), _total(samples, erased))

    def _is_convincing(self, fit: _Fit) -> np.ndarray:
        match, energy, rest, samples = fit
        evidence = _evidence(np.maximum(match, 0) ** 2 / (energy * rest), samples)
        expected_ratio = np.maximum(energy, self._working_energy) / samples
        deviation = np.sqrt(samples * (1 - (1 + expected_ratio) ** -2)) / math.log(2)
        lowered = _evidence(expected_ratio, samples) - _SHORT_CODE_DEVIATIONS * deviation
        return (match > 0) & (evidence >= self._payload + np.clip(lowered - self._payload, self._least_margin, MARGIN))


def _evidence(ratio: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """In bits, from the energy along the signal over that of the rest."""
    return (samples - 0.5) * np.log2(1 + ratio) + 0.5 * np.log2(1 + 4 * np.pi * samples * ratio / (1 + ratio))


def _noise_scale(problem: Problem) -> np.ndarray:
    """1/σ for each slot, with σ no lower than the detectors take it."""
    peak = np.abs(problem.h[problem.owner, 0]).max(axis=1)
    return np.maximum(problem.noise[problem.owner], 1e-9 * peak**2).clip(1e-37)[:, None] ** -0.5


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("sn,sn->s", a.view(np.float32), b.view(np.float32), dtype=float)[:, None]


def _total(values: np.ndarray, erased: np.ndarray) -> np.ndarray:
    """[F·Θ, C] summed over the usable slots of each frame."""
    return np.where(erased[..., None], 0, values.reshape(*erased.shape, -1)).sum(axis=1, dtype=float)
