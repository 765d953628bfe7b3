"""The table of rules, from evidence to findings.

One fault misleads the measurements of others. So the rules are tried from top to bottom, and each names the findings
that void it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..measure.evidence import Evidence
from . import air_faults, antenna_faults, data_faults, gain_faults, overlaps, stream_faults, sync_faults, user_faults
from .antenna_faults import FaultyAntennas
from .diagnosis import Diagnosis
from .finding import Finding
from .unexplained import unexplained, vanished

# Faults that spoil bursts at any SNR come first, and then those that only use up the margin.
_LIKELIEST_FIRST = (
    "collisions", "late-user", "silent-user", "unlocked-antenna", "misaligned-antenna", "sample-rate", "gain-changes",
    "carrier-offset", "duplicate-antenna", "interference", "overflow", "users-alike", "clipping", "dead-antenna",
    "noisy-antenna", "low-snr", "fast-fading", "wrong-format",
)  # fmt: skip
# The receiver copes with these while the other antennas leave it this margin.
_TOLERATED, _AMPLE_DB = ("dead-antenna", "duplicate-antenna"), 6.0
# These hide an interferer from the pilots and the gaps.
_HIDE_INTERFERER = ("late-user", "carrier-offset", "fast-fading", "overflow", "sample-rate")
# With these, the level of the data symbols varies by itself, or the pilots cannot show that the users' own is steady.
_MIMIC_SURGES = ("late-user", "gain-changes", "overflow", "fast-fading", "clipping", "sample-rate")
# Clipping fills the band's edges too, gain steps make the noise there surge, and copies of an antenna share it.
_FILL_EDGES = ("clipping", "gain-changes", "duplicate-antenna")
# These spread a signal over all directions, or change the floor itself.
_SPOIL_WHITE_FLOOR = ("clipping", "gain-changes", "unlocked-antenna", "misaligned-antenna")
_SMEARED = 0.5  # of the preamble outside the prefix, as a wrong sample rate leaves it; the pilots then seem to fade
_FEW_LOOKS = 4  # with fewer, one odd burst makes a quorum

Findings = Iterable[Finding]


class Rule(NamedTuple):
    code: str  #: of what it finds
    when: Callable[[Diagnosis], bool]
    measure: Callable[[Diagnosis], Findings]
    voided_by: tuple[str, ...] = ()


# When a rule applies


def _always(d: Diagnosis) -> bool:
    return True


def _alone(d: Diagnosis) -> bool:
    """No other radio's bursts overlap. They pass for noise or interference in most measurements."""
    return not d.has("collisions")


def _colliding(d: Diagnosis) -> bool:
    return d.has("collisions")


def _one_radio_shows(d: Diagnosis) -> bool:
    return _colliding(d) and len(d.one_radio.looks) >= _FEW_LOOKS


def _antennas_left_out(d: Diagnosis) -> bool:
    return _alone(d) and bool(d.evidence.left_out)


def _antennas_show(d: Diagnosis) -> bool:
    return _alone(d) and d.all_antennas.can_locate


def _failing(d: Diagnosis) -> bool:
    return _alone(d) and d.evidence.is_failing


def _failing_and_located(d: Diagnosis) -> bool:
    return _failing(d) and d.evidence.can_locate


def _losing_samples(d: Diagnosis) -> bool:
    return _colliding(d) or d.evidence.is_failing or bool(d.survey.early)


def _interferer_may_hide(d: Diagnosis) -> bool:
    return _colliding(d) or (_failing(d) and d.has(*_HIDE_INTERFERER))


def _whole_bursts_fail(d: Diagnosis) -> bool:
    return _failing(d) and not d.survey.all_whole_pass


def _under_other_signals(d: Diagnosis) -> bool:
    return _colliding(d) or (_whole_bursts_fail(d) and d.has("interference"))


# The measures that heed earlier findings


