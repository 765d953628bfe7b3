"""The detector as a block."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...chain.link import Link, check_link
from ...detection import Detection, Detector
from ...plugins.user_functions import Function
from ..runtime.block import setter
from ..runtime.ports import Port
from .observing import FixedNoise, ObservingBlock


class _Engine(NamedTuple):
    detector: Detector
    noise: FixedNoise


class detector(ObservingBlock[_Engine]):
    """y[N], H[N·K] and the noise variance to mean[K] and variance[K]. The options are those of `bpic.Detector`.

    Giving `noise_variance` (a number, one for each antenna, or "learn") or `noise_covariance` removes that port.
    `per_antenna_noise` makes the port a vector of N. A slot with unusable samples gets the tag `erased`.
    """

    set_algorithm = setter("algorithm")

    def __init__(
        self,
        link: Link,
        algorithm: str | Function = "auto",
        noise_variance: ArrayLike | None = None,
        iterations: int = 10,
        tolerance: float = 1e-4,
        variance: str = "full",
        damping: float | None = None,
        channel_error_variance: float = 0.0,
        per_antenna_noise: bool = False,
        noise_covariance: ArrayLike | None = None,
    ) -> None:
        self._erased = 0
        outputs = [Port(np.complex64, check_link(link).users), Port(np.float32, link.users, optional=True)]
        super().__init__(
            link,
            1,
            outputs,
            per_antenna_noise,
            algorithm=algorithm,
            noise_variance=noise_variance,
            noise_covariance=noise_covariance,
            iterations=iterations,
            tolerance=tolerance,
            variance=variance,
            damping=damping,
            channel_error_variance=channel_error_variance,
        )

    def build(self, noise_variance: ArrayLike | None, noise_covariance: ArrayLike | None, **options: Any) -> _Engine:
        detector = Detector(self.link.qam, **options)
        detector.detect([[1]], [[[1]]], 1.0)
        return _Engine(detector, self._checked_noise(noise_variance, noise_covariance))

    def erased_slots(self) -> int:
        """Slots so far whose samples were unusable."""
        return self._erased

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        detector, noise = self.engine
        stretches = self._read(inputs, noise, detector, detector.channel_error_variance)
        detection = Detection.join([detector.solve(stretch) for stretch in stretches])
        self._count_slots(count, np.count_nonzero(detection.used_ep))
        self._erased += self._tag_erased(detection.erased)
        return [detection.mean, detection.variance]
