"""The receive side, as four blocks or as one."""

from typing import Any

import numpy as np
import pmt

from ...chain.interleaver import Interleaver
from ...chain.link import Link, check_link
from ...chain.receiver import Receiver
from ...detection import Detector, Noise, NoiseTracker
from ...detection.conditioning import LEARN, is_learnt, pose
from ...detection.tracking import NoiseWatch
from ...polar import DECODERS, PolarDecoder
from ...qam import Qam
from ...support import checks
from ..runtime.block import Port, setter
from ..runtime.framed import FramedBlock, Tag, batch_slots
from ..runtime.messages import ERASED
from .decoding import DecodingBlock
from .emulator import observation_ports


def _inputs(link: Link, slots: int, noise_variance: Any, noise_covariance: Any, per_antenna_noise: bool) -> list[Port]:
    length = check_link(link).antennas if per_antenna_noise else 1
    return observation_ports(link, slots, length if noise_variance is None and noise_covariance is None else 0)


class _Observing(FramedBlock):
    """A block that takes y, H and a noise variance."""

    set_noise_variance, set_noise_covariance = setter("noise_variance"), setter("noise_covariance")
    set_channel_error_variance = setter("channel_error_variance")
    set_iterations, set_tolerance = setter("iterations"), setter("tolerance")
    set_variance, set_damping = setter("variance"), setter("damping")
    _slots = _ep_slots = 0
    _tracker = NoiseTracker()  # each run has its own

    def ep_share(self) -> float:
        """The share of slots so far that needed EP."""
        return self._ep_slots / max(self._slots, 1)

    def learnt_noise(self) -> Noise | None:
        """With the noise variance "learn": the present model, once there is one."""
        return self._tracker.noise

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._tracker, self._watch = NoiseTracker(), NoiseWatch()

    def _detector(self, algorithm: str, options: dict[str, Any]) -> Detector:
        names = ("iterations", "tolerance", "variance", "damping", "channel_error_variance")
        return Detector(self.link.qam, algorithm, **{name: options[name] for name in names})

    def _fixed_noise(self, options: dict[str, Any]) -> dict[str, Any]:
        """The noise arguments of `Detector.detect`; none if the noise comes from the port."""
        value, covariance, antennas = options["noise_variance"], options["noise_covariance"], self.link.antennas
        if (value is None and covariance is None) != (len(self.inputs) == 3):
            raise ValueError("noise_variance adds or removes a port, so it cannot change between None and a value")
        Detector().detect([[1, 1j]] * 2, [[[1], [1]]], LEARN)  # the check of a stated level needs these kernels too
        if covariance is not None:
            covariance = checks.array("noise_covariance", covariance, np.complex128, antennas, antennas).copy()
            pose(np.ones((1, antennas)), np.ones((1, antennas, 1)), value, noise_covariance=covariance)
            return {"noise_covariance": covariance}
        if value is None or is_learnt(value):
            return {} if value is None else {"noise_variance": value}
        if np.ndim(value) == 0:
            return {"noise_variance": checks.number("noise_variance", np.asarray(value).item(), 0)}
        levels = checks.array("noise_variance", np.ravel(value), np.float32, antennas)
        if not (np.isfinite(levels) & (levels >= 0)).all():
            raise ValueError(f"noise_variance must be finite and not negative, got {value!r}")
        return {"noise_variance": levels[None].copy()}

    def _arguments(self, inputs: tuple[np.ndarray, ...], noise: dict[str, Any]) -> dict[str, Any]:
        link = self.link
        # A bad value in the stream of noise variances erases only its own slots.
        noise = noise or {"noise_variance": np.where(inputs[2] < 0, np.nan, inputs[2])}
        offset = self.position * self.inputs[0].items % link.coherence
        arguments = {"y": inputs[0], "h": inputs[1].reshape(-1, link.antennas, link.users), "noise_variance": None,
                     "coherence": link.coherence, "offset": offset, **noise}  # fmt: skip
        if isinstance(arguments["noise_variance"], str):
            return arguments | {"noise_variance": self._tracker}
        if self._watch.is_due(len(inputs[0])):
            problem = pose(**arguments, channel_error_variance=self._options["channel_error_variance"])
            if warning := self._watch.check(problem, Qam(link.qam)):
                self.log.warn(warning)
        return arguments

    def _flag(self, erased: np.ndarray) -> int:
        """Tag the units that had unusable samples, and count them."""
        units = erased.nonzero()[0].tolist()
        self.tags += [Tag(unit, ERASED, pmt.PMT_T) for unit in units]
        return len(units)


class detector(_Observing):
    """y[N], H[N·K] and the noise variance to mean[K] and variance[K]. The options are those of `bpic.Detector`.

    Giving `noise_variance` (a number, one for each antenna, or "learn") or `noise_covariance` removes that port.
    `per_antenna_noise` makes the port a vector of N. A slot with unusable samples gets the tag `erased`.
    """

    set_algorithm = setter("algorithm")
    _erased = 0

    def __init__(
        self,
        link: Link,
        algorithm: str = "b-pic-dsc",
        noise_variance: Any = None,
        iterations: int = 10,
        tolerance: float = 1e-4,
        variance: str = "full",
        damping: float | None = None,
        channel_error_variance: float = 0.0,
        per_antenna_noise: bool = False,
        noise_covariance: Any = None,
    ) -> None:
        super().__init__(
            link,
            _inputs(link, 1, noise_variance, noise_covariance, per_antenna_noise),
            [Port(np.complex64, link.users), Port(np.float32, link.users, optional=True)],
            batch_slots(link),
            algorithm=algorithm,
            noise_variance=noise_variance,
            noise_covariance=noise_covariance,
            iterations=iterations,
            tolerance=tolerance,
            variance=variance,
            damping=damping,
            channel_error_variance=channel_error_variance,
        )

    def build(self, **options: Any) -> tuple[Detector, Any]:
        engine = self._detector(options["algorithm"], options)
        engine.detect([[1]], [[[1]]], 1.0)
        return engine, self._fixed_noise(options)

    def erased_slots(self) -> int:
        """Slots so far whose samples were unusable."""
        return self._erased

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        engine, noise = self.engine
        found = engine.detect(**self._arguments(inputs, noise))
        self._slots, self._ep_slots = self._slots + count, self._ep_slots + np.count_nonzero(found.used_ep)
        self._erased += self._flag(found.erased)
        return [found.mean, found.variance]


