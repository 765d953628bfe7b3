"""Holding a stated noise level and H against the samples. Where those plainly contradict them, `auto` learns."""

import math

import numpy as np

from ..qam import Qam
from .covariance import colour_of
from .gains import wrong_gains
from .kernels import batch
from .noise import Noise, learn
from .problem import NOISE_FLOOR, Problem, column_energies
from .residual import Residual, detect, measure_residual, misfit, training_slots
from .tracking import PIECE, NoiseTracker, Stretch, pieces_of

_TESTED = 64  # slots. They give the level to 0.3 dB on four antennas, for under 1% of a piece's time.
_FEWEST = 32  # with fewer, each slot's own doubt has to do; see `kernels/calibration.py`
_PLAINLY_OFF = 1.4  # 1.5 dB. Up to that, `auto` is still better than MMSE.
_DEVIATIONS = 4  # of a mean's sampling error, that come on top
_PLAIN_COLOUR = 0.25  # John's statistic; whitening would gain about 1 dB
_MOSTLY_FREE = 0.7  # the share of the dimensions from which the residual shows that


def is_contradicted(problem: Problem, qam: Qam) -> bool:
    """Whether what a detection leaves of some of the slots is plainly not their stated noise."""
    if len(problem.y) < _FEWEST:
        return False
    slots = training_slots(problem, _TESTED)
    if len(slots.y) < _FEWEST:
        return False
    least = NOISE_FLOOR * column_energies(slots.h).max(axis=1)  # as the detectors take it
    slots = slots._replace(noise=np.maximum(slots.noise, least))
    rest = measure_residual(slots, qam)
    level_bar = _bar(rest.free_share * slots.y.size)
    if _typical(rest.slot_levels) > level_bar or rest.level < 1 / level_bar:
        return True
    if _typical(misfit(qam, rest.detection.mean, rest.detection.variance).mean(axis=1)) > _bar(
        rest.detection.mean.size
    ):
        return True
    if rest.free_share > _MOSTLY_FREE:
        return _is_coloured(rest) and _is_coloured(measure_residual(_without_worst(slots, rest), qam))
    return wrong_gains(qam, detect(slots, qam, batch.MMSE)) is not None  # which the estimates would have taken up


def _is_coloured(rest: Residual) -> bool:
    return colour_of(rest.covariance, len(rest.slot_levels)) > _PLAIN_COLOUR


def _without_worst(slots: Problem, rest: Residual) -> Problem:
    """As in `_typical`. A single slot with wrong decisions can colour the residual."""
    return slots.select(np.sort(np.argsort(rest.slot_levels)[: len(slots.y) * 9 // 10])).compact()


def _bar(dimensions: float) -> float:
    return _PLAINLY_OFF * math.exp(_DEVIATIONS / math.sqrt(dimensions))


def _typical(of_slots: np.ndarray) -> float:
    """The mean without the worst tenth. At a high load, a few slots go far wrong whatever the noise."""
    return float(np.sort(of_slots)[: len(of_slots) * 9 // 10].mean())


def learn_where_contradicted(problem: Problem, qam: Qam, unit: int = 1) -> list[Stretch]:
    """Each stretch of an array as it is stated, or with what it has taught. Stated differences between slots stay."""
    stretches = []
    for slots in pieces_of(problem, unit):
        part = problem.select(slots)
        if is_contradicted(part, qam):
            part = part.compact()
            part = part.with_even_noise(part.typical_noise)
            noise = learn(part, qam)
            stretches.append(Stretch.of(part, noise) if noise else Stretch(part, None))
        else:
            stretches.append(Stretch(part, None))
    return stretches


def contradiction(problem: Problem, qam: Qam) -> str | None:
    """In words, if there is one."""
    if not is_contradicted(problem, qam):
        return None
    stated = problem.typical_noise
    noise = learn(problem.with_even_noise(stated), qam)
    return _in_words(noise, stated) if noise else None


def _in_words(noise: Noise, stated: float) -> str:
    if noise.gain is not None or noise.is_linear:
        return "the stated noise variance and H do not fit: the users' symbols have a wrong gain, or are distorted"
    excess = noise.excess_db(stated)
    level = f"{abs(excess):.1f} dB {'above' if excess > 0 else 'below'} it" if stated else "not 0"
    colour = f", and its eigenvalues span {noise.spread_db:.0f} dB" if noise.colour else ""
    return f"the stated noise variance does not fit: the residual is {level}{colour}"


class NoiseWatch:
    """The same for a stream. Once that has contradicted its stated noise, a `NoiseTracker` follows it.

    The slots are tested at fixed places, ever further apart, so the result does not depend on how the stream is cut.

    Attributes:
        learns: if not, it only finds the `contradiction`.
    """

    def __init__(self) -> None:
        self.learns = True
        self.contradiction: str | None = None
        self.tracker = NoiseTracker()
        self._position = self._next_test = 0  # in the stream's slots
        self._tested: list[Problem] = []  # copies of the slots before the next test
        self._level = 0.0  # the typical stated one, when it was contradicted

    def follow(self, problem: Problem, qam: Qam, unit: int = 1) -> list[Stretch]:
        """Take the stream's next slots, which are whole units of `unit` slots."""
        trusted = 0
        while self.contradiction is None and trusted < len(problem.y):
            trusted += self._up_to_next_test(problem.select(slice(trusted, None)), qam, unit)
        if trusted == len(problem.y) or not self.learns:
            return [Stretch(problem, None)]
        rest = problem.select(slice(trusted, None)).compact().with_even_noise(self._level)
        as_stated = [Stretch(problem.select(slice(trusted)), None)] if trusted else []
        return as_stated + self.tracker.follow(rest, qam, unit)

    def _up_to_next_test(self, problem: Problem, qam: Qam, unit: int) -> int:
        """Returns how many of the slots that is."""
        window = math.ceil(_TESTED / unit) * unit
        if self._position == self._next_test:
            self._next_test += max(min(self._position, PIECE) // unit * unit, window)
        left = self._next_test - self._position
        count = min(left, len(problem.y))
        if count > left - window:
            self._tested.append(Problem.join([problem.select(slice(max(left - window, 0), count))]))
        self._position += count
        if self._position == self._next_test:
            slots, self._tested = Problem.join(self._tested), []
            self.contradiction = contradiction(slots, qam)
            if self.contradiction:
                self._level = slots.typical_noise
                self.tracker.follow(slots.with_even_noise(self._level), qam, unit)
        return count
