"""One front for all detectors."""

import copy
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..plugins.user_functions import Function
from ..qam import Qam
from ..support import checks
from .conditioning import NoiseVariance, checked_problem, is_learnt
from .kernels import batch
from .noise import Noise
from .problem import Detection, Problem, Settings
from .stated import learn_where_contradicted
from .table import look_up
from .tracking import learn_in_pieces

VARIANCE_FORMS = ("full", "approximate")


class Detector:
    """Separates the users of y = H·x + noise, slot by slot.

    Args:
        qam: the constellation's order.
        algorithm: one of `DETECTORS`; or your own function, or its name as "module:function". That takes y [S, N],
            h [S, N, K], the noise variance [S] and the QAM order, and returns mean and variance, each [S, K].
        iterations: the most iterations.
        tolerance: a slot stops once no user's estimate moves by more than this.
        variance: the BSO's variance in B-PIC-DSC and IB-PIC-DSC. "approximate" is the paper's short form σ²/‖h‖²,
            which understates the error wherever interference is left.
        damping: the weight of the previous iterate in EP, AMP and their variants. None takes the paper's value.
        channel_error_variance: the default of the argument of `detect`.

    Attributes:
        noise: the `Noise` that the last call has learnt, or None.

    >>> Detector(4).detect([[1 + 1j, 1 + 1j]], [[[1], [1]]], 0.5).variance.round(3)
    array([[0.25]], dtype=float32)
    """

    def __init__(
        self,
        qam: int = 4,
        algorithm: str | Function = "auto",
        iterations: int = 10,
        tolerance: float = 1e-4,
        variance: str = "full",
        damping: float | None = None,
        channel_error_variance: float = 0.0,
    ) -> None:
        self.algorithm, entry = look_up("algorithm", algorithm)
        self.channel_error_variance = checks.number("channel_error_variance", channel_error_variance, 0)
        self._run = entry.run
        self.noise: Noise | None = None
        self.settings = Settings(
            qam if isinstance(qam, Qam) else Qam(qam),
            checks.integer("iterations", iterations, 1, 10_000),
            checks.number("tolerance", tolerance, 0),
            entry.damping if damping is None else checks.number("damping", damping, 0, 0.999),
            checks.choice("variance", variance, VARIANCE_FORMS) == "full",
        )

    @classmethod
    def of(cls, qam: int, detector: "DetectorChoice") -> "Detector":
        """`detector` itself if it is one for this constellation, or else the one that it names."""
        if not isinstance(detector, Detector):
            look_up("detector", detector)
            return cls(qam, detector)
        if detector.settings.qam.order != qam:
            raise ValueError(f"detector must be for the link's {qam}-QAM, got {detector.settings.qam.order}-QAM")
        return detector

    def for_qam(self, qam: int) -> "Detector":
        """The same for any constellation."""
        other = copy.copy(self)
        other.settings = self.settings._replace(qam=Qam(qam))
        return other

    def detect(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_variance: NoiseVariance = None,
        channel_error_variance: ArrayLike | None = None,
        *,
        prior: ArrayLike | None = None,
        coherence: int | None = None,
        offset: int = 0,
        noise_covariance: ArrayLike | None = None,
    ) -> Detection:
        """Detect slots `y`, [S, N], sent through `h`, [S/coherence, N, K], or one [N, K] for all.

        A slot whose y, H or noise variance is not finite, or whose H is all zero, is marked as erased.

        Args:
            noise_variance: of the complex sample: a number, one for each H, or one for each antenna as [1, N] or
                [S/coherence, N]. "learn" takes level and covariance from these slots. So does `auto`, where 32
                or more of them plainly contradict what it is told.
            noise_covariance: in place of `noise_variance`: E[n·nᴴ] as [N, N], or one for each H.
            channel_error_variance: the variance of each entry of h less the true channel, where that error is
                independent of the channel: a number, or one for each H. It is γ² for the emulator's γ.
            prior: LLRs [S, m·K] of the sent bits. The result for each user leaves that user's own prior out.
                `zf`, `mmse-sic` and `ml` make no use of it.
            coherence, offset: for slots cut from a stream, where slot s belongs to `h[(s + offset) // coherence]`.
        """
        error = self.channel_error_variance if channel_error_variance is None else channel_error_variance
        problem = checked_problem(y, h, noise_variance, error, coherence, offset, noise_covariance=noise_covariance)
        if prior is not None:
            width = problem.h.shape[2] * self.settings.qam.bits_per_symbol
            prior = checks.array("prior", prior, np.float32, len(problem.y), width)
            problem = problem._replace(prior=np.nan_to_num(prior).clip(-1e4, 1e4))
        return Detection.join([self.solve(part) for part in self.stretches(problem, is_learnt(noise_variance))])

    def stretches(self, problem: Problem, learn: bool, unit: int = 1) -> list[Problem]:
        """`problem` in whole units of `unit` slots, each whitened by any noise that was learnt for it."""
        if not learn and self.algorithm != "auto":
            return [problem]
        found = (learn_in_pieces if learn else learn_where_contradicted)(problem, self.settings.qam, unit)
        self.noise = next((stretch.noise for stretch in reversed(found) if stretch.noise), None)
        return [stretch.problem for stretch in found] if self.noise else [problem]

    def with_qam(self, qam: int) -> "Detector":
        """A copy for another constellation."""
        other = copy.copy(self)
        other.settings = self.settings._replace(qam=Qam(qam))
        return other

    def for_retries(self) -> "Detector":
        """For `auto`, a copy that takes EP in every slot. Any other has no better way."""
        if self.algorithm != "auto":
            return self
        other = copy.copy(self)
        other._run = partial(batch.run, batch.CALIBRATED_EP)
        return other

    def solve(self, problem: Problem) -> Detection:
        """Detect input that is already checked."""
        found = self._run(problem, self.settings)
        if problem.distortion is not None:
            found.variance[:] += problem.distortion
        return found


#: a name from `DETECTORS`, a user's function or its name, or a `Detector`
DetectorChoice = str | Function | Detector
