"""From evidence to findings, the likeliest root cause first."""

from collections.abc import Iterator

import numpy as np

from . import air_faults, antenna_faults, data_faults, gain_faults, overlaps, stream_faults, sync_faults, user_faults
from .antenna_faults import FaultyAntennas
from .evidence import Evidence
from .finding import Finding
from .spectra import decibels

# Faults that spoil bursts at any SNR come first, and then those that only use up the margin.
_ORDER = (
    "late-user", "silent-user", "unlocked-antenna", "misaligned-antenna", "sample-rate", "gain-changes",
    "carrier-offset", "duplicate-antenna", "interference", "overflow", "users-alike", "clipping", "dead-antenna",
    "noisy-antenna", "low-snr", "fast-fading",
)  # fmt: skip
# The receiver copes with these while the other antennas leave it this margin.
_TOLERATED, _AMPLE_DB = {"dead-antenna", "duplicate-antenna"}, 6.0
# From this share of I and Q at full scale, clipping misleads the measurements of levels and of the channel.
_HEAVILY_CLIPPED = 0.2
# These hide an interferer from the pilots and the gaps.
_HIDES_INTERFERER = ("late-user", "carrier-offset", "fast-fading", "overflow", "sample-rate")
# With these, the level of the data symbols varies by itself, or the pilots cannot show that the users' own is steady.
_MIMICS_SURGES = ("late-user", "gain-changes", "overflow", "fast-fading", "clipping", "sample-rate")
# These spread a signal over all directions, or change the floor itself.
_MISLEADS_WHITE_FLOOR = ("clipping", "gain-changes", "unlocked-antenna", "misaligned-antenna")
_SMEARED = 0.5  # of the preamble outside the prefix, as a wrong sample rate leaves it; the pilots then seem to fade
_FEW_LOOKS = 4  # with fewer, one odd burst makes a quorum


def findings_of(evidence: Evidence, copies: FaultyAntennas) -> list[Finding]:
    found = [*antenna_faults.clipping(evidence.levels), *copies.findings]
    if evidence.survey.loses_only_torn and len((whole := evidence.of_whole_bursts).looks) > 1:
        evidence = whole  # since a torn burst looks noisy, faded or jammed
    if collisions := _collisions(evidence):
        useless = antenna_faults.dead_and_noisy(evidence, has_interferer=True)
        return [*collisions, *found, *useless.findings, *_under_collisions(evidence, found)]
    interference = list(air_faults.steady_interference(evidence, has_duplicate=bool(copies.findings)))
    useless = antenna_faults.dead_and_noisy(evidence, has_interferer=bool(interference))
    found += useless.findings
    if evidence.can_locate:
        found += sync_faults.misaligned(evidence)

    evidence = evidence.without(copies.is_faulty | useless.is_faulty)
    if evidence.left_out:
        if collisions := list(user_faults.collisions(evidence)):
            found = [finding for finding in found if finding.code != "misaligned-antenna"]  # it is measured anew
            return [*collisions, *found, *_under_collisions(evidence, found)]
        # A noisy antenna fills the gaps, so that the others' own distortion passes for an interferer.
        if not interference or _has(found, "noisy-antenna"):
            interference = list(air_faults.steady_interference(evidence, has_duplicate=False))
    found += interference
    if evidence.is_failing:
        found += _causes_of_loss(evidence, found)
    elif evidence.survey.early:
        found += stream_faults.lost_samples(evidence, None)
    if not _has(found, "gain-changes", "interference"):
        found += gain_faults.gain_steps(evidence)
    found.sort(key=lambda finding: _ORDER.index(finding.code))
    if _is_heavily_clipped(evidence):
        found.sort(key=lambda finding: finding.code != "clipping")

    found += data_faults.other_constellation(evidence)
    is_tolerated = {finding.code for finding in found} <= _TOLERATED
    if not evidence.is_failing:
        found = found or list(_vanished(evidence))
    elif not found or (is_tolerated and air_faults.least_margin_db(evidence) > _AMPLE_DB):
        found.insert(0, data_faults.other_code(evidence) or _unexplained(evidence, found))
    return found + [finding for finding in _survived(evidence) if not _has(found, finding.code)]


