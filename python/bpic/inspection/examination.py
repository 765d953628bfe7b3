"""Examining a capture: try to receive it, try guesses if that fails, measure, and draw the findings."""

import dataclasses

import numpy as np

from ..files import Recording
from ..ofdm import BurstFormat
from ..support.bad_samples import zero_bad
from . import measurements
from .corrections import Corrections
from .excerpts import Excerpt, excerpts
from .findings import Finding, with_bursts, without_bursts
from .guesses import Guess, other_data_format, why_nothing_is_found
from .measurements import Measured
from .probes import BurstProbe, Probe, ProbedBurst, Trial

_MOST_DECODED = 64  # bursts of up to 16 antennas; with more antennas, fewer
_DECODED_AFTER_A_GUESS = 8


@dataclasses.dataclass
class Inspection:
    """What a capture shows.

    Attributes:
        probe: the format under which it was measured.
        findings: the likeliest root cause first; none if it is healthy.
        measured: tables of plain numbers and arrays, by topic.
        traces: the bursts that were looked at.
        corrections: those that the findings ask for.
        notes: each choice made in reading it.
    """

    probe: Probe
    findings: list[Finding] = dataclasses.field(default_factory=list)
    measured: Measured = dataclasses.field(default_factory=dict)
    traces: list[ProbedBurst] = dataclasses.field(default_factory=list)
    corrections: Corrections = Corrections()
    notes: list[str] = dataclasses.field(default_factory=list)


def inspect(recording: Recording, probe: Probe, corrections: Corrections | None = None) -> Inspection:
    """Look at a capture, after the `corrections` that are already known."""
    corrections = corrections or Corrections()
    stored = excerpts(recording, round(probe.length * corrections.ratio))
    stored = [part._replace(samples=zero_bad(part.samples)) for part in stored]
    parts = [Excerpt(round(part.start / corrections.ratio), corrections.of(part.samples)) for part in stored]
    raw = np.concatenate([part.samples for part in stored])
    return _examine(parts, raw, probe, recording if corrections == Corrections() else None)


def diagnose(samples: np.ndarray, burst: BurstFormat) -> list[Finding]:
    """The findings on some samples [T, N] of our own burst."""
    return inspect_samples(samples, BurstProbe(burst)).findings


def diagnose_faint_bursts(samples: np.ndarray, burst: BurstFormat) -> list[Finding]:
    """The same in a tenth of the time, with no other formats tried. Noise explains why faint bursts fail."""
    samples = zero_bad(samples)
    return _examine([Excerpt(0, samples)], samples, BurstProbe(burst), None, with_guesses=False).findings


def inspect_samples(samples: np.ndarray, probe: Probe) -> Inspection:
    samples = zero_bad(samples)
    return _examine([Excerpt(0, samples)], samples, probe, None)


def _examine(
    parts: list[Excerpt], raw: np.ndarray, probe: Probe, recording: Recording | None, with_guesses: bool = True
) -> Inspection:
    """`raw` is the samples before any correction, which would hide their clipping. `recording` may be read anew."""
    if problem := _lack_of_samples(raw, probe):
        return Inspection(probe, [Finding("no-signal", f"{problem}; check that the radio is streaming")])
    most = max(_MOST_DECODED * 16 // max(probe.antennas, 16) // len(parts), 2)
    trials = [probe.run(part.samples, most) for part in parts]
    frequencies, power_db = measurements.spectrum(raw)
    measured: Measured = {
        "antennas": measurements.antenna_levels(raw),
        "spectrum": {"frequency_hz": frequencies * probe.sample_rate, "power_db": power_db},
        "bursts": _burst_counts(parts, trials),
    }

    part, trial = max(zip(parts, trials), key=lambda pair: _promise(*pair))
    samples = part.samples
    guesses, trial = _try_guesses(probe, samples, trial, recording) if with_guesses else ([], trial)
    if guesses:
        probe, samples, trials = guesses[-1].probe, guesses[-1].samples, [trial]
        if probe.antennas != raw.shape[1] or "--datatype" in guesses[0].text:  # the bytes have been read anew
            measured["antennas"] = measurements.antenna_levels(samples)
    corrections = guesses[0].corrections if guesses else Corrections()

    traces = [trace for each in trials for trace in each.traces]
    if not traces:
        return Inspection(probe, without_bursts(samples, trial, measured), measured, traces, corrections)
    for topic, values in measurements.of_bursts(probe, traces).items():
        measured.setdefault(topic, {}).update(values)
    measured["antennas"]["time_offset"] = measurements.time_offsets(probe, samples, trial.traces)
    findings = [Finding(guess.code, guess.text) for guess in guesses] + with_bursts(probe, trials, measured)
    return Inspection(probe, findings, measured, traces, corrections)


def _lack_of_samples(samples: np.ndarray, probe: Probe) -> str | None:
    if len(samples) < probe.length // 2:
        return f"{len(samples)} samples are too few for a burst of {probe.length}"
    return None if samples.any() else "all samples are zero"


def _promise(part: Excerpt, trial: Trial) -> tuple[int, int, float]:
    """Guesses are tried on the excerpt with the most bursts, or else on the loudest."""
    return len(trial.traces), len(trial.damaged), float(np.var(part.samples[::16]))


def _try_guesses(
    probe: Probe, samples: np.ndarray, trial: Trial, recording: Recording | None
) -> tuple[list[Guess], Trial]:
    """Those that help, first about the samples and then about the data's format; and the trial under the last."""
    guesses = []
    if not trial.decoded_share and (guess := why_nothing_is_found(probe, samples, trial, recording)):
        guesses.append(guess)
        probe, samples = guess.probe, guess.samples
        trial = probe.run(samples, _DECODED_AFTER_A_GUESS)
    may_be_misread = trial.traces and (not trial.decoded_share or trial.traces[0].misfit)
    if may_be_misread and (guess := other_data_format(probe, samples, trial)):
        guesses.append(guess)
        trial = guess.probe.run(samples, _DECODED_AFTER_A_GUESS)
    return guesses, trial


def _burst_counts(parts: list[Excerpt], trials: list[Trial]) -> dict[str, object]:
    return {
        "samples_examined": sum(len(part.samples) for part in parts),
        "found": sum(len(trial.traces) for trial in trials),
        "decoded": sum(trace.passed.all() for trial in trials for trace in trial.traces),
        "damaged": sum(len(trial.damaged) for trial in trials),
        "starts": [part.start + trace.start for part, trial in zip(parts, trials) for trace in trial.traces],
    }
