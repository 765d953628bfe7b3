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
from ..simd.products import multiply, outer_sum
from .covariance import Colour, is_white, shrink, whiten
from .gains import distances, wrong_gains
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
# Shares of the learnt level for an MMSE filter. That level includes the errors of H, which a filter should not count.
_LIGHT_LOADINGS = (0.03, 0.3)
_SOFT = 0.2  # the mean of v/Σ from which decisions are not sure
_CLEARLY_LESS = 0.8
_DISTORTED = 1.2  # an error this far above the predicted variance counts as the user's own distortion


@dataclasses.dataclass(frozen=True, eq=False)
class Noise:
    """What has been learnt.

    Attributes:
        level: the mean variance on one antenna.
        colour: the covariance's eigenvalues and eigenvectors, or None for white noise.
        distortion: [K], the variance of each user's error that the covariance does not explain, or None.
        slots: how many it was learnt from.
        gain: [K], the factor that each user's H has lacked, or None.
        is_linear: the users' distortion is so strong that cancelling them does harm.
    """

    level: float
    colour: Colour | None = None
    distortion: np.ndarray | None = None
    slots: int = 0
    gain: np.ndarray | None = None
    is_linear: bool = False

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
        if self.gain is not None:
            problem = problem.compact()
            problem = problem._replace(h=multiply(problem.h, np.diag(self.gain)))
        if self._whitener is not None:
            problem = whiten(problem.compact(), self._whitener)
        noise = np.where(np.isnan(problem.noise), np.nan, self.level if self._whitener is None else 1)
        return problem._replace(noise=noise.astype(np.float32), distortion=self.distortion, is_linear=self.is_linear)

    def __str__(self) -> str:
        return f"level {self.level:.3g}, " + (f"eigenvalue spread {self.spread_db:.1f} dB" if self.colour else "white")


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
    if followed.mean() >= _SOFT or rest.level >= 1 / _CLEARLY_LESS:
        # Decisions are made for each user alone. Where channels are alike, wrong ones do not fit together, and leave up
        # to a hundred times the noise. The linear estimate has no such bias, but it is blind to the users' distortion.
        linear = found if algorithm == batch.MMSE else detect(problem, qam, batch.MMSE)
        shrunk = 1 / (1 + linear.variance)
        of_linear = _Rest.of(problem, linear.mean * shrunk, shrunk)
        if of_linear.level < _CLEARLY_LESS * rest.level and misfit(qam, *linear[:2]).mean() <= _DISTORTED:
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
        slot_levels = _row_energy(samples).astype(float) / (free_share * samples.shape[1])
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
    first = training_slots(problem, int(np.clip(_FIRST_LOOK // problem.y.shape[1], *_FIRST_SLOTS)))
    if not len(first.y):
        first = training_slots(problem, len(problem.y))
        if not len(first.y):
            return None
    if earlier is not None and earlier.colour is not None and earlier.gain is None and not earlier.is_linear:
        rest = measure_residual(earlier.apply(_most_slots(problem, first)), qam)
        updated, step = _updated(earlier, rest, _LEAST_LEVEL * _power(first.y))
        if step < _NEARLY:
            return updated
    gain = _wrong_gains(Noise(_FIRST_LEVEL * _power(first.y)), first, qam)
    noise = _fit(problem, first, qam, gain)
    if gain is None and noise.colour is not None:  # an interferer may have hidden them
        gain = _wrong_gains(noise, first, qam)
        noise = noise if gain is None else _fit(problem, first, qam, gain)
    return noise if noise.distortion is None else _linear_if_better(noise, first, qam)


def _power(y: np.ndarray) -> float:
    """On one antenna."""
    return float(_row_energy(y).mean(dtype=float)) / y.shape[1]


def _most_slots(problem: Problem, first: Problem) -> Problem:
    return max(training_slots(problem, _MOST_SLOTS), first, key=lambda part: len(part.y))


def _fit(problem: Problem, first: Problem, qam: Qam, gain: np.ndarray | None) -> Noise:
    """On the `first` slots, and on more of the `problem` once the noise shows a colour."""
    of_users = column_energies(first.h)[first.owner] * (1 if gain is None else np.abs(gain) ** 2)
    power, signal = _power(first.y), float(of_users.sum(dtype=float)) / first.y.size
    noise, slots = Noise(max(power - signal, _FIRST_LEVEL * power), gain=gain), first
    # Under too high a level, the users' own weak directions pass for coloured noise. So it first comes down as white.
    rest = measure_residual(noise.apply(slots), qam, batch.MMSE)
    for _ in range(_MOST_PASSES):
        if rest.level > _CLEARLY_LESS or noise.level <= _LEAST_LEVEL * power:
            break
        noise = dataclasses.replace(noise, level=max(noise.level * rest.level, _LEAST_LEVEL * power))
        rest = measure_residual(noise.apply(slots), qam, batch.MMSE)
    for number in range(_MOST_PASSES):
        if number:
            rest = measure_residual(noise.apply(slots), qam)
        noise, step = _updated(noise, rest, _LEAST_LEVEL * power)
        if noise.colour is not None and slots is first and len(first.y) < len(problem.y):
            slots = _most_slots(problem, first)
        elif number and step < _SETTLED:
            break
    return dataclasses.replace(noise, distortion=_distortion(rest.detection, qam))


def _with_less_noise(noise: Noise, share: float) -> Noise:
    colour = noise.colour and Colour(noise.colour.values * share, noise.colour.vectors)
    return dataclasses.replace(noise, level=noise.level * share, colour=colour)


def _wrong_gains(noise: Noise, slots: Problem, qam: Qam) -> np.ndarray | None:
    return wrong_gains(qam, detect(_with_less_noise(noise, _LIGHT_LOADINGS[0]).apply(slots), qam, batch.MMSE))


def _linear_if_better(noise: Noise, slots: Problem, qam: Qam) -> Noise:
    """Cancelling a user leaves its distortion in the others' symbols, and a linear filter does not."""
    best, least = noise, distances(qam, detect(noise.apply(slots), qam, batch.SCREEN).mean).mean()
    for share in _LIGHT_LOADINGS:
        lighter = _with_less_noise(noise, share)
        found = detect(lighter.apply(slots), qam, batch.MMSE)
        if (distance := distances(qam, found.mean).mean()) < least:
            best, least = dataclasses.replace(lighter, distortion=_distortion(found, qam), is_linear=True), distance
    return best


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
        return Noise(level, slots=slots, gain=old.gain), step
    colour = shrink(covariance, slots)
    whitener = np.eye(len(covariance)) / math.sqrt(old.level) if old.colour is None else old.colour.whitener
    ratios = np.linalg.eigvalsh(whitener @ colour.matrix @ whitener.conj().T)
    step = math.sqrt(np.mean(np.log(np.maximum(ratios, 1e-12)) ** 2))
    return Noise(float(colour.values.mean()), colour, slots=slots, gain=old.gain), step


def _distortion(found: Detection, qam: Qam) -> np.ndarray | None:
    """A transmitter's own error moves with H, so where H changes, no covariance can hold it."""
    extra = excess_variance(qam, found.mean, found.variance, axis=0)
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