def _collisions(d: Diagnosis) -> Findings:
    """With antennas to spare, the receiver loses few of one radio's bursts, and the other radios show in the rest."""
    evidence = d.all_antennas
    found = list(overlaps.collisions(evidence)) or list(user_faults.collisions(evidence))
    if not found and len(evidence.looks) < _FEW_LOOKS:
        return user_faults.collisions(evidence.of_whole_bursts)
    return found


def _steady_interference(d: Diagnosis) -> Findings:
    """A noisy antenna fills the gaps, so that the others' own distortion passes for an interferer."""
    if d.evidence.left_out and (not d.seeming_interference or d.has("noisy-antenna")):
        return air_faults.steady_interference(d.evidence, has_duplicate=False)
    return d.seeming_interference


def _carriers_apart(d: Diagnosis) -> Findings:
    """Fading can turn one burst's phases so."""
    found = list(user_faults.carriers_apart(d.evidence))
    if found and len(d.evidence.looks) == 1 and len(d.evidence.of_whole_bursts.looks) > 1:
        return user_faults.carriers_apart(d.evidence.of_whole_bursts)
    return found


def _silent_users(d: Diagnosis) -> Findings:
    """Carriers apart and heavy clipping can together bury a user's pilots."""
    return () if d.has("carrier-offset") and d.is_heavily_clipped else user_faults.silent_users(d.evidence)


def _fading(d: Diagnosis) -> Findings:
    """Where only damaged bursts are lost, they may look faded for being torn. Fading shows in the whole ones too."""
    judged = d.evidence.of_whole_bursts if d.survey.all_whole_pass else d.evidence
    return air_faults.fast_fading(judged, d.has("unlocked-antenna", "gain-changes"), d.has("carrier-offset"))


def _fading_of_one_radio(d: Diagnosis) -> Findings:
    return air_faults.fast_fading(d.one_radio, d.has("gain-changes")) if d.one_radio.echo_share < _SMEARED else ()


def _lost_samples(d: Diagnosis) -> Findings:
    are_pilots_unsteady = d.has("sample-rate", "fast-fading", "gain-changes") or d.is_heavily_clipped
    block_times = d.evidence.probe.block_times if _failing(d) and not are_pilots_unsteady else None
    return stream_faults.lost_samples(d.evidence, block_times, has_other_senders=_colliding(d))


def _wider_signal(d: Diagnosis) -> Findings:
    found = list(air_faults.wider_signal(d.evidence))
    return () if found and any(gain_faults.gain_steps(d.evidence)) else found


def _noisy_at_edges(d: Diagnosis) -> Findings:
    return antenna_faults.noisy_at_edges(d.evidence)


def _users_alike(d: Diagnosis) -> Findings:
    """An interferer in all estimates makes them alike, unless the pilots are strong."""
    if d.has("interference") and not d.evidence.has_strong_pilots:
        return ()
    is_rough = d.has("interference", "misaligned-antenna", "unlocked-antenna", "fast-fading", "clipping")
    return air_faults.users_alike(d.evidence, is_rough, lacks_antenna=d.has("noisy-antenna", *_TOLERATED))


def _weak_in_noise_alone(d: Diagnosis) -> Findings:
    """If the users would fail without the other signals too. One whose pilots do not show may be silent."""
    if (in_noise := d.evidence.over_noise_alone()) is None:
        return ()
    return air_faults.too_weak(in_noise, d.unmeasured_users() | ~d.evidence.shows_users, lacks_rank=True)


def _too_weak(d: Diagnosis) -> Findings:
    if d.has("late-user") and d.is_heavily_clipped:  # then neither gaps nor edges show the noise alone
        return ()
    lacks_rank = d.has("users-alike", "late-user", "noisy-antenna", *_TOLERATED)
    return air_faults.too_weak(d.evidence, d.unmeasured_users(), lacks_rank)


