"""`bpic decode` on stored y and H."""

import argparse
import math
from typing import Any

import numpy as np

from ..chain.receiver import Receiver, Reception
from ..chain.transmitter import Transmitter
from ..detection import Detection
from ..detection.conditioning import LEARN, pose
from ..detection.problem import Problem
from ..detection.tracking import NoiseWatch
from ..files import Observations, read_observations
from ..files.array_file import ArrayFile
from ..parallel.threads import Workers
from ..qam import Qam
from ..support.file_io import save_array
from .common import Report, given, progress_bar
from .comparison import compare
from .sizes import LINK

_CHUNK_SLOTS = 8192


def level(text: str) -> float | str:
    """A noise variance, or the word for learning it."""
    return text if text == LEARN else float(text)


FLAGS: dict[str, tuple[Any, str]] = {
    "h_file": (str, "the file that holds H, if another holds y; or give it as a second FILE"),
    "y_variable": (str, "y's name in the file, or two names as REAL,IMAGINARY"),
    "h_variable": (str, "likewise for H"),
    "x_variable": (str, "likewise for the sent symbols"),
    "y_axes": (str, "y's axes, such as sn or ns, with s for slots, n for antennas and c for real and imaginary part"),
    "h_axes": (str, "H's axes, such as snk or nks, with k for users"),
    "axis_order": (str, "of several slot or user axes, which runs fastest: first (as in MATLAB) or last (as in NumPy)"),
    "noise_variance": (level, f"of a complex sample, to be used as it is; or {LEARN} (the default)"),
    "no_learn": (bool, "use the file's noise variance as it is"),
    "channel_error_variance": (float, "of each entry of H"),
    "coherence": (int, "slots that share one H"),
}


def _read(options: argparse.Namespace, file: ArrayFile) -> Observations:
    arguments = given(options, (LINK | FLAGS).keys() - {"channel_error_variance", "no_learn"})
    if len(options.files) > (1 if options.h_file else 2):
        raise ValueError(f"give one file with y and H, or one with each, got {len(options.files)}")
    if options.files[1:]:
        arguments["h_file"] = options.files[1]
    if options.noise_variance == LEARN:
        del arguments["noise_variance"]
    return read_observations(file, **arguments)


def _problems(options: argparse.Namespace, report: Report, stored: Observations, receiver: Receiver) -> list[Problem]:
    """The whole frames in chunks, with the noise as it is stated or as it is learnt."""
    link, stated = stored.link, stored.noise_variance
    y, error = stored.y[: len(stored.y) // link.slots * link.slots], (options.channel_error_variance or 0.0)
    problem = pose(y, stored.h, 1.0 if stated is None else stated, error / stored.scale**2, link.coherence)
    if options.no_learn or options.noise_variance not in (None, LEARN):
        if stated is None:
            raise ValueError(
                f"{options.files[0]}: gives no noise variance; supply --noise-variance, or let it be learnt"
            )
        if warning := NoiseWatch().check(problem, Qam(link.qam), last=True):
            report.warn(warning)
        stretches = [problem]
    else:
        stretches = _learn(report, stored, problem, receiver)
    step = max(_CHUNK_SLOTS // link.slots, 1) * link.slots
    return [part.select(slice(at, at + step)) for part in stretches for at in range(0, len(part.y) or 1, step)]


def _learn(report: Report, stored: Observations, problem: Problem, receiver: Receiver) -> list[Problem]:
    """What the file says of one slot's noise against another's is kept; the rest is learnt."""
    positive = problem.noise[np.isfinite(problem.noise) & (problem.noise > 0)]
    typical = float(np.median(positive)) if len(positive) else 0.0
    if typical and np.ptp(positive) > 0:
        weight = (np.maximum(problem.noise, 1e-6 * typical) / typical) ** -0.5
        problem = problem._replace(y=problem.y * weight[problem.owner, None], h=problem.h * weight[:, None, None])
    stretches = receiver.detector.with_learnt_noise(problem, LEARN, stored.link.slots)
    if (noise := receiver.noise) is not None and noise.slots:
        facts = {"level": noise.level * stored.scale**2, "spread_db": noise.spread_db}
        text = f"learnt noise: level {facts['level']:.3g}, eigenvalue spread {noise.spread_db:.1f} dB"
        if stored.noise_variance is not None and math.isfinite(excess := noise.excess_db(typical)):
            facts["excess_db"] = excess
            text += f", {excess:+.1f} dB against the file's noise variance"
        report.values["noise"] = facts
        report.note(text)
    return stretches


def _report_frames(report: Report, stored: Observations, name: str, result: Reception, prefix: str) -> bool:
    frames, link = len(result.bits), stored.link
    passed = result.crc_ok.reshape(frames, link.codewords_per_frame).all(axis=1)
    facts = report.section("detectors", name)
    facts.update(frames=frames, passed=passed.sum(), damaged=result.damaged.sum())
    report.say(f"{prefix}{passed.sum()} of {frames} frames {'passed their CRC' if link.code else 'had usable samples'}")
    if not passed.all():
        failed = np.flatnonzero(~passed)
        report.say(f"failed frames: {' '.join(map(str, failed[:20]))}{' ...' if len(failed) > 20 else ''}")
    if result.damaged.any():
        report.say(f"{result.damaged.sum()} frames had unusable samples")
    if stored.bits is not None:
        wrong = (result.bits != stored.bits).reshape(frames, link.frame_bits)
        facts.update(frame_errors=wrong.any(axis=1).sum(), payload_bit_errors=wrong.sum())
        report.say(f"against the file's bits: {facts['frame_errors']} frame errors, {wrong.sum()} bit errors")
    return bool(passed.all())


def run(options: argparse.Namespace, report: Report, file: ArrayFile) -> int:
    stored = _read(options, file)
    for note in stored.notes:
        report.note(note)
    link, threads = stored.link, Workers(options.workers)
    receivers = {name: Receiver(link, name, options.list_size, options.rounds) for name in options.detector}
    chunks = _problems(options, report, stored, receivers[options.detector[0]])
    whole, left_over = divmod(len(stored.y), link.slots)
    sent = stored.symbols
    if sent is None and stored.bits is not None:
        sent = Transmitter(link).transmit(stored.bits)
    results, outputs = {}, {}
    with progress_bar() as bar:
        for name, receiver in bar.track(receivers.items(), description="decoding"):
            results[name] = Reception.join(threads.map(receiver.solve, chunks))
            if sent is not None or options.plot:
                found = Detection.join(threads.map(receiver.detector.solve, chunks))
                outputs[name] = found.mean, found.variance
    if options.output:
        save_array(options.output, results[options.detector[0]].bits)
    passed = [
        _report_frames(report, stored, name, result, f"{name}: " if len(results) > 1 else "")
        for name, result in results.items()
    ]
    compare(options, report, Qam(link.qam), outputs, None if sent is None else sent[: whole * link.slots])
    if left_over:
        report.say(f"a partial last frame of {left_over} of {link.slots} slots was not decoded")
    return int(bool(left_over) or not passed[0])
