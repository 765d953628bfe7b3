"""From received samples to payload bits."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .detection import DETECTORS, Detection, Detector
from .detection.conditioning import pose
from .detection.problem import Problem
from .fit import explains
from .interleaver import Interleaver
from .link import Link, check_link
from .polar import DECODERS, SURE, Decoding, PolarDecoder
from .qam import Qam
from .simd import kernel
from .transmitter import Transmitter

_CHUNK_BITS = 1 << 16  # coded bits that pass through all stages at a time
_CERTAIN = 1e4  # the prior LLR of a bit whose codeword has passed its CRC


class Reception(NamedTuple):
    """With a codeword for each user, the first four fields have a user axis after F."""

    bits: np.ndarray  #: [F, A]; a failed frame holds the best guess
    crc_ok: np.ndarray  #: [F]; on an uncoded link, whether the frame's samples were usable
    steps: np.ndarray  #: [F]: the decoder's, over all rounds
    operations: np.ndarray  #: [F]: likewise
    rounds: np.ndarray  #: [F]
    iterations: np.ndarray  #: [F]: the detector's in the first round, summed over the slots
    ep_slots: np.ndarray  #: [F]: slots that needed EP
    damaged: np.ndarray  #: [F]: some slot was unusable and was treated as an erasure

    @classmethod
    def join(cls, parts: list["Reception"]) -> "Reception":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts)))


@kernel
def _summarise(
    iterations: np.ndarray, used_ep: np.ndarray, erased: np.ndarray, totals: np.ndarray, damaged: np.ndarray
) -> None:
    """Each frame's rounds, iterations and EP slots. In NumPy this would be a tenth of one frame's latency."""
    for frame in range(len(damaged)):
        slots = len(erased) // len(damaged)
        totals[0, frame] = 1
        for slot in range(frame * slots, (frame + 1) * slots):
            totals[1, frame] += iterations[slot]
            totals[2, frame] += used_ep[slot]
            damaged[frame] |= erased[slot]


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
        detector: a name from `DETECTORS`, or a `Detector`. With "auto", a frame that fails its CRC is detected again
            with EP in every slot.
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
        detector: str | Detector = "auto",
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
        self.workers = checks.integer("workers", workers, 1, 1024)
        self.max_log, self.plausibility = bool(max_log), bool(plausibility)
        self._qam, self._interleaver, self._transmitter = Qam(link.qam), Interleaver(link), Transmitter(link)
        if not isinstance(detector, Detector):
            detector = Detector(link.qam, checks.choice("detector", detector, DETECTORS))
        if detector.settings.qam.order != link.qam:
            raise ValueError(f"detector must be for the link's {link.qam}-QAM, got {detector.settings.qam.order}-QAM")
        self.detector = self._retry_detector = detector
        self.channel_error_variance = (
            checks.number("channel_error_variance", channel_error_variance, 0) or detector.channel_error_variance
        )
        if detector.algorithm == "auto":
            _, iterations, tolerance, damping, _ = detector.settings
            self._retry_detector = Detector(link.qam, "ep", iterations, tolerance, damping=damping)
        self.decoder = self._choose_decoder(decoder, checks.integer("list_size", list_size, 1, checks.MAX_LIST_SIZE))
        self._pool: ThreadPoolExecutor | None = None

    def _choose_decoder(self, decoder: str | PolarDecoder, list_size: int) -> PolarDecoder | None:
        code = self.link.code
        if isinstance(decoder, PolarDecoder):
            if repr(decoder.code) != repr(code):
                raise ValueError(f"decoder must be for the link's {code}, got one for {decoder.code}")
            return decoder
        checks.choice("decoder", decoder, DECODERS)
        # A joint codeword is checked against the samples, which say far more than its LLRs.
        on_llrs = None if self.plausibility and self.link.per_user else False
        return None if code is None else PolarDecoder(code, decoder, list_size, plausibility=on_llrs)

    def receive(
        self,
        y: Any,
        h: Any,
        noise_variance: Any,
        channel_error_variance: Any = None,
        *,
        coherence: int | None = None,
        offset: int = 0,
    ) -> Reception:
        """Receive whole frames: `y` is [F·Θ, N]. The arguments are those of `Detector.detect`."""
        link = self.link
        error = self.channel_error_variance if channel_error_variance is None else channel_error_variance
        problem = pose(y, h, noise_variance, error, coherence, offset, link.antennas, link.users)
        frames, extra = divmod(len(problem.y), link.slots)
        if extra:
            raise ValueError(
                f"y must hold whole frames of {link.slots} slots, got {frames} frames and a partial one of {extra}"
            )
        size = max(16, min(_CHUNK_BITS // link.coded_bits, -(-frames // self.workers))) * link.slots
        if len(problem.y) <= size:
            return self._receive(problem)
        chunks = [problem.select(slice(first, first + size)) for first in range(0, len(problem.y), size)]
        if self.workers == 1:
            return Reception.join([self._receive(chunk) for chunk in chunks])
        self._pool = self._pool or ThreadPoolExecutor(self.workers, "bpic")
        return Reception.join(list(self._pool.map(self._receive, chunks)))

    def warm_up(self) -> None:
        """Load or compile every kernel that `receive` may need, so that no frame waits for one."""
        link = Link(1, 1, self.link.qam, 32, 20)
        name = self.decoder.algorithm if self.decoder else "sc"
        x = Transmitter(link).transmit(np.ones((2, 20)))
        x[link.slots :] = 0  # a frame that fails
        Receiver(link, self.detector, 2, min(self.rounds, 2), decoder=name).receive(x, np.ones((1, 1, 1)), 0.1)

    def _receive(self, problem: Problem) -> Reception:
        found = self.detector.solve(problem)
        llr, decoded = self._decode(problem, found)
        totals, damaged = np.zeros((3, len(llr)), np.int64), np.zeros(len(llr), bool)
        _summarise(*found[2:], totals, damaged)
        result = Reception(*decoded[:4], totals[0], totals[1], totals[2], damaged)
        if self.decoder is None:
            result.crc_ok[result.damaged] = False
        elif np.count_nonzero(decoded.crc_ok) < decoded.crc_ok.size:
            self._retry(problem, llr, result, self.decoder)
        return result

    def _decode(self, problem: Problem, found: Detection) -> tuple[np.ndarray, Decoding]:
        """Returns each codeword's LLRs, and its decoding."""
        link = self.link
        llr = self._interleaver.deinterleave(self._qam.llr(found.mean, found.variance, self.max_log))
        llr = llr.reshape(len(llr), *link.payload_shape[:-1], link.codeword_bits)
        if self.decoder is None:
            idle = np.zeros(llr.shape[:-1], np.int64)
            return llr, Decoding((llr < 0).view(np.uint8), idle == 0, idle, idle.copy(), idle)
        variance = np.zeros((len(llr), link.codewords_per_frame), np.float32)
        _harmonic_means(found.variance, variance)
        decoded = self.decoder.decode(llr, self._qam.equivalent_variance(variance))
        if self.plausibility and not link.per_user:
            # After feedback the LLRs lean towards the code, so their own margin proves nothing.
            unsure = (decoded.crc_ok & (decoded.margin < (SURE if problem.prior is None else np.inf))).nonzero()[0]
            if len(unsure):
                x = self._transmitter.transmit(decoded.bits[unsure])
                decoded.crc_ok[unsure] = explains(problem.select(self._slots(unsure)), x, link.slots, link.frame_bits)
        return llr, decoded

    def _slots(self, frames: np.ndarray) -> np.ndarray:
        return (frames[:, None] * self.link.slots + np.arange(self.link.slots)).ravel()

    def _retry(self, problem: Problem, llr: np.ndarray, result: Reception, decoder: PolarDecoder) -> None:
        """Give the failed frames their further chances, and update `result` and `llr`."""

        def failed() -> np.ndarray:
            return ~result.crc_ok.reshape(len(llr), -1).all(axis=1)

        def attempt(frames: np.ndarray, prior: np.ndarray | None) -> None:
            part = problem.select(self._slots(frames))._replace(prior=prior)
            found = self._retry_detector.solve(part)
            llr[frames], decoded = self._decode(part, found)
            passed = result.crc_ok[frames]
            result.bits[frames] = np.where(passed[..., None], result.bits[frames], decoded.bits)
            result.crc_ok[frames] |= decoded.crc_ok
            result.steps[frames] += decoded.steps
            result.operations[frames] += decoded.operations
            result.ep_slots[frames] = found.used_ep.reshape(len(frames), -1).sum(axis=1)

        if self._retry_detector is not self.detector:
            frames = (failed() & (result.ep_slots < self.link.slots)).nonzero()[0]
            if len(frames):
                attempt(frames, None)
        for _ in range(1, self.rounds):
            frames = failed().nonzero()[0]
            if not len(frames):
                break
            prior = decoder.feedback(llr[frames])
            passed = result.crc_ok[frames]
            prior[passed] = _CERTAIN - 2 * _CERTAIN * decoder.code.encode(result.bits[frames][passed])
            attempt(frames, self._interleaver.interleave(prior.reshape(len(frames), -1)))
            result.rounds[frames] += 1
