"""From received samples to payload bits."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..coding.polar import DECODERS, Decoding, PolarDecoder
from ..detection import Detector, Noise
from ..detection.conditioning import checked_problem, is_learnt
from ..detection.detector import DetectorChoice, NoiseVariance
from ..detection.problem import Problem
from ..parallel.threads import ThreadPool
from ..qam import Qam
from ..simd import kernel
from ..support import checks
from .interleaver import Interleaver
from .link import Link, check_link
from .reception import Attempt, Reception
from .retries import Retries
from .transmitter import Transmitter
from .verdict import Verdict

_CHUNK_BITS = 1 << 16  # coded bits that pass through all stages at a time


@kernel
def _harmonic_means(variance: np.ndarray, means: np.ndarray) -> None:
    """Of each codeword's variances. That mean gives the mean LLR, and an erased slot does not swamp it."""
    flat, (frames, codewords) = variance.reshape(variance.size), means.shape
    for frame in range(frames):
        size = len(flat) // frames
        for codeword in range(codewords):
            total = np.float32(0)
            for at in range(frame * size + codeword, (frame + 1) * size, codewords):
                total += np.float32(1) / flat[np.uint64(at)]
            means[frame, codeword] = size / codewords / total


class Receiver:
    """Detector, demapper, deinterleaver and decoder.

    Args:
        detector: a name from `DETECTORS`, your own function or its name, or a `Detector`. With "auto", a frame that
            fails its CRC is detected again with EP in every slot.
        list_size: the decoder's L.
        rounds: the most rounds of detection and decoding. After the first, only frames that have failed go on, with
            `PolarDecoder.feedback` as the detector's priors. Users who have passed are cancelled exactly.
        workers: threads. The result does not depend on their number.
        decoder: a name from `DECODERS`, or a `PolarDecoder` for the link's code.
        channel_error_variance: the default of the argument of `receive`.
        max_log: use max-log LLRs.
        plausibility: fail frames that meet their CRC but fit the samples no better than noise could.
    """

    def __init__(
        self,
        link: Link,
        detector: DetectorChoice = "auto",
        list_size: int = 16,
        rounds: int = 1,
        workers: int = 1,
        *,
        decoder: str | PolarDecoder = "sequential",
        channel_error_variance: float = 0.0,
        max_log: bool = False,
        plausibility: bool = True,
    ) -> None:
        self.link = check_link(link)
        self.rounds = checks.integer("rounds", rounds, 1, 100)
        self._threads = ThreadPool(workers)
        self.workers = self._threads.count
        self.max_log, self.plausibility = bool(max_log), bool(plausibility)
        self._qam, self._interleaver = Qam(link.qam), Interleaver(link)
        self.detector = detector = Detector.of(link.qam, detector)
        self._retry_detector = detector.for_retries()
        self.channel_error_variance = (
            checks.number("channel_error_variance", channel_error_variance, 0) or detector.channel_error_variance
        )
        self.decoder = self._choose_decoder(decoder, checks.integer("list_size", list_size, 1, checks.MAX_LIST_SIZE))
        self._verdict = Verdict(link) if self.plausibility and self.decoder else None

    def _choose_decoder(self, decoder: str | PolarDecoder, list_size: int) -> PolarDecoder | None:
        code = self.link.code
        if isinstance(decoder, PolarDecoder):
            if repr(decoder.code) != repr(code):
                raise ValueError(f"decoder must be for the link's {code}, got one for {decoder.code}")
            return decoder
        checks.choice("decoder", decoder, DECODERS)
        # The verdict goes by the samples, which say far more than the LLRs that the decoder's own check has.
        return None if code is None else PolarDecoder(code, decoder, list_size, plausibility=False)

    @property
    def noise(self) -> Noise | None:
        """What was last learnt of the noise."""
        return self.detector.noise

    def receive(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_variance: NoiseVariance = None,
        channel_error_variance: ArrayLike | None = None,
        *,
        coherence: int | None = None,
        offset: int = 0,
        noise_covariance: ArrayLike | None = None,
    ) -> Reception:
        """Receive whole frames: `y` is [F·Θ, N]. The arguments are those of `Detector.detect`."""
        link = self.link
        error = self.channel_error_variance if channel_error_variance is None else channel_error_variance
        problem = checked_problem(
            y, h, noise_variance, error, coherence, offset, link.antennas, link.users, noise_covariance
        )
        frames, extra = divmod(len(problem.y), link.slots)
        if extra:
            raise ValueError(
                f"y must hold whole frames of {link.slots} slots, got {frames} frames and a partial one of {extra}"
            )
        return self.receive_stretches(self.detector.stretches(problem, is_learnt(noise_variance), link.slots))

    def receive_stretches(self, stretches: list[Problem]) -> Reception:
        """Receive checked input, whose noise is white, on all workers."""
        link = self.link
        frames = sum(len(part.y) for part in stretches) // link.slots
        size = max(16, min(_CHUNK_BITS // link.coded_bits, -(-frames // self.workers))) * link.slots
        if len(stretches) == 1 and frames * link.slots <= size:
            return self.solve(stretches[0])
        chunks = [chunk for part in stretches for chunk in part.split(size)]
        return Reception.join(self._threads.map(self.solve, chunks))

    def warm_up(self) -> None:
        """Load or compile every kernel that `receive` may need, so that no frame waits for one."""
        link = Link(1, 1, self.link.qam, 32, 20)
        name = self.decoder.algorithm if self.decoder else "sc"
        x = Transmitter(link).transmit(np.ones((2, 20)))
        x[link.slots :] = 0  # a frame that fails
        x[: link.slots] *= 2  # and one that needs the verdict
        Receiver(link, self.detector, 2, min(self.rounds, 2), decoder=name).receive(x, np.ones((1, 1, 1)), 0.1)

    def solve(self, problem: Problem) -> Reception:
        """Receive input that is already checked."""
        first = self._attempt(self.detector, problem)
        result = Reception.after(first)
        if self.decoder is None:
            result.crc_ok[result.damaged] = False
        elif np.count_nonzero(result.crc_ok) < result.crc_ok.size:
            retries = Retries(problem, first.llr, result, partial(self._attempt, self._retry_detector))
            if self._retry_detector is not self.detector:
                retries.with_ep()
            retries.with_feedback(self.rounds - 1, self.decoder, self._interleaver)
        return result

    def _attempt(self, detector: Detector, problem: Problem) -> Attempt:
        found = detector.solve(problem)
        attempt = Attempt(found, *self.decode(found.mean, found.variance, found.llr))
        if self._verdict is not None:
            self._verdict.apply(problem, attempt)
        return attempt

    def decode(
        self, mean: np.ndarray, variance: np.ndarray, llr: np.ndarray | None = None
    ) -> tuple[np.ndarray, Decoding]:
        """From a detector's output for whole frames to each codeword's LLRs and its decoding, by the CRC alone."""
        link = self.link
        llr = self._interleaver.deinterleave(self._qam.llr(mean, variance, self.max_log) if llr is None else llr)
        llr = llr.reshape(len(llr), *link.payload_shape[:-1], link.codeword_bits)
        if self.decoder is None:
            none = np.zeros(llr.shape[:-1], np.int64)
            bits, crc_ok = (llr < 0).view(np.uint8), np.ones(none.shape, bool)
            return llr, Decoding(bits, crc_ok, steps=none, operations=none.copy(), margin=none)
        typical = np.zeros((len(llr), link.codewords_per_frame), np.float32)
        _harmonic_means(variance, typical)
        return llr, self.decoder.decode(llr, self._qam.equivalent_variance(typical))
