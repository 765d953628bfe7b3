"""What y = H·x leaves over once the symbols are detected, and how far those lie from their constellation."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..qam import Qam
from ..simd.products import outer_sum
from .kernels import batch
from .kernels.decisions import decide, received
from .problem import Detection, Problem, Settings, column_energies

CLEARLY_LESS = 0.8  #: of a level; 1 dB
_SOFT = 0.2  # the mean of v/Σ from which decisions are not sure
_DISTORTED = 1.2  # an error this far above the predicted variance counts as the user's own distortion


class Residual(NamedTuple):
    """What a model leaves of some slots, in units in which it predicts white noise of variance 1."""

    level: float
    covariance: np.ndarray
    detection: Detection
    slot_levels: np.ndarray  #: [S], whose mean is `level`
    free_share: float  #: of the samples' dimensions, that the estimates of the symbols have not taken up


def detect(problem: Problem, qam: Qam, algorithm: int) -> Detection:
    return batch.run(algorithm, problem, Settings(qam, iterations=10, tolerance=1e-2, damping=0.9, full_variance=True))


def measure_residual(problem: Problem, qam: Qam, algorithm: int = batch.SCREEN) -> Residual:
    """Detect usable slots that have white noise of the stated level, and measure the rest."""
    found = detect(problem, qam, algorithm)
    x, uncertainty = decide(qam, found.mean, found.variance)
    # Decisions follow the noise, and so take v/Σ of a dimension each out of the residual (Stein's lemma).
    followed = uncertainty / found.variance
    rest = _Rest.of(problem, x, followed)
    if followed.mean() >= _SOFT or rest.level >= 1 / CLEARLY_LESS:
        # Decisions are made for each user alone. Where channels are alike, wrong ones do not fit together, and leave up
        # to a hundred times the noise. The linear estimate has no such bias, but it is blind to the users' distortion.
        linear = found if algorithm == batch.MMSE else detect(problem, qam, batch.MMSE)
        shrunk = 1 / (1 + linear.variance)
        of_linear = _Rest.of(problem, linear.mean * shrunk, shrunk)
        if (
            of_linear.level < CLEARLY_LESS * rest.level
            and misfit(qam, linear.mean, linear.variance).mean() <= _DISTORTED
        ):
            return of_linear.with_covariance(problem, found, _linear_errors(problem, qam))
    return rest.with_covariance(problem, found, _errors_alone(problem, followed))


class _Rest(NamedTuple):
    """What estimates of the symbols leave, over the noise's deviation. The other fields are those of `Residual`."""

    samples: np.ndarray
    level: float
    slot_levels: np.ndarray
    free_share: float

    @classmethod
    def of(cls, problem: Problem, x: np.ndarray, followed: np.ndarray) -> "_Rest":
        """Each of `x` has `followed` the noise by so much of a dimension."""
        scale = np.maximum(problem.noise[problem.owner], 1e-37)[:, None] ** -0.5
        samples = (problem.y - received(problem, x)) * scale
        free_share = max(1 - followed.sum(dtype=float) / samples.size, 0.002)
        slot_levels = row_energy(samples).astype(float) / (free_share * samples.shape[1])
        return cls(samples, float(slot_levels.mean()), slot_levels, free_share)

    def with_covariance(self, problem: Problem, found: Detection, errors: np.ndarray) -> Residual:
        """For that, what the estimates have followed is put back, as random `errors` of the symbols."""
        covariance = outer_sum((self.samples + received(problem, errors)).T[None])
        covariance *= self.level * len(covariance) / max(covariance.trace().real, 1e-30)
        return Residual(self.level, covariance, found, self.slot_levels, self.free_share)


def _errors_alone(problem: Problem, followed: np.ndarray) -> np.ndarray:
    """Of decisions that are made for each user alone."""
    energy = np.maximum(column_energies(problem.h), 1e-37)[problem.owner]
    return _dither(*followed.shape) * np.sqrt(followed / energy)


def _linear_errors(problem: Problem, qam: Qam) -> np.ndarray:
    """Those that MMSE makes on made-up slots. Where channels are alike, they are large and cancel each other."""
    (slots, antennas), users = problem.y.shape, problem.h.shape[2]
    deviation = np.maximum(problem.noise[problem.owner], 1e-37)[:, None] ** 0.5
    sent, noise = np.split(_dither(slots, users + antennas), [users], axis=1)
    found = detect(
        problem._replace(y=received(problem, np.ascontiguousarray(sent)) + noise * deviation), qam, batch.MMSE
    )
    return (sent - found.mean / (1 + found.variance)) / deviation


@functools.lru_cache(maxsize=8)
def _dither(slots: int, users: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.random.RandomState(0).random_sample((slots, users))).astype(np.complex64)


def training_slots(problem: Problem, most: int) -> Problem:
    """Up to `most` evenly spaced slots, less those that hold NaN or only zeros, with their own matrices alone."""
    count = min(most, len(problem.y))
    chosen = problem.select(np.arange(count) * len(problem.y) // max(count, 1)).compact()
    with np.errstate(all="ignore"):
        power, gain = row_energy(chosen.y), row_energy(chosen.h)[chosen.owner]
    usable = (power > 0) & (power < 1e36) & (gain > 1e-35) & (gain < 1e36) & (chosen.noise[chosen.owner] >= 0)
    return chosen if usable.all() else chosen.select(usable.nonzero()[0]).compact()


def row_energy(values: np.ndarray) -> np.ndarray:
    parts = values.reshape(len(values), math.prod(values.shape[1:])).view(np.float32)
    return np.einsum("ij,ij->i", parts, parts)


def misfit(qam: Qam, z: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each symbol's expected squared error over `variance`. Its mean is 1 if that variance is right."""
    x, uncertainty = decide(qam, z, variance)
    return (np.abs(z - x) ** 2 + uncertainty) / variance


def excess_variance(qam: Qam, z: np.ndarray, predicted: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """What must be added to the variances along `axis` to explain the distances of `z` from the constellation.

    It is 0 where they already do, to within four standard deviations and a fifth.
    """
    extra = np.zeros_like(predicted.sum(axis, keepdims=True))
    bar = max(_DISTORTED, 1 + 4 * math.sqrt(extra.size / z.size))
    for number in range(6):  # steps of Fisher scoring
        total = predicted + extra
        ratio = misfit(qam, z, total)
        if number == 0:
            wanted = ratio.mean(axis, keepdims=True) > bar
            if not wanted.any():
                break
        step = ((ratio - 1) / total).sum(axis, keepdims=True) / (total**-2.0).sum(axis, keepdims=True).clip(1e-30)
        extra = np.maximum(extra + step * wanted, 0)
    return extra.squeeze(axis)
