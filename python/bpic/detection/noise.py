"""Learning the noise from what y = H·x leaves over.

It is expectation maximisation: detect with the present model, subtract the soft decisions, and take the level and the
covariance of the rest. MMSE goes first, since it cannot collapse under a wrong model.
"""

import dataclasses
import functools
import math

import numpy as np

from ..qam import Qam
from ..simd.products import multiply
from .covariance import Colour, is_white, shrink, whiten
from .gains import distances, wrong_gains
from .kernels import batch
from .problem import Detection, Problem, column_energies
from .residual import CLEARLY_LESS, Residual, detect, excess_variance, measure_residual, row_energy, training_slots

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
    return _linear_if_better(noise, first, qam)


def _power(y: np.ndarray) -> float:
    """On one antenna."""
    return float(row_energy(y).mean(dtype=float)) / y.shape[1]


def _most_slots(problem: Problem, first: Problem) -> Problem:
    return max(training_slots(problem, _MOST_SLOTS), first, key=lambda part: len(part.y))


def _fit(problem: Problem, first: Problem, qam: Qam, gain: np.ndarray | None) -> Noise:
    """On the `first` slots, and on more of the `problem` once the noise shows a colour."""
    of_users = column_energies(first.h)[first.owner] * (1 if gain is None else np.abs(gain) ** 2)
    power, signal = _power(first.y), float(of_users.sum(dtype=float)) / first.y.size
    least = _LEAST_LEVEL * power
    noise, rest = _lower_as_white(Noise(max(power - signal, _FIRST_LEVEL * power), gain=gain), first, qam, least)
    noise, _ = _updated(noise, rest, least)
    most = functools.cache(lambda: _most_slots(problem, first))
    for _ in range(_MOST_PASSES):
        was_white = noise.colour is None
        rest = measure_residual(noise.apply(first if was_white else most()), qam)
        noise, step = _updated(noise, rest, least)
        if step < _SETTLED and was_white == (noise.colour is None):
            break
    return dataclasses.replace(noise, distortion=_distortion(rest.detection, qam))


def _lower_as_white(noise: Noise, slots: Problem, qam: Qam, least: float) -> tuple[Noise, Residual]:
    """Under too high a level, the users' own weak directions would pass for coloured noise."""
    rest = measure_residual(noise.apply(slots), qam, batch.MMSE)
    for _ in range(_MOST_PASSES):
        if rest.level > CLEARLY_LESS or noise.level <= least:
            break
        noise = dataclasses.replace(noise, level=max(noise.level * rest.level, least))
        rest = measure_residual(noise.apply(slots), qam, batch.MMSE)
    return noise, rest


def _with_less_noise(noise: Noise, share: float) -> Noise:
    colour = noise.colour and Colour(noise.colour.values * share, noise.colour.vectors)
    return dataclasses.replace(noise, level=noise.level * share, colour=colour)


def _wrong_gains(noise: Noise, slots: Problem, qam: Qam) -> np.ndarray | None:
    return wrong_gains(qam, detect(_with_less_noise(noise, _LIGHT_LOADINGS[0]).apply(slots), qam, batch.MMSE))


def _linear_if_better(noise: Noise, slots: Problem, qam: Qam) -> Noise:
    """Cancelling a user leaves its distortion in the others' symbols, and a linear filter does not."""
    best, least = noise, distances(qam, detect(noise.apply(slots), qam, batch.SCREEN).mean).mean()
    if noise.distortion is not None:  # cancellation then draws its estimates to the points, also to wrong ones
        least /= CLEARLY_LESS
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
