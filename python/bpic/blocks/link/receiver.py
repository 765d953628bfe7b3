"""The link's whole receive side as one block."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...chain.link import Link, check_link
from ...chain.receiver import Receiver
from ...detection import Detector
from ...plugins.user_functions import Function
from ..runtime.block import setter
from .frame_output import FrameOutput
from .observing import FixedNoise, ObservingBlock
from .ports import decoded_ports


class _Engine(NamedTuple):
    receiver: Receiver
    noise: FixedNoise


class receiver(ObservingBlock[_Engine]):
    """y[N], H[N·K] and the noise variance to bits[A], an optional crc_ok byte, and PDUs.

    The options are those of `bpic.Receiver` and of the `detector` block. A frame in which some slot had unusable
    samples gets the tag `erased`; the code may still recover it.
    """

    set_detector = setter("detector")
    set_decoder = setter("decoder")
    set_list_size = setter("list_size")
    set_rounds = setter("rounds")
    set_workers = setter("workers")
    set_max_log = setter("max_log")
    set_plausibility = setter("plausibility")

    def __init__(
        self,
        link: Link,
        noise_variance: ArrayLike | None = None,
        detector: str | Function = "auto",
        list_size: int = 16,
        rounds: int = 1,
        workers: int = 1,
        decoder: str = "sequential",
        channel_error_variance: float = 0.0,
        per_antenna_noise: bool = False,
        iterations: int = 10,
        tolerance: float = 1e-4,
        variance: str = "full",
        damping: float | None = None,
        max_log: bool = False,
        plausibility: bool = True,
        noise_covariance: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            link,
            check_link(link).slots,
            decoded_ports(link),
            per_antenna_noise,
            noise_variance=noise_variance,
            noise_covariance=noise_covariance,
            detector=detector,
            list_size=list_size,
            rounds=rounds,
            workers=workers,
            decoder=decoder,
            channel_error_variance=channel_error_variance,
            iterations=iterations,
            tolerance=tolerance,
            variance=variance,
            damping=damping,
            max_log=max_log,
            plausibility=plausibility,
        )
        self._output, self._damaged = FrameOutput(self), 0

    def build(
        self,
        noise_variance: ArrayLike | None,
        noise_covariance: ArrayLike | None,
        detector: str | Function,
        list_size: int,
        rounds: int,
        workers: int,
        decoder: str,
        max_log: bool,
        plausibility: bool,
        **detector_options: Any,
    ) -> _Engine:
        receiver = Receiver(
            self.link,
            Detector(self.link.qam, detector, **detector_options),
            list_size,
            rounds,
            workers,
            decoder=decoder,
            max_log=max_log,
            plausibility=plausibility,
        )
        receiver.warm_up()
        return _Engine(receiver, self._checked_noise(noise_variance, noise_covariance))

    def frames(self) -> int:
        """Frames decoded so far."""
        return self._output.frames

    def failed_frames(self) -> int:
        """Frames in which a codeword has failed."""
        return self._output.failed_frames

    def damaged_frames(self) -> int:
        """Frames so far in which some slot's samples were unusable."""
        return self._damaged

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        receiver, noise = self.engine
        stretches = self._read(inputs, noise, receiver.detector, receiver.channel_error_variance)
        result = receiver.receive_stretches(stretches)
        self._count_slots(count * self.link.slots, int(result.ep_slots.sum()))
        self._damaged += self._tag_erased(result.damaged)
        return self._output.deliver(self, result.bits, result.crc_ok)
