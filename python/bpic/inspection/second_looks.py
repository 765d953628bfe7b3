"""One fault hides others. Where it can be undone in the samples, they are examined again without it."""

from collections.abc import Callable

import numpy as np

from .measure import numerology
from .measure.antenna_pairs import AntennaOffsets, antenna_offsets
from .measure.nulling import without_strongest, without_tone
from .measure.probe import Probe
from .measure.spectra import spectrum, tone
from .rules import air_faults, antenna_faults, sync_faults
from .rules.finding import Finding

Examine = Callable[[np.ndarray], list[Finding]]  #: the findings on some samples [T, N]

# Taking an interferer out mixes the antennas, by a filter that is fixed in time. These findings bear that.
_SURVIVE_NULLING = {
    "late-user", "silent-user", "carrier-offset", "overflow", "iq-swapped", "sample-rate", "wrong-format",
    "gain-changes", "collisions",
}  # fmt: skip
_OUT_OF_STEP = {"unlocked-antenna", "misaligned-antenna"}
_MIMICKED_OUT_OF_STEP = {"interference", "gain-changes", "fast-fading", "users-alike"}
_MIMICKED_BY_TONE = {*_OUT_OF_STEP, "dead-antenna", "noisy-antenna", "silent-user", "fast-fading", "users-alike"}
_MIMICKED_BY_NOISE = {"no-signal", "low-snr", "unexplained"}
_UNCOVERED = 1.3  # by which taking an interferer out must raise the prefixes' share of the power; it is 1 without one


def _codes(findings: list[Finding]) -> set[str]:
    return {finding.code for finding in findings}


def _reworded(findings: list[Finding], condition: str) -> list[Finding]:
    return [Finding(code, f"{condition}, {text}") for code, text in findings]


def _holds_for_first_half(offsets: AntennaOffsets, samples: np.ndarray, probe: Probe) -> bool:
    """Measuring that half by itself would not do: of an echo and the direct path, each half may find another."""
    left = antenna_offsets(offsets.undone(samples[: len(samples) // 2]), probe)
    return not (np.abs(left.delay) > probe.prefix).any()


def look_again(
    first: list[Finding], samples: np.ndarray, probe: Probe, has_bursts: bool, examine: Examine
) -> list[Finding]:
    """The `first` findings on the samples [T, N], with those that they have hidden."""
    findings = first
    if not has_bursts and "noisy-antenna" not in _codes(first):
        findings = _under_noisy_antennas(first, samples, examine)

    frequency, height_db = tone(spectrum(samples)[1])
    has_tone = "interference" in _codes(first) and height_db > air_faults.FAINT_TONE_DB
    if has_tone:
        samples = without_tone(samples, frequency)
        findings = _merged(findings, examine(samples), _MIMICKED_BY_TONE, "with the tone taken out")

    offsets = antenna_offsets(samples, probe)
    has_slipped = not offsets.are_in_step and not _holds_for_first_half(offsets, samples, probe)
    out_of_step = sync_faults.out_of_step(offsets, probe, has_slipped)
    if measured := [each for each in out_of_step if each.code not in _codes(findings)]:
        findings = measured + [each for each in findings if each.code != "unexplained"]
    if _OUT_OF_STEP & _codes(findings) and not offsets.are_in_step and not has_slipped:
        samples = offsets.undone(samples)
        second = [each for each in examine(samples) if each.code not in _OUT_OF_STEP]
        mimicked = _MIMICKED_OUT_OF_STEP - {"interference"} if has_tone else _MIMICKED_OUT_OF_STEP
        findings = _merged(findings, second, mimicked, "with the antennas brought in step")

    may_be_jammed = "interference" in _codes(findings) or (_codes(findings) == {"unexplained"} and not has_bursts)
    if may_be_jammed and not has_tone:
        findings = _under_interferer(findings, samples, examine)
    return findings


def _merged(first: list[Finding], second: list[Finding], mimicked: set[str], condition: str) -> list[Finding]:
    """The first findings that the fault could have `mimicked` stay only if the second look confirms them."""
    confirmed = [each for each in first if each.code not in mimicked or each.code in _codes(second)]
    hidden = [each for each in second if each.code not in {"unexplained", *_codes(first)}]
    return confirmed + _reworded(hidden, condition)


def _under_noisy_antennas(first: list[Finding], samples: np.ndarray, examine: Examine) -> list[Finding]:
    """One that is loud rules the spectrum and the correlations, by which a faint or mistuned signal is found."""
    noisy = antenna_faults.loud_with_noise(samples)
    if not noisy.findings:
        return first
    second = [each for each in examine(np.where(noisy.is_faulty, 0, samples)) if each.code != "dead-antenna"]
    return _merged(first, second, _MIMICKED_BY_NOISE, "without the noisy antenna") + noisy.findings


def _prefix_share(samples: np.ndarray) -> float:
    measured = numerology.measure(samples)
    return measured.correlation if measured else 0.0


def _under_interferer(first: list[Finding], samples: np.ndarray, examine: Examine) -> list[Finding]:
    """Where nothing at all shows, an interferer is only a guess, which the prefixes must bear out."""
    codes, cleaned = _codes(first), without_strongest(samples)
    hidden = [each for each in examine(cleaned) if each.code in _SURVIVE_NULLING - codes]
    if "interference" in codes:
        return first + _reworded(hidden, "with the interferer taken out")
    if not hidden:
        return first
    before, after = _prefix_share(samples), _prefix_share(cleaned)
    if after <= _UNCOVERED * before:
        return _reworded(hidden, "with the strongest direction taken out")
    what = f"taking the strongest signal out raises the prefixes' share of the power from {before:.1%} to {after:.1%}"
    interference = Finding("interference", f"{what}: change frequency, or find its source")
    return [*_reworded(hidden, "with the interferer taken out"), interference]
