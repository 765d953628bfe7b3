"""Examining a capture: receive it, try guesses if that fails, look closely at what is lost, and draw the findings."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..files import Recording
from ..ofdm import BurstFormat
from ..support.bad_samples import zero_bad
from ..support.report import as_text
from . import antenna_faults, numerology, report, second_looks, tables
from .corrections import Corrections
from .evidence import Evidence
from .excerpts import Excerpt, Source, excerpts
from .finding import Finding
from .findings import findings_of
from .guesses import Guess, last_resorts, other_data_format, why_nothing_is_found
from .looks import Look, look_closely
from .measurements import Measured
from .no_bursts import buried_in_noise, stretched, why_no_bursts
from .probes import BurstProbe, Probe, ProbedBurst, Trial, WaveformProbe
from .stations import losses_among_stations
from .survey import Survey, survey

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRACED = 8  # bursts that give the tables and the plots
# By this a guess must raise the pilots' SNR, if they show without it, perhaps by chance. None may lower it so much.
_CLEARER = 3.0


@dataclasses.dataclass
class Inspection:
    """What a capture shows.

    Attributes:
        probe: the format under which it was measured.
        findings: the likeliest root cause first; none if it is healthy.
        measured: tables of plain numbers and arrays, by topic.
        traces: the bursts that the plots show.
        corrections: those that the findings ask for.
        notes: each choice made in reading it.
    """

    probe: Probe
    findings: list[Finding] = dataclasses.field(default_factory=list)
    measured: Measured = dataclasses.field(default_factory=dict)
    traces: list[ProbedBurst] = dataclasses.field(default_factory=list)
    corrections: Corrections = Corrections()
    notes: list[str] = dataclasses.field(default_factory=list)

    def __repr__(self) -> str:
        return as_text(lambda printed: report.write(printed, self))

    def _repr_html_(self) -> str:
        """For a notebook."""
        return "\n".join(report.body(self))

    def plot(self) -> "Figure":
        """The spectrum, the antennas' levels, the users' delay profiles and the noise's eigenvalues."""
        if not self.measured:
            raise ValueError(f"there is nothing to plot: {self.findings[0].text}")
        return report.overview(self.measured)


def inspect(
    recording: Recording, probe: Probe, corrections: Corrections | None = None, lost_at: Sequence[int] = ()
) -> Inspection:
    """Look at a capture, after the `corrections` that are already known. `lost_at` are starts of bursts that failed."""
    corrections = corrections or Corrections()
    source = Source(recording.chunks, recording.samples, recording.antennas)
    parts = excerpts(source, probe.length, probe.most_values, corrections, lost_at)
    result = _examine(parts, probe, recording if corrections == Corrections() else None)
    lengths = [part.samples or 0 for part in recording.parts for _ in range(part.channels)]
    if not recording.is_pipe and (short := list(antenna_faults.short_channels(lengths, probe.length))):
        has_bursts = bool(result.measured.get("bursts", {}).get("found"))
        result.findings = short + (result.findings if has_bursts else [])
    return result


def diagnose(samples: np.ndarray, burst: BurstFormat, radios: int = 1) -> list[Finding]:
    """The findings on some samples [T, N] of our own burst."""
    return inspect_samples(samples, BurstProbe(burst, radios)).findings


def inspect_samples(samples: np.ndarray, probe: Probe) -> Inspection:
    return _examine([Excerpt.whole(zero_bad(samples))], probe, None)


def _examine(parts: Iterable[Excerpt], probe: Probe, recording: Recording | None) -> Inspection:
    """`recording` may be read anew, in another way."""
    surveyed = survey(probe, parts)
    result = _examine_surveyed(surveyed, probe, recording)
    is_losing = bool(surveyed.lost or surveyed.early) or not surveyed.has_packets
    received = surveyed.suspect
    if not is_losing or received is None or not isinstance(probe, BurstProbe):
        return result
    has_other_antennas = result.probe.antennas != probe.antennas  # by a guess, which has read the file anew
    if has_other_antennas or _lack_of_samples(received.excerpt.stored, probe):
        return result

    def examine(samples: np.ndarray) -> list[Finding]:
        excerpt = received.excerpt._replace(samples=samples)
        return _examine_surveyed(survey(result.probe, [excerpt]), result.probe, None).findings

    samples = result.corrections.of(received.excerpt.samples)
    result.findings = second_looks.look_again(result.findings, samples, result.probe, bool(surveyed.starts), examine)
    return result


