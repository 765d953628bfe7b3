"""From measurements to findings, the likeliest root cause first."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..detection.covariance import is_white
from ..simd.products import outer_sum
from .measurements import Measured, decibels
from .probes import Probe, Trial

CODES = (
    "no-signal", "low-snr", "clipping", "dead-antenna", "noisy-antenna", "misaligned-antenna", "iq-swapped",
    "carrier-offset", "sample-rate", "wrong-format", "interference", "overflow",
)  # fmt: skip

_CLIPPED = 5e-3  # of I and Q at full scale; its distortion is then 30 dB down
_DEAF_DB = 12.0  # an antenna whose SNR lies this far below the median adds nothing
_NOISY_DB, _LOUD_DB = 10.0, 4.0  # over the median antenna's noise, and its level
_SILENT_DB = 60.0  # below the loudest antenna
_INTERFERENCE_DB, _COLOURED_DB = -7.0, 10.0  # against the users; and over the noise floor. Radios' own errors are less.
_TONE_DB = 15.0
_LOSS = 0.05  # the share of failures that needs explaining
_WIDEST_SPREAD = 0.35  # subcarriers by which a user's carrier may lie off the others' mean
_ABSENT_DB = 25.0  # a user this far below the strongest has no carrier offset worth the name
_ENOUGH_SNR_DB = 7.0  # a user's SNR after the array, over the constellation's size, from which noise is not the cause
_BAND_EDGE = 0.88  # of half the sample rate, beyond which our burst has no subcarriers
_LISTED = 12  # antennas or users in one finding


class Finding(NamedTuple):
    code: str
    text: str


def without_bursts(samples: np.ndarray, trial: Trial, measured: Measured) -> list[Finding]:
    """Where no burst is whole."""
    level = measured["antennas"]["level_db"]
    is_silent = level < level.max() - _SILENT_DB
    findings = [*_clipping(measured), _why_no_bursts(samples[:, ~is_silent], trial, measured["spectrum"]["power_db"])]
    if is_silent.any():
        text = f"nothing comes from {_named('antenna', is_silent)}: check the cable and the channel mapping"
        findings.append(Finding("dead-antenna", text))
    return findings


def with_bursts(probe: Probe, trials: list[Trial], measured: Measured) -> list[Finding]:
    """Where some are."""
    passed = np.mean([trace.passed for trial in trials for trace in trial.traces], axis=0)  # for each stream
    is_failing = bool((passed < 1 - _LOSS).any())
    findings = [*_clipping(measured), *_antenna_faults(probe, measured)]
    if is_failing:
        findings += _carriers_apart(probe, measured)
    findings += _interference(measured, is_failing)
    if is_failing:
        findings += _too_weak(probe, measured, passed)
    # Bursts that fail for another reason often look damaged too.
    if passed.mean() > 0.5 or not findings:
        findings += _overflow(probe, trials)
    if is_failing and not findings:
        findings.append(_failing_for_no_plain_reason(measured, passed))
    return findings


def _named(kind: str, chosen: np.ndarray) -> str:
    """Such as "antennas 1, 3"."""
    numbers = [str(number) for number in np.flatnonzero(chosen)]
    if len(numbers) > _LISTED:
        numbers[_LISTED:] = ["..."]
    return f"{kind}{'s' if len(numbers) > 1 else ''} {', '.join(numbers)}"


def _clipping(measured: Measured) -> Iterator[Finding]:
    share = measured["antennas"]["clipped_share"]
    if (share > _CLIPPED).any():
        yield Finding(
            "clipping",
            f"up to {share.max():.1%} of I and Q are at full scale on {_named('antenna', share > _CLIPPED)}: "
            "lower the receive gain",
        )


def _why_no_bursts(samples: np.ndarray, trial: Trial, spectrum_db: np.ndarray) -> Finding:
    if trial.damaged:
        return Finding(
            "overflow",
            f"all {len(trial.damaged)} preambles are followed by pilots that disagree: samples are being lost, "
            "or the burst's sizes differ from the sender's",
        )
    has_tone = spectrum_db.max() - np.median(spectrum_db) > _TONE_DB
    if has_tone or _are_antennas_correlated(samples):
        return Finding(
            "interference",
            "there is a signal, but none of these bursts under any format that was tried: another transmitter, "
            "or other sizes than those given",
        )
    is_edge = np.abs(np.linspace(-1, 1, len(spectrum_db))) > _BAND_EDGE
    if is_edge.any() and spectrum_db[~is_edge].mean() - spectrum_db[is_edge].mean() > 0.1:
        return Finding(
            "low-snr",
            "the spectrum has the signal's shape, but it is too weak for a burst to be found: "
            "raise the transmit gain, or come closer",
        )
    return Finding(
        "no-signal", "there is only noise: check that the transmitter is on, and the frequency and the cables"
    )


def _are_antennas_correlated(samples: np.ndarray) -> bool:
    rows = samples[:: max(len(samples) >> 13, 1)] - samples.mean(axis=0)
    rows = rows / np.maximum(rows.std(axis=0), 1e-18)
    return not is_white(outer_sum(rows.T[None]), len(rows), 0.5)


def _has_interferer(measured: Measured) -> bool:
    interference = measured["interference"]
    return interference["spread_db"] > _COLOURED_DB and interference["level_db"] > _INTERFERENCE_DB


def _antenna_faults(probe: Probe, measured: Measured) -> Iterator[Finding]:
    antennas = measured["antennas"]
    offset, snr = antennas["time_offset"], antennas["snr_db"]
    count, shows_bursts = len(snr), ~np.isnan(offset)
    # Of an even number of antennas, the healthier of the middle two is the reference.
    with np.errstate(invalid="ignore"):
        snr_over_usual = snr - np.sort(snr)[count // 2]
    level_over_usual = antennas["level_db"] - np.sort(antennas["level_db"])[(count - 1) // 2]
    noise_over_usual = antennas["noise_db"] - np.sort(antennas["noise_db"])[(count - 1) // 2]

    is_late = np.zeros(count, bool)
    if shows_bursts.mean() >= 0.5:  # else the bursts are too faint to time
        is_late = np.abs(np.nan_to_num(offset)) > max(probe.prefix / 2, 2)
    is_deaf = ~is_late & ~(snr_over_usual > -_DEAF_DB)
    if _has_interferer(measured):  # which reaches the antennas unevenly, so that only an odd level shows a fault
        is_deaf &= ~shows_bursts & (np.abs(level_over_usual) > 2 * _NOISY_DB)
    is_noisy = is_deaf & (noise_over_usual > _NOISY_DB) & ((level_over_usual > _LOUD_DB) | shows_bursts)
    is_dead = is_deaf & ~is_noisy & (snr < 0)

    if is_late.any():
        shifts = ", ".join(f"{value:+.0f}" for value in offset[is_late][:_LISTED])
        yield Finding(
            "misaligned-antenna",
            f"the bursts reach {_named('antenna', is_late)} {shifts} samples after the others: "
            "start all channels with one timed command, on a shared clock and PPS",
        )
    if is_noisy.any():
        yield Finding(
            "noisy-antenna",
            f"the noise is {noise_over_usual[is_noisy].max():.0f} dB above the others' on "
            f"{_named('antenna', is_noisy)}: check its cable, gain and oscillator",
        )
    if is_dead.any():
        text = f"no signal comes from {_named('antenna', is_dead)}: check the cable and the channel mapping"
        yield Finding("dead-antenna", text)


def _carriers_apart(probe: Probe, measured: Measured) -> Iterator[Finding]:
    users = measured["users"]
    is_present = users["snr_db"] > users["snr_db"].max() - _ABSENT_DB
    distance = np.ptp(users["carrier_offset_hz"][is_present])
    if distance / 2 > _WIDEST_SPREAD * probe.sample_rate / probe.fft_size:
        yield Finding(
            "carrier-offset",
            f"the users' carriers lie {distance / 1e3:.1f} kHz apart: give them a shared reference, "
            "or tune each to the others",
        )


def _interference(measured: Measured, is_failing: bool) -> Iterator[Finding]:
    interference = measured["interference"]
    if _has_interferer(measured):
        what = f"another signal arrives at {interference['level_db']:+.0f} dB against the users"
    elif interference["subcarrier_peak_db"] > _TONE_DB:
        what = "a tone lies in the band"
    else:
        return
    if is_failing:
        yield Finding("interference", f"{what}: change frequency, or find its source")
    else:
        yield Finding("interference", f"{what}: the antennas take it out, which uses up some of them")


def _failing_users(measured: Measured, passed: np.ndarray) -> np.ndarray:
    """With a joint codeword, all are."""
    return np.broadcast_to(passed < 1 - _LOSS, len(measured["users"]["snr_db"]))


def _too_weak(probe: Probe, measured: Measured, passed: np.ndarray) -> Iterator[Finding]:
    is_failing = _failing_users(measured, passed)
    snr = measured["users"]["snr_db"][is_failing].min()
    array_gain = decibels(max(probe.antennas - len(is_failing) + 1, 1))
    if snr + array_gain < decibels(probe.qam.order) + _ENOUGH_SNR_DB:
        yield Finding(
            "low-snr",
            f"{1 - passed.mean():.0%} of the packets fail, with an SNR of {snr:.1f} dB for "
            f"{_named('user', is_failing)}: raise the transmit gain, or lower the QAM order",
        )


def _overflow(probe: Probe, trials: list[Trial]) -> Iterator[Finding]:
    if places := sum(len(trial.damaged) + _early_bursts(probe, trial) for trial in trials):
        yield Finding(
            "overflow",
            f"samples were lost at {places} places: record to a faster disk or at a lower rate, "
            "or enlarge the driver's buffers",
        )


def _early_bursts(probe: Probe, trial: Trial) -> int:
    """Those that come sooner after the one before than the sequence numbers allow, with no damaged one between."""
    count = 0
    for earlier, later in itertools.pairwise(trial.traces):
        bursts_on = 1
        if earlier.sequence is not None and later.sequence is not None:
            bursts_on = max(later.sequence - earlier.sequence, 1)
        is_early = later.start - earlier.start < bursts_on * probe.length - probe.prefix - 2
        is_counted = any(earlier.start < start < later.start for start in trial.damaged)
        if is_early and not is_counted and earlier.start > 0:  # a start of 0 may stand for an earlier one
            count += 1
    return count


def _failing_for_no_plain_reason(measured: Measured, passed: np.ndarray) -> Finding:
    if not passed.any():
        return Finding(
            "wrong-format",
            "the pilots are clear, but the data does not decode: check the QAM order, slots, "
            "payload bits and interleaver against the sender's",
        )
    snr = measured["users"]["snr_db"][_failing_users(measured, passed)].min()
    return Finding(
        "low-snr",
        f"{1 - passed.mean():.0%} of the packets fail although the SNR is {snr:.1f} dB: "
        f"the users' channels are alike (condition {measured['channel']['condition_db']:.0f} dB) "
        "or change fast; move the users apart, or lower the QAM order",
    )
