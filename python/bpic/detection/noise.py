"""Learning the noise from what y = H·x leaves over.

It is expectation maximisation: detect with the present model, subtract the soft decisions, and take the level and the
covariance of the rest. MMSE goes first, since it cannot collapse under a wrong model.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from ..qam import Qam
from ..simd.products import outer_sum
from .covariance import Colour, is_white, shrink, whiten
from .kernels import batch
from .kernels.decisions import decide, received
from .problem import Detection, Problem, Settings, column_energies

_MOST_PASSES = 12
_FIRST_LOOK = 8192  # samples, over all antennas, that give a white level to about 1%
_FIRST_SLOTS = (128, 512)  # the fewest and the most slots of that look
_MOST_SLOTS = 4096  # that teach coloured noise
_SETTLED = 0.06  # a step of the model, in nats a sample, below which learning stops; 0.25 dB
_NEARLY = 0.35  # and one that is small enough for a single pass from an earlier model; 1.5 dB
_FIRST_LEVEL = 0.01  # of the received power; a start that is too high is safe, and one too low can stick
_LEAST_LEVEL = 1e-9  # likewise
_DISTORTED = 1.2  # an error this far above the predicted variance counts as the user's own distortion


@dataclasses.dataclass(frozen=True, eq=False)
class Noise:
    """What has been learnt.

    Attributes:
        level: the mean variance on one antenna.
        colour: the covariance's eigenvalues and eigenvectors, or None for white noise.
        distortion: [K], the variance of each user's error that the covariance does not explain, or None.
        slots: how many it was learnt from.
    """

    level: float
    colour: Colour | None = None
    distortion: np.ndarray | None = None
    slots: int = 0

    @property
    def covariance(self) -> np.ndarray | None:
        """[N, N], or None for white noise."""
        return None if self.colour is None else self.colour.matrix

    @property
    def spread_db(self) -> float:
        """The largest eigenvalue over the smallest."""
        return 0.0 if self.colour is None else 10 * math.log10(self.colour.values[0] / self.colour.values[-1])

    def excess_db(self, stated: float) -> float:
        """How far the level lies above a stated noise variance."""
        return 10 * math.log10(self.level / stated) if stated > 0 else math.inf

    @functools.cached_property
    def _whitener(self) -> np.ndarray | None:
        return None if self.colour is None else self.colour.whitener

    def apply(self, problem: Problem) -> Problem:
        """`problem` with this noise in place of its own, made white."""
        if self._whitener is not None:
            problem = whiten(problem.compact(), self._whitener)
        noise = np.where(np.isnan(problem.noise), np.nan, self.level if self._whitener is None else 1)
        return problem._replace(noise=noise.astype(np.float32), distortion=self.distortion)

    def __str__(self) -> str:
        return f"level {self.level:.3g}, " + (f"eigenvalue spread {self.spread_db:.1f} dB" if self.colour else "white")


class Residual(NamedTuple):
    """What a model leaves of some slots, in units in which it predicts white noise of variance 1."""

    level: float
    covariance: np.ndarray
    detection: Detection


def measure_residual(problem: Problem, qam: Qam, algorithm: int = batch.SCREEN) -> Residual:
    """Detect usable slots that have white noise of the stated level, and measure the rest."""
    found = batch.run(algorithm, problem, Settings(qam, iterations=10, tolerance=1e-2, damping=0.9, full_variance=True))
    x, uncertainty = decide(qam, found.mean, found.variance)
    slots, antennas = problem.y.shape
    scale = np.maximum(problem.noise[problem.owner], 1e-37)[:, None] ** -0.5
    rest = (problem.y - received(problem, x)) * scale
    # Decisions follow the noise, and so take v/Σ of a dimension each out of the residual (Stein's lemma).
    followed = uncertainty / found.variance
    level = np.vdot(rest, rest).real / max(slots * antennas - followed.sum(dtype=float), 0.05 * slots * antennas)
    # For the covariance that part is put back, as a random error of each symbol.
    energy = np.maximum(column_energies(problem.h), 1e-37)[problem.owner]
    rest += received(problem, _dither(*x.shape) * np.sqrt(followed / energy))
    covariance = outer_sum(rest.T[None]) / slots
    return Residual(float(level), covariance * (level * antennas / max(covariance.trace().real, 1e-30)), found)


@functools.lru_cache(maxsize=8)
def _dither(slots: int, users: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.random.RandomState(0).random_sample((slots, users))).astype(np.complex64)


def training_slots(problem: Problem, most: int) -> Problem:
    """Up to `most` evenly spaced slots, less those that hold NaN or only zeros, with their own matrices alone."""
    count = min(most, len(problem.y))
    chosen = problem.select(np.arange(count) * len(problem.y) // max(count, 1)).compact()
    with np.errstate(all="ignore"):
        power, gain = _row_energy(chosen.y), _row_energy(chosen.h)[chosen.owner]
    usable = (power > 0) & (power < 1e36) & (gain > 1e-35) & (gain < 1e36) & (chosen.noise[chosen.owner] >= 0)
    return chosen if usable.all() else chosen.select(usable.nonzero()[0]).compact()


def _row_energy(values: np.ndarray) -> np.ndarray:
    parts = values.reshape(len(values), math.prod(values.shape[1:])).view(np.float32)
    return np.einsum("ij,ij->i", parts, parts)


def learn(problem: Problem, qam: Qam, earlier: Noise | None = None) -> Noise | None:
    """The noise of `problem`, whatever level that states; None if no slot is usable.

    An `earlier` model of coloured noise is a start that saves most passes, as long as it nearly fits.
    """
    antennas = problem.y.shape[1]
    first = training_slots(problem, int(np.clip(_FIRST_LOOK // antennas, *_FIRST_SLOTS)))
    if not len(first.y):
        first = training_slots(problem, len(problem.y))
        if not len(first.y):
            return None
    power = float(_row_energy(first.y).mean(dtype=float)) / antennas
    signal = float(_row_energy(first.h)[first.owner].mean(dtype=float)) / antennas
    noise, slots = Noise(max(power - signal, _FIRST_LEVEL * power)), first
    if earlier is not None and earlier.colour is not None:
        window = max(training_slots(problem, _MOST_SLOTS), first, key=lambda part: len(part.y))
        rest = measure_residual(earlier.apply(window), qam)
        updated, step = _updated(earlier, rest, _LEAST_LEVEL * power)
        if step < _NEARLY:
            return updated
    for number in range(_MOST_PASSES):
        rest = measure_residual(noise.apply(slots), qam, batch.SCREEN if number else batch.MMSE)
        noise, step = _updated(noise, rest, _LEAST_LEVEL * power)
        if noise.colour is not None and slots is first and len(first.y) < len(problem.y):
            slots = max(training_slots(problem, _MOST_SLOTS), first, key=lambda part: len(part.y))
        elif number and step < _SETTLED:
            break
    return dataclasses.replace(noise, distortion=_distortion(rest, qam))


def _updated(old: Noise, rest: Residual, least: float) -> tuple[Noise, float]:
    """The next model, and the RMS logarithm of its eigenvalues against the old one."""
    slots, covariance = len(rest.detection.mean), rest.covariance * old.level
    if old.colour is not None:
        root = Colour(np.sqrt(old.colour.values), old.colour.vectors).matrix
        covariance = root @ rest.covariance @ root
    level = max(covariance.trace().real / len(covariance), least)
    if level == least or is_white(covariance, slots):
        step = abs(math.log(level / old.level))
        if old.colour is not None:  # losing its colour is a large step, whatever the level does
            step += 1
        return Noise(level, slots=slots), step
    colour = shrink(covariance, slots)
    whitener = np.eye(len(covariance)) / math.sqrt(old.level) if old.colour is None else old.colour.whitener
    ratios = np.linalg.eigvalsh(whitener @ colour.matrix @ whitener.conj().T)
    step = math.sqrt(np.mean(np.log(np.maximum(ratios, 1e-12)) ** 2))
    return Noise(float(colour.values.mean()), colour, slots=slots), step


def _distortion(rest: Residual, qam: Qam) -> np.ndarray | None:
    """A transmitter's own error moves with H, so where H changes, no covariance can hold it."""
    z, predicted = rest.detection.mean, rest.detection.variance
    extra = excess_variance(qam, z, predicted, axis=0)
    return extra if extra.any() else None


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
