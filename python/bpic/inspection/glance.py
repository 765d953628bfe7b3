"""Quick looks, for a running receiver that cannot spare the seconds of a whole examination.

That at faint bursts trusts the receiver's timing, where the examination searches for each user and each antenna. So it
speaks only if all users' pilots are there, about equally strong, and only of what is there between the bursts too:
noise and steady interference.
"""

import numpy as np

from ..signals.burst.format import BurstFormat
from ..support.bad_samples import zero_bad
from .measure import spectra
from .measure import traces as measurements
from .measure.alignment import as_received
from .measure.burst_probe import BurstProbe
from .measure.evidence import Evidence
from .measure.excerpts import Excerpt
from .measure.look import Look
from .measure.powers import Powers
from .measure.sounding import Sounder
from .measure.survey import survey
from .rules import air_faults
from .rules.finding import Finding
from .rules.no_bursts import why_no_bursts

_BURSTS = 3
_SURE = 5.0  # standard deviations by which each user's pilots stand out of the noise
_ALIKE = 0.25  # of the strongest user's power; one who is late or off the carrier keeps less
_LEAST_IN_A_GAP = 0.3  # of the residual, before each burst. With less it is not steady, as a late user's data are not.
_LEAST_FLOOR = 0.75  # likewise as a mean, for noise to be the cause


def glance_at_silence(samples: np.ndarray, burst: BurstFormat) -> list[Finding]:
    """`no-signal`, or nothing if the samples [T, N], in which no burst was found, need the whole examination."""
    samples = zero_bad(samples)
    if not samples.any(axis=0).all():
        return []
    finding = why_no_bursts(BurstProbe(burst), samples, spectra.spectrum(samples)[1])
    return [finding] if finding.code == "no-signal" else []


def glance(samples: np.ndarray, burst: BurstFormat) -> list[Finding]:
    """`interference` or `low-snr`, or nothing if the samples [T, N] need the whole examination."""
    if burst.link.users == 1:  # only a search tells colliding stations from an interferer
        return []
    evidence = _evidence(zero_bad(samples), BurstProbe(burst))
    if evidence.powers is None or not evidence.is_failing or not _show_all_users(evidence.powers):
        return []
    if any(look.powers and look.powers.floor_share < _LEAST_IN_A_GAP for look in evidence.looks):
        return []
    if interference := list(air_faults.steady_interference(evidence, has_duplicate=True)):
        return interference
    if evidence.powers.floor_share < _LEAST_FLOOR:
        return []
    no_user = np.zeros(burst.link.users, bool)
    return list(air_faults.too_weak(evidence, is_unmeasured=no_user, lacks_rank=True))


def _evidence(samples: np.ndarray, probe: BurstProbe) -> Evidence:
    surveyed, sounder, looks = survey(probe, [Excerpt.whole(samples)]), Sounder(probe.burst), []
    assert surveyed.best is not None
    whole = [each for each in surveyed.best.outcomes if not each.is_damaged and each.start >= probe.fft_size]
    for outcome in whole[:_BURSTS]:
        alignment = as_received(probe.pilots(0), samples, outcome.start, outcome.frequency)
        if sounding := sounder.sound(alignment):
            failed = np.broadcast_to(~outcome.passed, probe.burst.link.users)
            looks.append(Look(outcome.start, failed, alignment, sounding.powers, sounding))
    some = samples[: 2 * probe.length]
    return Evidence(probe, surveyed, looks, [], measurements.antenna_levels(some), spectra.spectrum(some)[1])


def _show_all_users(powers: Powers) -> bool:
    signal, doubt = powers.signal.sum(axis=1), np.linalg.norm(powers.doubt, axis=1)
    return bool((signal > np.maximum(_SURE * doubt, _ALIKE * signal.max())).all())
