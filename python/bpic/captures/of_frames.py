"""Decoding stored y and H."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ..chain.link import Link
from ..chain.receiver import Receiver
from ..chain.reception import Reception
from ..chain.transmitter import Transmitter
from ..detection import Detection
from ..detection.conditioning import LEARN, checked_problem
from ..detection.problem import Problem
from ..detection.stated import contradiction
from ..detection.tracking import learn_in_pieces
from ..files import Observations, read_observations
from ..files.array_file import ArrayFile
from ..ofdm.equaliser.errors import SymbolErrors, symbol_errors
from ..parallel.threads import ThreadPool
from ..qam import Qam
from ..support.file_io import save_array
from ..support.interrupts import ending_early, is_stopping, keep_work
from ..support.outputs import check_suffix
from ..support.report import as_text
from .job import INTERRUPTED, Job, place_of
from .options import ANY_ARRAYS, LINK, Options
from .summaries import report_frames

_CHUNK_SLOTS = 8192
_CHUNKS_A_WORKER = 8  # between two looks at Ctrl-C


class LearntNoise(NamedTuple):
    level: float  #: in the file's units
    spread_db: float  #: of its covariance's eigenvalues
    excess_db: float | None  #: against the file's noise variance, if it has one

    def __str__(self) -> str:
        text = f"learnt noise: level {self.level:.3g}, eigenvalue spread {self.spread_db:.1f} dB"
        if self.excess_db is not None:
            text += f", {self.excess_db:+.1f} dB against the file's noise variance"
        return text


@dataclasses.dataclass
class DecodedFrames:
    """The result of `decode` for stored y and H."""

    link: Link
    sent_bits: np.ndarray | None  #: the file's own, if it has them
    left_over: int  #: the slots of a partial last frame, which is not decoded
    notes: list[str]
    warnings: list[str] = dataclasses.field(default_factory=list)
    noise: LearntNoise | None = None
    detectors: dict[str, Reception] = dataclasses.field(default_factory=dict)
    #: of each detector, if the sent symbols or bits are known
    errors: dict[str, SymbolErrors] = dataclasses.field(default_factory=dict)
    is_drawn: bool = False  #: whether the `plot` was written

    def __repr__(self) -> str:
        return as_text(lambda report: report_frames(report, self))

    @property
    def frames(self) -> Reception:
        """Those of the first detector."""
        return next(iter(self.detectors.values()))

    @property
    def complete(self) -> bool:
        """Whether every frame is whole, and has passed."""
        return not self.left_over and bool(self.frames.crc_ok.all())


def decode_frames(files: list[str], options: Options, arrays: ArrayFile, job: Job) -> DecodedFrames:
    check_suffix("--output", job.output, (".npy",))
    stored = _read(files, options, arrays)
    link, threads, qam = stored.link, ThreadPool(job.workers), Qam(stored.link.qam)
    result = DecodedFrames(link, stored.bits, len(stored.y) % link.slots, stored.notes)
    rounds = 1 if job.rounds is None else job.rounds
    receivers = {name: Receiver(link, each, job.list_size, rounds) for name, each in job.detectors.items()}
    slots = len(stored.y) - result.left_over
    error_variance = (options.channel_error_variance or 0.0) / stored.scale**2
    stated = 1.0 if stored.noise_variance is None else stored.noise_variance
    problem = checked_problem(stored.y[:slots], stored.h, stated, error_variance, link.coherence)
    is_stated = options.no_learn or options.noise_variance not in (None, LEARN)
    if is_stated and stored.noise_variance is None:
        raise ValueError(f"{files[0]}: gives no noise variance; supply --noise-variance, or let it be learnt")
    if is_stated and (warning := contradiction(problem, qam)):
        remedy = "it is used as it is" if options.no_learn else "auto learns it, and other detectors use it as it is"
        result.warnings.append(f"{warning}; {remedy}")
    learnt = [] if is_stated else _learn_noise(stored, problem, result)
    sent, means = _sent_symbols(stored), {}
    size = max(_CHUNK_SLOTS // link.slots, 1) * link.slots
    for name, receiver in receivers.items():
        stretches = learnt or [problem]
        if is_stated and not options.no_learn:
            stretches = receiver.detector.stretches(problem, learn=False, unit=link.slots)
        chunks = [chunk for part in stretches for chunk in part.split(size)]
        solved = _solved_until_stopped(receiver, chunks, threads, job.workers)
        if len(solved) < len(chunks) and name != job.first_detector:
            break
        chunks = chunks[: len(solved)]
        result.detectors[name] = Reception.join(solved)
        if sent is not None or job.plot:
            detection = Detection.join(threads.map(receiver.detector.solve, chunks))
            means[name] = detection.mean
            if sent is not None:
                result.errors[name] = symbol_errors(
                    qam, detection.mean, detection.variance, sent[: len(detection.mean)]
                )
        if job.progress:
            job.progress(len(result.detectors), len(receivers))
    is_cut_short, fault = len(result.frames.bits) * link.slots < slots, ""
    if is_cut_short or (slots and not result.frames.crc_ok.any()):
        fault = INTERRUPTED if is_cut_short else "no frame has passed"
    if job.output:
        save_array(place_of(job.output, result.notes, fault, is_cut_short), result.frames.bits)
    result.is_drawn = job.draw(means, qam)
    return result


def _solved_until_stopped(
    receiver: Receiver, chunks: list[Problem], threads: ThreadPool, workers: int
) -> list[Reception]:
    solved: list[Reception] = []
    with ending_early():
        while len(solved) < len(chunks) and not (solved and is_stopping()):
            solved += threads.map(receiver.solve, chunks[len(solved) : len(solved) + _CHUNKS_A_WORKER * workers])
            keep_work()
    return solved


def _read(files: list[str], options: Options, arrays: ArrayFile) -> Observations:
    if len(files) > (1 if options.h_file else 2):
        raise ValueError(f"give one file with y and H, or one with each, got {len(files)}")
    arguments = options.given([*LINK, *ANY_ARRAYS, "h_file", "h_variable", "h_axes", "axis_order", "coherence"])
    if len(files) == 2:
        arguments["h_file"] = files[1]
    if options.noise_variance != LEARN:
        arguments["noise_variance"] = options.noise_variance
    return read_observations(arrays, **arguments)


def _sent_symbols(stored: Observations) -> np.ndarray | None:
    if stored.symbols is None and stored.bits is not None:
        return Transmitter(stored.link).transmit(stored.bits)
    return stored.symbols


def _learn_noise(stored: Observations, problem: Problem, result: DecodedFrames) -> list[Problem]:
    """What the file says of one slot's noise against another's is kept; the rest is learnt, and noted in `result`."""
    typical = problem.typical_noise
    stretches = learn_in_pieces(problem.with_even_noise(typical), Qam(stored.link.qam), stored.link.slots)
    noise = stretches[-1].noise
    if noise is not None and noise.slots:
        excess = math.nan if stored.noise_variance is None else noise.excess_db(typical)
        level = noise.level * stored.scale**2
        result.noise = LearntNoise(level, noise.spread_db, excess if math.isfinite(excess) else None)
    return [stretch.problem for stretch in stretches]
