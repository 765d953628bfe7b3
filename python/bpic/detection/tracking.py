"""Which slots teach the noise model for which: in an array, and in a stream."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..qam import Qam
from .covariance import is_white
from .noise import Noise, learn, measure_residual, misfit, training_slots
from .problem import Problem


class Piece(NamedTuple):
    """Some slots, and the model of their noise."""

    slots: slice
    noise: Noise


class _Check(NamedTuple):
    fits: bool
    excess_variance: np.ndarray  # [K]: by how much each user's error tops its predicted variance


_UNKNOWN = Noise(1.0)  # stands in while no slot has been usable
_PIECE = 8192  # slots of an array that share one model
_CHECKED = 64  # the latest slots of a stream that show whether the model still fits
_REFRESH = 32  # memories after which a model is learnt again although it fits
_SLACK = 0.05  # the share, beyond its sampling error, by which a variance may be off before that is a change
_SMOOTHING = 0.3  # the weight of the latest check in a running mean
_MOST_DRIFT = 3.0  # a level that jumps by more has met a new interferer, or lost one

_WATCHED, _WATCH_PERIOD = 256, 1 << 17  # slots on which a stated level is checked, and from one check to the next
_PLAINLY_OFF_DB, _PLAINLY_COLOURED_DB = 3.0, 10.0


def learn_in_pieces(problem: Problem, qam: Qam, unit: int = 1) -> list[Piece]:
    """The noise of each stretch of an array, from that stretch alone. Stretches are whole units of `unit` slots."""
    units = len(problem.y) // unit
    count = max(min(round(len(problem.y) / _PIECE), units), 1)
    edges = [units * index // count * unit for index in range(count + 1)]
    return [Piece(part, learn(problem.select(part), qam) or _UNKNOWN) for part in map(slice, edges, edges[1:])]


class NoiseTracker:
    """Follows the noise of a stream. Pass it as `noise_variance` with each part of the stream, in order.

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

    def follow(self, problem: Problem, qam: Qam, unit: int = 1) -> list[Piece]:
        """The model for each stretch of the next slots, which are whole units of `unit` slots."""
        pieces: list[Piece] = []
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
            pieces.append(Piece(slice(start, stop), noise))
            start = stop
        needed = _memory(problem.y.shape[1]) - (self._next_change - self._position)
        # The caller's memory does not last, so what the next change needs of it is copied.
        self._past = [Problem.join([p]) if p.h is problem.h else p for p in self._latest(needed)]
        return pieces or [Piece(slice(0, 0), self.noise or _UNKNOWN)]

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
            if self.noise.colour is not None:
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


class NoiseWatch:
    """Checks now and then that a stream's stated noise level fits its residual.

    Attributes:
        measured: the noise that the last check found, in units of the stated level; None before the first.
    """

    def __init__(self) -> None:
        self.measured: Noise | None = None
        self._wait, self._has_warned = 0, False
        self._kept: list[Problem] = []

    def is_due(self, slots: int) -> bool:
        """Count `slots` more, and tell whether `check` wants them."""
        self._wait -= slots
        return self._wait <= 0 and not self._has_warned

    def check(self, problem: Problem, qam: Qam, last: bool = False) -> str | None:
        """A warning, at most once. Slots are collected until there are enough, or these are the `last`."""
        self._kept.append(Problem.join([training_slots(problem, _WATCHED)]))
        if sum(len(part.y) for part in self._kept) < (1 if last else _WATCHED):
            self._kept = [part for part in self._kept if len(part.y)]
            return None
        slots, self._kept, self._wait = Problem.join(self._kept), [], _WATCH_PERIOD
        if not (slots.noise > 0).all():  # stated as free of noise, which no finite ratio describes
            slots = slots._replace(noise=np.maximum(slots.noise, 1e-9 * np.mean(np.abs(slots.y) ** 2)))
        scale = slots.noise.astype(np.float32) ** -0.5
        self.measured = noise = learn(
            slots._replace(y=slots.y * scale[slots.owner, None], h=slots.h * scale[:, None, None]), qam
        )
        if noise is None or (abs(noise.excess_db(1)) < _PLAINLY_OFF_DB and noise.spread_db < _PLAINLY_COLOURED_DB):
            return None
        self._has_warned, excess = True, noise.excess_db(1)
        colour = f", and its eigenvalues span {noise.spread_db:.0f} dB" if noise.colour else ""
        return (
            f"the stated noise variance does not fit: the residual is {abs(excess):.1f} dB "
            f'{"above" if excess > 0 else "below"} it{colour}; set the noise variance to "learn"'
        )
