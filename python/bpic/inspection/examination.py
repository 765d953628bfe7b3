"""Examining a capture: receive it, try guesses if that fails, look closely at what is lost, and draw the findings."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..files import Recording
from ..signals.burst.format import BurstFormat
from ..support.bad_samples import zero_bad
from . import second_looks, tables
from .interpretation import best_interpretation
from .measure.burst_probe import BurstProbe
from .measure.corrections import Corrections
from .measure.evidence import Evidence
from .measure.excerpts import Excerpt, SampleSource, excerpts
from .measure.probe import Probe
from .measure.survey import Survey, survey
from .result import Inspection
from .rules import antenna_faults
from .rules.description import misfit
from .rules.finding import Finding
from .rules.no_bursts import findings_without_bursts
from .rules.stations import findings_on_stations
from .rules.table import findings_of
from .uplink.probe import UplinkProbe

_TRACED = 8  # bursts that give the tables and the plots
_LEVELLED = 3  # excerpts with losses, over which levels and the spectrum are taken


def inspect(
    recording: Recording, probe: Probe, corrections: Corrections | None = None, lost_at: Sequence[int] = ()
) -> Inspection:
    """Look at a capture, after the `corrections` that are already known. `lost_at` are starts of bursts that failed."""
    corrections = corrections or Corrections()
    parts = excerpts(SampleSource.of(recording), probe.length, probe.most_values, corrections, lost_at)
    result = _examine(parts, probe, recording if corrections == Corrections() else None)
    lengths = [part.samples or 0 for part in recording.parts for _ in range(part.channels)]
    if not recording.is_pipe and (short := list(antenna_faults.short_channels(lengths, probe.length))):
        has_bursts = bool(result.measured.get("bursts", {}).get("found"))
        result.findings = short + (result.findings if has_bursts else [])
    return result


def diagnose(samples: np.ndarray, burst: BurstFormat, radios: int | None = 1) -> list[Finding]:
    """The findings on some samples [T, N] of our own burst."""
    return inspect_samples(samples, BurstProbe(burst, radios)).findings


def inspect_samples(samples: np.ndarray, probe: Probe) -> Inspection:
    return _examine([Excerpt.whole(zero_bad(samples))], probe, None)


def _examine(parts: Iterable[Excerpt], probe: Probe, recording: Recording | None) -> Inspection:
    """A first look, and second ones with the faults that it has found undone. `recording` may be read anew."""
    surveyed = survey(probe, parts)
    assert surveyed.best is not None
    mended, of_description = (
        probe.mended(surveyed.best.excerpt.samples) if isinstance(probe, UplinkProbe) else (probe, [])
    )
    if of_description:
        result = _first_look(survey(mended, [surveyed.best.excerpt]), mended, None)
        result.findings = of_description + [each for each in result.findings if each.code != "unexplained"]
        return result
    result = _first_look(surveyed, probe, recording)
    suspect, is_losing = surveyed.suspect, bool(surveyed.lost or surveyed.early) or not surveyed.has_packets
    if not is_losing or suspect is None or not isinstance(probe, BurstProbe):
        return result
    has_other_antennas = result.probe.antennas != probe.antennas  # by a guess, which has read the file anew
    if has_other_antennas or _lack_of_samples(suspect.excerpt.stored, probe):
        return result

    def examine(samples: np.ndarray) -> list[Finding]:
        excerpt = suspect.excerpt._replace(samples=samples)
        return _first_look(survey(result.probe, [excerpt]), result.probe, None).findings

    samples = result.corrections.of(suspect.excerpt.samples)
    result.findings = second_looks.look_again(result.findings, samples, result.probe, bool(surveyed.starts), examine)
    return result


def _first_look(surveyed: Survey, probe: Probe, recording: Recording | None) -> Inspection:
    assert surveyed.best is not None
    if problem := _lack_of_samples(surveyed.best.excerpt.stored, probe):
        return Inspection(probe, [Finding("no-signal", f"{problem}; check that the radio is streaming")])
    parts = [each.excerpt.stored for each in surveyed.troubled[:_LEVELLED] or [surveyed.best]]
    stored = np.concatenate(parts) if len(parts) > 1 else parts[0]
    if not isinstance(probe, BurstProbe) or probe.radios == 1:
        return _of_users(probe, surveyed, stored, recording)
    if surveyed.has_packets:
        measured = tables.of_samples(probe, stored) | {"bursts": surveyed.counts()} | tables.of_stations(surveyed)
        return Inspection(probe, findings_on_stations(probe, surveyed, stored, measured["antennas"]), measured)
    of_one_radio = BurstProbe(probe.burst)
    return _of_users(of_one_radio, survey(of_one_radio, [surveyed.best.excerpt]), stored, recording)


def _of_users(probe: Probe, surveyed: Survey, stored: np.ndarray, recording: Recording | None) -> Inspection:
    """Who are meant to be in step. `stored` are samples without any correction."""
    best = best_interpretation(probe, surveyed, recording)
    if best.guesses and best.guesses[0].is_read_anew:
        stored = best.samples
    measured = tables.of_samples(best.probe, stored) | {"bursts": surveyed.counts()}
    traced = best.survey.troubled[0].excerpt.samples if best.survey.troubled else best.samples
    traces = best.probe.run(traced, _TRACED).traces
    levels, spectrum_db = measured["antennas"], measured["spectrum"]["power_db"]
    evidence = Evidence(best.probe, best.survey, best.looks, traces, levels, spectrum_db)
    findings = [finding for guess in best.guesses for finding in guess.findings()]
    findings += _findings(evidence, stored, best.samples)
    tables.add_bursts(measured, evidence)
    corrections = best.guesses[0].corrections if best.guesses else Corrections()
    return Inspection(best.probe, findings, measured, traces, corrections)


def _findings(evidence: Evidence, stored: np.ndarray, samples: np.ndarray) -> list[Finding]:
    copies = antenna_faults.duplicates(stored)
    fits_badly = not evidence.looks or evidence.is_failing
    if fits_badly and (wrong_sizes := misfit(evidence.probe, samples)):
        return [wrong_sizes, *antenna_faults.clipping(evidence.levels), *copies.findings]
    return findings_of(evidence, copies) if evidence.looks else findings_without_bursts(evidence, samples, copies)


def _lack_of_samples(samples: np.ndarray, probe: Probe) -> str | None:
    if len(samples) < probe.length // 2:
        return f"{len(samples)} samples are too few for a burst of {probe.length}"
    return None if samples.any() else "all samples are zero"