class llr_demapper(FramedBlock):
    """mean[K] and variance[K] to llr[m·K]. Positive means 0, unless `positive_is_one` as in gr-fec."""

    set_max_log, set_positive_is_one = setter("max_log"), setter("positive_is_one")

    def __init__(self, link: Link, max_log: bool = False, positive_is_one: bool = False) -> None:
        inputs = [Port(np.complex64, check_link(link).users), Port(np.float32, link.users)]
        super().__init__(
            link,
            inputs,
            [Port(np.float32, link.slot_bits)],
            batch_slots(link),
            max_log=max_log,
            positive_is_one=positive_is_one,
        )

    def build(self, **options: Any) -> tuple[Qam, bool, bool]:
        qam = Qam(self.link.qam)
        qam.llr([0], 1)
        return qam, options["max_log"], options["positive_is_one"]

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        qam, max_log, positive_is_one = self.engine
        llr = qam.llr(*inputs, max_log)
        return [-llr if positive_is_one else llr]


class deinterleaver(FramedBlock):
    """Θ items of llr[m·K] to llr[E]."""

    def __init__(self, link: Link) -> None:
        inputs = [Port(np.float32, check_link(link).slot_bits, link.slots)]
        super().__init__(link, inputs, [Port(np.float32, link.coded_bits)])

    def build(self, **options: Any) -> Interleaver:
        engine = Interleaver(self.link)
        engine.deinterleave(np.zeros((0, self.link.slot_bits), np.float32))
        return engine

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        return [self.engine.deinterleave(inputs[0])]


class polar_decoder(DecodingBlock):
    """llr[E] to bits[A], an optional crc_ok byte, and PDUs. The options are those of `bpic.PolarDecoder`."""

    set_algorithm, set_list_size = setter("algorithm"), setter("list_size")
    set_positive_is_one, set_plausibility = setter("positive_is_one"), setter("plausibility")

    def __init__(
        self,
        link: Link,
        algorithm: str = "sequential",
        list_size: int = 16,
        positive_is_one: bool = False,
        plausibility: bool | None = None,
    ) -> None:
        super().__init__(
            link,
            [Port(np.float32, check_link(link).coded_bits)],
            algorithm=algorithm,
            list_size=list_size,
            positive_is_one=positive_is_one,
            plausibility=plausibility,
        )

    def build(self, **options: Any) -> tuple[PolarDecoder | None, bool]:
        code, positive_is_one = self.link.code, options.pop("positive_is_one")
        checks.choice("algorithm", options["algorithm"], DECODERS)
        if code is None:
            return None, positive_is_one
        engine = PolarDecoder(code, **options)
        engine.decode(1 - 2.0 * code.encode(np.ones(code.payload_bits)))
        return engine, positive_is_one

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        engine, positive_is_one = self.engine
        llr = (-inputs[0] if positive_is_one else inputs[0]).reshape(count, -1, self.link.codeword_bits)
        if engine is None:
            return self.deliver(llr < 0, (np.abs(llr) > 0).all(axis=2))
        return self.deliver(*engine.decode(llr)[:2])


class receiver(_Observing, DecodingBlock):
    """y[N], H[N·K] and the noise variance to bits[A], an optional crc_ok byte, and PDUs.

    The options are those of `bpic.Receiver` and of the `detector` block. A frame in which some slot had unusable
    samples gets the tag `erased`; the code may still recover it.
    """

    set_detector, set_decoder, set_list_size = setter("detector"), setter("decoder"), setter("list_size")
    set_rounds, set_workers = setter("rounds"), setter("workers")
    set_max_log, set_plausibility = setter("max_log"), setter("plausibility")
    _damaged = 0

    def __init__(
        self,
        link: Link,
        noise_variance: Any = None,
        detector: str = "auto",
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
        noise_covariance: Any = None,
    ) -> None:
        DecodingBlock.__init__(
            self,
            link,
            _inputs(link, check_link(link).slots, noise_variance, noise_covariance, per_antenna_noise),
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

    def build(self, **options: Any) -> tuple[Receiver, Any]:
        names = ("list_size", "rounds", "workers", "decoder", "max_log", "plausibility")
        engine = Receiver(self.link, self._detector(options["detector"], options), **{n: options[n] for n in names})
        engine.warm_up()
        return engine, self._fixed_noise(options)

    def damaged_frames(self) -> int:
        """Frames so far in which some slot's samples were unusable."""
        return self._damaged

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        engine, noise = self.engine
        result = engine.receive(**self._arguments(inputs, noise))
        self._slots, self._ep_slots = self._slots + len(inputs[0]), self._ep_slots + int(result.ep_slots.sum())
        self._damaged += self._flag(result.damaged)
        return self.deliver(result.bits, result.crc_ok)
