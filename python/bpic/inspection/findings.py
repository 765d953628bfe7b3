"""From measurements to findings, the likeliest root cause first."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..detection.covariance import is_white
from ..files import Recording
from ..ofdm import BurstFormat
from ..simd.products import outer_sum
from . import measurements
from .corrections import Corrections
from .excerpts import Excerpt, excerpts
from .guesses import other_data_format, why_nothing_is_found
from .probes import BurstProbe, Probe, Trace, Trial

CODES = (
    "no-signal", "low-snr", "clipping", "dead-antenna", "noisy-antenna", "misaligned-antenna", "iq-swapped",
    "carrier-offset", "sample-rate", "wrong-format", "interference", "overflow",
)  # fmt: skip

_MOST_DECODED = 64  # bursts, of 16 antennas
_CLIPPED = 5e-3  # of I and Q at full scale; its distortion is then 30 dB down
_DEAF_DB = 12.0  # an antenna whose SNR lies this far below the median adds nothing
_NOISY_DB, _LOUD_DB = 10.0, 4.0  # over the median antenna's noise, and its level
_SILENT_DB = 60.0  # below the loudest antenna
_INTERFERENCE_DB, _COLOURED_DB = -7.0, 10.0  # against the users; and over the noise floor. Radios' own errors are less.
_TONE_DB = 15.0
_LOSS = 0.05  # the share of failures that needs explaining
_WIDEST_SPREAD = 0.35  # subcarriers by which a user's carrier may lie off the others' mean
_SNR_TO_SPARE_DB = 14.0  # a user's SNR after the array, over the constellation's size, at which any code works


class Finding(NamedTuple):
    code: str
    text: str


@dataclasses.dataclass
class Inspection:
    """Attributes:
    measured: tables of plain numbers and arrays, by topic.
    corrections: those that the findings ask for.
    """

    probe: Probe
    findings: list[Finding] = dataclasses.field(default_factory=list)
    measured: dict[str, Any] = dataclasses.field(default_factory=dict)
    traces: list[Trace] = dataclasses.field(default_factory=list)
    corrections: Corrections = Corrections()


def inspect(recording: Recording, probe: Probe, corrections: Corrections | None = None) -> Inspection:
    """Look at a capture, after the `corrections` that are already known."""
    corrections = corrections or Corrections()
    parts = excerpts(recording, round(probe.length * corrections.ratio))
    as_stored = corrections == Corrections()
    levels = measurements.cleaned(np.concatenate([part.samples for part in parts]))
    parts = [
        Excerpt(round(part.start / corrections.ratio), corrections.of(measurements.cleaned(part.samples)))
        for part in parts
    ]
    return examine(parts, probe, recording if as_stored else None, levels)


def diagnose(samples: np.ndarray, burst: BurstFormat) -> list[Finding]:
    """The findings on some samples [T, N] of our own burst."""
    return examine([Excerpt(0, measurements.cleaned(samples))], BurstProbe(burst)).findings


def examine(
    parts: list[Excerpt], probe: Probe, recording: Recording | None = None, raw: np.ndarray | None = None
) -> Inspection:
    """`raw` is the samples before any correction, which would hide their clipping."""
    result, raw = Inspection(probe), np.concatenate([part.samples for part in parts]) if raw is None else raw
    if len(raw) < probe.length // 2 or not raw.any():
        text = (
            "all samples are zero"
            if len(raw) >= probe.length // 2
            else f"{len(raw)} samples are too few for a burst of {probe.length}"
        )
        result.findings.append(Finding("no-signal", f"{text}; check that the radio is streaming"))
        return result
    frequencies, power = measurements.spectrum(raw)
    result.measured = {
        "antennas": measurements.antenna_levels(raw),
        "spectrum": {"frequency_hz": frequencies * probe.sample_rate, "power_db": power},
    }
    trials = [
        probe.run(part.samples, max(_MOST_DECODED * 16 // max(probe.antennas, 16) // len(parts), 2)) for part in parts
    ]
    result.measured["bursts"] = _count(parts, trials)
    best = max(
        range(len(parts)),
        key=lambda index: (len(trials[index].traces), len(trials[index].damaged), np.var(parts[index].samples[::16])),
    )
    samples, trial, guessed = parts[best].samples, trials[best], []
    if not trial.share and (guess := why_nothing_is_found(probe, samples, trial, recording)):
        guessed.append(Finding(guess.code, guess.text))
        probe, samples, result.corrections = guess.probe, guess.samples, guess.corrections
        trials = [trial := probe.run(samples, 8)]
    if (
        trial.traces
        and (not trial.share or trial.traces[0].misfit)
        and (guess := other_data_format(probe, samples, trial))
    ):
        guessed.append(Finding(guess.code, guess.text))
        probe = guess.probe
        trials = [trial := probe.run(samples, 8)]
    result.probe, result.traces = probe, [trace for each in trials for trace in each.traces]
    if probe.antennas != raw.shape[1] or (guessed and "--datatype" in guessed[0].text):
        result.measured["antennas"] = measurements.antenna_levels(samples)
    if not result.traces:
        result.findings = [*_clipping(result.measured), *_without_bursts(samples, trial, result.measured)]
        return result
    for topic, values in measurements.of_bursts(probe, result.traces).items():
        result.measured.setdefault(topic, {}).update(values)
    result.measured["antennas"]["time_offset"] = measurements.time_offsets(probe, samples, trial.traces)
    result.findings = guessed + _with_bursts(result, trials)
    return result


def _count(parts: list[Excerpt], trials: list[Trial]) -> dict[str, Any]:
    return {
        "samples_examined": sum(len(part.samples) for part in parts),
        "found": sum(len(trial.traces) for trial in trials),
        "decoded": sum(trace.passed.all() for trial in trials for trace in trial.traces),
        "damaged": sum(len(trial.damaged) for trial in trials),
        "starts": [part.start + trace.start for part, trial in zip(parts, trials) for trace in trial.traces],
    }


def _named(kind: str, chosen: np.ndarray) -> str:
    numbers = np.flatnonzero(chosen).tolist()
    return f"{kind}{'s' if numbers[1:] else ''} {', '.join(map(str, numbers[:12]))}{', ...' if numbers[12:] else ''}"


def _clipping(measured: dict[str, Any]) -> Iterator[Finding]:
    share = measured["antennas"]["clipped_share"]
    if (share > _CLIPPED).any():
        yield Finding(
            "clipping",
            f"up to {share.max():.1%} of I and Q are at full scale on {_named('antenna', share > _CLIPPED)}: "
            "lower the receive gain",
        )


def _without_bursts(samples: np.ndarray, trial: Trial, measured: dict[str, Any]) -> Iterator[Finding]:
    level, power = measured["antennas"]["level_db"], measured["spectrum"]["power_db"]
    rows = samples[:: max(len(samples) >> 13, 1)] - samples.mean(axis=0)
    rows = (rows / np.maximum(rows.std(axis=0), 1e-18))[:, level > level.max() - _SILENT_DB]
    edges = np.abs(np.linspace(-1, 1, len(power))) > 0.88
    if len(trial.damaged) > 0:
        yield Finding(
            "overflow",
            f"all {len(trial.damaged)} preambles are followed by pilots that disagree: samples are being lost, "
            "or the burst's sizes differ from the sender's",
        )
    elif power.max() - np.median(power) > _TONE_DB or not is_white(outer_sum(rows.T[None]), len(rows), 0.5):
        yield Finding(
            "interference",
            "there is a signal, but none of these bursts under any format that was tried: another transmitter, "
            "or other sizes than those given",
        )
    elif edges.any() and power[~edges].mean() - power[edges].mean() > 0.1:
        yield Finding(
            "low-snr",
            "the spectrum has the signal's shape, but it is too weak for a burst to be found: "
            "raise the transmit gain, or come closer",
        )
    else:
        yield Finding(
            "no-signal", "there is only noise: check that the transmitter is on, and the frequency and the cables"
        )
    if (silent := level < level.max() - _SILENT_DB).any():
        yield Finding(
            "dead-antenna", f"nothing comes from {_named('antenna', silent)}: check the cable and the channel mapping"
        )


def _antennas(probe: Probe, table: dict[str, np.ndarray], interfered: bool) -> Iterator[Finding]:
    """An interferer reaches the antennas unevenly, so with one, only a low level shows a fault."""

    def over_median(values: np.ndarray) -> np.ndarray:
        return values - np.sort(values)[len(values) // 2 if values is table["snr_db"] else (len(values) - 1) // 2]

    offset = table["time_offset"]
    with np.errstate(invalid="ignore"):
        late = np.abs(offset) > max(probe.prefix / 2, 2)
        late &= np.mean(~np.isnan(offset)) >= 0.5  # else the bursts are too faint to time
        deaf = ~late & ~(over_median(table["snr_db"]) > -_DEAF_DB)
    if interfered:
        deaf &= np.isnan(offset) & (np.abs(over_median(table["level_db"])) > 2 * _NOISY_DB)
    loud = over_median(table["level_db"]) > _LOUD_DB
    noisy = deaf & (over_median(table["noise_db"]) > _NOISY_DB) & (loud | ~np.isnan(offset))
    dead = deaf & ~noisy & (table["snr_db"] < 0)
    if late.any():
        shifts = ", ".join(f"{value:+.0f}" for value in offset[late][:12])
        yield Finding(
            "misaligned-antenna",
            f"the bursts reach {_named('antenna', late)} {shifts} samples after the others: "
            "start all channels with one timed command, on a shared clock and PPS",
        )
    if noisy.any():
        excess = over_median(table["noise_db"])[noisy].max()
        yield Finding(
            "noisy-antenna",
            f"the noise is {excess:.0f} dB above the others' on {_named('antenna', noisy)}: check its cable, "
            "gain and oscillator",
        )
    if dead.any():
        yield Finding(
            "dead-antenna", f"no signal comes from {_named('antenna', dead)}: check the cable and the channel mapping"
        )


def _lost_samples(probe: Probe, trials: list[Trial]) -> int:
    """Bursts whose pilots disagree, that begin before the one ahead of them has ended, or that are skipped."""
    count = 0
    for trial in trials:
        count += len(trial.damaged)
        for a, b in zip(trial.traces, trial.traces[1:]):
            numbered = a.sequence is not None and b.sequence is not None and b.sequence > a.sequence
            due = (b.sequence - a.sequence if numbered else 1) * probe.length  # type: ignore[operator]
            count += (
                a.start > 0
                and b.start - a.start < due - probe.prefix - 2
                and not any(a.start < start < b.start for start in trial.damaged)
            )
    return count


def _with_bursts(result: Inspection, trials: list[Trial]) -> list[Finding]:
    probe, users, other = result.probe, result.measured["users"], result.measured["interference"]
    is_coloured = other["spread_db"] > _COLOURED_DB and other["level_db"] > _INTERFERENCE_DB
    passed = np.mean([trace.passed for trace in result.traces], axis=0)
    failing, findings = (
        (passed < 1 - _LOSS).any(),
        [*_clipping(result.measured), *_antennas(probe, result.measured["antennas"], is_coloured)],
    )
    heard = users["snr_db"] > users["snr_db"].max() - 25
    offsets = users["carrier_offset_hz"][heard]
    if failing and np.ptp(offsets) / 2 > _WIDEST_SPREAD * probe.sample_rate / probe.fft_size:
        findings.append(
            Finding(
                "carrier-offset",
                f"the users' carriers lie {np.ptp(offsets) / 1e3:.1f} kHz apart: give them a shared reference, "
                "or tune each to the others",
            )
        )
    if is_coloured or other["subcarrier_peak_db"] > _TONE_DB:
        what = (
            f"another signal arrives at {other['level_db']:+.0f} dB against the users"
            if is_coloured
            else "a tone lies in the band"
        )
        outcome = (
            "change frequency, or find its source"
            if failing
            else "the antennas take it out, which uses up some of them"
        )
        findings.append(Finding("interference", f"{what}: {outcome}"))
    weak = Finding("low-snr", "")
    if failing:
        who = passed < 1 - _LOSS if len(passed) == len(heard) else np.ones(len(heard), bool)
        snr = users["snr_db"][who].min()
        array_gain = measurements.decibels(max(probe.antennas - len(heard) + 1, 1))
        if snr + array_gain < measurements.decibels(probe.qam.order) + _SNR_TO_SPARE_DB / 2:
            weak = Finding(
                "low-snr",
                f"{1 - passed.mean():.0%} of the packets fail, with an SNR of {snr:.1f} dB for {_named('user', who)}: "
                "raise the transmit gain, or lower the QAM order",
            )
    lost = _lost_samples(probe, trials)
    overflow = Finding(
        "overflow",
        f"samples were lost at {lost} places: record to a faster disk or at a lower rate, "
        "or enlarge the driver's buffers",
    )
    findings += [weak] * bool(weak.text) + [overflow] * bool(
        lost and (passed.mean() > 0.5 or not (findings or weak.text))
    )
    if failing and not findings:
        if passed.any():
            findings.append(
                Finding(
                    "low-snr",
                    f"{1 - passed.mean():.0%} of the packets fail although the SNR is {snr:.1f} dB: "
                    f"the users' channels are alike (condition {result.measured['channel']['condition_db']:.0f} dB) "
                    "or change fast; move the users apart, or lower the QAM order",
                )
            )
        else:
            findings.append(
                Finding(
                    "wrong-format",
                    "the pilots are clear, but the data does not decode: check the QAM order, slots, "
                    "payload bits and interleaver against the sender's",
                )
            )
    return findings
