"""What `detector` and `receiver` share: their inputs y, H and noise variance, and their model of the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ...chain.link import Link
from ...detection import Detector, Noise
from ...detection.conditioning import LEARN, checked_problem, is_learnt
from ...detection.detector import NoiseVariance
from ...detection.problem import Problem
from ...detection.stated import NoiseWatch
from ...detection.tracking import NoiseTracker
from ...support import checks
from ..runtime.block import Engine, setter
from ..runtime.framed import FramedBlock, Tag, batch_slots
from ..runtime.messages import (
    ERASED,
)
from ..runtime.ports import Port
from .ports import observation_ports


class FixedNoise(NamedTuple):
    """The noise as the block's options give it. With neither field, it comes from the third port."""

    variance: float | np.ndarray | str | None = None
    covariance: np.ndarray | None = None


class ObservingBlock(FramedBlock[Engine]):
    """A block that takes y, H and a noise variance, in units of `slots` slots."""

    set_noise_variance = setter("noise_variance")
    set_noise_covariance = setter("noise_covariance")
    set_channel_error_variance = setter("channel_error_variance")
    set_iterations = setter("iterations")
    set_tolerance = setter("tolerance")
    set_variance = setter("variance")
    set_damping = setter("damping")

    def __init__(
        self, link: Link, slots: int, outputs: Sequence[Port], per_antenna_noise: bool, **options: object
    ) -> None:
        noise_length = 0
        if options["noise_variance"] is None and options["noise_covariance"] is None:
            noise_length = link.antennas if per_antenna_noise else 1
        self._slots = self._ep_slots = 0
        self._tracker, self._watch = NoiseTracker(), NoiseWatch()
        inputs = observation_ports(link, slots, noise_length)
        super().__init__(link, inputs, outputs, batch_slots(link) // slots, **options)

    def ep_share(self) -> float:
        """The share of slots so far that needed EP."""
        return self._ep_slots / max(self._slots, 1)

    def learnt_noise(self) -> Noise | None:
        """The present model, if the noise is being learnt."""
        return self._tracker.noise or (self._watch.tracker.noise if self._watch.learns else None)

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._tracker, self._watch = NoiseTracker(), NoiseWatch()

    def _checked_noise(self, variance: ArrayLike | None, covariance: ArrayLike | None) -> FixedNoise:
        antennas, has_noise_port = self.link.antennas, len(self.inputs) == 3
        if has_noise_port != (variance is None and covariance is None):
            raise ValueError("noise_variance adds or removes a port, so it cannot change between None and a value")
        Detector().detect([[1, 1j]] * 2, [[[1], [1]]], LEARN)  # the check of a stated level needs these kernels too
        if covariance is not None:
            covariance = checks.array("noise_covariance", covariance, np.complex128, antennas, antennas).copy()
            checked_problem(np.ones((1, antennas)), np.ones((1, antennas, 1)), variance, noise_covariance=covariance)
            return FixedNoise(covariance=covariance)
        if variance is None:
            return FixedNoise()
        if is_learnt(variance):
            return FixedNoise(LEARN)
        if np.ndim(variance) == 0:
            return FixedNoise(checks.number("noise_variance", np.asarray(variance).item(), 0))
        levels = checks.array("noise_variance", np.ravel(variance), np.float32, antennas)
        if not (np.isfinite(levels) & (levels >= 0)).all():
            raise ValueError(f"noise_variance must be finite and not negative, got {variance!r}")
        return FixedNoise(levels[None].copy())

    def _read(
        self, inputs: Sequence[np.ndarray], noise: FixedNoise, detector: Detector, channel_error_variance: float
    ) -> list[Problem]:
        """The batch, with white noise. A stated level is tested now and then, and a contradiction is logged."""
        link, qam, unit = self.link, detector.settings.qam, self.inputs[0].items
        variance: NoiseVariance = noise.variance
        if len(inputs) == 3:
            variance = np.where(inputs[2] < 0, np.nan, inputs[2])  # a bad value erases only its own slots
        h, offset = inputs[1].reshape(-1, link.antennas, link.users), self.position * unit % link.coherence
        problem = checked_problem(
            inputs[0], h, variance, channel_error_variance, link.coherence, offset, noise_covariance=noise.covariance
        )
        if is_learnt(variance):
            return [stretch.problem for stretch in self._tracker.follow(problem, qam, unit)]
        watch, was_contradicted = self._watch, self._watch.contradiction
        watch.learns = detector.algorithm == "auto"
        stretches = watch.follow(problem, qam, unit)
        if watch.contradiction and not was_contradicted:
            remedy = 'so from here on it is as with "learn"' if watch.learns else 'take the detector auto, or "learn"'
            self.log.warn(f"{watch.contradiction}; {remedy}")
        return [stretch.problem for stretch in stretches]

    def _count_slots(self, slots: int, ep_slots: int) -> None:
        self._slots += slots
        self._ep_slots += ep_slots

    def _tag_erased(self, is_erased: np.ndarray) -> int:
        """Tag the units that had unusable samples, and count them."""
        units = is_erased.nonzero()[0].tolist()
        self.tags += [Tag(unit, ERASED, pmt.PMT_T) for unit in units]
        return len(units)