RULES = (
    # The receiver's own channels
    Rule("clipping", _always, lambda d: antenna_faults.clipping(d.all_antennas.levels)),
    Rule("duplicate-antenna", _always, lambda d: d.copies.findings),
    Rule("collisions", _always, _collisions),
    Rule("dead-antenna or noisy-antenna", _always, lambda d: d.useless_antennas.findings),
    Rule("collisions", _antennas_left_out, lambda d: user_faults.collisions(d.evidence)),
    Rule("misaligned-antenna", _antennas_show, lambda d: sync_faults.misaligned(d.all_antennas)),
    Rule("interference", _alone, _steady_interference),
    # Timing and motion
    Rule("late-user", _failing_and_located, lambda d: user_faults.late_users(d.evidence)),
    Rule("carrier-offset", _failing_and_located, _carriers_apart),
    Rule("silent-user", _failing_and_located, _silent_users),
    Rule("unlocked-antenna", _failing_and_located, lambda d: sync_faults.unlocked(d.evidence, d.has("carrier-offset"))),
    Rule("gain-changes", _failing_and_located, lambda d: gain_faults.gain_changes(d.evidence, d.has("carrier-offset"))),
    Rule("sample-rate", _failing_and_located, lambda d: stream_faults.clock_error(d.evidence)),
    Rule("fast-fading", _failing_and_located, _fading),
    Rule("gain-changes", _one_radio_shows, lambda d: gain_faults.gain_changes(d.one_radio)),
    Rule("fast-fading", _one_radio_shows, _fading_of_one_radio),
    Rule("misaligned-antenna", _one_radio_shows, lambda d: sync_faults.misaligned(d.one_radio)),
    Rule("overflow", _losing_samples, _lost_samples),
    # Other signals, which those faults may have hidden
    Rule("interference", _colliding, lambda d: air_faults.strong_tone(d.evidence)),
    Rule("interference", _failing, lambda d: air_faults.surges(d.evidence), ("interference", *_MIMIC_SURGES)),
    Rule("interference", _interferer_may_hide, _wider_signal, ("interference", *_FILL_EDGES)),
    Rule("noisy-antenna", _colliding, _noisy_at_edges, ("interference", "noisy-antenna")),
    # The link budget
    Rule("users-alike", _whole_bursts_fail, _users_alike),
    Rule("low-snr", _under_other_signals, _weak_in_noise_alone, _SPOIL_WHITE_FLOOR),
    Rule("low-snr", _whole_bursts_fail, _too_weak, ("interference",)),
    # What needs no pilots
    Rule("gain-changes", _alone, lambda d: gain_faults.gain_steps(d.evidence), ("gain-changes", "interference")),
    Rule("wrong-format", _always, lambda d: data_faults.other_constellation(d.evidence)),
)


def findings_of(evidence: Evidence, copies: FaultyAntennas) -> list[Finding]:
    """The likeliest root cause first."""
    d = Diagnosis(evidence, copies)
    for rule in RULES:
        if not d.has(*rule.voided_by) and rule.when(d):
            d.found += list(rule.measure(d))
    found = sorted(d.found, key=lambda finding: _LIKELIEST_FIRST.index(finding.code))
    if _colliding(d):
        return found
    if d.is_heavily_clipped:
        found.sort(key=lambda finding: finding.code != "clipping")
    found = _if_unexplained(d) + found
    return found + [each for each in _survived(d.evidence.of_whole_bursts) if not d.has(each.code)]


def _if_unexplained(d: Diagnosis) -> list[Finding]:
    if not d.evidence.is_failing:
        return [vanished(d.evidence)] if d.survey.missing and not d.found else []
    is_tolerated = all(finding.code in _TOLERATED for finding in d.found)
    if not d.found or (is_tolerated and air_faults.least_margin_db(d.evidence) > _AMPLE_DB):
        return [data_faults.other_code(d.evidence) or unexplained(d.evidence, d.found)]
    return []


def _survived(whole: Evidence) -> list[Finding]:
    """Faults that packets can outlive. They show in the `whole` bursts, which are many where few are lost."""
    if len(whole.looks) < 2:
        return []
    return [
        *user_faults.late_users(whole),
        *user_faults.silent_users(whole),
        *sync_faults.unlocked(whole, are_carriers_apart=False),
        *sync_faults.misaligned(whole),
        *gain_faults.gain_changes(whole),
    ]