def _collisions(evidence: Evidence) -> list[Finding]:
    """With antennas to spare, the receiver loses few of one radio's bursts, and the other radios show in the rest."""
    found = list(overlaps.collisions(evidence)) or list(user_faults.collisions(evidence))
    if not found and len(evidence.looks) < _FEW_LOOKS:
        found = list(user_faults.collisions(evidence.of_whole_bursts))
    return found


def _under_collisions(evidence: Evidence, known: list[Finding]) -> list[Finding]:
    """Other radios' bursts pass for noise or interference in most measurements, but not in these."""
    found: list[Finding] = []
    if len((sorted_out := evidence.of_one_radio()).looks) >= _FEW_LOOKS:
        found += gain_faults.gain_changes(sorted_out)
        if sorted_out.echo_share < _SMEARED:
            found += air_faults.fast_fading(sorted_out, has_other_motion=bool(found))
        found += sync_faults.misaligned(sorted_out)
    found += list(air_faults.strong_tone(evidence)) or _wider_signal(evidence, [*known, *found])
    if not _has([*known, *found], "interference", "noisy-antenna"):
        found += antenna_faults.noisy_at_edges(evidence)
    found += stream_faults.lost_samples(evidence, None, has_other_senders=True)
    found += _under_other_signals(evidence, [*known, *found])
    return found + list(data_faults.other_constellation(evidence))


def _under_other_signals(evidence: Evidence, known: list[Finding]) -> list[Finding]:
    """`low-snr`, if the users would fail without those signals too."""
    if _has(known, *_MISLEADS_WHITE_FLOOR) or (in_noise := evidence.over_noise_alone()) is None:
        return []
    is_unmeasured = _is_unmeasured(evidence, known) | ~evidence.shows_users  # who may be silent
    return list(air_faults.too_weak(in_noise, is_unmeasured, lacks_rank=True))


def _is_unmeasured(evidence: Evidence, known: list[Finding]) -> np.ndarray:
    """[K]: the users whose signal's power is not known."""
    is_unmeasured = user_faults.is_silent(evidence)
    if _has(known, "carrier-offset", "late-user"):  # a user is then measured only where its pilots have shown
        is_unmeasured |= np.isnan([look.alignment.user_delay for look in evidence.looks]).any(axis=0)
    return is_unmeasured


def _wider_signal(evidence: Evidence, known: list[Finding]) -> list[Finding]:
    """Clipping fills the band's edges too, gain steps make the noise there surge, and copies of an antenna share it."""
    if _has(known, "interference", "clipping", "gain-changes", "duplicate-antenna"):
        return []
    found = list(air_faults.wider_signal(evidence))
    return [] if found and any(gain_faults.gain_steps(evidence)) else found


def _survived(evidence: Evidence) -> list[Finding]:
    """Faults that packets can outlive. They show in the whole bursts, which are many where few are lost."""
    whole = evidence.of_whole_bursts
    if len(whole.looks) < 2:
        return []
    return [
        *user_faults.late_users(whole),
        *user_faults.silent_users(whole),
        *sync_faults.unlocked(whole, are_carriers_apart=False),
        *sync_faults.misaligned(whole),
        *gain_faults.gain_changes(whole),
    ]


def _is_heavily_clipped(evidence: Evidence) -> bool:
    return bool(evidence.levels["clipped_share"].max() > _HEAVILY_CLIPPED)


def _has(findings: list[Finding], *codes: str) -> bool:
    return any(finding.code in codes for finding in findings)


def _of_timing_and_motion(evidence: Evidence) -> list[Finding]:
    found = list(user_faults.late_users(evidence))
    apart = list(user_faults.carriers_apart(evidence))
    if apart and len(evidence.looks) == 1 and len(evidence.of_whole_bursts.looks) > 1:
        apart = list(user_faults.carriers_apart(evidence.of_whole_bursts))  # fading can turn one burst's phases so
    if not (apart and _is_heavily_clipped(evidence)):  # which together can bury a user's pilots
        found += user_faults.silent_users(evidence)
    found += apart
    found += sync_faults.unlocked(evidence, are_carriers_apart=bool(apart))
    found += gain_faults.gain_changes(evidence, are_carriers_apart=bool(apart))
    found += stream_faults.clock_error(evidence, evidence.probe.block_times)
    # Where only damaged bursts are lost, they may look faded for being torn. Fading shows in the whole ones too.
    judged = evidence.of_whole_bursts if evidence.survey.all_whole_pass else evidence
    has_other_motion = _has(found, "unlocked-antenna", "gain-changes")
    found += air_faults.fast_fading(judged, has_other_motion, are_carriers_apart=bool(apart))
    return found