def _examine_surveyed(surveyed: Survey, probe: Probe, recording: Recording | None) -> Inspection:
    assert surveyed.best is not None
    excerpt = surveyed.best.excerpt
    if problem := _lack_of_samples(excerpt.stored, probe):
        return Inspection(probe, [Finding("no-signal", f"{problem}; check that the radio is streaming")])
    stored = np.concatenate([each.excerpt.stored for each in surveyed.troubled[:3] or [surveyed.best]])
    if isinstance(probe, BurstProbe) and probe.radios > 1:
        if surveyed.has_packets:
            return _of_stations(probe, surveyed, stored)
        probe = BurstProbe(probe.burst)
        surveyed = survey(probe, [excerpt])

    counts, looks = surveyed.counts(), look_closely(probe, surveyed)
    guesses: list[Guess] = []
    for tried in _guesses_to_try(probe, excerpt.samples, surveyed, looks, recording):
        first, guessed_probe = tried[0], tried[-1].probe
        corrected = Excerpt.whole(first.samples if first.is_read_anew else first.corrections.of(excerpt.samples))
        resurveyed = survey(guessed_probe, [corrected])
        new_looks = look_closely(guessed_probe, resurveyed)
        if resurveyed.has_packets or _is_plausible(guessed_probe, corrected.samples, new_looks, looks):
            guesses, probe, excerpt, surveyed, looks = tried, guessed_probe, corrected, resurveyed, new_looks
            stored = first.samples if first.is_read_anew else stored
            break

    measured = tables.of_samples(probe, stored) | {"bursts": counts}
    traces = probe.run((surveyed.troubled[0].excerpt if surveyed.troubled else excerpt).samples, _TRACED).traces
    evidence = Evidence(probe, surveyed, looks, traces, measured["antennas"], measured["spectrum"]["power_db"])
    findings = [finding for guess in guesses for finding in guess.findings()] + _findings(
        evidence, stored, excerpt.samples
    )
    tables.add_bursts(measured, evidence)
    return Inspection(probe, findings, measured, traces, guesses[0].corrections if guesses else Corrections())


def _is_plausible(probe: Probe, samples: np.ndarray, looks: list[Look], earlier: list[Look]) -> bool:
    """Whether to keep a guess under which nothing decodes. Some make bursts show by chance."""
    if isinstance(probe, WaveformProbe) and numerology.misfit(probe.waveform, samples):
        return False
    least_gain = _CLEARER if _show_pilots(earlier) else 1 / _CLEARER
    if earlier and _pilot_snr(looks) < least_gain * _pilot_snr(earlier):
        return False
    return _show_pilots(looks)


def _pilot_snr(looks: list[Look]) -> float:
    every = [look.powers.pilot_sinr for look in looks if look.powers]
    return float(np.median(every)) if every else 0.0


def _show_pilots(looks: list[Look]) -> bool:
    return sum(look.is_intact for look in looks) > len(looks) / 3


def _lack_of_samples(samples: np.ndarray, probe: Probe) -> str | None:
    if len(samples) < probe.length // 2:
        return f"{len(samples)} samples are too few for a burst of {probe.length}"
    return None if samples.any() else "all samples are zero"


def _of_stations(probe: BurstProbe, surveyed: Survey, stored: np.ndarray) -> Inspection:
    measured = tables.of_samples(probe, stored) | {"bursts": surveyed.counts()} | tables.of_stations(surveyed)
    levels = measured["antennas"]
    findings = [*antenna_faults.clipping(levels), *antenna_faults.duplicates(stored).findings]
    findings += antenna_faults.silent_antennas(levels)
    losses = [each for each in losses_among_stations(probe, surveyed) if each.code != "unexplained" or not findings]
    return Inspection(probe, findings + losses, measured)


def _findings(evidence: Evidence, stored: np.ndarray, samples: np.ndarray) -> list[Finding]:
    probe, levels = evidence.probe, evidence.levels
    clipping, copies = list(antenna_faults.clipping(levels)), antenna_faults.duplicates(stored)
    fits_badly = not evidence.looks or evidence.is_failing
    if isinstance(probe, WaveformProbe) and fits_badly and (misfit := numerology.misfit(probe.waveform, samples)):
        return [misfit, *clipping, *copies.findings]
    if evidence.looks:
        return findings_of(evidence, copies)
    is_sound = ~(antenna_faults.is_silent(levels) | copies.is_faulty)
    cause = why_no_bursts(probe, samples[:, is_sound], evidence.spectrum_db)
    if cause.code == "no-signal":
        cause = buried_in_noise(probe, samples[:, is_sound]) or cause
    causes = list(stretched(probe, samples[:, is_sound]))
    if not causes or cause.code == "interference":
        causes.append(cause)
    return [*clipping, *causes, *copies.findings, *antenna_faults.silent_antennas(levels)]


def _guesses_to_try(
    probe: Probe, samples: np.ndarray, surveyed: Survey, looks: list[Look], recording: Recording | None
) -> Iterator[list[Guess]]:
    """Each list has one about the samples, one about the data's format, or both in that order."""
    if surveyed.has_packets and isinstance(probe, BurstProbe):
        return
    trial, shows_pilots = probe.run(samples, 2, hurried=True), _show_pilots(looks)
    if not surveyed.has_packets and (guess := why_nothing_is_found(probe, samples, trial, shows_pilots, recording)):
        yield [guess, *_of_data(guess.probe, guess.samples, guess.probe.run(guess.samples, 2))]
        return
    if of_data := _of_data(probe, samples, trial):
        yield of_data
    if not surveyed.has_packets and not (shows_pilots and surveyed.starts):
        for guess in last_resorts(probe, samples):
            yield [guess, *_of_data(guess.probe, guess.samples, guess.probe.run(guess.samples, 2))]


def _of_data(probe: Probe, samples: np.ndarray, trial: Trial) -> list[Guess]:
    may_be_misread = trial.traces and (not trial.decoded_share or trial.traces[0].misfit)
    guess = other_data_format(probe, samples, trial) if may_be_misread else None
    return [guess] if guess else []
