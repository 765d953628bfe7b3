"""Which slots teach the noise model for which: in an array, and in a stream."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..qam import Qam
from .covariance import is_white
from .noise import Noise, learn
from .problem import Problem
from .residual import measure_residual, misfit, training_slots


class Stretch(NamedTuple):
    """Some slots that are ready for a detector."""

    problem: Problem
    noise: Noise | None  #: the model that has made their noise white; None if it is as stated

    @classmethod
    def of(cls, problem: Problem, noise: Noise) -> "Stretch":
        return cls(noise.apply(problem), noise)


class _Piece(NamedTuple):
    slots: slice
    noise: Noise


class _Check(NamedTuple):
    fits: bool
    excess_variance: np.ndarray  # [K]: by how much each user's error tops its predicted variance


_UNKNOWN = Noise(1.0)  # stands in while no slot has been usable
PIECE = 8192  #: slots of an array that share one model
_CHECKED = 64  # the latest slots of a stream that show whether the model still fits
_REFRESH = 32  # memories after which a model is learnt again although it fits
_SLACK = 0.05  # the share, beyond its sampling error, by which a variance may be off before that is a change
_SMOOTHING = 0.3  # the weight of the latest check in a running mean
_MOST_DRIFT = 3.0  # a level that jumps by more has met a new interferer, or lost one


def pieces_of(problem: Problem, unit: int) -> list[slice]:
    """The stretches of an array that each get a model of their own. They are whole units of `unit` slots."""
    units = len(problem.y) // unit
    count = max(min(round(len(problem.y) / PIECE), units), 1)
    edges = [units * index // count * unit for index in range(count + 1)]
    return list(map(slice, edges, edges[1:]))


def learn_in_pieces(problem: Problem, qam: Qam, unit: int = 1) -> list[Stretch]:
    """The noise of each stretch of an array, from that stretch alone."""
    parts = [problem.select(slots) for slots in pieces_of(problem, unit)]
    return [Stretch.of(part, learn(part, qam) or _UNKNOWN) for part in parts]


class NoiseTracker:
    """Follows the noise of a stream.

    The model changes only at fixed places in the stream, and is learnt from the slots before each. So nothing waits,
    and the result does not depend on how the stream is cut. The first unit teaches itself.

    Attributes:
        noise: the present model, or None until a slot has been usable.
    """

    def __init__(self) -> None:
        self.noise: Noise | None = None
        self._position = self._next_change = 0  # in the stream's slots
        self._age = self._learnt_at = 0  # in slots since the first model
        self._past: list[Problem] = []
        self._excess_variance = np.zeros((), np.float32)

    def follow(self, problem: Problem, qam: Qam, unit: int = 1) -> list[Stretch]:
        """Take the stream's next slots, which are whole units of `unit` slots."""
        pieces: list[_Piece] = []
        start = 0
        while start < len(problem.y):
            if self._position == self._next_change:
                self._change(problem.select(slice(start, start + unit)), qam)
            stop = min(start + self._next_change - self._position, len(problem.y))
            self._past.append(problem.select(slice(start, stop)))
            self._position += stop - start
            noise = self.noise or _UNKNOWN
            if pieces and pieces[-1].noise is noise:
                start = pieces.pop().slots.start
            pieces.append(_Piece(slice(start, stop), noise))
            start = stop
        needed = _memory(problem.y.shape[1]) - (self._next_change - self._position)
        # The caller's memory does not last, so what the next change needs of it is copied.
        self._past = [Problem.join([p]) if p.h is problem.h else p for p in self._latest(needed)]
        return [Stretch.of(problem.select(slots), noise) for slots, noise in pieces] or [Stretch(problem, self.noise)]

    def _latest(self, slots: int) -> list[Problem]:
        parts: list[Problem] = []
        for part in reversed(self._past):
            if slots > 0:
                parts.insert(0, part if len(part.y) <= slots else part.select(slice(-slots, None)))
                slots -= len(part.y)
        return parts

    def _change(self, coming: Problem, qam: Qam) -> None:
        unit, memory = len(coming.y), _memory(coming.y.shape[1])
        if self.noise is None:
            self.noise, self._age = learn(coming, qam), 0
        elif self._age <= memory:
            self._relearn(qam, memory, None)
        else:
            fits, excess_variance = self._check(self.noise, qam)
            if not fits or self._age - self._learnt_at >= _REFRESH * memory:
                self._relearn(qam, memory, self.noise)
            if self.noise.colour is not None and not self.noise.is_linear:
                # Real noise drifts, so a model does worse on the next slots than on those that taught it.
                self._excess_variance = self._excess_variance + _SMOOTHING * (excess_variance - self._excess_variance)
                self.noise = dataclasses.replace(self.noise, distortion=np.maximum(self._excess_variance, 0))
        # White noise is checked seldom, so that learning costs little where there is nothing to learn.
        period = 2 * memory if self.noise is None or self.noise.colour is None else memory // 4
        length = max(min(self._age, period) // unit, 1) * unit
        self._age += length
        self._next_change += length

    def _relearn(self, qam: Qam, memory: int, earlier: Noise | None) -> None:
        fresh = learn(Problem.join(self._latest(memory)), qam, earlier)
        # A few usable slots amid erasures do not replace a model that many have taught.
        if fresh is not None and (self.noise is None or fresh.slots >= min(self.noise.slots, _CHECKED)):
            self.noise, self._learnt_at = fresh, self._age

    def _check(self, noise: Noise, qam: Qam) -> _Check:
        """Try `noise` on the latest slots."""
        slots = training_slots(Problem.join(self._latest(_CHECKED)), _CHECKED)
        if not len(slots.y):
            return _Check(True, self._excess_variance)
        if noise.is_linear:  # its level is by design less than the residual's
            return _Check(False, self._excess_variance)
        rest = measure_residual(noise.apply(slots), qam)
        bare = rest.detection.variance
        predicted = bare + (0 if noise.distortion is None else noise.distortion)
        ratio = misfit(qam, rest.detection.mean, predicted)
        fits = is_white(rest.covariance, len(slots.y)) and all(
            abs(math.log(max(value, 1e-30))) < _SLACK + 3 / math.sqrt(count)
            for value, count in ((rest.level, slots.y.size), (ratio.mean(), ratio.size))
        )
        excess_variance = np.median(bare, axis=0) * ((ratio * predicted / bare).mean(axis=0) - 1)
        has_only_drifted = 1 / _MOST_DRIFT < rest.level < _MOST_DRIFT
        return _Check(fits, excess_variance if has_only_drifted else np.zeros_like(excess_variance))


def _memory(antennas: int) -> int:
    """The latest slots of a stream that teach the model. Real captures change within a thousand."""
    return max(512, min(16 * antennas, 4096))