def _causes_of_loss(evidence: Evidence, known: list[Finding]) -> list[Finding]:
    """A measurement is left out where a fault that has been found would mislead it."""
    times = evidence.probe.block_times
    found = _of_timing_and_motion(evidence) if evidence.can_locate else []
    are_pilots_unsteady = _has(found, "sample-rate", "fast-fading", "gain-changes") or _is_heavily_clipped(evidence)
    found += stream_faults.lost_samples(evidence, None if are_pilots_unsteady else times)
    if not _has([*known, *found], "interference", *_MIMICS_SURGES):
        found += air_faults.bursts_of_interference(evidence)
    if _has(found, *_HIDES_INTERFERER):
        found += _wider_signal(evidence, [*known, *found])
    if not evidence.survey.all_whole_pass:
        found += _of_link_budget(evidence, [*known, *found])
    return found


def _of_link_budget(evidence: Evidence, known: list[Finding]) -> list[Finding]:
    lacks_antenna = _has(known, "noisy-antenna", *_TOLERATED)
    is_rough = _has(known, "interference", "misaligned-antenna", "unlocked-antenna", "fast-fading", "clipping")
    found = list(air_faults.users_alike(evidence, is_rough, lacks_antenna))
    if _has(known, "interference"):
        if not evidence.has_strong_pilots:  # an interferer in all estimates then makes them alike
            found = []
        return found + _under_other_signals(evidence, known)
    if _has(known, "late-user") and _is_heavily_clipped(evidence):  # then neither gaps nor edges show the noise alone
        return found
    lacks_rank = lacks_antenna or bool(found) or _has(known, "late-user")
    return [*found, *air_faults.too_weak(evidence, _is_unmeasured(evidence, known), lacks_rank)]


def _vanished(evidence: Evidence) -> Iterator[Finding]:
    if evidence.survey.missing:
        yield Finding(
            "unexplained",
            f"the sequence numbers skip {evidence.survey.missing}, and no trace of a lost burst shows: see whether the "
            "transmitter logs late bursts, or the receiver overflows. Ruled out: faults in the bursts that arrive.",
        )


def _unexplained(evidence: Evidence, found: list[Finding]) -> Finding:
    """It says what has been measured and is in order, and what is odd without naming a cause."""
    survey, powers = evidence.survey, evidence.powers
    ruled_out = ["samples at full scale"]
    if evidence.can_locate:
        ruled_out.append("the timing and carriers of users and antennas")
        if evidence.probe.block_times is not None:
            ruled_out += ["collisions", "lost samples", "gain steps", "fading"]
    odd = []
    if powers is not None:
        ruled_out.append("steady interference")
        if air_faults.THIN_MARGIN_DB <= (margin_db := air_faults.least_margin_db(evidence)) < np.inf:
            ruled_out.append(f"the noise floor, which leaves {margin_db:.0f} dB to spare")
        if powers.floor_share < 0.5 and powers.signal.sum() > 0:
            distortion_db = decibels(powers.residual.sum() * (1 - powers.floor_share) / powers.signal.sum())
            causes = "phase noise, compression, or clipping before a radio's filter"
            odd = [f"The signal brings distortion at {distortion_db:.0f} dB, as with {causes}."]
    if evidence.echo_share:
        odd.append(f"{evidence.echo_share:.0%} of the preamble lies outside the prefix, as with long echoes.")
    count = max(survey.lost, len(evidence.looks))
    lost = "1 burst is lost" if count == 1 else f"{count} bursts are lost"
    text = f"{lost}, and no {'other ' if found else ''}known fault fits. Ruled out: "
    return Finding("unexplained", " ".join([text + "; ".join(ruled_out) + ".", *odd]))
